//! Sorted sets.

mod combine;
mod interval;
mod pop;
mod range;
mod read;
mod write;

use std::ops::Range;

use combine::Operation::{Difference, Intersection, Union};
use interval::By;
use pop::End::{self, Max, Min};
pub use write::{AddOptions, add};

use super::multi_pop;
use super::prelude::*;
use crate::engine::command::keys::KeySpec;
use crate::resp::ReplyBuffer;
use crate::types::sorted_set::SortedSet;

const READ: &[KeySpec] = &[key(1, &[RO, ACCESS])];
const REMOVE: &[KeySpec] = &[key(1, &[RW, DELETE])];
const COMBINE: &[KeySpec] = &[counted_keys(1, &[RO, ACCESS])];
const COMBINE_INTO: &[KeySpec] = &[key(1, &[OW, UPDATE]), counted_keys(2, &[RO, ACCESS])];
const POP: KeyFlags = KeyFlags::of(&[RW, ACCESS, DELETE]);

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "sorted-set", categories: category::SORTED_SET, commands: &[
    Command::new("zadd", -4, write::zadd).flags(&[WRITE, DENY_OOM, FAST]).keys(&[key(1, &[RW, UPDATE])]).members(3, 2)
        .doc("1.2.0", "key [NX | XX] [GT | LT] [CH] [INCR] (score:double member)...",
            "Adds members, or gives them new scores."),
    Command::new("zincrby", 4, write::zincrby).flags(&[WRITE, DENY_OOM, FAST])
        .keys(&[key(1, &[RW, ACCESS, UPDATE])]).members(3, 1)
        .doc("1.2.0", "key increment:double member", "Adds a number to a member's score."),
    Command::new("zrem", -3, write::zrem).flags(&[WRITE, FAST]).keys(REMOVE).members(2, 1)
        .doc("1.2.0", "key member...", "Removes members by name."),
    Command::new("zcard", 2, read::zcard).flags(&[READONLY, FAST]).keys(&[key(1, &[RO])])
        .doc("1.2.0", "key", "Counts the members."),
    Command::new("zscore", 3, read::zscore).flags(&[READONLY, FAST]).keys(READ).members(2, 1)
        .doc("1.2.0", "key member", "Gives a member's score."),
    Command::new("zmscore", -3, read::zmscore).flags(&[READONLY, FAST]).keys(READ).members(2, 1)
        .doc("6.2.0", "key member...", "Gives the scores of several members."),
    Command::new("zrank", -3, read::zrank).flags(&[READONLY, FAST]).keys(READ).members(2, 2)
        .doc("2.0.0", "key member [WITHSCORE]", "Gives a member's place, counted from the lowest score."),
    Command::new("zrevrank", -3, read::zrevrank).flags(&[READONLY, FAST]).keys(READ).members(2, 2)
        .doc("2.0.0", "key member [WITHSCORE]", "Gives a member's place, counted from the highest score."),
    Command::new("zrandmember", -2, read::zrandmember).flags(&[READONLY]).keys(READ)
        .doc("6.2.0", "key [count:int [WITHSCORES]]", "Draws members at random, with repeats if the count is negative.")
        .tips(tips::VARYING),
    Command::new("zscan", -3, read::zscan).flags(&[READONLY]).keys(READ)
        .doc("2.8.0", "key cursor:int [MATCH pattern] [COUNT count:int] [NOSCORES]",
            "Walks through the members and their scores, a few at a time.").tips(tips::VARYING),

    Command::new("zrange", -4, range::zrange).flags(&[READONLY]).keys(READ)
        .doc("1.2.0", "key start stop [BYSCORE | BYLEX] [REV] [LIMIT (offset:int count:int)] [WITHSCORES]",
            "Reads the members between two ranks, scores or names."),
    Command::new("zrangestore", -5, range::zrangestore).flags(&[WRITE, DENY_OOM])
        .keys(&[key(1, &[OW, UPDATE]), key(2, &[RO, ACCESS])])
        .doc("6.2.0", "destination:key source:key start stop [BYSCORE | BYLEX] [REV] [LIMIT (offset:int count:int)]",
            "Copies the members between two ranks, scores or names to another key."),
    Command::new("zrevrange", -4, |cx, args| range::descending(cx, args, By::Rank)).flags(&[READONLY]).keys(READ)
        .doc("1.2.0", "key start:int stop:int [WITHSCORES]", "Reads the members between two ranks, highest first.")
        .deprecated("6.2.0", "ZRANGE with REV"),
    Command::new("zrangebyscore", -4, |cx, args| range::ascending(cx, args, By::Score))
        .flags(&[READONLY]).keys(READ).deprecated("6.2.0", "ZRANGE with BYSCORE")
        .doc("1.0.5", "key min:double max:double [WITHSCORES] [LIMIT (offset:int count:int)]",
            "Reads the members between two scores."),
    Command::new("zrevrangebyscore", -4, |cx, args| range::descending(cx, args, By::Score))
        .flags(&[READONLY]).keys(READ).deprecated("6.2.0", "ZRANGE with REV and BYSCORE")
        .doc("2.2.0", "key max:double min:double [WITHSCORES] [LIMIT (offset:int count:int)]",
            "Reads the members between two scores, highest first."),
    Command::new("zrangebylex", -4, |cx, args| range::ascending(cx, args, By::Lex))
        .flags(&[READONLY]).keys(READ).deprecated("6.2.0", "ZRANGE with BYLEX")
        .doc("2.8.9", "key min max [LIMIT (offset:int count:int)]", "Reads the members between two names."),
    Command::new("zrevrangebylex", -4, |cx, args| range::descending(cx, args, By::Lex))
        .flags(&[READONLY]).keys(READ).deprecated("6.2.0", "ZRANGE with REV and BYLEX")
        .doc("2.8.9", "key max min [LIMIT (offset:int count:int)]", "Reads the members between two names, last first."),
    Command::new("zcount", 4, |cx, args| range::count(cx, args, By::Score)).flags(&[READONLY, FAST]).keys(READ)
        .doc("2.0.0", "key min:double max:double", "Counts the members between two scores."),
    Command::new("zlexcount", 4, |cx, args| range::count(cx, args, By::Lex)).flags(&[READONLY, FAST]).keys(READ)
        .doc("2.8.9", "key min max", "Counts the members between two names."),
    Command::new("zremrangebyrank", 4, |cx, args| range::remove(cx, args, By::Rank)).flags(&[WRITE]).keys(REMOVE)
        .doc("2.0.0", "key start:int stop:int", "Removes the members between two ranks."),
    Command::new("zremrangebyscore", 4, |cx, args| range::remove(cx, args, By::Score)).flags(&[WRITE]).keys(REMOVE)
        .doc("1.2.0", "key min:double max:double", "Removes the members between two scores."),
    Command::new("zremrangebylex", 4, |cx, args| range::remove(cx, args, By::Lex)).flags(&[WRITE]).keys(REMOVE)
        .doc("2.8.9", "key min max", "Removes the members between two names."),

    Command::new("zpopmin", -2, |cx, args| pop::from_key(cx, args, Min)).flags(&[WRITE, FAST]).keys(&[key(1, &[POP])])
        .doc("5.0.0", "key [count:int]", "Takes the members with the lowest scores."),
    Command::new("zpopmax", -2, |cx, args| pop::from_key(cx, args, Max)).flags(&[WRITE, FAST]).keys(&[key(1, &[POP])])
        .doc("5.0.0", "key [count:int]", "Takes the members with the highest scores."),
    Command::new("zmpop", -4, multi_pop::at_once::<End>).flags(&[WRITE]).keys(&[counted_keys(1, &[POP])])
        .doc("7.0.0", "numkeys:int key... (MIN | MAX) [COUNT count:int]",
            "Takes members from one end of the first sorted set that exists."),
    Command::new("bzpopmin", -3, |cx, args| multi_pop::one_or_wait(cx, args, Min)).flags(&[WRITE, BLOCKING, FAST])
        .keys(&[key_range(1, -2, 1, &[POP])])
        .doc("5.0.0", "key... timeout:double", "Takes the member with the lowest score, or waits for one."),
    Command::new("bzpopmax", -3, |cx, args| multi_pop::one_or_wait(cx, args, Max)).flags(&[WRITE, BLOCKING, FAST])
        .keys(&[key_range(1, -2, 1, &[POP])])
        .doc("5.0.0", "key... timeout:double", "Takes the member with the highest score, or waits for one."),
    Command::new("bzmpop", -5, multi_pop::blocking::<End>).flags(&[WRITE, BLOCKING]).keys(&[counted_keys(2, &[POP])])
        .doc("7.0.0", "timeout:double numkeys:int key... (MIN | MAX) [COUNT count:int]",
            "Takes members from one end of the first sorted set that exists, or waits for one."),

    Command::new("zunion", -3, |cx, args| combine::read(cx, args, Union)).flags(&[READONLY]).keys(COMBINE)
        .doc("6.2.0", "numkeys:int key... [WEIGHTS weight:double...] [AGGREGATE (SUM | MIN | MAX)] [WITHSCORES]",
            "Reads the members that are in any of some sets."),
    Command::new("zinter", -3, |cx, args| combine::read(cx, args, Intersection)).flags(&[READONLY]).keys(COMBINE)
        .doc("6.2.0", "numkeys:int key... [WEIGHTS weight:double...] [AGGREGATE (SUM | MIN | MAX)] [WITHSCORES]",
            "Reads the members that are in all of some sets."),
    Command::new("zdiff", -3, |cx, args| combine::read(cx, args, Difference)).flags(&[READONLY]).keys(COMBINE)
        .doc("6.2.0", "numkeys:int key... [WITHSCORES]", "Reads the members that only the first of some sets has."),
    Command::new("zunionstore", -4, |cx, args| combine::store(cx, args, Union))
        .flags(&[WRITE, DENY_OOM]).keys(COMBINE_INTO)
        .doc("2.0.0", "destination:key numkeys:int key... [WEIGHTS weight:double...] [AGGREGATE (SUM | MIN | MAX)]",
            "Stores the members that are in any of some sets."),
    Command::new("zinterstore", -4, |cx, args| combine::store(cx, args, Intersection))
        .flags(&[WRITE, DENY_OOM]).keys(COMBINE_INTO)
        .doc("2.0.0", "destination:key numkeys:int key... [WEIGHTS weight:double...] [AGGREGATE (SUM | MIN | MAX)]",
            "Stores the members that are in all of some sets."),
    Command::new("zdiffstore", -4, |cx, args| combine::store(cx, args, Difference))
        .flags(&[WRITE, DENY_OOM]).keys(COMBINE_INTO)
        .doc("6.2.0", "destination:key numkeys:int key...", "Stores the members that only the first of some sets has."),
    Command::new("zintercard", -3, combine::zintercard).flags(&[READONLY]).keys(COMBINE)
        .doc("7.0.0", "numkeys:int key... [LIMIT limit:int]", "Counts the members that are in all of some sets."),
]};

