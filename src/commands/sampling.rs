//! Drawing members at random, for `SRANDMEMBER`, `SPOP`, `HRANDFIELD` and `ZRANDMEMBER`.

use std::collections::HashSet;

use super::prelude::*;
use crate::collections::record::Record;
use crate::collections::table::{Item, Table};
use crate::resp::ReplyBuffer;
use crate::sys::clock::UnixMillis;

const OUT_OF_RANGE: Error = Error::new("ERR value is out of range");
/// The encoded size of an empty string.
const SMALLEST_ITEM: usize = 6;

/// What to draw from.
pub enum Pool<'a, T> {
    Listed(Vec<T>),
    Table(Records<'a>, fn(&'a Record) -> T),
}

/// The `len` records of a table that have no deadline before `hidden_before`.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    table: &'a Table<Record>,
    hidden_before: UnixMillis,
    len: usize,
}

impl<'a> Records<'a> {
    fn all(table: &'a Table<Record>) -> Self {
        Self { table, hidden_before: UnixMillis::MIN, len: table.len() }
    }

    fn has(self, record: &Record) -> bool {
        record.deadline().is_none_or(|at| at >= self.hidden_before)
    }

    fn iter(self) -> impl Iterator<Item = &'a Record> {
        self.table.iter().filter(move |record| self.has(record))
    }

    fn draws(self) -> impl Iterator<Item = &'a Record> {
        std::iter::from_fn(|| self.table.random()).filter(move |record| self.has(record))
    }
}

impl<'a, T: Copy> Pool<'a, T> {
    /// A collection's table if it has one, and otherwise its few `items`.
    pub fn new(
        table: Option<&'a Table<Record>>,
        view: fn(&'a Record) -> T,
        items: impl Iterator<Item = T>,
    ) -> Self {
        table.map_or_else(|| Self::Listed(items.collect()), |table| Self::Table(Records::all(table), view))
    }

    /// Leaves out a table's records whose deadline is before `now`.
    pub fn without_expired(self, now: Option<UnixMillis>) -> Self {
        let (&Self::Table(Records { table, .. }, view), Some(now)) = (&self, now) else { return self };
        let live = Records { table, hidden_before: now, len: table.len() - table.count_due(now - 1) };
        // Where most have expired, too many draws would miss.
        if live.len > table.len() / 2 {
            Self::Table(live, view)
        } else {
            Self::Listed(live.iter().map(view).collect())
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Listed(items) => items.len(),
            Self::Table(records, _) => records.len,
        }
    }

    pub fn any(&self) -> Option<T> {
        match self {
            Self::Listed(items) => fastrand::choice(items).copied(),
            Self::Table(records, view) => records.draws().next().map(view),
        }
    }

    /// Shows `visit` `count` different items, or all if there are fewer.
    pub fn distinct(self, count: usize, visit: impl FnMut(T)) {
        let len = self.len();
        match self {
            Self::Listed(items) => select(items.into_iter(), len, count).for_each(visit),
            // When many are wanted, too many draws would be repeats.
            Self::Table(records, view) if count > len / 4 => {
                select(records.iter(), len, count).map(view).for_each(visit)
            }
            Self::Table(records, view) => {
                let mut seen =
                    HashSet::with_capacity_and_hasher(count, foldhash::fast::RandomState::default());
                let fresh = records.draws().filter(|&record| seen.insert(std::ptr::from_ref(record)));
                fresh.take(count).map(view).for_each(visit);
            }
        }
    }
}

/// Picks `wanted` of `left` items in one pass, with every choice equally likely.
fn select<T>(items: impl Iterator<Item = T>, mut left: usize, mut wanted: usize) -> impl Iterator<Item = T> {
    items.filter(move |_| {
        let is_picked = fastrand::usize(..left) < wanted;
        (left, wanted) = (left - 1, wanted - usize::from(is_picked));
        is_picked
    })
}

/// A client's request for random members: different ones, or with repeats if its count is negative.
pub struct Draw {
    count: i64,
    /// How many items of the reply's array each member makes.
    width: usize,
    /// Repeats let a short request ask for any amount of memory. This is how much it gets.
    max_reply: usize,
    /// The client's output limit will end a reply that is too long, as in Redis.
    is_client_limited: bool,
}

impl Draw {
    pub fn parse(cx: &Context, args: &mut Args) -> Outcome<Self> {
        let config = &cx.engine.config;
        let hard_limit = config.client_output_buffer_limit[cx.session.class() as usize].hard;
        Ok(Self {
            count: args.integer_in(-i64::MAX..=i64::MAX)?,
            width: 1,
            max_reply: config.proto_max_bulk_len.max(hard_limit.saturating_mul(2)),
            is_client_limited: hard_limit != 0,
        })
    }

    /// For members that come with a value: two items in RESP2, and an array of two in RESP3.
    pub fn of_pairs(self, reply: &ReplyBuffer) -> Outcome<Self> {
        if self.count.abs() > i64::MAX / 2 {
            return Err(OUT_OF_RANGE);
        }
        Ok(Self { width: if reply.is_resp3() { 1 } else { 2 }, ..self })
    }

    /// Replies with an array, in which `write` puts each member. On failure it has written nothing.
    pub fn reply<T: Copy>(
        &self,
        reply: &mut ReplyBuffer,
        pool: Pool<T>,
        write: impl Fn(&mut ReplyBuffer, T),
    ) -> Outcome {
        let count = self.count.unsigned_abs() as usize;
        if self.count >= 0 || pool.len() == 0 {
            reply.array(count.min(pool.len()) * self.width);
            pool.distinct(count, |member| write(reply, member));
            return Ok(());
        }
        if !self.is_client_limited && count > self.max_reply / SMALLEST_ITEM {
            return Err(OUT_OF_RANGE);
        }
        let (start, len_before) = (reply.defer(), reply.len());
        reply.array(count * self.width);
        for member in (0..count).map_while(|_| pool.any()) {
            if reply.exceeded_limit() {
                break;
            }
            if reply.len().saturating_sub(len_before) > self.max_reply {
                reply.abandon(start);
                return Err(OUT_OF_RANGE);
            }
            write(reply, member);
        }
        Ok(())
    }
}
