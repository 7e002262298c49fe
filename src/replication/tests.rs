//! A primary and a replica, joined in memory. The test plays the engine of both.

use std::io::Write;
use std::mem;
use std::rc::Rc;
use std::time::Duration;

use super::*;
use crate::resp::{ReplyBuffer, RequestParser};
use crate::sys::connection::{Endpoints, Handle};
use crate::sys::pipe;
use crate::sys::world::System;
use crate::text::lossy;
use crate::text::number::{parse_digits, parse_i64};

const REPLICA: Handle = Handle { id: 1, slot: 0 };
const LINK: Handle = Handle { id: 2, slot: 0 };
const STREAM_CLIENT: Handle = Handle { id: 3, slot: 0 };
const SNAPSHOT: &[u8] = b"the snapshot";
const SECOND: Duration = Duration::from_secs(1);

impl Outputs for ReplyBuffer {
    fn buffer(&mut self, _: Handle) -> Option<&mut ReplyBuffer> {
        Some(self)
    }
}

struct Pair {
    config: Config,
    now: Instant,
    primary: Replication,
    replica: Replication,
    to_primary: RequestParser,
    to_replica: ReplyBuffer,
    /// The input of the replica's stream client, and what that has run.
    stream: RequestParser,
    applied: Vec<String>,
    replica_aof: AofProgress,
    connections: usize,
    loads_fail: bool,
}

impl Pair {
    fn new() -> Self {
        let mut pair = Self {
            config: Config {
                repl_diskless_sync_delay: 0,
                ..Config::default()
            },
            now: Instant::START,
            primary: Replication::new(Rc::new(System::default())),
            replica: Replication::new(Rc::new(System::default())),
            to_primary: RequestParser::default(),
            to_replica: ReplyBuffer::new(),
            stream: RequestParser::default(),
            applied: Vec::new(),
            replica_aof: AofProgress::default(),
            connections: 0,
            loads_fail: false,
        };
        let address = Address {
            host: "127.0.0.1".into(),
            port: 6379,
        };
        pair.replica.follow(address, pair.now);
        pair
    }

    fn synced() -> Self {
        let mut pair = Self::new();
        pair.pass(Duration::ZERO);
        assert!(!pair.replica.is_link_down());
        pair
    }

    /// Moves the time on, and gives both sides enough turns for a whole sync.
    fn pass(&mut self, time: Duration) {
        self.now = self.now + time;
        for _ in 0..8 {
            self.replica_turn();
            self.primary_turn();
        }
    }

    fn write(&mut self, words: &[&str]) {
        let stream = self.primary.stream().unwrap();
        stream.push(0, words.iter());
        stream.end_unit();
    }

    fn status_of(&self, side: &Replication) -> Status {
        side.status(&self.config, self.now)
    }

    fn cut(&mut self) {
        self.to_primary = RequestParser::default();
        self.to_replica.take();
        self.primary.replica_closed(REPLICA, &self.config, self.now);
        self.replica.link_lost(LINK);
    }

    fn primary_turn(&mut self) {
        while let Some(request) = self.to_primary.next_request().unwrap() {
            let words: Vec<_> = request.iter().map(<[u8]>::to_vec).collect();
            self.to_primary.finish_request();
            self.answer_replica(&words.iter().map(Vec::as_slice).collect::<Vec<_>>());
        }
        let facts = SnapshotFacts {
            may_use_disk: true,
            has_job: false,
            has_child: false,
            has_expiring_fields: false,
            has_idempotent_streams: false,
        };
        if let Some(SnapshotStep::StartTransfer { point, .. }) =
            self.primary.poll_snapshot(&self.config, facts, self.now)
        {
            let (reader, mut writer) = pipe::channel();
            writer.write_all(SNAPSHOT).unwrap();
            self.primary
                .snapshot_transfer_started(&point, Box::new(reader), self.now);
            self.primary.snapshot_job_ended(true, self.now);
        }
        self.primary
            .fill_outputs(&mut self.to_replica, &self.config, self.now);
        while self.primary.poll_action().is_some() {}
        self.replica
            .link_received(LINK, &mut self.to_replica.take(), self.now);
    }

