//! Defragmentation gives memory back, and changes no data.

use crate::support::{Client, Server, wait_until};

const MB: usize = 1 << 20;

fn number(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

/// Runs Lua for each `i` up to `count`. `gone` is true for four in five, in no simple pattern.
fn for_each(client: &mut Client, count: usize, body: &str) {
    let script = format!(
        "local c, x = redis.call, string.rep
         for i = 1, {count} do local gone = i * 7919 % 10007 % 5 > 0; {body} end
         return 1"
    );
    assert_eq!(client.call_args(&["EVAL", &script, "0"]).integer(), 1);
}

fn start(flags: &[&str]) -> (Server, Client) {
    let always = ["--enable-debug-command", "yes"];
    let server = Server::start(&[&always, flags].concat());
    let client = server.client();
    (server, client)
}

fn thin_out_strings(client: &mut Client) {
    for_each(client, 100_000, "c('SET', 'k' .. i, x('v', 400))");
    for_each(client, 100_000, "if gone then c('DEL', 'k' .. i) end");
}

#[test]
fn on_default_settings_deleted_keys_leave_the_process() {
    let server = Server::start(&[]);
    let client = &mut server.client();
    let at_start = number(client, "used_memory_rss");
    thin_out_strings(client);
    wait_until("the memory is back", || {
        number(client, "used_memory_rss") < at_start + 20 * MB
    });
    assert!(number(client, "active_defrag_key_hits") > 10_000);
    assert!(number(client, "allocator_frag_bytes") < 4 * MB);
}

#[test]
fn nothing_moves_while_it_is_off_or_there_is_nothing_to_gain() {
    let (_server, mut client) = start(&[]);
    let client = &mut client;
    let wait_for_ticks = |client: &mut Client| {
        let started = number(client, "uptime_in_seconds");
        wait_until("a second has passed", || {
            number(client, "uptime_in_seconds") > started + 1
        });
    };
    for_each(client, 100_000, "c('SET', 'k' .. i, x('v', 400))");
    wait_for_ticks(client);
    client.check("CONFIG SET activedefrag no", "+OK");
    thin_out_strings(client);
    wait_for_ticks(client);
    assert_eq!(number(client, "active_defrag_misses"), 0);
    assert!(number(client, "allocator_frag_bytes") > 25 * MB);

    client.check("CONFIG SET activedefrag yes", "+OK");
    wait_until("it has caught up", || {
        number(client, "allocator_frag_bytes") < 4 * MB
    });
}

/// Each is a name, a count, what adds the `i`-th element, and what removes it.
const SHAPES: &[(&str, usize, &str, &str)] = &[
    (
        "long strings",
        4000,
        "c('SET', i, x('v', 6000))",
        "c('DEL', i)",
    ),
    (
        "strings of 100 KB",
        500,
        "c('SET', i, x('v', 100000))",
        "c('DEL', i)",
    ),
    (
        "expiring keys",
        60_000,
        "c('SET', i, x('v', 300), 'EX', 9999)",
        "c('DEL', i)",
    ),
    (
        "a hash",
        60_000,
        "c('HSET', 'k', i, x('v', 300))",
        "c('HDEL', 'k', i)",
    ),
    (
        "fields that expire",
        60_000,
        "c('HSETEX', 'k', 'EX', 9999, 'FIELDS', 1, i, x('v', 300))",
        "c('HDEL', 'k', i)",
    ),
    (
        "hashes with a table each",
        30_000,
        "c('HSET', i, 'a', x('v', 200), 'b', x('v', 300)); c('HEXPIRE', i, 9999, 'FIELDS', 1, 'a')",
        "c('DEL', i)",
    ),
    (
        "boxed listpacks",
        20_000,
        "for f = 1, 16 do c('HSET', i, f, x('v', 60)) end",
        "c('DEL', i)",
    ),
    (
        "a set",
        60_000,
        "c('SADD', 'k', x('v', 300) .. i)",
        "c('SREM', 'k', x('v', 300) .. i)",
    ),
    (
        "a sorted set",
        60_000,
        "c('ZADD', 'k', i % 100, x('v', 300) .. i)",
        "c('ZREM', 'k', x('v', 300) .. i)",
    ),
    (
        "sorted sets with a tree each",
        30_000,
        "c('ZADD', i, 1, x('a', 100), 2, x('b', 300))",
        "c('DEL', i)",
    ),
    (
        "lists",
        10_000,
        "c('RPUSH', gone and 'a' or 'b', x('v', 3000))",
        "c('DEL', 'a')",
    ),
    (
        "streams with pending entries",
        10_000,
        "local k = gone and 'a' or 'b'
         redis.pcall('XGROUP', 'CREATE', k, 'g', 0, 'MKSTREAM')
         c('XADD', k, i, 'f', x('v', 3000)); c('XREADGROUP', 'GROUP', 'g', 'c', 'STREAMS', k, '>')",
        "c('DEL', 'a')",
    ),
];

#[test]
fn the_insides_of_every_type_are_moved_and_stay_the_same() {
    let eager = [
        ["--active-defrag-ignore-bytes", "1mb"],
        ["--active-defrag-cycle-min", "50"],
        ["--active-defrag-max-scan-fields", "50"],
    ];
    let (_server, mut client) = start(eager.as_flattened());
    let client = &mut client;
    for (name, count, add, remove) in SHAPES {
        client.check("CONFIG SET activedefrag no", "+OK");
        client.check("FLUSHALL SYNC", "+OK");
        for_each(client, *count, add);
        for_each(client, *count, &format!("if gone then {remove} end"));
        let digest = client.call("DEBUG DIGEST").text();
        let pending = client.call("XPENDING b g - + 99999");
        let wasted = number(client, "allocator_frag_bytes");
        assert!(wasted > 10 * MB, "{name}: {wasted}");

        client.check("CONFIG SET activedefrag yes", "+OK");
        wait_until(name, || number(client, "allocator_frag_bytes") < wasted / 4);
        assert_eq!(client.call("DEBUG DIGEST").text(), digest, "{name}");
        if name.starts_with("streams") {
            let now_pending = client.call("XPENDING b g - + 99999");
            assert_eq!(now_pending.items().len(), pending.items().len());
        }
        client.check("DEBUG RELOAD", "+OK");
        assert_eq!(client.call("DEBUG DIGEST").text(), digest, "{name}");
    }
}

#[test]
fn values_that_move_during_a_snapshot_are_saved_whole() {
    let (mut server, mut client) = start(&["--activedefrag", "no"]);
    let client = &mut client;
    let add = "c('SET', i, x('v', 200)); c('HSET', 'h', i, x('v', 200)); c('ZADD', 'z', i, x('v', 200) .. i)";
    let remove =
        "if gone then c('DEL', i); c('HDEL', 'h', i); c('ZREM', 'z', x('v', 200) .. i) end";
    for_each(client, 50_000, add);
    for_each(client, 50_000, remove);
    let digest = client.call("DEBUG DIGEST").text();

    client.check("CONFIG SET rdb-key-save-delay 200", "+OK");
    let script = "BGSAVE\r\nHSET h 1 new\r\nZADD z 0 new\r\nCONFIG SET activedefrag yes\r\n";
    client.send_raw(script.as_bytes());
    for _ in script.lines() {
        client.read();
    }
    wait_until("it has moved data, and the save is over", || {
        number(client, "active_defrag_hits") > 0 && number(client, "rdb_bgsave_in_progress") == 0
    });
    server.kill();
    server.launch(&["--enable-debug-command", "yes"]);
    assert_eq!(server.client().call("DEBUG DIGEST").text(), digest);
}

#[test]
fn a_cache_stays_near_its_limit_as_its_values_grow() {
    const LIMIT: usize = 40 * MB;
    let limit = LIMIT.to_string();
    let server = Server::start(&[
        "--maxmemory",
        &limit,
        "--maxmemory-policy",
        "allkeys-random",
    ]);
    let client = &mut server.client();
    let at_start = number(client, "used_memory_rss");
    for length in [100, 1000, 4000, 20_000] {
        let value = "v".repeat(length);
        for batch in 0..LIMIT / (length + 50) / 50 {
            for index in 0..50 {
                client.send(&format!("SET {length}:{batch}:{index} {value}"));
            }
            for _ in 0..50 {
                assert!(client.read().matches("+OK"));
            }
        }
        // Below `active-defrag-ignore-bytes`, only the limit asks for this.
        wait_until("it is near the limit", || {
            number(client, "used_memory_rss") < at_start + LIMIT + 7 * MB
        });
    }
}
