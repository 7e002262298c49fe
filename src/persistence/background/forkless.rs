//! The loop's side of a snapshot without a fork: it takes batches from the keyspace in short
//! slices, and queues them for the helper thread.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::helper::{Destination, Helper};
use crate::keyspace::{Batch, Keyspace, Pace, Step};
use crate::persistence::snapshot::Writer;
use crate::persistence::status::JobProgress;
use crate::sys::clock::{Clock, Instant};
use crate::sys::gauge::Gauge;
use crate::sys::worker::{Task, Worker};

/// No slice holds clients up for much longer than this.
const SLICE: Duration = Duration::from_micros(150);
/// The walk goes on only while fewer pieces than this wait to be written.
const QUEUED_PIECES: usize = 48;
/// The loop looks this often whether the helper has got further, and less often if it has not.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(1);
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Forkless {
    helper: Arc<Helper>,
    /// The helper gives the batches back, so that memory is freed where it is counted.
    queue: VecDeque<Task<io::Result<Vec<Batch>>>>,
    queued_bytes: usize,
    max_queued_bytes: usize,
    /// What has been written for replicas, and has not been sent to them yet.
    unread: Gauge,
    phase: Phase,
    /// `rdb-key-save-delay`, and the time before which the walk may not go on because of it.
    key_delay: Duration,
    not_before: Instant,
    /// When the helper or a replica last got any further.
    advanced_at: Instant,
    progress: JobProgress,
}

#[derive(PartialEq, Eq)]
enum Phase {
    Walking,
    /// The helper has every batch.
    Draining,
    /// It has been told to finish.
    Finishing,
}

impl Forkless {
    pub fn start(
        keyspace: &mut Keyspace,
        piece_size: usize,
        writer: Box<dyn Writer>,
        destination: Destination,
        key_delay: Duration,
        now: Instant,
    ) -> Self {
        keyspace.begin_snapshot(piece_size);
        Self {
            unread: destination.unread(),
            helper: Arc::new(Helper::new(writer, destination)),
            queue: VecDeque::new(),
            queued_bytes: 0,
            max_queued_bytes: QUEUED_PIECES * piece_size,
            phase: Phase::Walking,
            key_delay,
            not_before: now,
            advanced_at: now,
            progress: JobProgress {
                keys: keyspace.key_count() as u64,
                ..JobProgress::default()
            },
        }
    }

    pub fn progress(&self) -> JobProgress {
        self.progress
    }

    pub fn unread_bytes(&self) -> usize {
        self.unread.bytes()
    }

    /// How long it is since anything was written.
    pub fn stalled_for(&self, now: Instant) -> Duration {
        now - self.advanced_at
    }

    /// When `advance` should be called next, at the latest.
    pub fn next_deadline(&self, now: Instant) -> Instant {
        if self.phase == Phase::Walking && !self.is_queue_full() && now >= self.not_before {
            return now;
        }
        if self.queue.is_empty() && self.unread.bytes() == 0 {
            return self.not_before;
        }
        now + (self.stalled_for(now) / 4).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL)
    }

    /// Does one slice of the work. Says whether the snapshot is complete.
    pub fn advance(
        &mut self,
        keyspace: &mut Keyspace,
        worker: &mut Worker,
        clock: &mut Clock,
    ) -> io::Result<bool> {
        let now = clock.tick();
        self.collect_written(now)?;
        if self.phase == Phase::Walking {
            self.walk(keyspace, worker, clock);
        }
        let memory = (keyspace.snapshot_memory() + self.unread.bytes()) as u64;
        self.progress.copied_bytes = memory;
        self.progress.peak_copied_bytes = self.progress.peak_copied_bytes.max(memory);

        if self.phase == Phase::Draining && now >= self.not_before {
            self.phase = Phase::Finishing;
            let helper = Arc::clone(&self.helper);
            let finish = move || helper.finish().map(|()| Vec::new());
            self.queue.push_back(worker.start(finish));
        }
        Ok(self.phase == Phase::Finishing && self.queue.is_empty() && self.unread.bytes() == 0)
    }

    /// Once this has returned, no file gets a name from the snapshot.
    pub fn stop(self, keyspace: &mut Keyspace, worker: &mut Worker) {
        keyspace.abandon_snapshot();
        self.helper.cancel();
        // Closing a file that has been removed can be slow.
        worker.run(move || drop(self.helper));
    }

    fn collect_written(&mut self, now: Instant) -> io::Result<()> {
        while let Some(outcome) = self.queue.front().and_then(Task::poll) {
            self.queue.pop_front();
            self.advanced_at = now;
            for batch in outcome? {
                self.queued_bytes -= batch.memory_usage();
                self.progress.keys_done += batch.keys() as u64;
            }
        }
        Ok(())
    }

    fn is_queue_full(&self) -> bool {
        self.queued_bytes + self.unread.bytes() >= self.max_queued_bytes
    }

    fn pace(&self, now: Instant) -> Pace {
        if now < self.not_before {
            Pace::Wait
        } else if self.key_delay.is_zero() {
            Pace::Full
        } else {
            Pace::Slow
        }
    }

    fn walk(&mut self, keyspace: &mut Keyspace, worker: &mut Worker, clock: &mut Clock) {
        let started = clock.now();
        let mut batches = Vec::new();
        // What the queue has no room for stays in the keyspace, where it holds writers back.
        while !self.is_queue_full() && clock.now() < started + SLICE {
            match keyspace.step_snapshot(self.pace(clock.now())) {
                Step::Batch(batch) => {
                    self.queued_bytes += batch.memory_usage();
                    let delay = self.key_delay.saturating_mul(batch.keys() as u32);
                    self.not_before = self.not_before.max(started) + delay;
                    batches.push(batch);
                }
                Step::Again => {}
                Step::Idle => break,
                Step::Done => {
                    self.phase = Phase::Draining;
                    break;
                }
            }
            clock.tick();
        }
        if !batches.is_empty() {
            let helper = Arc::clone(&self.helper);
            let write = move || helper.write(&mut batches).map(|()| batches);
            self.queue.push_back(worker.start(write));
        }
    }
}
