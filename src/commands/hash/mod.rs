//! Hashes.

mod combined;
mod expiry;
mod options;
mod read;
mod write;

use super::deadline::TimeForm::{Millis, Seconds, UnixMillis, UnixSeconds};
use super::prelude::*;
use crate::engine::command::keys::KeySpec;

const LOOK: &[KeySpec] = &[key(1, &[RO])];
const READ: &[KeySpec] = &[key(1, &[RO, ACCESS])];
const SET: &[KeySpec] = &[key(1, &[RW, UPDATE])];
const CHANGE: &[KeySpec] = &[key(1, &[RW, ACCESS, UPDATE])];
const FIELDS: &str = "key FIELDS (numfields:int field...)";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "hash", categories: category::HASH, commands: &[
    Command::new("hget", 3, read::hget).flags(&[READONLY, FAST]).keys(READ).members(2, 1)
        .doc("2.0.0", "key field", "Reads a field."),
    Command::new("hmget", -3, read::hmget).flags(&[READONLY, FAST]).keys(READ).members(2, 1)
        .doc("2.0.0", "key field...", "Reads several fields at once."),
    Command::new("hlen", 2, read::hlen).flags(&[READONLY, FAST]).keys(LOOK)
        .doc("2.0.0", "key", "Counts a hash's fields."),
    Command::new("hstrlen", 3, read::hstrlen).flags(&[READONLY, FAST]).keys(LOOK).members(2, 1)
        .doc("3.2.0", "key field", "Gives the length of a field's value in bytes."),
    Command::new("hexists", 3, read::hexists).flags(&[READONLY, FAST]).keys(LOOK).members(2, 1)
        .doc("2.0.0", "key field", "Says whether a hash has a field."),
    Command::new("hkeys", 2, read::hkeys).flags(&[READONLY]).keys(READ)
        .doc("2.0.0", "key", "Reads the name of every field.").tips(tips::UNORDERED),
    Command::new("hvals", 2, read::hvals).flags(&[READONLY]).keys(READ)
        .doc("2.0.0", "key", "Reads the value of every field.").tips(tips::UNORDERED),
    Command::new("hgetall", 2, read::hgetall).flags(&[READONLY]).keys(READ)
        .doc("2.0.0", "key", "Reads a whole hash.").tips(tips::UNORDERED),
    Command::new("hrandfield", -2, read::hrandfield).flags(&[READONLY]).keys(READ)
        .doc("6.2.0", "key [count:int [WITHVALUES]]", "Reads fields picked at random.").tips(tips::VARYING),
    Command::new("hscan", -3, read::hscan).flags(&[READONLY]).keys(READ)
        .doc("2.8.0", "key cursor:int [MATCH pattern] [COUNT count:int] [NOVALUES]",
            "Reads a hash a few fields at a time.").tips(tips::VARYING),
    Command::new("hset", -4, write::hset).flags(&[WRITE, DENY_OOM, FAST]).keys(SET).members(2, 2)
        .doc("2.0.0", "key (field value)...", "Stores fields, and counts the new ones."),
    Command::new("hmset", -4, write::hmset).flags(&[WRITE, DENY_OOM, FAST]).keys(SET).members(2, 2)
        .doc("2.0.0", "key (field value)...", "Stores fields.").deprecated("4.0.0", "HSET"),
    Command::new("hsetnx", 4, write::hsetnx).flags(&[WRITE, DENY_OOM, FAST]).keys(&[key(1, &[RW, INSERT])]).members(2, 2)
        .doc("2.0.0", "key field value", "Stores a field unless it exists."),
    Command::new("hdel", -3, write::hdel).flags(&[WRITE, FAST]).keys(&[key(1, &[RW, DELETE])]).members(2, 1)
        .doc("2.0.0", "key field...", "Removes fields."),
    Command::new("hincrby", 4, write::hincrby).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE).members(2, 2)
        .doc("2.0.0", "key field increment:int", "Adds an integer to a field."),
    Command::new("hincrbyfloat", 4, write::hincrbyfloat).flags(&[WRITE, DENY_OOM, FAST]).keys(CHANGE).members(2, 2)
        .doc("2.6.0", "key field increment:double", "Adds a decimal number to a field."),
    Command::new("hexpire", -6, |cx, args| expiry::expire(cx, args, Seconds))
        .flags(&[WRITE, FAST]).keys(SET)
        .doc("7.4.0", "key seconds:int [NX | XX | GT | LT] FIELDS (numfields:int field...)",
            "Makes fields expire after some seconds."),
    Command::new("hpexpire", -6, |cx, args| expiry::expire(cx, args, Millis))
        .flags(&[WRITE, FAST]).keys(SET)
        .doc("7.4.0", "key milliseconds:int [NX | XX | GT | LT] FIELDS (numfields:int field...)",
            "Makes fields expire after some milliseconds."),
    Command::new("hexpireat", -6, |cx, args| expiry::expire(cx, args, UnixSeconds))
        .flags(&[WRITE, FAST]).keys(SET)
        .doc("7.4.0", "key unix-seconds:time [NX | XX | GT | LT] FIELDS (numfields:int field...)",
            "Makes fields expire at a Unix time in seconds."),
    Command::new("hpexpireat", -6, |cx, args| expiry::expire(cx, args, UnixMillis))
        .flags(&[WRITE, FAST]).keys(SET)
        .doc("7.4.0", "key unix-milliseconds:time [NX | XX | GT | LT] FIELDS (numfields:int field...)",
            "Makes fields expire at a Unix time in milliseconds."),
    Command::new("httl", -5, |cx, args| expiry::report(cx, args, Seconds)).flags(&[READONLY, FAST]).keys(READ)
        .doc("7.4.0", FIELDS, "Gives the seconds that fields have left.").tips(tips::VARYING),
    Command::new("hpttl", -5, |cx, args| expiry::report(cx, args, Millis)).flags(&[READONLY, FAST]).keys(READ)
        .doc("7.4.0", FIELDS, "Gives the milliseconds that fields have left.").tips(tips::VARYING),
    Command::new("hexpiretime", -5, |cx, args| expiry::report(cx, args, UnixSeconds)).flags(&[READONLY, FAST]).keys(READ)
        .doc("7.4.0", FIELDS, "Gives the Unix times, in seconds, at which fields expire."),
    Command::new("hpexpiretime", -5, |cx, args| expiry::report(cx, args, UnixMillis)).flags(&[READONLY, FAST]).keys(READ)
        .doc("7.4.0", FIELDS, "Gives the Unix times, in milliseconds, at which fields expire."),
    Command::new("hpersist", -5, expiry::hpersist).flags(&[WRITE, FAST]).keys(SET)
        .doc("7.4.0", FIELDS, "Keeps fields from expiring."),
    Command::new("hgetdel", -5, combined::hgetdel).flags(&[WRITE, FAST]).keys(&[key(1, &[RW, ACCESS, DELETE])])
        .doc("8.0.0", FIELDS, "Reads fields and removes them."),
    Command::new("hgetex", -5, combined::hgetex).flags(&[WRITE, FAST]).keys(CHANGE)
        .doc("8.0.0", "key [EX seconds:int | PX milliseconds:int | EXAT unix-seconds:time \
            | PXAT unix-milliseconds:time | PERSIST] FIELDS (numfields:int field...)",
            "Reads fields and changes their expiry."),
    Command::new("hsetex", -6, combined::hsetex).flags(&[WRITE, DENY_OOM, FAST]).keys(SET)
        .doc("8.0.0", "key [NX | XX] [FNX | FXX] [EX seconds:int | PX milliseconds:int | EXAT unix-seconds:time \
            | PXAT unix-milliseconds:time | KEEPTTL] FIELDS (numfields:int (field value)...)",
            "Stores fields together with their expiry."),
]};
