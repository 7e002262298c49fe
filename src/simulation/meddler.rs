//! Makes snapshots hard to take: it grows large values, starts snapshots, and then goes for what
//! they still need. Clients meet such moments only by chance.

use std::time::Duration;

use super::cluster::Cluster;
use super::ledger;
use super::machine::{Machine, Process};
use super::timeline::{Event, Time, Timeline};
use super::workload::{self, Request};
use crate::config::EvictionPolicy;
use crate::keyspace::{FrozenKey, Keyspace};
use crate::text::lossy;
use crate::types::Kind;

const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const EARLY_EXPIRY: Duration = Duration::from_secs(6);
const STARTS: &[&str] = &["BGSAVE", "BGREWRITEAOF"];
/// The databases that clients work on.
const LAST_DB: usize = 2;

pub struct Meddler {
    next_snapshot: Time,
    /// During a walk, it acts after one in so many steps.
    restraint: usize,
}

impl Meddler {
    pub fn new(timeline: &Timeline) -> Self {
        Self {
            next_snapshot: Time::ZERO,
            restraint: timeline.pick(&[2, 6, 20]),
        }
    }

    pub fn step(&mut self, cluster: &Cluster) {
        let timeline = &cluster.timeline;
        for machine in cluster.machines.iter().filter(|it| it.is_primary()) {
            let is_walking = machine.inspect(|process| process.db.is_walking());
            if is_walking == Some(true) && timeline.one_in(self.restraint) {
                Scene { cluster, machine }.disturb_walk();
            }
        }
        for machine in &cluster.machines {
            let can_race = |process: &Process| {
                !process.engine.persistence.has_job() && process.is_receiving_snapshot()
            };
            if machine.inspect(can_race) == Some(true) && timeline.one_in(self.restraint) {
                machine.command(cluster, timeline.pick(STARTS));
            }
        }
        if timeline.now() >= self.next_snapshot {
            self.next_snapshot = timeline.now() + timeline.delay(LONGEST_PAUSE);
            let machine = &cluster.machines[cluster.pick_primary()];
            let scene = Scene { cluster, machine };
            scene.grow_value();
            let any = &cluster.machines[timeline.number(0..=cluster.machines.len() - 1)];
            let saver = if timeline.one_in(4) { any } else { machine };
            saver.command(cluster, timeline.pick(STARTS));
        }
    }
}

struct Scene<'a> {
    cluster: &'a Cluster,
    machine: &'a Machine,
}

