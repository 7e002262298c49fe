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

fn is_idempotent(name: &str, words: &Words) -> bool {
    match name {
        "xadd" => words.len() > 2 && (has_word(words, "IDMP") || has_word(words, "IDMPAUTO")),
        "xidmprecord" => words.len() > 2,
        _ => false,
    }
}

fn exceeds_32_bits(word: &[u8]) -> bool {
    String::from_utf8_lossy(word)
        .parse::<i64>()
        .is_ok_and(|number| i32::try_from(number).is_err())
}

fn replace(words: &mut Words, is_unfit: fn(&[u8]) -> bool, with: &str) {
    for word in words {
        if is_unfit(word) {
            *word = with.into();
        }
    }
}

pub fn make_comparable(rng: &mut Rng, name: &str, words: &mut Words) {
    let is_lexical = name.ends_with("bylex") || name == "zlexcount" || has_word(words, "BYLEX");
    let source = if matches!(name, "zrangestore" | "geosearchstore") {
        2
    } else {
        1
    };
    // Redis 8 refuses these bounds and cursors. Redis 7 and earlier releases of respd take them.
    if name.starts_with('z') && (name.contains("range") || name == "zcount") {
        replace(words, |word| word == b" 1", "1");
    }
    if name.ends_with("scan")
        && let Some(cursor) = words.get_mut(usize::from(name != "scan") + 1)
    {
        cursor.retain(|&byte| byte != b'-');
    }

    // Which claimed entries make the cut depends on the millisecond of their last delivery.
    if name == "xreadgroup" && has_word(words, "CLAIM") {
        for index in 1..words.len() {
            if has_word(&words[index - 1..index], "COUNT")
                && matches!(words[index][..], [b'1'..=b'9'])
            {
                words[index] = b"100".to_vec();
            }
        }
    }
    match name {
        // In this stream the next ID does not depend on the clock: see `prelude`.
        _ if is_idempotent(name, words) => words[1] = "stream:future".into(),
        // The clock would choose the ID.
        "xadd" => replace(words, |word| word == b"*", "12-*"),
        // Redis answers twice if GET comes with a digest of the wrong length.
        "set" if has_word(words, "GET") => {
            for index in 1..words.len() {
                let option = &words[index - 1..index];
                if (has_word(option, "IFDEQ") || has_word(option, "IFDNE"))
                    && words[index].len() != 16
                {
                    words[index] = vec![b'0'; 16];
                }
            }
        }
        // The peers would try to send that many.
        "srandmember" | "hrandfield" | "zrandmember" => {
            replace(
                words,
                |word| word.starts_with(b"-") && word.len() > 5 && !word.ends_with(b"808"),
                "-300",
            );
        }
        // Redis cuts a listpack's index to 32 bits.
        "lset" => replace(words, exceeds_32_bits, "2147483647"),
        // Redis forgets CLAIM for all streams after one whose history is asked for.
        "xreadgroup" if has_word(words, "CLAIM") && has_word(words, ">") => {
            let first_key = words
                .iter()
                .position(|word| word.eq_ignore_ascii_case(b"STREAMS"))
                .map_or(words.len(), |at| at + 1);
            let first_id = first_key.midpoint(words.len());
            words[first_id..].fill(b">".to_vec());
        }
        // The peers allocate by the count.
        "xautoclaim" => replace(
            words,
            |word| word.len() == 10 && word.iter().all(u8::is_ascii_digit),
            "0",
        ),
        // The peers add the lifetime to the time unchecked.
        "restore" | "restore-asking" => {
            replace(words, |word| word.starts_with(b"92233720368547758"), "0");
        }
        _ if words.len() <= source => {}
        // Equal weights keep the source's order. A set has none, and Redis ignores a sorted set's.
        "sort" | "sort_ro" if has_word(words, "BY") && has_word(words, "ALPHA") => {
            words[1] = "ordered:list".into();
        }
        "sort" | "sort_ro" if has_word(words, "BY") => {
            words[1] = pick(rng, "ordered:list ordered:zset").into();
        }
        // A lexical range is specified only among equal scores.
        _ if is_lexical => words[source] = "lexical".into(),
        // Which of two equally distant places makes the cut is unspecified.
        _ if name.starts_with("geo") && has_word(words, "COUNT") => words[source] = "places".into(),
        // If every write fails, the peers still grow the string, but tell nobody.
        "bitfield" if has_word(words, "FAIL") => {
            words.extend("OVERFLOW WRAP INCRBY u1 0 1".split(' ').map(Vec::from));
        }
        _ => {}
    }
}

/// A command that must come just before this one.
pub fn prelude(name: &str, words: &Words) -> Option<&'static str> {
    match name {
        // Redis's SORT takes a range error that an earlier command left in `errno` for its own.
        // Parsing a score clears it.
        "sort" | "sort_ro" => Some("ZADD lexical XX 0 absent"),
        _ if is_idempotent(name, words) => Some("XADD stream:future 99999999999999-* a 1"),
        _ => None,
    }
}

/// Commands that bring the servers' data together again after this one.
pub fn sequel(name: &str, words: &Words) -> Vec<Words> {
    match (name, &words[1..]) {
        // Each server is left with other members, so only their number is comparable.
        ("spop", [key, ..]) => ["SCARD", "DEL"]
            .map(|name| vec![name.into(), key.clone()])
            .into(),
        // Which later command removes a key that was born expired is unspecified, so this one does.
        ("set" | "msetex", arguments) if has_word(words, "EXAT") || has_word(words, "PXAT") => {
            vec![[&["EXISTS".into()], arguments].concat()]
        }
        _ => Vec::new(),
    }
}

/// Whether the peers may leave a value in a larger encoding than it needs.
pub fn reencodes_needlessly(name: &str) -> bool {
    matches!(
        name,
        "sort"
            | "sort_ro"
            | "setbit"
            | "bitfield"
            | "incrbyfloat"
            | "hexpire"
            | "hpexpire"
            | "hexpireat"
            | "hpexpireat"
            | "hgetex"
            | "hsetex"
    )
}

/// Redis leaves a string that was empty in its old class of size when one of these makes it grow.
pub fn miscounts_sizes(name: &str) -> bool {
    matches!(name, "setbit" | "bitfield")
}

/// Redis guesses at the keys of a malformed command, and finds none in a PFMERGE without sources.
pub fn has_comparable_keys(name: &str, command: &Command) -> bool {
    !command.is_damaged && name != "pfmerge"
}

/// Keeps to what Valkey adds, where it otherwise differs from Redis.
pub fn make_comparable_with_valkey(name: &str, words: &mut Words) {
    match name {
        // Valkey prints coordinates with more digits, and the order of its cells is its own.
        "geosearch" | "geosearchstore" => {
            words.retain(|word| word != b"WITHCOORD" && word != b"ANY");
            // It also misses places in a polygon that spans much of the earth.
            let first_vertex = words.iter().position(|word| word == b"BYPOLYGON").unwrap() + 2;
            for word in &mut words[first_vertex..] {
                match &word[..] {
                    b"-179.9" | b"180" => *word = b"14.7".into(),
                    b"85.05112878" | b"-85" => *word = b"39".into(),
                    b"0" => *word = b"25".into(),
                    _ => {}
                }
            }
            words.push("ASC".into());
            let source = if name == "geosearch" { 1 } else { 2 };
            words[source] = "places".into();
        }
        // Valkey words the error for a negative time differently.
        "hsetex" => replace(words, |word| word == b"-1", "0"),
        _ => {}
    }
}
