//! Databases and their entries. It knows nothing of clients or RESP.
//!
//! Commands work on one database through a [`Db`], which [`Keyspace::open`] gives. The engine uses
//! the [`Keyspace`] itself, for what concerns all databases. Every write passes `door.rs` before
//! it happens, and a command's writes are noted in `journal.rs` afterwards.

#[cfg(debug_assertions)]
mod audit;
mod database;
mod db;
mod defrag;
mod door;
mod edit;
mod entry;
mod eviction;
mod expiry;
mod journal;
mod lazy_free;
mod load;
mod read;
mod sizes;
mod snapshot;
#[cfg(test)]
mod tests;
mod typed;
mod usage;
mod write;

pub use database::Database;
pub use db::{Access, Db};
pub use defrag::DefragPass;
pub use edit::Edit;
pub use entry::Entry;
pub use expiry::Expired;
pub use journal::{Cause, Change, Event};
pub use lazy_free::FreeMark;
pub use load::LoadTarget;
pub use sizes::SizeCounts;
pub use snapshot::{Batch, Pace, SavedKey, Sink, Step};
#[cfg(test)]
pub use snapshot::{contents::Contents, inspection::FrozenKey};
pub use usage::UsagePolicy;

use journal::Journal;
use lazy_free::BackgroundFreer;

use crate::config::Config;
use crate::sys::gauge::Gauge;
use crate::sys::worker::Worker;

/// How many buckets one step of a resize in the background moves.
const BUCKETS_PER_RESIZE_STEP: usize = 256;

/// The statistics that `INFO` shows and `CONFIG RESETSTAT` clears.
#[derive(Default)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_members: u64,
    pub evicted_keys: u64,
}

/// Which deletions may free their value in the background.
#[derive(Default)]
struct LazyDeletions {
    expired: bool,
    evicted: bool,
    replaced: bool,
}

pub struct Keyspace {
    databases: Vec<Database>,
    journal: Journal,
    counters: Counters,
    lookups: u64,
    usage_policy: UsagePolicy,
    freer: BackgroundFreer,
    lazy: LazyDeletions,
    pool: eviction::Pool,
    /// The snapshot in progress, unless it is a child's.
    walk: Option<snapshot::Walk>,
    /// The memory that snapshots have copied, and that they keep from being freed.
    copied: Gauge,
    retained: Gauge,
}

impl Keyspace {
    /// `freer` drops the values that are freed in the background.
    pub fn new(config: &Config, freer: Worker) -> Self {
        let mut keyspace = Self {
            databases: Vec::new(),
            journal: Journal::default(),
            counters: Counters::default(),
            lookups: 0,
            usage_policy: UsagePolicy::default(),
            freer: BackgroundFreer::new(freer),
            lazy: LazyDeletions::default(),
            pool: eviction::Pool::default(),
            walk: None,
            copied: Gauge::default(),
            retained: Gauge::default(),
        };
        keyspace
            .databases
            .resize_with(config.databases, Database::default);
        keyspace.configure(config);
        keyspace
    }

    pub fn configure(&mut self, config: &Config) {
        self.usage_policy = UsagePolicy::new(config);
        self.journal.classes = config.notify_keyspace_events;
        self.lazy = LazyDeletions {
            expired: config.lazyfree_lazy_expire,
            evicted: config.lazyfree_lazy_eviction,
            replaced: config.lazyfree_lazy_server_del,
        };
    }

    #[inline]
    pub fn open(&mut self, access: Access) -> Db<'_> {
        Db {
            keyspace: self,
            access,
        }
    }

    #[inline]
    pub fn databases(&self) -> &[Database] {
        &self.databases
    }

    /// The number of keys in all databases.
    pub fn key_count(&self) -> usize {
        self.databases.iter().map(Database::len).sum()
    }

    /// Moves a few buckets of a table that is resizing, and says whether any still is.
    pub fn resize_step(&mut self) -> bool {
        for database in &mut self.databases {
            if database.keys.resize_step(BUCKETS_PER_RESIZE_STEP) {
                return true;
            }
        }
        false
    }
}

