//! What a reply may vary in without being wrong. Everything else must be equal, types included.

use super::detours::has_word;
use crate::support::Reply;

#[derive(Clone, Copy, PartialEq)]
pub enum Latitude {
    None,
    /// The order of elements, in runs of this length.
    Order(usize),
    /// The order too; and a scan that has not finished says nothing.
    Scan(usize),
    /// Which elements were drawn, but not how many.
    Draw,
    /// Positive integers, by this much, since the servers run a command at different moments.
    Clock(u64),
    /// Idle times, delivery times and the shape of a stream's index.
    StreamDetails,
    /// Idle times, and the order of entries, which goes by the millisecond of their last delivery.
    Claims,
    /// The order of a finished `ZSCAN`, and the digits of its scores, which go by the encoding.
    ScoreDigits,
    /// `embstr` or `raw`, which in Redis 8 says whether a string shares an allocation with its key.
    Encoding,
    /// Everything, since it describes the process.
    Greeting,
}

const STREAM_DETAILS: [&str; 6] = [
    "idle",
    "inactive",
    "seen-time",
    "active-time",
    "radix-tree-keys",
    "radix-tree-nodes",
];

/// The codes and first clauses of the errors that respd continues in its own words.
const FIRST_CLAUSES: [&str; 14] = [
    "ERR An LFU maxmemory policy is not selected, access frequency not tracked.",
    "ERR An LFU maxmemory policy is selected, idle time not tracked.",
    "ERR If you want both the length and indexes,",
    "ERR Insufficient memory,",
    "ERR Invalid bitfield type.",
    "ERR The $ ID is meaningless in the context of XREADGROUP:",
    "ERR The + ID is meaningless in the context of XREADGROUP:",
    "ERR The GROUP option is only supported by XREADGROUP.",
    "ERR The NOACK option is only supported by XREADGROUP.",
    "ERR The XGROUP subcommand requires the key to exist.",
    "ERR The stream has exhausted the last possible ID,",
    "ERR Wrong restore policy given,",
    "ERR syntax error,",
    "ERR unsupported unit provided.",
];

impl Latitude {
    pub fn of(name: &str, words: &[Vec<u8>]) -> Self {
        match name {
            "keys" | "smembers" | "sinter" | "sunion" | "sdiff" | "hkeys" | "hvals" => {
                Self::Order(1)
            }
            "object|encoding" => Self::Encoding,
            "hgetall" => Self::Order(2),
            "scan" | "sscan" | "hscan" | "zscan"
                if words
                    .get(if name == "scan" { 1 } else { 2 })
                    .is_some_and(|cursor| cursor != b"0") =>
            {
                Self::Scan(0)
            }
            "scan" | "sscan" => Self::Scan(1),
            "hscan" if has_word(words, "NOVALUES") => Self::Scan(1),
            "zscan" if has_word(words, "NOSCORES") => Self::Scan(1),
            "hscan" | "zscan" => Self::Scan(2),
            "randomkey" | "spop" | "srandmember" | "hrandfield" | "zrandmember" => Self::Draw,
            "ttl" | "expiretime" | "httl" | "hexpiretime" => Self::Clock(30),
            "pttl" | "pexpiretime" | "hpttl" | "hpexpiretime" => Self::Clock(30_000),
            "xpending" if words.len() > 3 => Self::StreamDetails,
            "xreadgroup" if has_word(words, "CLAIM") => Self::Claims,
            "xinfo|stream" | "xinfo|consumers" => Self::StreamDetails,
            _ => Self::None,
        }
    }

    /// The reply's canonical form, if it has one.
    pub fn normalise(self, mut reply: Reply) -> Option<Reply> {
        cut_reworded_errors(&mut reply);
        match self {
            Self::None | Self::Clock(_) => {}
            Self::Order(run) => sort(&mut reply, run),
            Self::Scan(run) => match children(&mut reply) {
                [cursor, found] if run > 0 && *cursor == Reply::Bulk("0".into()) => {
                    sort(found, run);
                }
                [_, _] => return None,
                _ => {}
            },
            Self::Draw => blank(&mut reply),
            Self::StreamDetails => {
                drop_unused_idempotency(&mut reply);
                blank_stream_details(&mut reply);
            }
            Self::Encoding if reply == Reply::Bulk("embstr".into()) => {
                reply = Reply::Bulk("raw".into());
            }
            Self::Encoding => {}
            Self::Claims => {
                blank_stream_details(&mut reply);
                sort_entries(&mut reply);
            }
            Self::ScoreDigits => {
                reply = Self::Scan(2).normalise(reply)?;
                if let [_, found] = children(&mut reply) {
                    for score in children(found).iter_mut().skip(1).step_by(2) {
                        *score = Reply::Double(score.text().parse::<f64>().unwrap().to_string());
                    }
                }
            }
            Self::Greeting => return None,
        }
        Some(reply)
    }

