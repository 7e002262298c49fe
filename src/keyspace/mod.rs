//! Databases, their entries and the data types. It knows nothing of clients or RESP.
//!
//! Commands work on the selected database, through `read.rs`, `write.rs` and `edit.rs`. Those
//! remove expired keys on the way, and note every change in the journal.

mod database;
mod edit;
mod entry;
mod eviction;
mod expiry;
pub mod hash;
mod journal;
pub mod list;
mod read;
mod reaper;
pub mod set;
pub mod sorted_set;
pub mod stream;
mod string;
mod typed;
mod usage;
mod value;
mod view;
mod write;

pub use database::Database;
pub use edit::Edit;
pub use entry::{Entry, Payload, Stored};
pub use expiry::Expired;
pub use journal::{Cause, Event, Journal};
pub use string::Text;
pub use usage::UsageMeter;
pub use value::{Kind, Object, Packing, Value, WrongType};
pub use view::View;
pub use write::Expiry;

use crate::config::Config;
use crate::sys::clock::UnixMillis;

/// On whose behalf, and when, the keyspace is being used. The engine sets it before each command.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub db: usize,
    /// It stands still during a command, a transaction or a script.
    pub now: UnixMillis,
    pub expired: Expired,
    /// Leaves the keys' LRU and LFU usage alone.
    pub no_touch: bool,
}

#[derive(Default)]
pub struct Counters {
    /// Shows whether a command has looked at any key.
    pub lookups: u64,
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_members: u64,
    pub evicted_keys: u64,
}

/// Which deletions may free their value in the background.
#[derive(Default)]
struct LazyFree {
    expired: bool,
    evicted: bool,
    replaced: bool,
}

#[derive(Default)]
pub struct Keyspace {
    databases: Vec<Database>,
    pub access: Access,
    pub journal: Journal,
    pub counters: Counters,
    pub meter: UsageMeter,
    pub reaper: reaper::Reaper,
    lazy_free: LazyFree,
    pool: eviction::Pool,
}

impl Keyspace {
    pub fn new(config: &Config) -> Self {
        let databases = std::iter::repeat_with(Database::default)
            .take(config.databases)
            .collect();
        let mut keyspace = Self {
            databases,
            ..Self::default()
        };
        keyspace.configure(config);
        keyspace
    }

    pub fn configure(&mut self, config: &Config) {
        self.meter = UsageMeter::new(config);
        self.journal.classes = config.notify_keyspace_events;
        self.lazy_free = LazyFree {
            expired: config.lazyfree_lazy_expire,
            evicted: config.lazyfree_lazy_eviction,
            replaced: config.lazyfree_lazy_server_del,
        };
    }

    #[inline]
    pub fn now(&self) -> UnixMillis {
        self.access.now
    }

    #[inline]
    pub fn databases(&self) -> &[Database] {
        &self.databases
    }

    /// For loading and swapping. What is changed this way is not in the journal.
    pub fn databases_mut(&mut self) -> &mut [Database] {
        &mut self.databases
    }

    #[inline]
    pub fn selected(&self) -> &Database {
        &self.databases[self.access.db]
    }

    #[inline]
    fn selected_mut(&mut self) -> &mut Database {
        &mut self.databases[self.access.db]
    }

    /// Runs `work` with another database selected.
    pub fn within<R>(&mut self, db: usize, work: impl FnOnce(&mut Self) -> R) -> R {
        let selected = std::mem::replace(&mut self.access.db, db);
        let outcome = work(self);
        self.access.db = selected;
        outcome
    }

    /// The number of keys in all databases.
    pub fn key_count(&self) -> usize {
        self.databases
            .iter()
            .map(|database| database.keys.len())
            .sum()
    }

    /// Moves a few buckets of the tables that are resizing, and says whether any still is.
    pub fn resize_step(&mut self) -> bool {
        self.databases
            .iter_mut()
            .any(|database| database.keys.resize_step(256))
    }
}
