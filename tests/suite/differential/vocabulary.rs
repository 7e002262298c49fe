//! The data that episodes start with, and argument values that are likely to meet it.

use fastrand::Rng;

use super::grammar::{Argument, Syntax};

pub const STARTING_DATA: &[&str] = &[
    "MSET string:1 hello string:2 10 string:3 1.5 weight_a 3 weight_b 1 weight_1 2",
    "HSET object_a field 7",
    "RPUSH list:1 a b c a 1 b a",
    "RPUSH list:2 3 1 2 -1 10",
    "SADD set:1 a b c 1",
    "SADD set:2 1 2 3 -1",
    "HSET hash:1 a 1 b hello c 1.5",
    "HSET hash:2 1 a 2 9223372036854775807",
    "ZADD sorted-set:1 1 a 2 b 2 c 3.5 1",
    "ZADD sorted-set:2 0 a 0 b 0 c 0 d",
    "GEOADD geo:1 13.361389 38.115556 a 15.087269 37.502669 b 14 38 c",
    "PFADD hyperloglog:1 a b c",
    "XADD stream:1 1-1 a 1",
    "XADD stream:1 2-0 a 2",
    "XADD stream:1 3-1 b 3 c 4",
    "XGROUP CREATE stream:1 g 0",
    "XREADGROUP GROUP g x COUNT 2 STREAMS stream:1 >",
    "RPUSH ordered:list b 1 a c",
    "ZADD ordered:zset 1 c 2 a 3 1 4 b",
    "GEOADD places 13.361389 38.115556 a 15.087269 37.502669 b 14 38 c 14.31 37.9 d 179.99 0.3 e 12.7 84 1 -170 -84 2",
    "ZADD lexical 0 a 0 b 0 c 0 d 0 aa 0 1",
];

const KEYS: &str = "string:1 string:2 string:3 list:1 list:2 set:1 set:2 hash:1 hash:2 sorted-set:1 \
    sorted-set:2 geo:1 hyperloglog:1 stream:1 missing";
const EXTREME_INTEGERS: &str = "9223372036854775807 -9223372036854775808 9223372036854775806 \
    -9223372036854775807 9223372036854775808 4611686018427387904 18446744073709551615";
const ODD_NUMBERS: &str = "inf -inf +inf nan 1e308 -1e308 1e400 1e-400 5e-324 0.1 -0 1e3 0x10 +1 .5 5. 01 1e17 \
    2147483648 -2147483649 4294967296 9007199254740993";
const ODD_IDS: &str = "- + $ > (1-1 (3 (- 0-0 0-1 1- -1 1-1-1 18446744073709551615-18446744073709551615 \
    18446744073709551615 (18446744073709551615-18446744073709551615 (0-0 2-18446744073709551615";

/// One of the words of `choices`.
pub fn pick(rng: &mut Rng, choices: &str) -> String {
    let count = choices.split_whitespace().count();
    choices
        .split_whitespace()
        .nth(rng.usize(..count))
        .unwrap()
        .into()
}

pub fn one_in(rng: &mut Rng, times: u32) -> bool {
    rng.u32(..times) == 0
}

/// Something that belongs nowhere. It is never a short lifetime, which would race with the clock.
pub fn junk(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..6) {
        0 => Vec::new(),
        1 => b" 1".to_vec(),
        2 | 3 => pick(rng, EXTREME_INTEGERS).into(),
        _ => pick(rng, "junk 0 -1 1.5 nan inf ( [ 1x --1").into(),
    }
}

/// A member, field or value.
pub fn element(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..24) {
        0 => Vec::new(),
        1 => b"\xff\x00\r\n\x80".to_vec(),
        2 => vec![b'x'; rng.choice([7, 8, 9, 44, 45, 63, 64, 65, 300]).unwrap()],
        3 => pick(rng, EXTREME_INTEGERS).into(),
        4 => pick(
            rng,
            "127 128 -4096 4096 32768 8388608 2147483648 007 -0 1.5 1e2",
        )
        .into(),
        5 | 6 => rng.i32(-5..40).to_string().into(),
        _ => pick(rng, "a a b b c d e 1 2 3").into(),
    }
}