/// Changes to whole databases. They are not in the journal, so the caller must first tell whoever
/// watches or waits for those keys.
impl Keyspace {
    /// Puts `contents` in a database's place and frees what was there. Each old key counts as a change.
    pub fn replace_database(&mut self, db: usize, contents: Database, lazily: bool) {
        let old = std::mem::replace(&mut self.databases[db], contents);
        let count = old.len();
        self.journal.dirty += count as u64;
        if let Some(old) = self.detach(old)
            && lazily
            && count > 0
        {
            self.free_in_background(old, count);
        }
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        self.databases.swap(first, second);
    }

    /// Takes every database out, and leaves empty ones. They must come back before a snapshot
    /// in progress takes its next step.
    pub fn take_databases(&mut self) -> Vec<Database> {
        let mut taken = Vec::new();
        taken.resize_with(self.databases.len(), Database::default);
        self.exchange_databases(&mut taken);
        taken
    }

    /// Swaps every database with its counterpart in `others`, which must be as many.
    pub fn exchange_databases(&mut self, others: &mut [Database]) {
        self.databases.swap_with_slice(others);
        // A snapshot may have been given up while they were away.
        if self.walk.is_none() {
            self.end_captures();
        }
    }

    /// Lets a loader add keys to the databases that are in use.
    pub fn load_target(&mut self) -> LoadTarget<'_> {
        LoadTarget::new(&mut self.databases)
    }
}

/// The journal, as the engine reads it.
impl Keyspace {
    /// The number of changes since start-up, as Redis counts them.
    #[inline]
    pub fn dirty(&self) -> u64 {
        self.journal.dirty
    }

    /// Counts changes that no write to a key has counted, such as those of `FUNCTION` and `SWAPDB`.
    pub fn add_dirty(&mut self, count: u64) {
        self.journal.dirty += count;
    }

    /// Lets several writes count as fewer changes, as the two of `LMOVE` count as one.
    pub fn subtract_dirty(&mut self, count: u64) {
        self.journal.dirty -= count;
    }

    /// Says whether anyone cares about changes. While nobody does, a write costs only a count.
    /// Expiry and eviction are noted in any case, since they must be propagated.
    #[inline]
    pub fn set_listening(&mut self, listening: bool) {
        self.journal.listening = listening;
    }

    #[inline]
    pub fn has_changes(&self) -> bool {
        !self.journal.is_empty()
    }

    /// The changes since the last `clear_changes` in their order, each with its key.
    pub fn changes(&self) -> impl Iterator<Item = (&[u8], &Change)> {
        self.journal.iter()
    }

    pub fn clear_changes(&mut self) {
        self.journal.clear();
    }
}

/// Statistics, and freeing in the background.
impl Keyspace {
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// Clears the counters and the count of objects freed in the background.
    pub fn reset_counters(&mut self) {
        self.counters = Counters::default();
        self.freer.reset_count();
    }

    /// It grows with every lookup, and so shows whether a command has looked at any key.
    #[inline]
    pub fn lookups(&self) -> u64 {
        self.lookups
    }

    /// Drops `garbage` in the background, and counts it as so many objects.
    pub fn free_in_background(&mut self, garbage: impl Send + 'static, objects: usize) {
        self.freer.free_in_background(garbage, objects);
    }

    /// Marks all that has been handed to the background so far.
    pub fn free_mark(&self) -> FreeMark {
        self.freer.mark()
    }

    pub fn has_freed_up_to(&self, mark: FreeMark) -> bool {
        self.freer.has_passed(mark)
    }

    /// The number of objects that wait to be freed in the background.
    pub fn lazy_free_pending(&self) -> u64 {
        self.freer.pending()
    }

    /// The number of objects that have been freed in the background.
    pub fn lazy_freed(&self) -> u64 {
        self.freer.freed()
    }
}
