//! One machine: its disk, the server that runs on it, and what that server has promised to keep.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use super::cluster::Cluster;
use super::disk::{Crash, Disk};
use super::ledger::{Ledger, Unit};
use super::network::Host;
use super::probe::Probe;
use super::reactor::Reactor;
use super::snapshots::Snapshots;
use super::timeline::{Event, Time, Timeline};
use super::workload::{self, Request};
use super::world::{SimulatedWorld, WallClock};
use super::{checks, logging};
use crate::commands;
use crate::config::{AppendFsync, Config, DataDir};
use crate::engine::{Engine, Hosting};
use crate::keyspace::Keyspace;
use crate::resp::encode_request;
use crate::sys::clock::UnixMillis;
use crate::sys::connection::SocketInfo;

const LONGEST_DOWNTIME: Duration = Duration::from_secs(5);

pub struct Process {
    pub db: Keyspace,
    pub engine: Engine,
    reactor: Reactor,
    snapshots: Rc<Snapshots>,
}

impl Process {
    fn turn(&mut self, timeline: &Timeline) {
        let is_racing = self.db.is_walking() && self.is_receiving_snapshot();
        self.reactor.turn(&mut self.db, &mut self.engine);
        if is_racing && !self.engine.replication.is_link_down() {
            timeline.count(Event::FullSyncDuringWalk);
        }
    }

    pub fn is_receiving_snapshot(&self) -> bool {
        let engine = &self.engine;
        if !engine.replication.is_link_down() {
            return false;
        }
        let status = engine
            .replication
            .status(&engine.config, engine.clock.now());
        status.link.is_some_and(|link| link.transfer.is_some())
    }
}

/// The settings on which a server's promises rest. When they change, the promises end.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Policy {
    is_primary: bool,
    appendonly: bool,
    syncs_before_replying: bool,
}

impl Policy {
    fn of(config: &Config) -> Self {
        Self {
            is_primary: config.replicaof.is_none(),
            appendonly: config.appendonly,
            syncs_before_replying: config.appendfsync == AppendFsync::Always
                && !config.no_appendfsync_on_rewrite,
        }
    }
}

/// How things stood when a client sent a unit.
#[derive(Clone, Copy)]
pub struct Terms {
    policy_changes: u64,
    power_cuts: u64,
    /// The worst crash that a plain reply promises to survive.
    pub reply_survives: Option<Crash>,
    /// Whether the next start will load what `SAVE` writes.
    pub keeps_snapshot: bool,
}

#[derive(Default)]
struct Promises {
    survive_kill: BTreeSet<Unit>,
    survive_power_cut: BTreeSet<Unit>,
}

pub struct Machine {
    pub host: Host,
    pub disk: Disk,
    pub wall_clock: Rc<WallClock>,
    /// What the next process starts with. It follows the running one's, as if rewritten at once.
    config: RefCell<Config>,
    /// It stays borrowed while the server's code is on the stack.
    process: RefCell<Option<Box<Process>>>,
    boots_at: Cell<Time>,
    policy: Cell<Policy>,
    /// Only then is the AOF known to be complete, and not still waiting for its first rewrite.
    has_policy_of_boot: Cell<bool>,
    policy_changes: Cell<u64>,
    power_cuts: Cell<u64>,
    promises: RefCell<Promises>,
}

/// Running.
impl Machine {
    pub fn new(host: Host, config: Config, disk: Disk, wall_clock: WallClock) -> Self {
        Self {
            host,
            disk,
            wall_clock: Rc::new(wall_clock),
            policy: Cell::new(Policy::of(&config)),
            config: RefCell::new(config),
            process: RefCell::default(),
            boots_at: Cell::default(),
            has_policy_of_boot: Cell::new(true),
            policy_changes: Cell::default(),
            power_cuts: Cell::default(),
            promises: RefCell::default(),
        }
    }

    /// `None` while its code is further up the stack.
    pub fn next_step(&self) -> Option<Time> {
        match &*self.process.try_borrow().ok()? {
            Some(process) => Some(process.reactor.next_turn()),
            None => Some(self.boots_at.get()),
        }
    }

    pub fn step(&self, cluster: &Rc<Cluster>) {
        if self
            .next_step()
            .is_none_or(|time| time > cluster.timeline.now())
        {
            return;
        }
        let mut slot = self.process.borrow_mut();
        let process = match &mut *slot {
            Some(process) => {
                if !process.reactor.has_crashed() {
                    process.turn(&cluster.timeline);
                }
                process
            }
            None => slot.insert(self.boot(cluster)),
        };
        logging::set_context(cluster.timeline.now(), self.host);
        self.follow_policy(cluster, &process.engine.config);
        if process.reactor.has_crashed() || process.engine.shutdown.is_done() {
            self.note_exit(cluster, process);
            *slot = None;
        } else {
            checks::units_are_whole(self.host, &process.db);
            process.snapshots.check(&process.db);
        }
    }

