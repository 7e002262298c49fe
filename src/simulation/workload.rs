//! Random commands on every type.
//!
//! In a template, `K` is a key of the type, `M` a member, `V` a value, `N` a small count, `I` an
//! index, `P` a position in a large value, `F` a float, `E` the id of a stream entry and `T` a time to live in milliseconds.

use super::timeline::Timeline;
use crate::types::Kind;

pub type Request = Vec<String>;

const ANY_TYPE: &str = "DEL K; DELEX K; UNLINK K K; PEXPIRE K T; PEXPIRE K T GT; EXPIRE K N; PERSIST K; \
    RENAME K K; RENAMENX K K; COPY K K REPLACE; COPY K K DB 1; MOVE K 2; TYPE K; SCAN 0; \
    RANDOMKEY; PUBLISH M V";

/// These leave the ledger's databases alone.
const WHOLE_DATABASES: &str = "SWAPDB 1 2; FLUSHDB; FLUSHDB ASYNC";

/// `PFCOUNT` of one key is left out: as in Redis, it caches its result in the value even on a replica.
fn templates(kind: Kind) -> &'static str {
    match kind {
        Kind::String => {
            "SET K V; SET K V PX T; SET K N KEEPTTL; SET K V NX GET; SETEX K 2 V; GETEX K PX T; \
             GETDEL K; GET K; APPEND K V; SETRANGE K N V; INCRBY K I; INCRBYFLOAT K F; \
             MSET K V K V; SETBIT K N 1; BITOP XOR K K K; BITFIELD K INCRBY u4 N I; PFADD K M M; \
             PFCOUNT K K; PFMERGE K K; SET K V IFNE V; SET K V IFDNE 0000000000000000; DELEX K IFNE V; \
             BITOP ONE K K K; BITOP DIFF K K K; SETRANGE K P V; SETBIT K P 1; \
             BITFIELD K SET u8 #N N SET i64 P I"
        }
        Kind::List => {
            "RPUSH K V M M; LPUSH K M V; LPOP K; RPOP K N; LSET K I V; LREM K I M; LTRIM K N -2; \
             LINSERT K BEFORE M V; LMOVE K K LEFT RIGHT; LMPOP 2 K K LEFT COUNT N; BLPOP K K 0.3; \
             BLMOVE K K RIGHT LEFT 0.2; SORT K ALPHA STORE K; LRANGE K 0 -1; LSET K P V"
        }
        Kind::Set => {
            "SADD K M M M; SADD K N I; SREM K M; SPOP K; SPOP K N; SMOVE K K M; \
             SUNIONSTORE K K K; SINTERSTORE K K K; SDIFFSTORE K K K; SRANDMEMBER K I; SPOP K P"
        }
        Kind::SortedSet => {
            "ZADD K F M F M; ZADD K GT F M; ZINCRBY K F M; ZREM K M; ZPOPMIN K N; BZPOPMAX K 0.2; \
             ZMPOP 1 K MIN; ZREMRANGEBYRANK K N N; ZUNIONSTORE K 2 K K; ZRANGESTORE K K 0 N; \
             GEOADD K F F M; GEOSEARCHSTORE K K BYPOLYGON 3 0 0 60 0 0 60; ZRANGE K 0 -1"
        }
        Kind::Hash => {
            "HSET K M V M N; HSETNX K M V; HDEL K M; HINCRBY K M I; HINCRBYFLOAT K M F; \
             HPEXPIRE K T FIELDS 2 M M; HPERSIST K FIELDS 1 M; HGETEX K PX T FIELDS 1 M; \
             HSETEX K PX T FIELDS 1 M V; HGETDEL K FIELDS 1 M; HSETEX K FIELDS 1 M V PX T NX; HPEXPIRE K T FIELDS 1 M GT; \
             HGETALL K; HRANDFIELD K I"
        }
        Kind::Stream => {
            "XADD K * M V; XADD K * M V M V; XADD K MAXLEN ~ N * M V; XTRIM K MAXLEN N; \
             XGROUP CREATE K group 0 MKSTREAM; XREADGROUP GROUP group M COUNT N STREAMS K >; \
             XREADGROUP GROUP group M BLOCK 200 STREAMS K >; XAUTOCLAIM K group M 0 0; \
             XGROUP DELCONSUMER K group M; XGROUP SETID K group 0; XRANGE K - +; XADD K 1-* M V; \
             XADD K IDMP M M * M V; XADD K IDMPAUTO M * M N; XADD K DELREF MAXLEN ~ N * M V; \
             XTRIM K MAXLEN N ACKED; XDELEX K DELREF IDS 2 E E; XACKDEL K group ACKED IDS 1 E; \
             XACK K group E; XCFGSET K IDMP-MAXSIZE 3; \
             XREADGROUP GROUP group M COUNT 2 CLAIM 10 STREAMS K >; XDEL K E E; \
             XGROUP DESTROY K group; XGROUP CREATE K other 0; XREADGROUP GROUP other M STREAMS K >; \
             XCLAIM K group M 0 E E"
        }
    }
}

/// A command for database `db`.
pub fn command(timeline: &Timeline, db: usize) -> Request {
    let kind = timeline.pick(Kind::ALL);
    let family = if db != super::ledger::FIRST_DB && timeline.one_in(150) {
        WHOLE_DATABASES
    } else if timeline.one_in(6) {
        ANY_TYPE
    } else {
        templates(kind)
    };
    let words = pick_template(timeline, family).split(' ');
    words.map(|word| fill_in(word, kind, timeline)).collect()
}

