//! A client: it sends units of work, asks how safe they are, and holds the server to its answers.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use super::cluster::Cluster;
use super::disk::Crash;
use super::ledger::{self, Unit};
use super::machine::Terms;
use super::network::{CLIENTS, Host, Socket};
use super::timeline::{Event, Time};
use super::{checks, workload};
use crate::resp::{ReplyError, encode_request, parse_reply};
use crate::text::lossy;

const LONGEST_PAUSE: Duration = Duration::from_millis(1200);
const REPLY_TIMEOUT: Duration = Duration::from_secs(8);
const READ_SIZE: usize = 16 * 1024;

/// The arguments are the unit, the databases of the ledger and of the work, and one command.
const SCRIPT: &str = "redis.call('SELECT', ARGV[2]) redis.call('SETBIT', KEYS[1], ARGV[1], 1) \
    redis.call('SELECT', ARGV[4]) redis.pcall(unpack(ARGV, 5)) \
    redis.call('SELECT', ARGV[3]) return redis.call('SETBIT', KEYS[1], ARGV[1], 1)";

/// A unit, and how things stood when it was sent.
#[derive(Clone, Copy)]
struct SentUnit {
    unit: Unit,
    terms: Terms,
    disturbances: u64,
}

/// What a reply will say.
enum Expected {
    Anything,
    Unit(SentUnit),
    Wait,
    WaitAof,
    Save,
}

struct Session {
    host: Host,
    socket: Socket,
    input: Vec<u8>,
    output: Vec<u8>,
    expected: VecDeque<Expected>,
    last_acknowledged: Option<SentUnit>,
}

#[derive(Default)]
pub struct Client {
    session: Option<Session>,
    /// When it sends its next batch, or gives up on the last.
    deadline: Time,
    acknowledged: u64,
}

impl Client {
    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    pub fn next_step(&self) -> Time {
        let Some(session) = &self.session else {
            return self.deadline;
        };
        if !session.output.is_empty() && session.socket.is_writable() {
            return Time::ZERO;
        }
        let readable_at = session.socket.readable_at();
        readable_at.unwrap_or(Time::MAX).min(self.deadline)
    }

    pub fn step(&mut self, cluster: &Rc<Cluster>) {
        let timeline = &cluster.timeline;
        if self.next_step() > timeline.now() {
            return;
        }
        let session = self.session.get_or_insert_with(|| Session::open(cluster));
        let was_waiting = !session.expected.is_empty();
        let is_open = session.receive(cluster, &mut self.acknowledged);
        let is_due = timeline.now() >= self.deadline;
        let is_waiting = !session.expected.is_empty();
        let has_lost_primary = !is_waiting && !cluster.machines[session.host].is_primary();

        if !is_open || (is_waiting && is_due) || (has_lost_primary && was_waiting) {
            self.session = None;
            self.deadline = timeline.now() + timeline.delay(LONGEST_PAUSE);
            return;
        }
        if was_waiting && !is_waiting {
            self.deadline = timeline.now() + timeline.delay(LONGEST_PAUSE);
        } else if is_due {
            if cluster.has_load() {
                session.plan_batch(cluster);
            }
            self.deadline = timeline.now() + REPLY_TIMEOUT;
        }
        let count = session.socket.write(&session.output);
        session.output.drain(..count);
    }
}

/// Sending.
impl Session {
    fn open(cluster: &Cluster) -> Self {
        let host = cluster.pick_primary();
        Self {
            host,
            socket: cluster.network.connect(CLIENTS, host),
            input: Vec::new(),
            output: Vec::new(),
            expected: VecDeque::new(),
            last_acknowledged: None,
        }
    }

    fn send(&mut self, words: &[impl AsRef<[u8]>], expected: Expected) {
        encode_request(&mut self.output, words.iter());
        self.expected.push_back(expected);
    }

    fn select(&mut self, db: usize) {
        self.send(&["SELECT", &db.to_string()], Expected::Anything);
    }

    fn plan_batch(&mut self, cluster: &Cluster) {
        let timeline = &cluster.timeline;
        for _ in 0..timeline.number(1..=3) {
            let db = timeline.number(0..=2);
            match timeline.number(0..=3) {
                0 => self.plan_script(cluster, db),
                1 => self.plan_transaction(cluster, db),
                _ => self.plan_commands(cluster, db),
            }
        }
        let replicas = timeline.number(0..=2).to_string();
        match timeline.number(0..=23) {
            0 | 1 => self.send(&["WAIT", &replicas, "1500"], Expected::Wait),
            2 | 3 => self.send(&["WAITAOF", "1", "0", "3000"], Expected::WaitAof),
            4 => self.send(&["WAITAOF", "0", &replicas, "3000"], Expected::WaitAof),
            5 if timeline.one_in(3) => self.send(&["SAVE"], Expected::Save),
            _ => {}
        }
    }

    fn plan_commands(&mut self, cluster: &Cluster, db: usize) {
        self.select(db);
        for _ in 0..cluster.timeline.number(1..=4) {
            let command = workload::command(&cluster.timeline, db);
            self.send(&command, Expected::Anything);
        }
    }

