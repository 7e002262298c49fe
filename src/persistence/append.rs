//! Appending each turn's commands to the AOF, and syncing them as `appendfsync` says.

use std::io;
use std::time::Duration;

use super::aof::{Appender, Folder};
use super::{Env, Event, Persistence};
use crate::config::AppendFsync;
use crate::resp::CommandStream;
use crate::sys::clock::Instant;
use crate::sys::describe;
use crate::sys::disk::File;
use crate::sys::worker::Worker;

const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_DELAY: Duration = Duration::from_millis(100);
/// A replica that ignores disk errors goes on taking writes, and cannot keep them all for the file.
const MAX_UNWRITTEN: usize = 32 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Off,
    /// The files on disk are out of date, until a rewrite succeeds. While that runs, commands go to
    /// a provisional increment.
    Starting,
    On,
}

/// The commands that wait to be written, and the file that they go to.
pub(super) struct Writer {
    stream: CommandStream,
    pub appender: Appender,
}

pub(super) struct Aof {
    pub phase: Phase,
    /// Why writes are refused.
    pub error: Option<String>,
    /// It is `Starting` because files that held acknowledged writes can no longer be trusted.
    pub is_recovering: bool,
    /// Held, with its lock, while `appendonly` is on or a rewrite runs.
    pub folder: Option<Folder>,
    pub writer: Option<Writer>,
    /// The bytes in all its files: now, and after the last rewrite.
    pub size: u64,
    pub size_after_rewrite: u64,
    /// How often a second passed with the last one's fsync still running.
    pub delayed_syncs: u64,
    /// Where the last writer's stream ended. The next goes on from there, as `WAITAOF` needs.
    resume_offset: u64,
    next_sync: Instant,
    next_retry: Instant,
    /// `DEBUG AOF-FLUSH-SLEEP`.
    flush_delay: Duration,
    syncer: Worker,
}

impl Aof {
    pub fn new(syncer: Worker) -> Self {
        Self {
            phase: Phase::Off,
            error: None,
            is_recovering: false,
            folder: None,
            writer: None,
            size: 0,
            size_after_rewrite: 0,
            delayed_syncs: 0,
            resume_offset: 0,
            next_sync: Instant::START,
            next_retry: Instant::START,
            flush_delay: Duration::ZERO,
            syncer,
        }
    }

    /// Declares that the files hold the data.
    pub fn turn_on(&mut self) {
        self.phase = Phase::On;
        self.error = None;
        self.is_recovering = false;
    }

    pub fn turn_off(&mut self) {
        self.phase = Phase::Off;
        self.error = None;
        self.is_recovering = false;
    }

    pub fn held_folder(&mut self) -> io::Result<&mut Folder> {
        let folder = self.folder.as_mut();
        folder.ok_or_else(|| io::Error::other("The AOF folder is not open"))
    }

    /// How much of the stream is in the files.
    pub fn written_offset(&self) -> u64 {
        let writer = self.writer.as_ref();
        writer.map_or(0, |writer| writer.appender.written())
    }

    pub fn unwritten_bytes(&self) -> usize {
        let writer = self.writer.as_ref();
        writer.map_or(0, |writer| writer.stream.ready().len())
    }

    pub fn is_syncing(&self) -> bool {
        let writer = self.writer.as_ref();
        writer.is_some_and(|writer| writer.appender.is_syncing())
    }

    fn has_unsynced_writes(&self) -> bool {
        let writer = self.writer.as_ref();
        writer.is_some_and(|writer| writer.appender.synced() < writer.appender.written())
    }

    /// Sends the commands from now on to `file`. Those before must have been written and synced.
    pub fn append_to(&mut self, file: Box<dyn File>) -> io::Result<()> {
        if let Some(writer) = &mut self.writer {
            writer.appender = Appender::new(file, writer.appender.written())?;
            writer.stream.forget_selection();
        } else {
            self.writer = Some(Writer {
                stream: CommandStream::starting_at(self.resume_offset),
                appender: Appender::new(file, self.resume_offset)?,
            });
        }
        Ok(())
    }

    /// Drops whatever is unwritten.
    pub fn stop_appending(&mut self, closer: &mut Worker) {
        if let Some(Writer { stream, appender }) = self.writer.take() {
            self.resume_offset = stream.offset();
            closer.run(move || drop(appender));
        }
    }

    /// Starts the background fsync, once a second while there is something to sync.
    fn start_sync_if_due(&mut self, now: Instant) {
        let Some(Writer { appender, .. }) = &mut self.writer else {
            return;
        };
        if appender.synced() >= appender.written() || now < self.next_sync {
            return;
        }
        self.next_sync = now + SYNC_INTERVAL;
        if appender.is_syncing() {
            self.delayed_syncs += 1;
        } else {
            appender.start_sync(&mut self.syncer);
        }
    }
}