pub fn value(rng: &mut Rng, syntax: &Syntax, argument: &Argument, by_lex: bool) -> Vec<u8> {
    let text = match (&*syntax.group, &*argument.name, &*argument.kind) {
        (group, _, "key") => key(rng, group),
        ("stream", "seconds", _) => pick(rng, "1000 1000 86400 86401 0"),
        // Lifetimes are over at once or last for days, and two of them are hardly ever close.
        (_, "seconds" | "milliseconds" | "ttl", _) | (_, _, "unix-time") if one_in(rng, 8) => {
            pick(rng, "0 -1")
        }
        (_, "seconds", _) => (rng.u64(100..1_000_000) * 1000).to_string(),
        (_, "milliseconds" | "ttl", _) => (rng.u64(100..1_000_000) * 1_000_000).to_string(),
        (_, "unix-seconds", _) => pick(rng, "1000 8000000000 8000000001 9000000000"),
        (_, "unix-milliseconds", _) => pick(rng, "1000 8000000000000 8000000000499 9000000000500"),
        (_, "min-idle-time", _) => pick(rng, "0 0 0 -1 50000000"),
        (_, "timeout", _) => pick(rng, "0 0 1 0.5 -1"),
        // The first two are digests of "hello".
        (_, "digest", _) => pick(
            rng,
            "9555e8555c62dcfd 9555E8555C62DCFD 0000000000000000 abc",
        ),
        (_, "current", _) => pick(rng, "hello 10 1.5 a 1"),
        (_, "cursor", _) => "0".into(),
        (_, "db" | "index1" | "index2", _) | ("connection", "index", _) => {
            pick(rng, "0 0 0 1 16 -1")
        }
        (_, "type", _) => pick(rng, "string list set zset hash stream LIST"),
        (_, "by-pattern" | "get-pattern", _) => pick(
            rng,
            "weight_* object_*->field # nosort string:* hash:*->a *->",
        ),
        (_, _, "pattern") => pick(rng, r"* a* ? [a-c] [^a]* *:1 s*[12] \a *t*:? [ [c-a] a\"),
        (_, "group", _) => pick(rng, "g g g h"),
        (_, "producer" | "message", _) => pick(rng, "p q r"),
        // The record of an entry from the past would race with the timer that drops it.
        (_, "entry-id", _) => pick(rng, "9 99999999999999 99999999999999-0 99999999999999-1"),
        (_, "consumer", _) => pick(rng, "x y"),
        ("stream", "id" | "start" | "end" | "last-id" | "max-deleted-id", _) => {
            stream_id(rng, syntax, argument)
        }
        ("bitmap", "encoding", _) => pick(rng, "u1 u4 u8 i8 i5 u16 i32 u63 i64 u64 i0 I8"),
        ("bitmap", "bit", _) => pick(rng, "0 1 0 1 0 1 2"),
        ("bitmap", "offset", _) if one_in(rng, 4) => pick(rng, "#0 #1 #3 100 1000 8388608"),
        ("geo", "longitude", _) => pick(rng, "13.361389 15 14.2 13.5 -179.9 180 0 181"),
        ("geo", "latitude", _) => pick(rng, "38.115556 37 38.5 37.7 85.05112878 -85 0 86"),
        ("geo", "radius" | "width" | "height", _) => {
            pick(rng, "0 1 100 200.5 400 90000 500000 30000000 -1")
        }
        ("sorted-set", "min" | "max" | "start" | "stop", _) if by_lex => {
            pick(rng, "- - + + [a (a [b (c [d [ ( a")
        }
        ("sorted-set", "min" | "max", _) => {
            pick(rng, "-inf +inf -inf inf 0 1 2 (0 (1 (2 3.5 (inf (")
        }
        ("sorted-set", "start" | "stop", "string") if one_in(rng, 5) => {
            pick(rng, "-inf +inf (1 (2 2.5")
        }
        (_, "start" | "stop", _) | (_, _, "integer") => integer(rng),
        (_, _, "double") if one_in(rng, 8) => pick(rng, ODD_NUMBERS),
        (_, _, "double") => (f64::from(rng.i32(-8..16)) / 4.0).to_string(),
        _ => return element(rng),
    };
    text.into()
}

fn key(rng: &mut Rng, group: &str) -> String {
    match group {
        _ if one_in(rng, 8) => pick(rng, KEYS),
        "string" | "bitmap" => format!("string:{}", rng.u8(1..5)),
        "list" | "set" | "hash" | "sorted-set" => format!("{group}:{}", pick(rng, "1 1 2 2 3")),
        "stream" => format!("stream:{}", pick(rng, "1 1 1 1 2 future")),
        "geo" | "hyperloglog" => format!("{group}:{}", pick(rng, "1 1 1 2")),
        _ => pick(rng, KEYS),
    }
}

fn integer(rng: &mut Rng) -> String {
    match rng.u8(..20) {
        0 => pick(rng, EXTREME_INTEGERS),
        1 => pick(
            rng,
            "100 -100 255 -128 2147483647 2147483648 -2147483649 4294967296",
        ),
        2..6 => rng.i32(-8..0).to_string(),
        6..9 => rng.i32(0..20).to_string(),
        _ => rng.i32(0..4).to_string(),
    }
}

fn stream_id(rng: &mut Rng, syntax: &Syntax, argument: &Argument) -> String {
    match (&*syntax.name, &*argument.name) {
        _ if one_in(rng, 10) => pick(rng, ODD_IDS),
        ("xadd", _) => format!("{}-{}", rng.u8(..12), pick(rng, "0 1 * *")),
        ("xreadgroup", _) if rng.bool() => ">".into(),
        (_, "start") if rng.bool() => "-".into(),
        (_, "end") if rng.bool() => "+".into(),
        _ => pick(rng, "0 1 1-1 1-1 2 2-0 3 3-1 3-1 4-0 5-0 7-1 9"),
    }
}