    fn plan_transaction(&mut self, cluster: &Cluster, db: usize) {
        let sent = self.begin_unit(cluster);
        let mark = ["SETBIT", ledger::KEY, &sent.unit.to_string(), "1"];
        self.send(&["MULTI"], Expected::Anything);
        self.select(ledger::FIRST_DB);
        self.send(&mark, Expected::Anything);
        self.plan_commands(cluster, db);
        self.select(ledger::LAST_DB);
        self.send(&mark, Expected::Anything);
        self.send(&["EXEC"], Expected::Unit(sent));
    }

    fn plan_script(&mut self, cluster: &Cluster, db: usize) {
        let sent = self.begin_unit(cluster);
        let mut words = Vec::from(["EVAL", SCRIPT, "1", ledger::KEY].map(String::from));
        words.extend([sent.unit, ledger::FIRST_DB, ledger::LAST_DB, db].map(|n| n.to_string()));
        words.extend(workload::command(&cluster.timeline, db));
        self.send(&words, Expected::Unit(sent));
    }

    fn begin_unit(&self, cluster: &Cluster) -> SentUnit {
        SentUnit {
            unit: cluster.new_unit(),
            terms: cluster.machines[self.host].terms(),
            disturbances: cluster.disturbances(),
        }
    }
}

/// Receiving.
impl Session {
    /// Says whether the connection is still open.
    fn receive(&mut self, cluster: &Rc<Cluster>, acknowledged: &mut u64) -> bool {
        if !self.socket.is_readable() {
            return true;
        }
        self.input.reserve(READ_SIZE);
        if !matches!(self.socket.read(&mut self.input), Ok(1..)) {
            return false;
        }
        loop {
            let len = match parse_reply(&self.input, &mut ()) {
                Ok(len) => len,
                Err(ReplyError::Incomplete) => return true,
                Err(error) => panic!("machine {} has sent a {error}", self.host),
            };
            let reply: Vec<_> = self.input.drain(..len).collect();
            let expected = self.expected.pop_front().expect("each reply has a request");
            if reply.starts_with(b"-") {
                continue;
            }
            match expected {
                Expected::Anything => {}
                Expected::Unit(sent) => {
                    *acknowledged += 1;
                    self.unit_acknowledged(cluster, sent);
                }
                Expected::Wait => self.wait_answered(cluster, integers_in(&reply)[0]),
                Expected::WaitAof => self.wait_aof_answered(cluster, &integers_in(&reply)),
                Expected::Save => self.saved(cluster),
            }
        }
    }

    fn unit_acknowledged(&mut self, cluster: &Rc<Cluster>, sent: SentUnit) {
        cluster.timeline.count(Event::UnitAcknowledged);
        self.last_acknowledged = Some(sent);
        if let Some(crash) = sent.terms.reply_survives {
            self.take_promise(cluster, sent, crash);
        }
    }

    fn take_promise(&self, cluster: &Rc<Cluster>, sent: SentUnit, crash: Crash) {
        let machine = &cluster.machines[self.host];
        let is_binding = machine.promise(sent.unit, crash, sent.terms);
        // Loading a copy of the disk takes longer than all else, so it is done only now and then.
        if is_binding && crash == Crash::PowerCut && cluster.timeline.one_in(12) {
            checks::is_durable(cluster, machine, sent.unit);
        }
    }

    /// The last unit, unless something has happened since that entitles a replica to drop it.
    fn undisturbed_unit(&self, cluster: &Cluster) -> Option<Unit> {
        let sent = self.last_acknowledged?;
        (sent.disturbances == cluster.disturbances()).then_some(sent.unit)
    }

    fn wait_answered(&self, cluster: &Cluster, replicas: usize) {
        if replicas > 0
            && let Some(unit) = self.undisturbed_unit(cluster)
        {
            checks::is_on_replicas(cluster, self.host, unit, replicas);
        }
    }

    fn wait_aof_answered(&self, cluster: &Rc<Cluster>, counts: &[usize]) {
        let &[local, replicas] = counts else {
            panic!("WAITAOF has answered {counts:?}");
        };
        if local > 0
            && let Some(sent) = self.last_acknowledged
        {
            self.take_promise(cluster, sent, Crash::PowerCut);
        }
        if replicas > 0
            && let Some(unit) = self.undisturbed_unit(cluster)
        {
            checks::is_durable_on_replicas(cluster, self.host, unit, replicas);
        }
    }

    fn saved(&self, cluster: &Rc<Cluster>) {
        if let Some(sent) = self.last_acknowledged
            && sent.terms.keeps_snapshot
        {
            self.take_promise(cluster, sent, Crash::PowerCut);
        }
    }
}

fn integers_in(reply: &[u8]) -> Vec<usize> {
    let text = lossy(reply);
    let digits = text.lines().filter_map(|line| line.strip_prefix(':'));
    digits.map(|digits| digits.parse().unwrap()).collect()
}