/// A command of the type, whose first key is `key`.
pub fn command_on(timeline: &Timeline, kind: Kind, key: &str) -> Request {
    let template = pick_template(timeline, templates(kind));
    let line = template.replacen(" K", &format!(" {key}"), 1);
    let words = line.split(' ');
    words.map(|word| fill_in(word, kind, timeline)).collect()
}

pub fn words(line: &str) -> Request {
    line.split(' ').map(String::from).collect()
}

pub fn key(timeline: &Timeline, kind: Kind) -> String {
    format!("{kind:?}:{}", timeline.number(0..=2))
}

/// Commands that make one of the clients' keys a value of many parts.
pub fn large_value(timeline: &Timeline) -> Vec<Request> {
    let kind = timeline.pick(Kind::ALL);
    let key = key(timeline, kind);
    let count = timeline.pick(&[10, 30, 140]);
    let repeated = |name: &str, item: &dyn Fn(usize) -> String| {
        let items: Vec<_> = (0..count).map(item).collect();
        format!("{name} {key} {}", items.join(" "))
    };
    let mut lines = vec![format!("DEL {key}")];
    match kind {
        Kind::String => {
            let len = timeline.number(900..=1500);
            let text: String = (0..len).map(|at| format!("{:5x}", at * count)).collect();
            lines.push(format!("SET {key} {}", text.replace(' ', "-")));
            // So long a string is frozen even on the default settings.
            if timeline.one_in(6) {
                lines.push(format!("SETRANGE {key} 70000 V"));
            }
        }
        Kind::List => {
            let filler = "e".repeat(timeline.pick(&[10, 10_000]) / count);
            lines.push(repeated("RPUSH", &|at| format!("{filler}{at} M")));
        }
        Kind::Set => lines.push(repeated("SADD", &|at| format!("member-{at}"))),
        Kind::SortedSet => lines.push(repeated("ZADD", &|at| format!("N member-{at}"))),
        Kind::Hash => {
            lines.push(repeated("HSET", &|at| format!("member-{at} V")));
            for _ in 0..3 {
                lines.push(format!("HPEXPIRE {key} T FIELDS 3 M M M"));
            }
        }
        Kind::Stream => {
            lines.extend((0..count.min(30)).map(|at| format!("XADD {key} 1-{at} M V")));
            lines.push(format!("XGROUP CREATE {key} group 0"));
            lines.push(format!("XREADGROUP GROUP group M COUNT 20 STREAMS {key} >"));
        }
    }
    let fill = |line: &String| {
        let words = line.split(' ');
        words.map(|word| fill_in(word, kind, timeline)).collect()
    };
    lines.iter().map(fill).collect()
}

/// A command line that takes all elements out of a value, without deleting its key as such.
pub fn emptying(kind: Kind, key: &str) -> String {
    match kind {
        Kind::String => format!("GETDEL {key}"),
        Kind::List => format!("LTRIM {key} 1 0"),
        Kind::Set => format!("SPOP {key} 1000"),
        Kind::SortedSet => format!("ZREMRANGEBYRANK {key} 0 -1"),
        Kind::Hash => {
            let fields: Vec<_> = (0..140).map(|at| format!("member-{at}")).collect();
            format!("HDEL {key} {}", fields.join(" "))
        }
        Kind::Stream => format!("XTRIM {key} MAXLEN 0"),
    }
}

/// Loads, replaces or deletes a library of functions.
pub fn function_change(timeline: &Timeline) -> Request {
    let name = timeline.pick(&["first", "second"]);
    if timeline.one_in(3) {
        return words(&format!("FUNCTION DELETE {name}"));
    }
    let result = timeline.number(0..=99);
    let mut request = words("FUNCTION LOAD REPLACE");
    request.push(format!(
        "#!lua name={name}\nredis.register_function('{name}', function() return {result} end)"
    ));
    request
}

fn pick_template(timeline: &Timeline, family: &'static str) -> &'static str {
    let choices: Vec<_> = family.split("; ").collect();
    timeline.pick(&choices)
}

fn fill_in(word: &str, kind: Kind, timeline: &Timeline) -> String {
    match word {
        "K" if timeline.one_in(30) => format!("{:?}:0", timeline.pick(Kind::ALL)),
        "K" => key(timeline, kind),
        "M" if timeline.one_in(4) => format!("member-{}", timeline.number(0..=139)),
        "M" => format!("member-{}", timeline.number(0..=7)),
        "V" if timeline.one_in(100) => "large".repeat(timeline.number(100..=4000)),
        "V" => "v".repeat(timeline.number(0..=80)),
        "N" => timeline.number(0..=6).to_string(),
        "#N" => format!("#{}", timeline.number(0..=6)),
        "P" if kind == Kind::String => timeline.number(0..=7000).to_string(),
        "P" => timeline.number(0..=139).to_string(),
        "I" => (timeline.number(0..=8) as i64 - 4).to_string(),
        "F" => format!("{}.{}", timeline.number(1..=50), timeline.number(0..=99)),
        "E" if timeline.one_in(2) => format!("1-{}", timeline.number(0..=29)),
        "E" => format!("1-{}", timeline.number(0..=3)),
        "T" => timeline.pick(&[1, 50, 1000, 5000, 600_000]).to_string(),
        _ => word.to_owned(),
    }
}
