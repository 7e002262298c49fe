//! Snapshots, `RESTORE` payloads and AOFs. What loads must survive being read, changed and saved.

use super::sandbox::Sandbox;
use super::sessions::{self, MANIFEST};
use crate::collections::table::Item;
use crate::persistence::Snapshot;
use crate::persistence::rdb::{has_magic, payload};
use crate::types::Kind;

const SEPARATOR: &[u8] = b"\n--\n";

/// `K` stands for the key.
const ANY: &str =
    "DUMP K; MEMORY USAGE K; COPY K copy; OBJECT ENCODING K; PEXPIRETIME K; RENAME copy other";
const TEXT: &str = "GET K; PFCOUNT K; INCR K; APPEND K x; BITCOUNT K";
const LIST: &str = "LRANGE K 0 -1; LPOS K a RANK -1; LINDEX K -1; LSET K 0 a; LINSERT K AFTER a b; RPOP K; \
    LPUSH K 1; LREM K -1 1; SORT K ALPHA; LTRIM K 1 -2";
const SET: &str = "SMEMBERS K; SRANDMEMBER K -3; SSCAN K 0; SADD K 70000; SINTER K other; SPOP K; SADD K a; SPOP K 2";
const SORTED_SET: &str = "ZRANGE K 0 -1 REV WITHSCORES; ZRANGEBYLEX K - +; ZCOUNT K 0 inf; ZINCRBY K 1 a; \
    ZRANK K a; GEOSEARCH K FROMMEMBER a BYRADIUS 9000 km; ZUNIONSTORE other 2 K other; ZPOPMAX K; \
    ZREMRANGEBYRANK K 1 2";
const HASH: &str = "HGETALL K; HRANDFIELD K -3 WITHVALUES; HSCAN K 0; HPTTL K FIELDS 2 f a; HINCRBY K f 1; \
    HEXPIRE K 100 FIELDS 1 f; HPERSIST K FIELDS 2 f a; HDEL K a";
const STREAM: &str = "XINFO STREAM K FULL; XINFO GROUPS K; XINFO CONSUMERS K g; XREVRANGE K + -; XPENDING K g; \
    XPENDING K g IDLE 1 - + 9; XREADGROUP GROUP g c STREAMS K 0; XADD K * f v; XREADGROUP GROUP g c STREAMS K >; \
    XCLAIM K g d 0 1-1 2-1; XAUTOCLAIM K g e 0 0; XDEL K 1-1; XACK K g 2-1; XTRIM K MAXLEN 1; \
    XREADGROUP GROUP g f CLAIM 0 STREAMS K >; XADD K IDMP p m * f v; XACKDEL K g DELREF IDS 1 3; \
    XTRIM K MAXLEN 0 ACKED; XGROUP DELCONSUMER K g c; XINFO STREAM K FULL; XTRIM K MINID ~ 9";

const SCRIPTS: &[(Kind, &str)] = &[
    (Kind::String, TEXT),
    (Kind::List, LIST),
    (Kind::Set, SET),
    (Kind::SortedSet, SORTED_SET),
    (Kind::Hash, HASH),
    (Kind::Stream, STREAM),
];

/// The input is a snapshot, or else a payload. Checksums are off, as anyone can compute them.
pub fn rdb(input: &[u8]) {
    let mut server = Sandbox::new();
    server.engine.persistence.set_skips_checksums(true);
    let is_loaded = if has_magic(input) {
        server.load_snapshot(input).is_ok()
    } else {
        let client = server.connect();
        server.call(client, &[&b"RESTORE"[..], b"k", b"0", input]) == b"+OK\r\n"
    };
    if is_loaded {
        exercise(&mut server);
    }
}

/// The input is an increment, which a base and then a manifest may follow.
pub fn aof(input: &[u8]) {
    let (increment, rest) = split(input);
    let (base, manifest) = split(rest);
    let mut server = Sandbox::new();
    server.engine.persistence.set_skips_checksums(true);
    let manifest = if manifest.is_empty() {
        MANIFEST
    } else {
        manifest
    };
    if server.load_aof(manifest, base, increment).is_ok() {
        exercise(&mut server);
    }
}

