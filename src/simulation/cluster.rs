//! One run: a time of trouble, and then a calm in which everything must come right.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::client::Client;
use super::disk::{Crash, Disk};
use super::ledger::{Ledger, Unit};
use super::machine::Machine;
use super::meddler::Meddler;
use super::network::{self, Host, Network, PORT};
use super::timeline::{Event, Time, Timeline};
use super::world::WallClock;
use super::{checks, logging, operator, settings};
use crate::config::Config;
use crate::sys::random;

const WALL_TIME_AT_START: Duration = Duration::from_secs(1_800_000_000);
const LONGEST_SKEW: Duration = Duration::from_secs(3);
const SHORTEST_STEP: Duration = Duration::from_micros(50);
const COMPARISON_INTERVAL: Duration = Duration::from_millis(700);
/// Long enough for `repl-timeout` to pass along a chain, and for the delay after failed loads.
const RECOVERY_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    /// A hash of every byte that was sent, with its time.
    pub trace: u64,
    pub events: BTreeMap<Event, u64>,
}

/// It is shared, since a server that waits within a load steps the cluster from further down the
/// stack.
pub struct Cluster {
    pub timeline: Rc<Timeline>,
    pub network: Rc<Network>,
    pub machines: Vec<Machine>,
    pub is_faulty: Rc<Cell<bool>>,
    clients: RefCell<Vec<Client>>,
    meddler: RefCell<Option<Meddler>>,
    has_load: Cell<bool>,
    longest_calm: Duration,
    next_trouble: Cell<Time>,
    trouble_ends_at: Time,
    next_comparison: Cell<Time>,
    units: Cell<Unit>,
    disturbances: Cell<u64>,
}

pub fn run(seed: u64) -> Outcome {
    random::seed(seed);
    let cluster = Rc::new(Cluster::new(seed));
    while cluster.is_faulty.get() {
        cluster.step(Time::MAX);
    }

    cluster.recover("the replicas do not get their syncs", Cluster::is_in_sync);
    let acknowledged = cluster.acknowledged();
    let takes_writes = |cluster: &Cluster| cluster.acknowledged() > acknowledged;
    cluster.recover("the primary takes no writes", takes_writes);
    cluster.has_load.set(false);
    cluster.recover("the replicas do not catch up", Cluster::has_converged);
    checks::same_point_means_same_data(&cluster);
    cluster.check_promises();

    // Each machine's next start checks its promises.
    for machine in &cluster.machines {
        operator::crash_now(machine, Crash::PowerCut);
    }
    cluster.recover("the replicas do not come back", Cluster::has_converged);
    checks::same_point_means_same_data(&cluster);
    for machine in &cluster.machines {
        cluster.network.stop_listening(machine.host);
    }
    Outcome {
        trace: cluster.timeline.trace(),
        events: cluster.timeline.events(),
    }
}

impl Cluster {
    fn new(seed: u64) -> Self {
        let timeline = Rc::new(Timeline::new(seed));
        let has_defaults = timeline.one_in(8);
        if has_defaults {
            timeline.count(Event::DefaultSettings);
        }
        let machine_count = timeline.pick(&[1, 2, 2, 3, 3, 3, 4]);
        let machines = (0..machine_count).map(|host| new_machine(&timeline, host, has_defaults));
        let machines = machines.collect();
        Self::with(timeline, machines)
    }

    /// One machine, without load or trouble.
    pub fn of_one(seed: u64, config: Config) -> Self {
        random::seed(seed);
        let timeline = Rc::new(Timeline::new(seed));
        let machine = machine_with(&timeline, 0, config);
        let cluster = Self::with(timeline, vec![machine]);
        cluster.is_faulty.set(false);
        cluster.has_load.set(false);
        cluster
    }

    fn with(timeline: Rc<Timeline>, machines: Vec<Machine>) -> Self {
        let clients = (0..timeline.number(1..=4)).map(|_| Client::default());
        Self {
            network: Rc::new(Network::new(timeline.clone())),
            machines,
            is_faulty: Rc::new(Cell::new(true)),
            clients: RefCell::new(clients.collect()),
            meddler: RefCell::new((!timeline.one_in(3)).then(|| Meddler::new(&timeline))),
            has_load: Cell::new(true),
            longest_calm: Duration::from_secs(timeline.pick(&[2, 5, 15])),
            next_trouble: Cell::default(),
            trouble_ends_at: Duration::from_secs(timeline.number(10..=40) as u64),
            next_comparison: Cell::default(),
            units: Cell::default(),
            disturbances: Cell::default(),
            timeline,
        }
    }

    /// Moves the time on to the next thing that happens, but not beyond `limit`, and lets it happen.
    pub fn step(self: &Rc<Self>, limit: Time) {
        let timeline = &self.timeline;
        let wait = self.next_event().min(limit).saturating_sub(timeline.now());
        timeline.pass(wait.max(SHORTEST_STEP));

        if self.is_faulty.get() && timeline.now() >= self.next_trouble.get() {
            self.make_trouble_or_end_it();
        }
        for client in self.clients.borrow_mut().iter_mut() {
            client.step(self);
        }
        for machine in &self.machines {
            machine.step(self);
        }
        if self.is_faulty.get()
            && let Some(meddler) = &mut *self.meddler.borrow_mut()
        {
            meddler.step(self);
        }
        if timeline.now() >= self.next_comparison.get() {
            checks::same_point_means_same_data(self);
            self.next_comparison
                .set(timeline.now() + COMPARISON_INTERVAL);
        }
    }

