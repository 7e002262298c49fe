//! Streams.

mod add;
mod claim;
mod delete;
mod effects;
mod group;
mod idempotency;
mod ids;
mod info;
mod pending;
mod range;
mod read;
mod read_group;
mod references;
mod setid;
mod trim;

use super::prelude::*;
use crate::engine::command::keys::{Begin, Extent, KeySpec};

const READ: &[KeySpec] = &[key(1, &[RO, ACCESS])];
const CHANGE: &[KeySpec] = &[key(1, &[RW, UPDATE])];
const REMOVE: &[KeySpec] = &[key(1, &[RW, DELETE])];
const DESCRIBE: &[KeySpec] = &[key(2, &[RO, ACCESS])];

/// The first half of what follows `STREAMS`.
const fn listed_streams(search_from: isize) -> KeySpec {
    KeySpec {
        flags: KeyFlags::of(&[RO, ACCESS]),
        begin: Begin::Keyword("STREAMS", search_from),
        extent: Extent::Range {
            last: -1,
            step: 1,
            limit: 2,
        },
    }
}

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "stream", categories: category::STREAM, commands: &[
    Command::new("xadd", -5, add::xadd).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("5.0.0", "key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [IDMPAUTO producer | IDMP (producer message)] \
            [(MAXLEN | MINID) [= | ~] threshold:int [LIMIT count:int]] (* | id) (field value)...", "Adds an entry to the end of a stream.").tips(tips::VARYING),
    Command::new("xtrim", -4, trim::xtrim).flags(&[WRITE]).keys(REMOVE)
        .doc("5.0.0", "key (MAXLEN | MINID) [= | ~] threshold:int [LIMIT count:int] [KEEPREF | DELREF | ACKED]",
            "Removes a stream's oldest entries.").tips(tips::VARYING),
    Command::new("xdel", -3, delete::xdel).flags(&[WRITE, FAST]).keys(REMOVE)
        .doc("5.0.0", "key id...", "Removes entries by id."),
    Command::new("xdelex", -5, delete::xdelex).flags(&[WRITE, FAST]).keys(REMOVE)
        .doc("8.2.0", "key [KEEPREF | DELREF | ACKED] IDS (numids:int id...)",
            "Removes entries by id, with a rule for those that groups still refer to."),
    Command::new("xackdel", -6, delete::xackdel).flags(&[WRITE, FAST]).keys(&[key(1, &[RW, UPDATE, DELETE])])
        .doc("8.2.0", "key group [KEEPREF | DELREF | ACKED] IDS (numids:int id...)",
            "Marks pending entries as done, and removes them."),
    Command::new("xcfgset", -2, idempotency::xcfgset).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("8.6.0", "key [IDMP-DURATION seconds:int] [IDMP-MAXSIZE count:int]",
            "Sets for how long, and how many of, its producers' messages a stream remembers."),
    Command::new("xidmprecord", 5, idempotency::xidmprecord).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("8.6.2", "key producer message entry-id", "Notes which message of a producer an entry is."),
    Command::new("xsetid", -3, setid::xsetid).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE)
        .doc("5.0.0", "key last-id [ENTRIESADDED entries-added:int] [MAXDELETEDID max-deleted-id]",
            "Sets a stream's last id and its counters."),
    Command::new("xlen", 2, range::xlen).flags(&[READONLY, FAST]).keys(&[key(1, &[RO])])
        .doc("5.0.0", "key", "Counts a stream's entries."),
    Command::new("xrange", -4, range::xrange).flags(&[READONLY]).keys(READ)
        .doc("5.0.0", "key start end [COUNT count:int]", "Reads the entries between two ids, oldest first."),
    Command::new("xrevrange", -4, range::xrevrange).flags(&[READONLY]).keys(READ)
        .doc("5.0.0", "key end start [COUNT count:int]", "Reads the entries between two ids, newest first."),
    Command::new("xread", -4, read::xread).flags(&[READONLY, BLOCKING])
        .keys(&[listed_streams(1)]).key_finder(read::stream_keys)
        .doc("5.0.0", "[COUNT count:int] [BLOCK milliseconds:int] STREAMS key... id...",
            "Reads the entries after given ids, and can wait for some."),
    Command::new("xreadgroup", -7, read_group::xreadgroup).flags(&[WRITE, BLOCKING])
        .keys(&[listed_streams(4)]).key_finder(read::stream_keys)
        .doc("5.0.0", "GROUP (group consumer) [COUNT count:int] [BLOCK milliseconds:int] [CLAIM min-idle-time:int] \
            [NOACK] STREAMS key... id...",
            "Gives a consumer new entries, or its pending ones again, and can wait for some."),
    Command::new("xack", -4, pending::xack).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("5.0.0", "key group id...", "Marks pending entries as done."),
    Command::new("xpending", -3, pending::xpending).flags(&[READONLY]).keys(READ)
        .doc("5.0.0", "key group [[IDLE min-idle-time:int] start end count:int [consumer]]",
            "Lists or sums up a group's pending entries.").tips(tips::VARYING),
    Command::new("xclaim", -6, claim::xclaim).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("5.0.0", "key group consumer min-idle-time:int id... [IDLE milliseconds:int] \
            [TIME unix-milliseconds:time] [RETRYCOUNT count:int] [FORCE] [JUSTID] [LASTID last-id]",
            "Hands the named pending entries to a consumer.").tips(tips::VARYING),
    Command::new("xautoclaim", -6, claim::xautoclaim).flags(&[WRITE, FAST]).keys(REMOVE)
        .doc("6.2.0", "key group consumer min-idle-time:int start [COUNT count:int] [JUSTID]",
            "Looks for idle pending entries and hands them to a consumer.").tips(tips::VARYING),
    Command::container("xgroup", &[
        Command::new("create", -5, group::create).flags(&[WRITE, DENY_OOM]).keys(&[key(2, &[RW, INSERT])])
            .doc("5.0.0", "key group (id | $) [MKSTREAM] [ENTRIESREAD entries-read:int]",
                "Adds a group that reads the entries after an id."),
        Command::new("setid", -5, group::setid).flags(&[WRITE]).keys(&[key(2, &[RW, UPDATE])])
            .doc("5.0.0", "key group (id | $) [ENTRIESREAD entries-read:int]", "Moves a group to another id."),
        Command::new("destroy", 4, group::destroy).flags(&[WRITE]).keys(&[key(2, &[RW, DELETE])])
            .doc("5.0.0", "key group", "Removes a group with its consumers and pending entries."),
        Command::new("createconsumer", 5, group::createconsumer).flags(&[WRITE, DENY_OOM]).keys(&[key(2, &[RW, INSERT])])
            .doc("6.2.0", "key group consumer", "Adds a consumer to a group."),
        Command::new("delconsumer", 5, group::delconsumer).flags(&[WRITE]).keys(&[key(2, &[RW, DELETE])])
            .doc("5.0.0", "key group consumer", "Removes a consumer with its pending entries."),
    ]).doc("5.0.0", "", "Manages consumer groups."),
    Command::container("xinfo", &[
        Command::new("stream", -3, info::stream).flags(&[READONLY]).keys(DESCRIBE)
            .doc("5.0.0", "key [FULL [COUNT count:int]]", "Describes a stream."),
        Command::new("groups", 3, info::groups).flags(&[READONLY]).keys(DESCRIBE)
            .doc("5.0.0", "key", "Describes a stream's groups."),
        Command::new("consumers", 4, info::consumers).flags(&[READONLY]).keys(DESCRIBE)
            .doc("5.0.0", "key group", "Describes a group's consumers.").tips(tips::VARYING),
    ]).doc("5.0.0", "", "Describes streams, groups and consumers."),
]};

fn no_such_key_or_group(key: &[u8], group: &[u8]) -> Error {
    Error::join(&[
        b"NOGROUP No such key '",
        key,
        b"' or consumer group '",
        group,
        b"'",
    ])
}

fn no_such_group(key: &[u8], group: &[u8]) -> Error {
    Error::join(&[
        b"NOGROUP No such consumer group '",
        group,
        b"' for key name '",
        key,
        b"'",
    ])
}

/// A number that counts as zero if it is negative.
fn at_least_zero(number: i64) -> usize {
    number.try_into().unwrap_or(0)
}