    fn answer_replica(&mut self, words: &[&[u8]]) {
        match *words {
            [b"PSYNC", id, next_byte] => {
                let next_byte = parse_i64(next_byte).unwrap();
                self.primary.add_replica(
                    REPLICA,
                    Endpoints::None,
                    ReplicaOptions {
                        takes_marked_snapshot: true,
                        ..ReplicaOptions::default()
                    },
                    Some(ResumeRequest { id, next_byte }),
                    self.now,
                );
            }
            [b"REPLCONF", b"ACK", offset, ..] => {
                let offset = parse_digits(offset).unwrap();
                let synced = words.get(4).and_then(|digits| parse_digits(digits));
                self.primary
                    .replica_acknowledged(REPLICA, offset, synced, self.now);
            }
            _ => self.to_replica.ok(),
        }
    }

    fn replica_turn(&mut self) {
        let facts = LinkFacts {
            may_use_disk: true,
            has_keys: false,
            has_stream_backlog: false,
        };
        while let Some(step) = self.replica.poll_link(&self.config, facts, self.now) {
            self.take_step(step);
        }
        self.apply_stream();
        self.replica
            .keep_alive(&self.config, Activity::default(), self.now);
        self.replica.acknowledge_stream(self.replica_aof);
        while let Some(action) = self.replica.poll_action() {
            match action {
                Action::SendToPrimary { bytes, .. } => self.to_primary.feed(&bytes),
                Action::CloseLink(_) => self.cut(),
                _ => {}
            }
        }
    }

    fn take_step(&mut self, step: LinkStep) {
        match step {
            LinkStep::Connect(_) => {
                self.connections += 1;
                self.replica.link_opened(Ok(LINK), self.now);
            }
            LinkStep::CreateFile => {}
            LinkStep::AppendToFile(bytes) => assert_eq!(bytes, SNAPSHOT),
            LinkStep::LoadFile if self.loads_fail => {
                self.replica.snapshot_failed("damaged", false, self.now);
            }
            LinkStep::LoadFile => {
                self.replica.forget_data(self.now);
                self.replica.snapshot_loaded(0);
            }
            LinkStep::LoadFromLink { .. } => panic!("by default, a snapshot goes to a file"),
            LinkStep::StartStream { .. } => {
                self.stream = RequestParser::default();
                self.replica.stream_started(STREAM_CLIENT, self.now);
            }
        }
    }

    fn apply_stream(&mut self) {
        self.stream.feed(self.replica.take_stream_input());
        while self.replica.stream_client().is_some()
            && let Some(request) = self.stream.next_request().unwrap()
        {
            let words: Vec<_> = request.iter().map(lossy).collect();
            let line = words.join(" ");
            let wire_len = self.stream.finish_request();
            match &*line {
                "REPLCONF GETACK *" => self.replica.ack_requested(),
                "UNKNOWN" => {
                    let failure = FailedCommand {
                        name: None,
                        error: "ERR unknown command",
                        is_unsupported: true,
                    };
                    self.replica
                        .command_failed(&failure, &self.config, self.now);
                }
                _ => self.applied.push(line),
            }
            self.replica.stream_request_run(wire_len);
            self.replica.stream_applied(0);
        }
        self.replica.commit_stream();
    }
}

#[test]
fn after_a_cut_the_stream_continues_from_the_backlog() {
    let mut pair = Pair::synced();
    pair.write(&["DEL", "a"]);
    pair.pass(Duration::ZERO);
    pair.cut();
    pair.write(&["DEL", "b"]);
    pair.pass(Duration::ZERO);

    assert_eq!(pair.applied, ["SELECT 0", "DEL a", "DEL b"]);
    assert_eq!(pair.replica.point(), pair.primary.point());
    let syncs = pair.status_of(&pair.primary).syncs;
    assert_eq!((syncs.full, syncs.partial), (1, 1));
}

#[test]
fn what_arrived_before_a_cut_is_applied_however_much_it_is() {
    let mut pair = Pair::synced();
    let value = "v".repeat(1000);
    for _ in 0..2000 {
        pair.write(&["SET", "key", &value]);
    }
    for _ in 0..8 {
        pair.primary_turn();
    }
    pair.cut();
    while pair.replica.next_deadline().is_some() {
        pair.replica_turn();
    }
    assert_eq!(pair.applied.len(), 2001);
    assert_eq!(pair.replica.point(), pair.primary.point());
    assert_eq!(pair.connections, 2);
}