/// How members and their scores are laid out in an array.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    MembersOnly,
    Flat,
    Pairs,
}

impl Layout {
    /// The usual layout for the client's protocol.
    fn of(reply: &ReplyBuffer, with_scores: bool) -> Self {
        if !with_scores {
            Self::MembersOnly
        } else if reply.is_resp3() {
            Self::Pairs
        } else {
            Self::Flat
        }
    }

    fn begin(self, reply: &mut ReplyBuffer, members: usize) {
        match self {
            Self::Flat => reply.array(members * 2),
            Self::MembersOnly | Self::Pairs => reply.array(members),
        }
    }

    #[inline]
    fn write(self, reply: &mut ReplyBuffer, member: &[u8], score: f64) {
        if self == Self::Pairs {
            reply.array(2);
        }
        reply.bulk(member);
        if self != Self::MembersOnly {
            reply.double(score);
        }
    }
}

/// Writes members into an array that has been begun.
fn write_range(
    reply: &mut ReplyBuffer,
    set: &SortedSet,
    ranks: Range<usize>,
    reverse: bool,
    layout: Layout,
) {
    if reverse {
        for (member, score) in set.range(ranks).rev() {
            layout.write(reply, &member, score);
        }
    } else {
        for (member, score) in set.range(ranks) {
            layout.write(reply, &member, score);
        }
    }
}