    fn new_process(&self, cluster: &Rc<Cluster>, disk: &Disk) -> (Engine, Rc<SimulatedWorld>) {
        let mut config = self.config.borrow().clone();
        config.dir = DataDir(disk.root());
        let world = Rc::new(SimulatedWorld::new(
            cluster.timeline.clone(),
            self.wall_clock.clone(),
            cluster.is_faulty.clone(),
        ));
        let engine = Engine::new(config, commands::table(), Hosting::Simulated, world.clone());
        (engine, world)
    }

    fn boot(&self, cluster: &Rc<Cluster>) -> Box<Process> {
        logging::set_context(cluster.timeline.now(), self.host);
        log::info!("== The process starts");
        let (mut engine, world) = self.new_process(cluster, &self.disk);
        let mut reactor = Reactor::new(cluster, self.host, world, self.disk.clone());
        let mut db = engine.new_keyspace();
        let snapshots = Rc::new(Snapshots::new(self.host, cluster.timeline.clone()));
        engine.persistence.set_witness(snapshots.clone());
        engine.set_up().expect("the settings are valid");
        self.has_policy_of_boot.set(true);
        self.disk.take_has_failed();

        let outcome = reactor.core(&mut db, &mut engine).start();
        let is_excused = self.disk.take_has_failed() || reactor.has_crashed();
        match outcome {
            Err(cause) if is_excused => {
                log::warn!("{cause}");
                engine.shutdown.fail("the start has failed");
            }
            Err(cause) => panic!("machine {} cannot start: {cause}", self.host),
            Ok(()) if engine.shutdown.is_done() || reactor.has_crashed() => {}
            Ok(()) => self.check_promises(cluster, &Ledger::of(&db)),
        }
        Box::new(Process {
            db,
            engine,
            reactor,
            snapshots,
        })
    }

    fn note_exit(&self, cluster: &Cluster, process: &mut Process) {
        let timeline = &cluster.timeline;
        process.reactor.close();
        if process.reactor.has_crashed() {
            log::info!("== The process ends: {:?}", self.disk.last_crash());
            if process.db.is_walking() && self.disk.last_crash() == Some(Crash::PowerCut) {
                timeline.count(Event::PowerCutDuringWalk);
            }
            self.note_crash(cluster);
        } else if let Some(cause) = process.engine.shutdown.failure() {
            log::info!("== The process ends: {cause}");
            self.disk.crash(Crash::Kill);
        } else {
            log::info!("== The process ends in good order");
            timeline.count(Event::CleanExit);
            self.promise_at_exit(process);
            self.disk.crash(Crash::Kill);
        }
        self.config.replace(process.engine.config.clone());
        self.boots_at
            .set(timeline.now() + timeline.delay(LONGEST_DOWNTIME));
        cluster.note_disturbance();
    }

    fn promise_at_exit(&self, process: &Process) {
        let config = &process.engine.config;
        let promises = &mut *self.promises.borrow_mut();
        promises
            .survive_power_cut
            .append(&mut promises.survive_kill);
        // What the AOF has refused is in memory, but was never acknowledged.
        let keeps_everything = if config.appendonly {
            !process.engine.persistence.refuses_writes(config)
        } else {
            !config.save.is_empty()
        };
        if keeps_everything && config.replicaof.is_none() {
            promises
                .survive_power_cut
                .extend(Ledger::of(&process.db).units());
        }
    }

    fn note_crash(&self, cluster: &Cluster) {
        if self.disk.last_crash() == Some(Crash::PowerCut) {
            cluster.timeline.count(Event::PowerCut);
            self.power_cuts.set(self.power_cuts.get() + 1);
            self.promises.borrow_mut().survive_kill.clear();
        } else {
            cluster.timeline.count(Event::Kill);
        }
    }

    fn follow_policy(&self, cluster: &Cluster, config: &Config) {
        let policy = Policy::of(config);
        if policy == self.policy.get() {
            return;
        }
        self.policy.set(policy);
        self.policy_changes.set(self.policy_changes.get() + 1);
        self.has_policy_of_boot.set(false);
        self.promises.take();
        self.config.replace(config.clone());
        cluster.note_disturbance();
    }
}

/// Looking at the server, and giving it orders.
impl Machine {
    pub fn is_primary(&self) -> bool {
        self.policy.get().is_primary
    }

    pub fn is_running(&self) -> bool {
        match self.process.try_borrow() {
            Ok(process) => process.is_some(),
            Err(_) => true,
        }
    }