#[test]
fn a_halted_replica_stays_just_before_the_command_that_it_cannot_apply() {
    let mut pair = Pair::synced();
    pair.write(&["DEL", "a"]);
    let before = pair.primary.point();
    pair.write(&["UNKNOWN"]);
    pair.write(&["DEL", "b"]);
    pair.pass(SECOND);
    pair.pass(1000 * SECOND);

    assert!(pair.replica.is_halted());
    assert_eq!(pair.replica.point(), before);
    assert_eq!(mem::take(&mut pair.applied), ["SELECT 0", "DEL a"]);
    assert_eq!(pair.connections, 1);

    pair.config.propagation_error_behavior = crate::config::PropagationErrors::Ignore;
    pair.pass(Duration::ZERO);
    assert_eq!(pair.applied, ["DEL b"]);
    assert_eq!(pair.replica.point(), pair.primary.point());
}

#[test]
fn snapshots_that_cannot_be_loaded_are_asked_for_less_and_less_often() {
    let mut pair = Pair::new();
    pair.loads_fail = true;
    pair.pass(Duration::ZERO);
    let mut retried_at = Vec::new();
    for second in 1..=20 {
        let before = pair.connections;
        pair.pass(SECOND);
        if pair.connections > before {
            retried_at.push(second);
        }
    }
    assert_eq!(retried_at, [1, 3, 7, 15]);
    assert!(pair.replica.obstacle_summary().is_some());
}

#[test]
fn a_write_counts_as_durable_only_once_the_replicas_aof_is_synced() {
    let mut pair = Pair::synced();
    pair.write(&["DEL", "a"]);
    let applied = AckDemand {
        kind: AckKind::Applied,
        replicas: 1,
        stream_offset: pair.primary.stream_offset(),
        aof_offset: 0,
    };
    let durable = AckDemand {
        kind: AckKind::Synced { locally: false },
        ..applied
    };
    let is_met = |pair: &Pair, demand| pair.primary.tally(demand, AofProgress::default()).is_met;
    assert!(!is_met(&pair, applied));

    pair.replica_aof = AofProgress {
        written: 40,
        synced: Some(0),
    };
    pair.primary.ask_for_acks();
    pair.pass(Duration::ZERO);
    assert!(is_met(&pair, applied));
    assert!(!is_met(&pair, durable));

    pair.replica_aof.synced = Some(40);
    pair.pass(Duration::ZERO);
    assert!(is_met(&pair, durable));
}

#[test]
fn a_failover_waits_for_the_replica_to_catch_up() {
    let mut pair = Pair::synced();
    pair.write(&["DEL", "a"]);
    pair.primary.begin_failover(Failover::default()).unwrap();
    assert_eq!(pair.primary.poll_action(), Some(Action::PauseWrites));
    assert_eq!(pair.primary.poll_failover(pair.now), None);

    pair.pass(Duration::ZERO);
    assert!(pair.primary.poll_failover(pair.now).is_some());
}

/// Otherwise a small output limit would end every full sync just before its last bytes.
#[test]
fn a_queued_snapshot_is_not_owed_as_stream() {
    let mut pair = Pair::synced();
    pair.write(&["SET", "k", &"v".repeat(1000)]);
    pair.pass(Duration::ZERO);
    pair.cut();

    let (primary, config, now) = (&mut pair.primary, &pair.config, pair.now);
    let options = ReplicaOptions {
        filter_keeps_functions: Some(true),
        ..ReplicaOptions::default()
    };
    primary.add_replica(REPLICA, Endpoints::None, options, None, now);
    let facts = SnapshotFacts {
        has_child: false,
        may_use_disk: true,
        has_job: false,
        has_expiring_fields: false,
        has_idempotent_streams: false,
    };
    let step = primary.poll_snapshot(config, facts, now);
    let Some(SnapshotStep::MakeInMemory { point, .. }) = step else {
        panic!("no snapshot is asked for");
    };
    primary.snapshot_made(REPLICA, &point, vec![0; 5000]);
    primary.fill_outputs(&mut pair.to_replica, config, now);
    assert!(pair.to_replica.len() > 5000);
    let owed = std::iter::from_fn(|| primary.poll_action()).find_map(|action| match action {
        Action::FlushReplica { owed, .. } => Some(owed),
        _ => None,
    });
    assert_eq!(owed, Some(0));
}
