//! Steers generated commands away from what has no one right answer, what would exhaust a peer, and
//! the differences that docs/compatibility.md lists.

use fastrand::Rng;

use super::generator::{Command, Words};
use super::vocabulary::pick;

pub fn has_word(words: &[Vec<u8>], wanted: &str) -> bool {
    words
        .iter()
        .any(|word| word.eq_ignore_ascii_case(wanted.as_bytes()))
}

pub fn make_comparable(rng: &mut Rng, name: &str, words: &mut Words) {
    let is_lexical = name.ends_with("bylex") || name == "zlexcount" || has_word(words, "BYLEX");
    let source = if matches!(name, "zrangestore" | "geosearchstore") {
        2
    } else {
        1
    };
    let mut replace = |is_unfit: fn(&[u8]) -> bool, with: &str| {
        for word in words.iter_mut() {
            if is_unfit(word) {
                *word = with.into();
            }
        }
    };
    match name {
        // The clock would choose the ID.
        "xadd" => replace(|word| word == b"*", "12-*"),
        // The peers would try to send that many.
        "srandmember" | "hrandfield" | "zrandmember" => {
            replace(
                |word| word.starts_with(b"-") && word.len() > 5 && !word.ends_with(b"808"),
                "-300",
            );
        }
        // Valkey allocates by the count.
        "xautoclaim" => replace(
            |word| word.len() == 10 && word.iter().all(u8::is_ascii_digit),
            "0",
        ),
        // The peers add the lifetime to the time unchecked.
        "restore" | "restore-asking" => replace(|word| word.starts_with(b"92233720368547758"), "0"),
        _ if words.len() <= source => {}
        // Equal weights keep the source's order, and a set has none.
        "sort" | "sort_ro" if has_word(words, "BY") => {
            words[1] = pick(rng, "ordered:list ordered:zset").into();
        }
        // A lexical range is specified only among equal scores.
        _ if is_lexical => words[source] = "lexical".into(),
        // Which of two equally distant places makes the cut is unspecified.
        _ if name.starts_with("geo") && has_word(words, "COUNT") => words[source] = "places".into(),
        // A start without an end is an error in Redis 7.4. The peers both answer 0 for a missing key,
        // since Redis 7.0 looks for the key first and Valkey allows it.
        "bitcount" if words.len() == 3 => words.push("-1".into()),
        // If every write fails, the peers still grow the string, but tell nobody.
        "bitfield" if has_word(words, "FAIL") => {
            words.extend("OVERFLOW WRAP INCRBY u1 0 1".split(' ').map(Vec::from));
        }
        _ => {}
    }
}

/// The peers' SORT takes a range error that an earlier command left in `errno` for its own. Parsing a
/// score clears it.
pub fn prelude(name: &str) -> Option<&'static str> {
    name.starts_with("sort")
        .then_some("ZADD lexical XX 0 absent")
}

/// Commands that bring the servers' data together again after this one.
pub fn sequel(name: &str, words: &Words) -> Vec<Words> {
    match (name, &words[1..]) {
        // Each server is left with other members, so only their number is comparable.
        ("spop", [key, ..]) => ["SCARD", "DEL"]
            .map(|name| vec![name.into(), key.clone()])
            .into(),
        // Valkey counts a key that was born expired until something meets it.
        ("msetex", arguments @ [_, ..]) => vec![[&["EXISTS".into()], arguments].concat()],
        _ => Vec::new(),
    }
}

/// Whether the peers may leave a value in a larger encoding than it needs.
pub fn reencodes_needlessly(name: &str) -> bool {
    matches!(
        name,
        "sort" | "sort_ro" | "setbit" | "bitfield" | "incrbyfloat"
    )
}

/// The peers guess at the keys of a malformed command, and find none in a PFMERGE without sources.
/// Valkey's HSETEX has other key flags than Redis's, and it does not count a comparison as reading.
pub fn has_comparable_keys(name: &str, command: &Command) -> bool {
    !(command.is_damaged
        || matches!(name, "pfmerge" | "hsetex" | "delifeq")
        || has_word(&command.words, "IFEQ"))
}
