//! A pass over all keys and values that moves them out of sparse slabs.
//!
//! It is not exact: what is renamed, moved or swapped meanwhile may be passed over until the next pass.

use super::{Entry, Keyspace};
use crate::collections::table::Item;
use crate::sys::alloc::Mover;
use crate::types::{Cursor, Payload};

const KEYS_PER_STEP: usize = 32;

/// Where a pass stands.
#[derive(Default)]
pub struct DefragPass {
    db: usize,
    /// The keys come first, and then the timers of those whose members expire.
    has_done_keys: bool,
    cursor: usize,
    /// The values that one step was not enough for, by their databases and keys.
    unfinished: Vec<(usize, Box<[u8]>, Cursor)>,
    /// The keys of which something was moved, and the others.
    pub key_hits: u64,
    pub key_misses: u64,
}

impl Entry {
    /// Moves its block, and some of its value. Says where to go on, if there is more of that.
    #[inline]
    fn defragment(&mut self, mover: &mut Mover) -> Option<Cursor> {
        if mover.wants(self.address()) {
            self.relocate();
        }
        let object = self.object_mut()?;
        if mover.wants(&raw const *object) {
            let moved = object.rebox();
            self.set_payload(Payload::Boxed(moved));
        }
        self.object_mut()?.defragment(Cursor::default(), mover)
    }
}

impl Keyspace {
    /// Does a few microseconds of a pass. Returns false once that is over.
    pub fn defragment(&mut self, pass: &mut DefragPass, mover: &mut Mover) -> bool {
        if let Some((db, key, cursor)) = pass.unfinished.pop() {
            let keys = &mut self.databases[db].keys;
            let object = keys.repack(&key).and_then(Entry::object_mut);
            if let Some(next) = object.and_then(|object| object.defragment(cursor, mover)) {
                pass.unfinished.push((db, key, next));
            }
            return true;
        }
        let Some(database) = self.databases.get_mut(pass.db) else {
            return false;
        };
        let next = if pass.has_done_keys {
            let timers = &mut database.member_timers;
            timers.defragment_records(pass.cursor, mover)
        } else {
            let keys = &mut database.keys;
            keys.defragment(pass.cursor, KEYS_PER_STEP, mover, |entry, mover| {
                let hits = mover.hits;
                if let Some(cursor) = entry.defragment(mover) {
                    pass.unfinished.push((pass.db, entry.key().into(), cursor));
                }
                pass.key_hits += u64::from(mover.hits > hits);
                pass.key_misses += u64::from(mover.hits == hits);
            })
        };
        pass.cursor = next.unwrap_or(0);
        if next.is_none() {
            pass.db += usize::from(pass.has_done_keys);
            pass.has_done_keys = !pass.has_done_keys;
        }
        true
    }
}
