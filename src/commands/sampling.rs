//! Drawing members at random, for `SRANDMEMBER`, `SPOP`, `HRANDFIELD` and `ZRANDMEMBER`.

use super::prelude::*;
use crate::collections::record::Record;
use crate::collections::table::Table;
use crate::resp::ReplyBuffer;
use crate::sys::random::{self, HashSet, HashState};
use crate::types::hash::LiveHash;

const OUT_OF_RANGE: Error = Error::new("ERR value is out of range");
/// Repeats let a short request ask for any amount of work. This many take some seconds.
const MAX_DRAWS: usize = 1 << 27;

/// What to draw from.
pub enum Pool<'a, T> {
    Listed(Vec<T>),
    Table(&'a Table<Record>, fn(&'a Record) -> T),
    /// A hash with fields that have expired, and that may not be removed yet.
    Unexpired(&'a LiveHash<'a>, fn(&'a Record) -> T),
}

impl<'a, T: Copy> Pool<'a, T> {
    /// A collection's table if it has one, and otherwise its few `items`.
    pub fn new(
        table: Option<&'a Table<Record>>,
        view: fn(&'a Record) -> T,
        items: impl Iterator<Item = T>,
    ) -> Self {
        match table {
            Some(table) => Self::Table(table, view),
            None => Self::Listed(items.collect()),
        }
    }

    pub fn any(&self) -> Option<T> {
        match self {
            Self::Listed(items) => random::choice(items).copied(),
            Self::Table(table, view) => table.random().map(view),
            Self::Unexpired(hash, view) => hash.random().map(view),
        }
    }

    /// `count` different items, or all if there are fewer.
    pub fn distinct(self, count: usize) -> Vec<T> {
        match self {
            Self::Listed(items) => {
                let len = items.len();
                select(items.into_iter(), len, count)
            }
            // When many are wanted, too many draws would be repeats.
            Self::Table(table, view) if count > table.len() / 4 => {
                let records = select(table.iter(), table.len(), count);
                records.into_iter().map(view).collect()
            }
            Self::Table(table, view) => {
                // An address only tells records apart here: the order is that of the draws.
                let mut seen = HashSet::with_capacity_and_hasher(count, HashState::default());
                let mut picked = Vec::with_capacity(count);
                while picked.len() < count
                    && let Some(record) = table.random()
                {
                    if seen.insert(std::ptr::from_ref(record)) {
                        picked.push(view(record));
                    }
                }
                picked
            }
            Self::Unexpired(hash, view) => {
                hash.random_distinct(count).into_iter().map(view).collect()
            }
        }
    }
}

/// Picks `wanted` of `len` items in one pass, with every choice equally likely.
fn select<T>(items: impl Iterator<Item = T>, len: usize, wanted: usize) -> Vec<T> {
    let mut picked = Vec::with_capacity(wanted.min(len));
    for (index, item) in items.enumerate() {
        if random::usize(..len - index) < wanted - picked.len() {
            picked.push(item);
        }
    }
    picked
}

/// A client's request for random members: different ones, or with repeats if its count is negative.
pub struct Draw {
    count: i64,
    /// How many items of the reply's array each member makes.
    width: usize,
    /// The client's output limit will end a reply that is too long, as in Redis.
    is_client_limited: bool,
}

impl Draw {
    pub fn parse(cx: &Context, args: &mut Args) -> Outcome<Self> {
        let hard_limit =
            cx.engine.config.client_output_buffer_limit[cx.session.class() as usize].hard;
        Ok(Self {
            count: args.integer_in(-i64::MAX..=i64::MAX)?,
            width: 1,
            is_client_limited: hard_limit != 0,
        })
    }

    /// For members that come with a value: two items in RESP2, and an array of two in RESP3.
    pub fn of_pairs(self, reply: &ReplyBuffer) -> Outcome<Self> {
        if self.count.abs() > i64::MAX / 2 {
            return Err(OUT_OF_RANGE);
        }
        Ok(Self {
            width: if reply.is_resp3() { 1 } else { 2 },
            ..self
        })
    }

    /// Replies with an array, in which `write` puts each member. On failure it has written nothing.
    pub fn reply<T: Copy>(
        &self,
        reply: &mut ReplyBuffer,
        pool: Pool<T>,
        write: impl Fn(&mut ReplyBuffer, T),
    ) -> Outcome {
        let count = self.count.unsigned_abs() as usize;
        if self.count >= 0 || pool.any().is_none() {
            let members = pool.distinct(count);
            reply.array(members.len() * self.width);
            for member in members {
                write(reply, member);
            }
            return Ok(());
        }
        if count > MAX_DRAWS && !self.is_client_limited {
            return Err(OUT_OF_RANGE);
        }
        let start = reply.defer();
        reply.array(count * self.width);
        for (drawn, member) in (0..count).map_while(|_| pool.any()).enumerate() {
            if reply.exceeded_limit() {
                break;
            }
            // A script's call has a reply of its own, which no output limit ends.
            if drawn > MAX_DRAWS {
                reply.abandon(start);
                return Err(OUT_OF_RANGE);
            }
            write(reply, member);
        }
        Ok(())
    }
}