    pub fn allows(self, one: &Reply, other: &Reply) -> bool {
        match (self, one, other) {
            (Self::Clock(slack), Reply::Integer(one @ 1..), Reply::Integer(other @ 1..)) => {
                one.abs_diff(*other) <= slack
            }
            (Self::Clock(_), Reply::Array(one), Reply::Array(other)) => {
                one.len() == other.len()
                    && one
                        .iter()
                        .zip(other)
                        .all(|(one, other)| self.allows(one, other))
            }
            _ => one == other,
        }
    }
}

fn children(reply: &mut Reply) -> &mut [Reply] {
    match reply {
        Reply::Array(items) | Reply::Set(items) | Reply::Map(items) => items,
        _ => &mut [],
    }
}

/// Drops what follows a listed first clause, but for the place in a script.
fn cut_reworded_errors(reply: &mut Reply) {
    if let Reply::Error(text) = reply
        && let Some(clause) = FIRST_CLAUSES
            .iter()
            .find(|clause| text.starts_with(**clause))
    {
        let place = text.rfind(" script: ").map_or("", |start| &text[start..]);
        *text = format!("{clause}{place}");
    }
    // A script that catches the error returns a description of its table.
    let opening = "{string:err=string:";
    if let Reply::Bulk(bytes) = reply
        && let Some(text) = bytes.strip_prefix(opening.as_bytes())
        && let Some(clause) = FIRST_CLAUSES
            .iter()
            .find(|clause| text.starts_with(clause.as_bytes()))
    {
        *bytes = format!("{opening}{clause}}}").into_bytes();
    }
    for child in children(reply) {
        cut_reworded_errors(child);
    }
}

fn sort(reply: &mut Reply, run: usize) {
    let items = children(reply);
    let mut runs: Vec<_> = items.chunks(run).map(<[Reply]>::to_vec).collect();
    runs.sort();
    items.clone_from_slice(&runs.concat());
}

/// Sorts every list of stream entries that come with an idle time and a number of deliveries.
fn sort_entries(reply: &mut Reply) {
    let items = children(reply);
    if items.iter_mut().all(|item| {
        matches!(
            children(item),
            [Reply::Bulk(_), _, Reply::Integer(_), Reply::Integer(_)]
        )
    }) {
        items.sort();
        return;
    }
    for item in items {
        sort_entries(item);
    }
}

fn blank(reply: &mut Reply) {
    match reply {
        Reply::Bulk(bytes) => bytes.clear(),
        Reply::Double(text) => text.clear(),
        _ => {
            for child in children(reply) {
                blank(child);
            }
        }
    }
}

/// Old clients reject unknown fields, so respd shows these only for a stream that uses them.
fn drop_unused_idempotency(reply: &mut Reply) {
    const UNUSED: [(&str, i64); 6] = [
        ("idmp-duration", 100),
        ("idmp-maxsize", 100),
        ("pids-tracked", 0),
        ("iids-tracked", 0),
        ("iids-added", 0),
        ("iids-duplicates", 0),
    ];
    let (Reply::Array(items) | Reply::Map(items)) = reply else {
        return;
    };
    let unused = UNUSED
        .map(|(name, value)| [Reply::Bulk(name.into()), Reply::Integer(value)])
        .concat();
    if let Some(start) = items
        .windows(unused.len())
        .position(|fields| fields == unused)
    {
        items.drain(start..start + unused.len());
    }
}

fn blank_stream_details(reply: &mut Reply) {
    let is_id = |text: &[u8]| text.contains(&b'-') && text[0].is_ascii_digit();
    match children(reply) {
        // A pending entry, which ends with a time and a number of deliveries.
        [Reply::Bulk(id), .., Reply::Integer(time), Reply::Integer(_)] if is_id(id) => *time = 0,
        items => {
            for pair in items.chunks_mut(2) {
                if let [Reply::Bulk(name), Reply::Integer(number @ 0..)] = pair
                    && STREAM_DETAILS
                        .iter()
                        .any(|detail| detail.as_bytes() == name)
                {
                    *number = 0;
                }
                for item in pair {
                    blank_stream_details(item);
                }
            }
        }
    }
}

#[test]
fn only_the_tails_of_listed_errors_may_differ() {
    let normalised =
        |text: &str| Latitude::None.normalise(Reply::Array(vec![Reply::Error(text.into())]));
    assert!(normalised("ERR syntax error, one") == normalised("ERR syntax error, other"));
    assert!(normalised("ERR syntax error, one") != normalised("ERR syntax error"));
    assert!(normalised("ERR no such key, one") != normalised("ERR no such key, other"));
    assert!(
        normalised("ERR syntax error, a script: 1") != normalised("ERR syntax error, a script: 2")
    );
}