fn split(input: &[u8]) -> (&[u8], &[u8]) {
    memchr::memmem::find(input, SEPARATOR).map_or((input, &[]), |at| {
        (&input[..at], &input[at + SEPARATOR.len()..])
    })
}

fn exercise(server: &mut Sandbox) {
    server.assert_survives_a_snapshot();
    Sandbox::new()
        .load_aof(MANIFEST, &as_commands(server), b"")
        .unwrap();
    let work = server.db.databases()[0].iter().take(8).map(|entry| {
        let script = SCRIPTS.iter().find(|(kind, _)| *kind == entry.kind());
        let (_, script) = *script.expect("each kind has a script");
        (entry.key().to_vec(), script)
    });
    let work: Vec<_> = work.collect();
    let client = server.connect();
    for (key, script) in work {
        for command in ANY.split("; ").chain(script.split("; ")) {
            let words = command.split(' ').map(|word| {
                if word == "K" {
                    &key[..]
                } else {
                    word.as_bytes()
                }
            });
            server.call(client, &words.collect::<Vec<_>>());
        }
    }
    server.assert_survives_a_snapshot();
}

/// The base of an AOF without a preamble.
fn as_commands(server: &Sandbox) -> Vec<u8> {
    let mut config = server.engine.config.clone();
    config.aof_use_rdb_preamble = false;
    let snapshot = Snapshot {
        databases: server.db.databases(),
        libraries: Vec::new(),
        config: &config,
        version: server.engine.config.rdb_version,
        now: server.engine.clock.unix_millis(),
        replication_point: None,
        is_aof_base: true,
    };
    let mut bytes = Vec::new();
    snapshot.write(&mut bytes, &mut || ()).unwrap();
    bytes
}

/// The server after the first half of each transcript, and after all of it.
fn played_transcripts() -> impl Iterator<Item = Sandbox> {
    let halves = |seed: Vec<u8>| {
        [
            sessions::play(&seed[..seed.len() / 2]),
            sessions::play(&seed),
        ]
    };
    sessions::seeds().into_iter().flat_map(halves)
}

pub fn rdb_seeds() -> Vec<Vec<u8>> {
    let mut seeds = old_layouts();
    for mut server in played_transcripts() {
        server.engine.config.rdbcompression = seeds.len().is_multiple_of(4);
        seeds.push(server.snapshot());
        let entries = server.db.databases()[0].iter();
        seeds.extend(entries.filter_map(|entry| payload::dump(entry, &server.engine.config).ok()));
    }
    seeds.extend(
        ["11", "12", "80"]
            .map(|version| format!("tests/fixtures/0.1.0-rdb-{version}"))
            .iter()
            .flat_map(|folder| super::files_in(folder)),
    );
    seeds
}

/// Payloads in the layouts that respd reads but never writes.
fn old_layouts() -> Vec<Vec<u8>> {
    const ZIPLIST: &[u8] = b"\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf2\xff";
    let values: [(&[u8], &[u8]); 7] = [
        (b"\x01", b"\x02\x01a\x01b"),
        (b"\x03", b"\x01\x01a\x031.5"),
        (b"\x09", b"\x07\x01\x01a\x01\0b\xff"),
        (b"\x0a", ZIPLIST),
        (b"\x0c", ZIPLIST),
        (b"\x0d", ZIPLIST),
        (b"\x0e\x01", ZIPLIST),
    ];
    values
        .map(|(layout, value)| [layout, value, b"\x09\0", &[0; 8]].concat())
        .into()
}

pub fn aof_seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![
        [
            &b"#TS:1\r\n"[..],
            b"",
            b"# c\nfile \"x y\" seq 1 type h\nfile base seq 2 type i\n",
        ]
        .join(SEPARATOR),
    ];
    for (number, mut server) in played_transcripts().enumerate() {
        let base = if number % 4 < 2 {
            server.snapshot()
        } else {
            as_commands(&server)
        };
        seeds.push(server.propagated());
        seeds.push([&b""[..], &base, MANIFEST].join(SEPARATOR));
    }
    seeds
}
