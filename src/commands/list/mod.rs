//! Lists.

mod edit;
mod moves;
mod pop;
mod read;

use super::multi_pop;
use super::prelude::*;
use crate::engine::command::keys::KeySpec;
use crate::types::list::End::{self, Back, Front};

const READ: &[KeySpec] = &[key(1, &[RO, ACCESS])];
const ADD: &[KeySpec] = &[key(1, &[RW, INSERT])];
const DROP: &[KeySpec] = &[key(1, &[RW, DELETE])];
const TAKE: KeyFlags = KeyFlags::of(&[RW, ACCESS, DELETE]);
const MOVE: &[KeySpec] = &[key(1, &[TAKE]), key(2, &[RW, INSERT])];

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "list", categories: category::LIST, commands: &[
    Command::new("llen", 2, read::llen).flags(&[READONLY, FAST]).keys(&[key(1, &[RO])])
        .doc("1.0.0", "key", "Counts a list's elements."),
    Command::new("lindex", 3, read::lindex).flags(&[READONLY]).keys(READ)
        .doc("1.0.0", "key index:int", "Reads the element at an index."),
    Command::new("lrange", 4, read::lrange).flags(&[READONLY]).keys(READ)
        .doc("1.0.0", "key start:int stop:int", "Reads the elements between two indexes."),
    Command::new("lpos", -3, read::lpos).flags(&[READONLY]).keys(READ)
        .doc("6.0.6", "key element [RANK rank:int] [COUNT num-matches:int] [MAXLEN len:int]",
            "Finds where an element stands in a list."),
    Command::new("lpush", -3, |cx, args| edit::push(cx, args, Front)).flags(&[WRITE, DENY_OOM, FAST]).keys(ADD)
        .doc("1.0.0", "key element...", "Adds elements at the front of a list."),
    Command::new("rpush", -3, |cx, args| edit::push(cx, args, Back)).flags(&[WRITE, DENY_OOM, FAST]).keys(ADD)
        .doc("1.0.0", "key element...", "Adds elements at the back of a list."),
    Command::new("lpushx", -3, |cx, args| edit::pushx(cx, args, Front)).flags(&[WRITE, DENY_OOM, FAST]).keys(ADD)
        .doc("2.2.0", "key element...", "Adds elements at the front of a list that already exists."),
    Command::new("rpushx", -3, |cx, args| edit::pushx(cx, args, Back)).flags(&[WRITE, DENY_OOM, FAST]).keys(ADD)
        .doc("2.2.0", "key element...", "Adds elements at the back of a list that already exists."),
    Command::new("linsert", 5, edit::linsert).flags(&[WRITE, DENY_OOM]).keys(ADD)
        .doc("2.2.0", "key (BEFORE | AFTER) pivot element", "Adds an element next to a given one."),
    Command::new("lset", 4, edit::lset).flags(&[WRITE, DENY_OOM]).keys(&[key(1, &[RW, UPDATE])])
        .doc("1.0.0", "key index:int element", "Replaces the element at an index."),
    Command::new("lrem", 4, edit::lrem).flags(&[WRITE]).keys(DROP)
        .doc("1.0.0", "key count:int element", "Removes occurrences of an element."),
    Command::new("ltrim", 4, edit::ltrim).flags(&[WRITE]).keys(DROP)
        .doc("1.0.0", "key start:int stop:int", "Keeps only the elements between two indexes."),
    Command::new("lpop", -2, |cx, args| pop::pop(cx, args, Front)).flags(&[WRITE, FAST]).keys(&[key(1, &[TAKE])])
        .doc("1.0.0", "key [count:int]", "Takes elements from the front of a list."),
    Command::new("rpop", -2, |cx, args| pop::pop(cx, args, Back)).flags(&[WRITE, FAST]).keys(&[key(1, &[TAKE])])
        .doc("1.0.0", "key [count:int]", "Takes elements from the back of a list."),
    Command::new("blpop", -3, |cx, args| multi_pop::one_or_wait(cx, args, Front)).flags(&[WRITE, BLOCKING])
        .keys(&[key_range(1, -2, 1, &[TAKE])])
        .doc("2.0.0", "key... timeout:double", "Takes the front element of one of some lists, or waits for it."),
    Command::new("brpop", -3, |cx, args| multi_pop::one_or_wait(cx, args, Back)).flags(&[WRITE, BLOCKING])
        .keys(&[key_range(1, -2, 1, &[TAKE])])
        .doc("2.0.0", "key... timeout:double", "Takes the back element of one of some lists, or waits for it."),
    Command::new("lmpop", -4, multi_pop::at_once::<End>).flags(&[WRITE]).keys(&[counted_keys(1, &[TAKE])])
        .doc("7.0.0", "numkeys:int key... (LEFT | RIGHT) [COUNT count:int]",
            "Takes elements from the first of some lists that has any."),
    Command::new("blmpop", -5, multi_pop::blocking::<End>).flags(&[WRITE, BLOCKING]).keys(&[counted_keys(2, &[TAKE])])
        .doc("7.0.0", "timeout:double numkeys:int key... (LEFT | RIGHT) [COUNT count:int]",
            "Takes elements from the first of some lists that has any, or waits for them."),
    Command::new("lmove", 5, moves::lmove).flags(&[WRITE, DENY_OOM]).keys(MOVE)
        .doc("6.2.0", "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT)",
            "Moves an element from an end of one list to an end of another."),
    Command::new("blmove", 6, moves::blmove).flags(&[WRITE, DENY_OOM, BLOCKING]).keys(MOVE)
        .doc("6.2.0", "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT) timeout:double",
            "Moves an element from an end of one list to an end of another, or waits for it."),
    Command::new("rpoplpush", 3, moves::rpoplpush).flags(&[WRITE, DENY_OOM]).keys(MOVE)
        .doc("1.2.0", "source:key destination:key", "Moves the back element of one list to the front of another.")
        .deprecated("6.2.0", "LMOVE with RIGHT and LEFT"),
    Command::new("brpoplpush", 4, moves::brpoplpush).flags(&[WRITE, DENY_OOM, BLOCKING]).keys(MOVE)
        .doc("2.2.0", "source:key destination:key timeout:double",
            "Moves the back element of one list to the front of another, or waits for it.")
        .deprecated("6.2.0", "BLMOVE with RIGHT and LEFT"),
]};

fn push_event(end: End) -> &'static str {
    match end {
        Front => "lpush",
        Back => "rpush",
    }
}

fn pop_event(end: End) -> &'static str {
    match end {
        Front => "lpop",
        Back => "rpop",
    }
}