    fn next_event(&self) -> Time {
        let clients = self.clients.borrow();
        let trouble = self.is_faulty.get().then(|| self.next_trouble.get());
        let times = self.machines.iter().filter_map(Machine::next_step);
        let times = times.chain(clients.iter().map(Client::next_step));
        times.chain(trouble).min().expect("there is a client")
    }

    fn make_trouble_or_end_it(&self) {
        let now = self.timeline.now();
        if now < self.trouble_ends_at {
            operator::make_trouble(self);
            let calm = self.timeline.delay(self.longest_calm);
            self.next_trouble.set(now + calm);
            return;
        }
        operator::repair(self);
        for machine in &self.machines {
            machine.disk.set_fuse(None);
        }
        self.is_faulty.set(false);
    }

    /// Runs until `is_reached`, which must not take for ever.
    fn recover(self: &Rc<Self>, complaint: &str, is_reached: impl Fn(&Self) -> bool) {
        let deadline = self.timeline.now() + RECOVERY_TIMEOUT;
        let mut next_look = Time::ZERO;
        loop {
            self.step(Time::MAX);
            if is_reached(self) {
                return;
            }
            let now = self.timeline.now();
            assert!(now < deadline, "{complaint}");
            if now >= next_look {
                operator::settle_roles(self);
                next_look = now + Duration::from_secs(5);
            }
        }
    }

    /// Whether there is one primary, and every other machine is getting its stream.
    fn is_in_sync(&self) -> bool {
        let primaries = self.machines.iter().filter(|machine| machine.is_primary());
        let is_settled = |machine: &Machine| {
            let is_settled = machine.inspect(|process| {
                let engine = &process.engine;
                !engine.replication.is_link_down()
                    && !engine.replication.is_failing_over()
                    && !engine.shutdown.is_pending()
            });
            is_settled == Some(true)
        };
        primaries.count() == 1 && self.machines.iter().all(is_settled)
    }

    fn has_converged(&self) -> bool {
        let is_level = |machine: &Machine| {
            let first = &self.machines[0];
            let level = first
                .inspect(|ours| machine.inspect(|theirs| checks::is_at_same_point(ours, theirs)));
            level == Some(Some(true))
        };
        self.is_in_sync() && self.others(0).all(is_level)
    }

    /// Covers the promises that reached their clients only after the last restart.
    fn check_promises(&self) {
        for machine in &self.machines {
            machine.inspect(|process| machine.check_promises(self, &Ledger::of(&process.db)));
        }
    }

    fn acknowledged(&self) -> u64 {
        self.clients.borrow().iter().map(Client::acknowledged).sum()
    }
}

/// For clients, machines and the operator.
impl Cluster {
    pub fn others(&self, host: Host) -> impl Iterator<Item = &Machine> {
        let machines = self.machines.iter();
        machines.filter(move |machine| machine.host != host)
    }

    /// Any machine, if there is no primary.
    pub fn pick_primary(&self) -> Host {
        let primaries = self.machines.iter().filter(|machine| machine.is_primary());
        let hosts: Vec<_> = primaries.map(|machine| machine.host).collect();
        if hosts.is_empty() {
            return self.timeline.number(0..=self.machines.len() - 1);
        }
        self.timeline.pick(&hosts)
    }

    pub fn has_load(&self) -> bool {
        self.has_load.get()
    }

    pub fn new_unit(&self) -> Unit {
        self.units.set(self.units.get() + 1);
        self.units.get()
    }

    /// Counts the crashes and the changes of role or policy. After one, a replica may rightly have
    /// lost what it had acknowledged.
    pub fn disturbances(&self) -> u64 {
        self.disturbances.get()
    }

    pub fn note_disturbance(&self) {
        self.disturbances.set(self.disturbances.get() + 1);
    }
}

/// The first machine is the primary. Each other follows it, or now and then another replica.
fn new_machine(timeline: &Timeline, host: Host, has_defaults: bool) -> Machine {
    logging::set_context(timeline.now(), host);
    let mut config = if has_defaults {
        settings::defaults()
    } else {
        settings::random(timeline)
    };
    if host > 0 {
        let primary = if timeline.one_in(4) { host - 1 } else { 0 };
        config.replicaof = Some((network::name_of(primary), PORT));
    }
    machine_with(timeline, host, config)
}

fn machine_with(timeline: &Timeline, host: Host, config: Config) -> Machine {
    let origin = Cell::new(WALL_TIME_AT_START + timeline.delay(LONGEST_SKEW));
    Machine::new(
        host,
        config,
        Disk::new(timeline.fork_dice()),
        WallClock { origin },
    )
}