impl Scene<'_> {
    fn look<T: Default>(&self, look: impl FnOnce(&Keyspace) -> T) -> T {
        let seen = self.machine.inspect(|process| look(&process.db));
        seen.unwrap_or_default()
    }

    /// Says whether the requests changed anything.
    fn run(&self, db: usize, requests: impl IntoIterator<Item = Request>) -> bool {
        let select = workload::words(&format!("SELECT {db}"));
        let requests: Vec<_> = [select].into_iter().chain(requests).collect();
        let before = self.look(Keyspace::dirty);
        self.machine.requests(self.cluster, &requests);
        self.look(Keyspace::dirty) > before
    }

    fn run_line(&self, db: usize, line: &str) -> bool {
        self.run(db, line.split("; ").map(workload::words))
    }

    fn count_if(&self, has_happened: bool, event: Event) {
        if has_happened {
            self.cluster.timeline.count(event);
        }
    }

    fn disturb_walk(&self) {
        let timeline = &self.cluster.timeline;
        let db = timeline.number(0..=LAST_DB);
        if self.look(Keyspace::is_snapshot_behind) {
            self.machine.send_probe(self.cluster);
            return;
        }
        match timeline.number(0..=99) {
            0..60 => self.disturb_frozen_value(),
            60..80 => {
                self.run(db, [workload::command(timeline, db)]);
            }
            80..86 => self.grow_value(),
            86..92 => self.resize_table(db),
            92..94 => self.evict(),
            94..96 => {
                let is_needed = self.look(|keys| keys.is_capturing(1) || keys.is_capturing(2));
                let is_swapped = self.run_line(1, "SWAPDB 1 2");
                self.count_if(is_needed && is_swapped, Event::SwapDuringWalk);
            }
            96 if db != ledger::FIRST_DB => {
                let is_needed = self.look(|keys| keys.is_capturing(db));
                let is_flushed = self.run_line(db, timeline.pick(&["FLUSHDB", "FLUSHDB ASYNC"]));
                self.count_if(is_needed && is_flushed, Event::FlushDuringWalk);
            }
            97 if timeline.one_in(2) => self.flush_all(),
            98 if timeline.one_in(3) => {
                self.machine.command(self.cluster, "BGSAVE CANCEL");
            }
            99 => {
                let is_changed = self.run(db, [workload::function_change(timeline)]);
                self.count_if(is_changed, Event::FunctionsChangedDuringWalk);
            }
            _ => {}
        }
    }

    fn grow_value(&self) {
        let timeline = &self.cluster.timeline;
        let db = timeline.number(0..=LAST_DB);
        self.run(db, workload::large_value(timeline));
    }

    fn disturb_frozen_value(&self) {
        let timeline = &self.cluster.timeline;
        let mut keys = self.look(Keyspace::frozen_keys);
        keys.retain(|key| key.name != ledger::KEY.as_bytes());
        if keys.iter().any(|key| key.is_being_written) && !timeline.one_in(3) {
            keys.retain(|key| key.is_being_written);
        }
        if keys.is_empty() {
            return;
        }
        let key = &keys[timeline.number(0..=keys.len() - 1)];
        let name = lossy(&key.name);
        let other = workload::key(timeline, key.kind);
        let other_db = (key.db + timeline.number(1..=LAST_DB)) % (LAST_DB + 1);
        let (line, events) = match timeline.number(0..=29) {
            0..3 => (format!("RENAME {name} {other}"), RENAMED),
            3..6 => (format!("MOVE {name} {other_db}"), MOVED),
            6 => (format!("SET {name} short"), OVERWRITTEN),
            7 => (format!("COPY {other} {name} REPLACE"), OVERWRITTEN),
            8 | 9 => (format!("COPY {name} {other} REPLACE"), COPIED),
            10 => (format!("UNLINK {name}"), DELETED),
            11 => (workload::emptying(key.kind, &name), EMPTIED),
            12 => return self.expire(key),
            13 => return self.evict_frozen(key),
            14..20 if key.kind == Kind::Hash => return self.expire_fields(key),
            _ => return self.change(key),
        };
        let is_done = self.run_line(key.db, &line);
        self.count_if(is_done, events[usize::from(key.is_being_written)]);
    }

    fn change(&self, key: &FrozenKey) {
        let timeline = &self.cluster.timeline;
        let name = lossy(&key.name);
        let count = timeline.number(1..=4);
        let commands = (0..count).map(|_| workload::command_on(timeline, key.kind, &name));
        let has_changed = self.run(key.db, commands);
        let event = match key.kind {
            _ if !key.is_being_written => Event::FrozenChanged,
            Kind::String => Event::StringChangedWhileWritten,
            Kind::List => Event::ListChangedWhileWritten,
            Kind::Set => Event::SetChangedWhileWritten,
            Kind::SortedSet => Event::SortedSetChangedWhileWritten,
            Kind::Hash => Event::HashChangedWhileWritten,
            Kind::Stream => Event::StreamChangedWhileWritten,
        };
        self.count_if(has_changed, event);
    }

    /// Lets the key expire before the walk can go on.
    fn expire(&self, key: &FrozenKey) {
        let timeline = &self.cluster.timeline;
        let name = lossy(&key.name);
        self.run_line(key.db, &format!("PEXPIRE {name} 1"));
        timeline.pass(Duration::from_millis(3));
        let is_there = |keys: &Keyspace| keys.databases()[key.db].find(&key.name).is_some();
        let was_there = self.look(is_there);
        if timeline.one_in(2) {
            self.run_line(key.db, &format!("TYPE {name}"));
        } else {
            self.expire_actively(key.db, Duration::ZERO);
        }
        let event = EXPIRED[usize::from(key.is_being_written)];
        self.count_if(was_there && !self.look(is_there), event);
    }

    /// A new deadline would have its field copied, so the old ones are brought forward instead.
    fn expire_fields(&self, key: &FrozenKey) {
        let fields = |keys: &Keyspace| {
            let entry = keys.databases()[key.db].find(&key.name)?;
            Some(entry.object()?.size())
        };
        let before = self.look(fields);
        self.expire_actively(key.db, EARLY_EXPIRY);
        let has_lost_fields = self.look(fields).is_some_and(|after| Some(after) < before);
        self.count_if(has_lost_fields, Event::FrozenFieldsExpired);
    }

    /// Removes what will have expired in so long, as a step of the clock would have it.
    fn expire_actively(&self, db: usize, ahead: Duration) {
        self.machine.maintain(
            |keys, now| {
                while keys.expire_some(db, now + ahead.as_millis() as i64) {}
            },
        );
    }

    fn evict_frozen(&self, key: &FrozenKey) {
        self.run_line(key.db, &format!("PEXPIRE {} 40", lossy(&key.name)));
        let before = self.look(Keyspace::frozen_keys).len();
        self.evict();
        let has_gone = self.look(Keyspace::frozen_keys).len() < before;
        self.count_if(has_gone, Event::FrozenEvicted);
    }

    /// Memory is not counted here, so nothing is evicted unasked. The ledger has no expiry.
    fn evict(&self) {
        let policies = [EvictionPolicy::VolatileTtl, EvictionPolicy::VolatileRandom];
        let policy = self.cluster.timeline.pick(&policies);
        let has_evicted = self
            .machine
            .maintain(|keys, now| keys.evict_one(policy, 5, now));
        self.count_if(has_evicted == Some(true), Event::EvictionDuringWalk);
    }

    /// Adds many keys, or removes them again.
    fn resize_table(&self, db: usize) {
        let buckets = |keys: &Keyspace| {
            let mut arrays = keys.databases()[db].shape();
            arrays.next().map_or(0, |array| array.buckets)
        };
        let (before, is_needed) = self.look(|keys| (buckets(keys), keys.is_capturing(db)));
        let is_full = self.look(|keys| keys.databases()[db].find(b"filler-0").is_some());
        let mut request = workload::words(if is_full { "DEL" } else { "MSET" });
        for number in 0..100 {
            request.push(format!("filler-{number}"));
            if !is_full {
                request.push(number.to_string());
            }
        }
        self.run(db, [request]);
        let after = self.look(buckets);
        self.count_if(is_needed && after > before, Event::TableGrewDuringWalk);
        self.count_if(is_needed && after < before, Event::TableShrankDuringWalk);
    }

    /// The ledger is put back in the same transaction, so that every promise stands.
    fn flush_all(&self) {
        let units_unless_saved = |process: &Process| {
            // With save points, the flush itself replaces a snapshot that may have been promised.
            let config = &process.engine.config;
            let is_safe = config.save.is_empty() || config.appendonly;
            is_safe.then(|| ledger::Ledger::of(&process.db).units())
        };
        let Some(Some(units)) = self.machine.inspect(units_unless_saved) else {
            return;
        };
        let mut marks = format!("BITFIELD {}", ledger::KEY);
        for unit in units {
            marks += &format!(" SET u1 {unit} 1");
        }
        let line = format!(
            "MULTI; FLUSHALL; {marks}; SELECT {}; {marks}; EXEC",
            ledger::LAST_DB
        );
        let is_flushed = self.run_line(ledger::FIRST_DB, &line);
        let goes_on = self.look(Keyspace::is_walking);
        self.count_if(is_flushed && goes_on, Event::RewriteOutlivedFlushAll);
        self.count_if(is_flushed && !goes_on, Event::CancelledByFlushAll);
    }
}

// Each pair is for a value that waits for its turn, and for one that is being written.
const RENAMED: [Event; 2] = [Event::FrozenRenamed, Event::RenamedWhileWritten];
const MOVED: [Event; 2] = [Event::FrozenMoved, Event::MovedWhileWritten];
const COPIED: [Event; 2] = [Event::FrozenCopied, Event::CopiedWhileWritten];
const OVERWRITTEN: [Event; 2] = [Event::FrozenOverwritten, Event::OverwrittenWhileWritten];
const DELETED: [Event; 2] = [Event::FrozenDeleted, Event::DeletedWhileWritten];
const EMPTIED: [Event; 2] = [Event::FrozenEmptied, Event::EmptiedWhileWritten];
const EXPIRED: [Event; 2] = [Event::FrozenExpired, Event::ExpiredWhileWritten];
