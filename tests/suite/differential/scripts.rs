//! Generates EVALs: commands called from Lua, and values through the conversions and libraries.

use fastrand::Rng;

use super::generator::Command;
use super::latitude::Latitude;
use super::vocabulary::{element, one_in, pick};

/// Spells out a Lua value, so that a conversion cannot hide behind its inverse. Keys are sorted, and
/// a mark that the peers put on errors for their own statistics is dropped.
const SHOW: &str = "local function show(v) \
    if type(v) == 'number' then return v ~= v and 'nan' or string.format('%.17g', v) end \
    if type(v) == 'userdata' then return 'null' end \
    if type(v) ~= 'table' then return type(v) .. ':' .. tostring(v) end \
    v.ignore_error_stats_update = nil \
    local parts = {} for k, x in pairs(v) do parts[#parts + 1] = show(k) .. '=' .. show(x) end \
    table.sort(parts) return '{' .. table.concat(parts, ',') .. '}' end ";

const NUMBERS: &str = "0 1 -1 2 7 31 32 33 127 128 255 256 -32 -33 -128 -129 65535 65536 -32769 2147483647 \
    2147483648 -2147483649 4294967295 4294967296 2^53 -2^53 0.5 -1.5 3.99 0.1 1/3 1e-7 1e14 1e15 123456789.125";
const STRINGS: &str = r#"'' 'a' 'hello' '12' '0x1f' 'a/b' '"\\' '\0\1\127' '\255\200' '\r\n\t' '\226\130\172'
    ('x'):rep(31) ('x'):rep(32) ('x'):rep(256)"#;
const JSON_ATOMS: &str = r#"null true false 0 -0 12 -1.5 1e3 1E-2 0.1 1e999 01 +1 0x10 1. .5 nan Infinity "" "a"
    "\n\/\\" "\u00e9" "\ud83d\ude00" "\ud83d" "\u0000" "\x" "a tru [] {} [1,] {"a"} ,"#;

pub fn calling(rng: &mut Rng, mut command: Command) -> Command {
    // A map passes through a Lua table, whose order is its own.
    let is_exact = command.latitude == Latitude::None;
    let protocol = if is_exact && rng.bool() {
        "redis.setresp(3) "
    } else {
        ""
    };
    let call = format!("redis.{}(unpack(ARGV))", pick(rng, "call pcall"));

    let script = if is_exact && rng.bool() {
        format!("{SHOW}{protocol}return show({call})")
    } else {
        format!("{protocol}return {call}")
    };
    command
        .words
        .splice(..0, ["EVAL".into(), script.into(), "0".into()]);
    command
}

pub fn computing(rng: &mut Rng) -> Command {
    let mut argument = element(rng);
    let expression = match rng.u8(..10) {
        0 | 1 => {
            return eval(
                format!(
                    "redis.setresp({}) return {}",
                    rng.u8(2..4),
                    reply_value(rng, 2)
                ),
                argument,
            );
        }
        2 => format!("cjson.encode({})", value(rng, 3)),
        3 => {
            argument = json(rng, 3).into();
            "cjson.decode(ARGV[1])".into()
        }
        4 => format!("cmsgpack.pack({}, {})", value(rng, 3), value(rng, 1)),
        5 if rng.bool() => format!("cmsgpack.unpack(cmsgpack.pack({}))", value(rng, 3)),
        5 => {
            argument = (0..rng.u8(1..10))
                .map(|_| {
                    if rng.bool() {
                        rng.u8(..4)
                    } else {
                        rng.u8(0x80..)
                    }
                })
                .collect();
            format!("cmsgpack.{}(ARGV[1])", pick(rng, "unpack unpack_one"))
        }
        6 | 7 => packing(rng),
        8 => bit_operation(rng),
        _ => format!("redis.call('ECHO', {})", pick(rng, NUMBERS)),
    };
    eval(format!("{SHOW}return show({{{expression}}})"), argument)
}

fn eval(script: String, argument: Vec<u8>) -> Command {
    let words = vec!["EVAL".into(), script.into(), "0".into(), argument];
    Command {
        is_generated: true,
        ..Command::fixed_words(words)
    }
}

