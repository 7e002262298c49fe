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
    /// How much that was when the loop last looked.
    last_unread: usize,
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
            last_unread: 0,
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

    /// How long it is since anything was written, or read by a replica.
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
        self.follow_replicas(now);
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

    /// One large value can take replicas long to read, while the helper has nothing to do.
    fn follow_replicas(&mut self, now: Instant) {
        let unread = self.unread.bytes();
        if unread < self.last_unread {
            self.advanced_at = now;
        }
        self.last_unread = unread;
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

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::rc::Rc;

    use super::*;
    use crate::config::Config;
    use crate::keyspace::{Access, Event};
    use crate::persistence::env::Subject;
    use crate::sys::clock::TimeSource;
    use crate::sys::pipe::{self, PipeReader};
    use crate::sys::worker::{Job, JobQueue};
    use crate::text::Blob;
    use crate::types::Expiry;

    struct AtOnce;

    impl JobQueue for AtOnce {
        fn push(&mut self, job: Job) {
            job();
        }
    }

    impl TimeSource for Cell<Duration> {
        fn uptime(&self) -> Duration {
            self.get()
        }

        fn wall_time(&self) -> Duration {
            self.get()
        }
    }

    #[test]
    fn a_replica_that_reads_slowly_has_not_stalled() {
        const SECOND: Duration = Duration::from_secs(1);
        let config = Config {
            rdbcompression: false,
            ..Config::default()
        };
        let mut keyspace = Keyspace::new(&config, Worker::new(AtOnce));
        let value = Blob::Plain(&[b'v'; 1 << 20]);
        let mut db = keyspace.open(Access::new(0, 1));
        db.set_text(b"k", value, Expiry::Never, Event::SET);

        let time = Rc::new(Cell::new(SECOND));
        let mut clock = Clock::simulated(time.clone());
        let mut worker = Worker::new(AtOnce);
        let (mut replica, channel) = pipe::channel();
        let snapshot = Subject::AofBase.snapshot(&keyspace, Vec::new(), &config, 1);
        let writer = snapshot.writer();
        let mut forkless = Forkless::start(
            &mut keyspace,
            config.snapshot_piece_size,
            writer,
            Destination::Replicas(channel),
            Duration::ZERO,
            clock.tick(),
        );
        let mut stall_after_a_second = || {
            time.set(time.get() + SECOND);
            let is_complete = forkless.advance(&mut keyspace, &mut worker, &mut clock);
            assert!(!is_complete.unwrap());
            forkless.stalled_for(clock.now())
        };
        stall_after_a_second();
        stall_after_a_second();
        for seconds in 1..4 {
            assert_eq!(stall_after_a_second(), SECOND * seconds);
        }
        for _ in 0..10 {
            let mut buffer = Vec::with_capacity(64 << 10);
            replica.read_into(&mut buffer).unwrap();
            assert_eq!(stall_after_a_second(), Duration::ZERO);
        }
    }
}
