//! The record by which a run's writes are followed.
//!
//! A client's work comes in numbered units: a transaction or a script that sets its own bit in one
//! string, does random work, and sets the same bit in a second string in another database. So the
//! two strings differ exactly if some unit is only partly there.

use std::collections::BTreeSet;

use crate::keyspace::Keyspace;

pub type Unit = usize;

pub const KEY: &str = "ledger";
/// Random work never flushes or swaps these.
pub const FIRST_DB: usize = 0;
pub const LAST_DB: usize = 3;

/// The units that some data holds.
#[derive(PartialEq, Eq)]
pub struct Ledger(Vec<u8>);

impl Ledger {
    pub fn of(keyspace: &Keyspace) -> Self {
        Self::in_database(keyspace, FIRST_DB)
    }

    pub fn in_database(keyspace: &Keyspace, db: usize) -> Self {
        match keyspace.databases()[db].find(KEY.as_bytes()) {
            Some(entry) => Self(entry.text().expect("it is a string").to_vec()),
            None => Self(Vec::new()),
        }
    }

    pub fn has(&self, unit: Unit) -> bool {
        let byte = self.0.get(unit / 8).copied().unwrap_or(0);
        byte & (0x80 >> (unit % 8)) != 0
    }

    pub fn units(&self) -> BTreeSet<Unit> {
        (0..self.0.len() * 8)
            .filter(|&unit| self.has(unit))
            .collect()
    }
}