fn several(rng: &mut Rng, mut item: impl FnMut(&mut Rng) -> String) -> String {
    (0..rng.u8(..4))
        .map(|_| item(rng))
        .collect::<Vec<_>>()
        .join(",")
}

/// Tables have at most one key outside their array part, since the order of more is unspecified.
fn value(rng: &mut Rng, depth: u8) -> String {
    match rng.u8(..if depth == 0 { 7 } else { 11 }) {
        0..3 => pick(rng, NUMBERS),
        3..6 => pick(rng, STRINGS),
        6 => pick(
            rng,
            "true false true false nil cjson.null 1/0 1e300 ARGV[1]",
        ),
        7..9 => format!("{{{}}}", several(rng, |rng| value(rng, depth - 1))),
        _ => format!(
            "{{[{}]={}}}",
            pick(rng, "'a' 'a/b' 1 2 5 20 0 -1 1.5 true"),
            value(rng, depth - 1)
        ),
    }
}

fn reply_value(rng: &mut Rng, depth: u8) -> String {
    let number = pick(rng, NUMBERS);
    let text = pick(rng, STRINGS);
    match rng.u8(..if depth == 0 { 8 } else { 12 }) {
        0 | 1 => number,
        2 => text,
        3 => pick(rng, "true false nil ARGV[1] {} cjson.null"),
        4 => format!(
            "{{{}={}}}",
            pick(rng, "ok err big_number double"),
            pick(rng, r"'fine' '123' 'A\r\nb' 1 2.5")
        ),
        5 => format!("{{double={number}}}"),
        6 => format!(
            "redis.{}({text})",
            pick(rng, "status_reply error_reply sha1hex")
        ),
        7 => format!("{{verbatim_string={{format='txt',string={text}}}}}"),
        8 => format!("{{map={{[{text}]={}}}}}", reply_value(rng, depth - 1)),
        9 => format!("{{set={{[{text}]=true}}}}"),
        _ => format!("{{{}}}", several(rng, |rng| reply_value(rng, depth - 1))),
    }
}

fn json(rng: &mut Rng, depth: u8) -> String {
    match rng.u8(..if depth == 0 { 2 } else { 4 }) {
        0 => pick(rng, JSON_ATOMS),
        1 => pick(rng, r#"1 2.5 "a" null true"#),
        2 => format!("[ {}]", several(rng, |rng| json(rng, depth - 1))),
        _ => format!(
            "{{{}}}",
            several(rng, |rng| format!(
                "\"{}\": {}",
                pick(rng, "a b 1"),
                json(rng, depth - 1)
            ))
        ),
    }
}

fn packing(rng: &mut Rng) -> String {
    let mut format = String::new();
    let mut values = String::new();
    for _ in 0..rng.u8(1..4) {
        if one_in(rng, 3) {
            format += &pick(rng, "< > ! !2 !4 !3 x z");
        }
        let (options, choices) = if one_in(rng, 4) {
            ("s c c2 c0", STRINGS)
        } else {
            ("b B h H l L T i I i1 i3 I2 I8 f d", NUMBERS)
        };
        format += &pick(rng, options);
        values += &format!(",{}", pick(rng, choices));
    }
    // The peers overlook a bad format in `size`, and in `unpack` if the data ends before it.
    let sound_format = format.replace('z', "").replace("!3", "");
    // `c0` takes any number before it as its length, and C does not define what a huge one does.
    let sound_format = sound_format.replace("c0", "c2");
    match rng.u8(..5) {
        0 => format!("struct.size('{sound_format}')"),
        1 => format!("struct.unpack('{sound_format}', ARGV[1], {})", rng.u8(..4)),
        2 => format!("struct.unpack('{sound_format}', struct.pack('{format}'{values}))"),
        _ => format!("struct.pack('{format}'{values})"),
    }
}

fn bit_operation(rng: &mut Rng) -> String {
    let name = pick(
        rng,
        "tobit tohex bnot band bor bxor lshift rshift arshift rol ror bswap",
    );
    let operands = several(rng, |rng| {
        if one_in(rng, 12) {
            pick(rng, STRINGS)
        } else {
            pick(rng, NUMBERS)
        }
    });
    format!("bit.{name}({operands})")
}
