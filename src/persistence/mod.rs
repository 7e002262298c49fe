//! Saving and loading: Redis's file formats, and when each file is written.
//!
//! [`Persistence`] holds all the state. Its methods are lent the rest of the server as an [`Env`],
//! and leave [`Event`]s for it. A load answers clients on the way, which a borrowed `Env` would rule
//! out, so the functions in [`load`] work through a [`load::Host`] instead.

pub mod aof;
mod append;
mod appendonly;
mod attempts;
mod background;
pub mod digest;
mod env;
mod exit;
pub mod files;
mod key_delay;
pub mod load;
pub mod migration;
mod progress;
pub mod rdb;
mod recovery;
mod rewrites;
mod saves;
mod snapshot;
mod status;
mod sync_files;
#[cfg(test)]
mod witness;

use std::collections::VecDeque;
use std::mem;
use std::os::fd::RawFd;
use std::rc::Rc;

pub use crate::codec::{Damage, Fault};
pub use background::Job;
pub use env::{Env, Event};
pub use exit::Exit;
pub use snapshot::Snapshot;
pub use status::*;
pub use sync_files::{open_for_replicas, snapshot_in_memory};
#[cfg(test)]
pub use witness::Witness;

use crate::config::Config;
use crate::sys::clock::Clock;
use crate::sys::worker::Worker;
use crate::sys::world::World;
use append::Aof;
use background::Background;
use files::Draft;
use migration::Links;
use progress::Loads;
use rewrites::Rewrites;
use saves::Saves;

pub struct Setup {
    pub can_fork: bool,
    /// Tells this server's unfinished snapshot from those of others in the same folder.
    pub draft_id: String,
}

pub struct Persistence {
    world: Rc<dyn World>,
    setup: Setup,
    background: Option<Background>,
    /// Writes the snapshots that are taken without a fork.
    snapshot_worker: Worker,
    saves: Saves,
    rewrites: Rewrites,
    aof: Aof,
    loads: Loads,
    /// The snapshot that a replica is receiving from its primary.
    incoming: Option<Draft>,
    migration_links: Links,
    counters: Counters,
    events: VecDeque<Event>,
    /// Closes removed files, which is when their blocks are freed.
    closer: Worker,
    /// This is a copy in a forked debugger, and the files are its parent's.
    is_abandoned: bool,
    #[cfg(test)]
    witness: Option<Rc<dyn Witness>>,
}

/// Why writes are refused.
pub enum DiskError<'a> {
    /// The AOF cannot be written, for this cause.
    Aof(&'a str),
    SaveFailed,
}

impl Persistence {
    pub fn new(world: Rc<dyn World>, clock: &Clock, setup: Setup) -> Self {
        Self {
            setup,
            background: None,
            snapshot_worker: world.worker("respd-snapshot"),
            saves: Saves::new(clock),
            rewrites: Rewrites::default(),
            aof: Aof::new(world.worker("respd-fsync")),
            loads: Loads::default(),
            incoming: None,
            migration_links: Links::default(),
            counters: Counters::default(),
            events: VecDeque::new(),
            closer: world.worker("respd-close"),
            is_abandoned: false,
            #[cfg(test)]
            witness: None,
            world,
        }
    }

    /// The housekeeping of each tick. It starts no job: ask `is_rewrite_due` and `is_save_due`.
    pub fn tick(&mut self, env: &mut Env) {
        self.migration_links.close_idle(env.clock.now());
        self.poll_job(env);
        self.follow_appendonly(env);
        self.check_aof_files(env, self.aof.written_offset());
    }

    /// Must be called after each method that takes an `Env`, until it gives `None`.
    #[inline]
    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    #[inline]
    pub fn refuses_writes(&self, config: &Config) -> bool {
        self.disk_error(config).is_some()
    }

    #[inline]
    pub fn disk_error(&self, config: &Config) -> Option<DiskError<'_>> {
        match &self.aof.error {
            Some(cause) => Some(DiskError::Aof(cause)),
            None if self.saves.failure_stops_writes(config) => Some(DiskError::SaveFailed),
            None => None,
        }
    }

    pub fn migration_links(&mut self) -> &mut Links {
        &mut self.migration_links
    }

    /// What a forked child must close: the AOF's lock and the links of `MIGRATE`.
    pub fn descriptors(&self) -> Vec<RawFd> {
        let folder = self.aof.folder.as_ref();
        let lock = folder.and_then(aof::Folder::lock_descriptor);
        self.migration_links.descriptors().chain(lock).collect()
    }

    /// In a forked debugger: lets go of the parent's job and files without touching them.
    pub fn abandon_in_child(&mut self) {
        mem::forget(self.background.take());
        mem::forget(self.aof.writer.take());
        self.is_abandoned = true;
    }

    pub fn reset_counters(&mut self) {
        self.counters = Counters::default();
    }
}
