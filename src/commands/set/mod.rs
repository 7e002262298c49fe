//! Sets.

mod algebra;
mod members;
mod random;

use algebra::{difference, union};

use super::prelude::*;
use crate::engine::command::keys::KeySpec;
use crate::resp::ReplyBuffer;
use crate::types::set::Set;

const READ: &[KeySpec] = &[key(1, &[RO, ACCESS])];
const COMBINE: &[KeySpec] = &[key_range(1, -1, 1, &[RO, ACCESS])];
const STORE: &[KeySpec] = &[key(1, &[OW, UPDATE]), key_range(2, -1, 1, &[RO, ACCESS])];

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "set", categories: category::SET, commands: &[
    Command::new("sadd", -3, members::sadd).flags(&[WRITE, DENY_OOM, FAST]).keys(&[key(1, &[RW, INSERT])]).members(2, 1)
        .doc("1.0.0", "key member...", "Adds members to a set."),
    Command::new("srem", -3, members::srem).flags(&[WRITE, FAST]).keys(&[key(1, &[RW, DELETE])]).members(2, 1)
        .doc("1.0.0", "key member...", "Removes members from a set."),
    Command::new("smove", 4, members::smove).flags(&[WRITE, FAST])
        .keys(&[key(1, &[RW, ACCESS, DELETE]), key(2, &[RW, INSERT])]).members(3, 1)
        .doc("1.0.0", "source:key destination:key member", "Takes a member out of one set and puts it in another."),
    Command::new("scard", 2, members::scard).flags(&[READONLY, FAST]).keys(&[key(1, &[RO])])
        .doc("1.0.0", "key", "Counts a set's members."),
    Command::new("sismember", 3, members::sismember).flags(&[READONLY, FAST]).keys(&[key(1, &[RO])]).members(2, 1)
        .doc("1.0.0", "key member", "Says whether a set has a member."),
    Command::new("smismember", -3, members::smismember).flags(&[READONLY, FAST]).keys(READ).members(2, 1)
        .doc("6.2.0", "key member...", "Says of each member whether a set has it."),
    Command::new("smembers", 2, members::smembers).flags(&[READONLY]).keys(READ)
        .doc("1.0.0", "key", "Reads a whole set.").tips(tips::UNORDERED),
    Command::new("sscan", -3, members::sscan).flags(&[READONLY]).keys(READ)
        .doc("2.8.0", "key cursor:int [MATCH pattern] [COUNT count:int]", "Reads a set a few members at a time.")
        .tips(tips::VARYING),
    Command::new("srandmember", -2, random::srandmember).flags(&[READONLY]).keys(READ)
        .doc("1.0.0", "key [count:int]", "Reads members picked at random.").tips(tips::VARYING),
    Command::new("spop", -2, random::spop).flags(&[WRITE, FAST]).keys(&[key(1, &[RW, ACCESS, DELETE])])
        .doc("1.0.0", "key [count:int]", "Takes members picked at random.").tips(tips::VARYING),
    Command::new("sinter", -2, algebra::sinter).flags(&[READONLY]).keys(COMBINE)
        .doc("1.0.0", "key...", "Gives the members that all of some sets have.").tips(tips::UNORDERED),
    Command::new("sintercard", -3, algebra::sintercard).flags(&[READONLY]).keys(&[counted_keys(1, &[RO, ACCESS])])
        .doc("7.0.0", "numkeys:int key... [LIMIT limit:int]", "Counts the members that all of some sets have."),
    Command::new("sinterstore", -3, |cx, args| algebra::store(cx, args, algebra::intersection))
        .flags(&[WRITE, DENY_OOM]).keys(STORE)
        .doc("1.0.0", "destination:key key...", "Stores the members that all of some sets have."),
    Command::new("sunion", -2, |cx, args| algebra::show(cx, args, union)).flags(&[READONLY]).keys(COMBINE)
        .doc("1.0.0", "key...", "Gives the members that any of some sets has.").tips(tips::UNORDERED),
    Command::new("sunionstore", -3, |cx, args| algebra::store(cx, args, union)).flags(&[WRITE, DENY_OOM]).keys(STORE)
        .doc("1.0.0", "destination:key key...", "Stores the members that any of some sets has."),
    Command::new("sdiff", -2, |cx, args| algebra::show(cx, args, difference)).flags(&[READONLY]).keys(COMBINE)
        .doc("1.0.0", "key...", "Gives the members that only the first of some sets has.").tips(tips::UNORDERED),
    Command::new("sdiffstore", -3, |cx, args| algebra::store(cx, args, difference)).flags(&[WRITE, DENY_OOM]).keys(STORE)
        .doc("1.0.0", "destination:key key...", "Stores the members that only the first of some sets has."),
]};

fn reply_with_set(reply: &mut ReplyBuffer, set: &Set) {
    reply.set(set.len());
    for member in set.iter() {
        reply.bulk(member);
    }
}