impl Persistence {
    /// Where commands are propagated to, while the AOF takes any.
    #[inline]
    pub fn aof_stream(&mut self) -> Option<&mut CommandStream> {
        self.aof.writer.as_mut().map(|writer| &mut writer.stream)
    }

    #[inline]
    pub fn has_aof_stream(&self) -> bool {
        self.aof.writer.is_some()
    }

    /// The offset after the last command propagated, or zero without a stream.
    #[inline]
    pub fn aof_offset(&self) -> u64 {
        let writer = self.aof.writer.as_ref();
        writer.map_or(0, |writer| writer.stream.offset())
    }

    /// How much of the stream would survive a power cut. `None` unless the AOF is on.
    #[inline]
    pub fn aof_synced_offset(&self) -> Option<u64> {
        match &self.aof.writer {
            Some(writer) if self.aof.phase == Phase::On => Some(writer.appender.synced()),
            _ => None,
        }
    }

    pub fn aof_buffer_memory(&self) -> usize {
        let writer = self.aof.writer.as_ref();
        writer.map_or(0, |writer| writer.stream.memory_usage())
    }

    pub fn set_aof_flush_delay(&mut self, delay: Duration) {
        self.aof.flush_delay = delay;
    }

    /// Makes the commands so far as durable as `appendfsync` says. It must come before their replies.
    pub fn flush_aof(&mut self, env: &mut Env) {
        let started = env.clock.tick();
        self.write_and_sync_as_configured(env, started);
        self.counters.aof_write_time += env.clock.tick() - started;
    }

    fn write_and_sync_as_configured(&mut self, env: &mut Env, now: Instant) {
        let policy = if env.config.no_appendfsync_on_rewrite && self.has_job() {
            AppendFsync::No
        } else {
            env.config.appendfsync
        };
        let replied_up_to = self.aof.written_offset();
        let synced_before = self.aof_synced_offset();

        if self.aof.error.is_none() || now >= self.aof.next_retry {
            // After a failure writes are refused, and a later turn tries again.
            let _ = self.write_aof(env, policy == AppendFsync::Always);
        }
        if env.is_replica && self.aof.unwritten_bytes() > MAX_UNWRITTEN {
            log::warn!("Too much is waiting for the AOF file. It will be rewritten.");
            self.restart_aof(env);
            return;
        }

        let Some(writer) = &mut self.aof.writer else {
            return;
        };
        if let Err(error) = writer.appender.poll_sync() {
            self.give_up_file(env, &error);
            return;
        }
        if policy != AppendFsync::No {
            self.aof.start_sync_if_due(now);
        }
        // Replies are about to say that more is durable, which it is only in files that a start-up finds.
        if self.aof_synced_offset() != synced_before {
            self.check_aof_files(env, replied_up_to);
        }
    }

    /// Writes and syncs the commands so far, whatever `appendfsync` says.
    pub(super) fn sync_aof(&mut self, env: &mut Env) -> io::Result<()> {
        self.write_aof(env, false)?;
        self.sync_written(env)
    }

    pub(super) fn sync_written(&mut self, env: &mut Env) -> io::Result<()> {
        let Some(writer) = &mut self.aof.writer else {
            return Ok(());
        };
        let outcome = writer.appender.sync(&mut self.aof.syncer);
        if let Err(error) = &outcome {
            self.give_up_file(env, error);
        }
        outcome
    }

    /// Writes the commands so far, and with `syncs` makes them durable in the same step.
    pub(super) fn write_aof(&mut self, env: &mut Env, syncs: bool) -> io::Result<()> {
        let len = self.aof.unwritten_bytes();
        if len == 0 {
            return Ok(());
        }
        if !self.aof.flush_delay.is_zero() {
            self.world.sleep(self.aof.flush_delay);
        }
        // A failed fsync drops every unsynced page, and only these commands can be written again.
        if syncs && self.aof.has_unsynced_writes() {
            self.sync_written(env)?;
        }
        let Some(Writer { stream, appender }) = &mut self.aof.writer else {
            return Ok(());
        };

        let has_timestamps = env.config.aof_timestamp_enabled;
        let timestamp = has_timestamps.then(|| env.clock.unix_seconds());
        let started = env.clock.tick();
        let growth = match appender.append(stream.ready(), timestamp, syncs) {
            Ok(growth) => growth,
            Err(error) => {
                self.aof.next_retry = started + RETRY_DELAY;
                self.refuse_writes(describe(&error), self.aof.written_offset());
                return Err(error);
            }
        };
        stream.consume(len);
        self.aof.size += growth;

        let event = if syncs {
            "aof-fsync-always"
        } else {
            "aof-write"
        };
        let duration = env.clock.tick() - started;
        self.events.push_back(Event::Latency(event, duration));
        if self.aof.phase == Phase::On && self.aof.error.is_some() {
            log::warn!("The AOF takes writes again");
            self.aof.error = None;
        }
        Ok(())
    }
}