    /// `None` while the server is down, or its code is further up the stack.
    pub fn inspect<T>(&self, look: impl FnOnce(&Process) -> T) -> Option<T> {
        let slot = self.process.try_borrow().ok()?;
        let process = slot.as_deref()?;
        (!process.reactor.has_crashed()).then(|| look(process))
    }

    /// Runs a command that does not block, as an operator at the machine would. `None` is as for
    /// `inspect`.
    pub fn command(&self, cluster: &Cluster, line: &str) -> Option<Vec<u8>> {
        self.requests(cluster, &[workload::words(line)])
    }

    /// The same for several commands of one client. It leaves at the first that has to wait.
    pub fn requests(&self, cluster: &Cluster, requests: &[Request]) -> Option<Vec<u8>> {
        self.inspect(|_| ())?;
        let mut slot = self.process.borrow_mut();
        let Process {
            db,
            engine,
            reactor,
            ..
        } = slot.as_deref_mut()?;
        logging::set_context(cluster.timeline.now(), self.host);
        let mut request = Vec::new();
        for words in requests {
            log::info!("== {:.200}", words.join(" "));
            encode_request(&mut request, words.iter());
        }
        let client = engine.admit(SocketInfo::NONE).ok()?.handle();
        engine.clients.get_mut(client)?.input.feed(&request);
        while reactor.core(db, engine).run_client(client) {}
        let reply = engine
            .clients
            .get_mut(client)
            .map(|client| client.reply.take());
        engine.close(client);
        reactor.wake();
        self.follow_policy(cluster, &engine.config);
        reply
    }

    /// Does a primary's own work on its keys, unless writes are paused.
    pub fn maintain<T>(&self, work: impl FnOnce(&mut Keyspace, UnixMillis) -> T) -> Option<T> {
        self.inspect(|_| ())?;
        let mut slot = self.process.borrow_mut();
        let process = slot.as_deref_mut()?;
        let engine = &mut process.engine;
        if engine.clients.pause.is_on() || engine.replication.is_replica() {
            return None;
        }
        engine.clock.tick();
        process.reactor.wake();
        Some(process.reactor.core(&mut process.db, engine).maintain(work))
    }

    /// Sends a write that must get in some time, unless one is waiting already.
    pub fn send_probe(&self, cluster: &Cluster) {
        if self.inspect(|process| process.reactor.probe.is_none()) == Some(true)
            && let Some(process) = self.process.borrow_mut().as_deref_mut()
        {
            let mut core = process.reactor.core(&mut process.db, &mut process.engine);
            process.reactor.probe = Probe::send(&mut core, &cluster.timeline);
        }
    }

    /// What a server would find if the power were cut now. The machine itself is not affected.
    pub fn ledger_after_power_cut(&self, cluster: &Rc<Cluster>) -> Ledger {
        let disk = self.disk.copy_after_power_cut();
        let (mut engine, _) = self.new_process(cluster, &disk);
        logging::set_context(cluster.timeline.now(), self.host);
        log::info!("== A copy of the disk is loaded, as after a power cut");
        let db = checks::load_alone(self.host, &mut engine);
        Ledger::of(&db)
    }
}

/// Promises.
impl Machine {
    pub fn terms(&self) -> Terms {
        let policy = self.policy.get();
        let has_complete_aof = policy.appendonly && self.has_policy_of_boot.get();
        let reply_survives = if !has_complete_aof {
            None
        } else if policy.syncs_before_replying {
            Some(Crash::PowerCut)
        } else {
            Some(Crash::Kill)
        };
        Terms {
            policy_changes: self.policy_changes.get(),
            power_cuts: self.power_cuts.get(),
            reply_survives,
            keeps_snapshot: !policy.appendonly && !self.config.borrow().rdb_del_sync_files,
        }
    }

    /// Notes that a client was told that `unit` would survive `crash`. Says whether that still binds
    /// the server: the reply may have been long on its way.
    pub fn promise(&self, unit: Unit, crash: Crash, terms: Terms) -> bool {
        if terms.policy_changes != self.policy_changes.get() || !self.is_primary() {
            return false;
        }
        let mut promises = self.promises.borrow_mut();
        match crash {
            Crash::PowerCut => promises.survive_power_cut.insert(unit),
            Crash::Kill if terms.power_cuts != self.power_cuts.get() => return false,
            Crash::Kill => promises.survive_kill.insert(unit),
        };
        true
    }

    pub fn check_promises(&self, cluster: &Cluster, ledger: &Ledger) {
        let promises = self.promises.borrow();
        for &unit in promises.survive_power_cut.union(&promises.survive_kill) {
            let host = self.host;
            assert!(ledger.has(unit), "machine {host} has lost unit {unit}");
            cluster.timeline.count(Event::PromiseCheckedAfterRestart);
        }
    }
}
