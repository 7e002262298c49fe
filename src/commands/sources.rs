//! The keys that a command combines: for `SUNION`, `ZINTER`, `BITOP` and their like.

use std::collections::HashSet;

use super::prelude::*;
use crate::keyspace::{Entry, Keyspace};
use crate::resp::Request;

/// A command may go over its data this many times, and over `SPARE_BYTES` more.
const PASSES: usize = 8;
const SPARE_BYTES: usize = 256 << 20;
const SAMPLES: usize = 5;

pub struct Sources<'a> {
    db: &'a mut Keyspace,
    is_limited: bool,
}

impl<'a> Sources<'a> {
    pub fn new(db: &'a mut Keyspace, session: &crate::engine::session::Session) -> Self {
        Self { db, is_limited: !session.is_obeyed() }
    }

    /// Refuses a request that names large values so often that it would run for hours.
    pub fn read(self, keys: Request) -> Outcome<Vec<Option<&'a Entry>>> {
        let entries = self.db.get_many(keys.iter());
        if self.is_limited && entries.len() > PASSES {
            let (mut seen, mut allowed, mut total) = (HashSet::new(), SPARE_BYTES, 0usize);
            for &entry in entries.iter().flatten() {
                let size = entry.memory_usage(SAMPLES);
                allowed += if seen.insert(std::ptr::from_ref(entry)) { PASSES * size } else { 0 };
                total = total.saturating_add(size);
            }
            if total > allowed {
                return Err("ERR the same keys are given too many times".into());
            }
        }
        Ok(entries)
    }
}
