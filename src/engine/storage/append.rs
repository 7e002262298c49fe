//! Appending each turn's effects to the AOF, and what happens when the disk refuses them.

use std::io;
use std::time::Duration;

use crate::config::AppendFsync;
use crate::engine::Core;
use crate::engine::effects::Sink;
use crate::engine::session::Role;
use crate::persistence::aof::{Appender, Folder};
use crate::sys::describe;
use crate::sys::disk::File;
use crate::sys::worker::Worker;

const SYNC_INTERVAL_MILLIS: u64 = 1000;
const RETRY_MILLIS: u64 = 100;
/// A replica that ignores disk errors goes on taking writes, and cannot keep them all for the file.
const MAX_UNWRITTEN: usize = 32 << 20;

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Off,
    /// The files on disk are out of date, until a rewrite succeeds. While that runs, effects go to a
    /// provisional increment.
    Starting,
    On,
}

pub struct Log {
    pub phase: Phase,
    /// Why writes are refused.
    pub error: Option<String>,
    /// The bytes in all its files: now, and after the last rewrite.
    pub size: u64,
    pub size_after_rewrite: u64,
    /// How often a second passed with the last one's fsync still running.
    pub delayed_syncs: u64,
    /// `DEBUG AOF-FLUSH-SLEEP`.
    pub flush_delay: Duration,
    /// Held, with its lock, while `appendonly` is on or a rewrite runs.
    pub(super) folder: Option<Folder>,
    /// It is `Starting` because files that held acknowledged writes can no longer be trusted.
    pub(super) is_recovering: bool,
    /// The form of the base that a child is writing.
    pub(super) next_base_is_snapshot: bool,
    /// The time of the last delayed rewrite that the log has told of.
    pub(super) announced_retry: u64,
    /// It exists exactly while the feed has a sink for it.
    pub(super) appender: Option<Appender>,
    /// Where the stream of effects had come to when there last was a sink.
    offset: u64,
    /// In milliseconds of the engine's clock.
    next_sync: u64,
    next_retry: u64,
    syncer: Worker,
}

impl Default for Log {
    fn default() -> Self {
        Self {
            phase: Phase::Off,
            error: None,
            size: 0,
            size_after_rewrite: 0,
            delayed_syncs: 0,
            flush_delay: Duration::ZERO,
            folder: None,
            is_recovering: false,
            next_base_is_snapshot: false,
            announced_retry: 0,
            appender: None,
            offset: 0,
            next_sync: 0,
            next_retry: 0,
            syncer: Worker::new("respd-fsync"),
        }
    }
}

impl Log {
    /// How much of the feed would survive a power cut, for `WAITAOF`. `None` unless the AOF is on.
    pub fn synced_offset(&self) -> Option<u64> {
        self.appender
            .as_ref()
            .filter(|_| self.phase == Phase::On)
            .map(Appender::synced)
    }

    /// Declares that the files hold the data.
    pub(super) fn turn_on(&mut self) {
        self.phase = Phase::On;
        self.error = None;
        self.is_recovering = false;
    }

    pub(super) fn held_folder(&mut self) -> io::Result<&mut Folder> {
        self.folder
            .as_mut()
            .ok_or_else(|| io::Error::other("The AOF folder is not open"))
    }

    /// How much of the feed is in the files.
    pub(super) fn written(&self) -> u64 {
        self.appender.as_ref().map_or(0, Appender::written)
    }

    pub fn is_syncing(&self) -> bool {
        self.appender.as_ref().is_some_and(Appender::is_syncing)
    }
}

impl Core<'_> {
    /// Sends the effects from now on to `file`. Those before must have been written and synced.
    pub(super) fn append_to(&mut self, file: Box<dyn File>) -> io::Result<()> {
        let (log, sink) = (&mut self.engine.storage.log, &mut self.engine.effects.aof);
        let offset = sink
            .as_ref()
            .map_or(log.offset, |sink| sink.offset() - sink.ready().len() as u64);
        log.appender = Some(Appender::new(file, offset)?);
        sink.get_or_insert_with(|| Sink::starting_at(offset))
            .forget_selection();
        Ok(())
    }

    /// Stops appending, and drops whatever is unwritten.
    pub(super) fn stop_appending(&mut self) {
        let storage = &mut self.engine.storage;
        storage.log.offset = self
            .engine
            .effects
            .aof
            .take()
            .map_or(storage.log.offset, |sink| sink.offset());
        if let Some(appender) = storage.log.appender.take() {
            storage.closer.run(move || drop(appender));
        }
    }

    /// Makes the effects so far as durable as `appendfsync` says.
    pub(super) fn write_log(&mut self) {
        let (config, now) = (&self.engine.config, self.engine.clock.millis());
        let is_excused = config.no_appendfsync_on_rewrite && self.engine.status.has_child;
        let policy = if is_excused {
            AppendFsync::No
        } else {
            config.appendfsync
        };
        let (replied_up_to, synced) = (
            self.engine.storage.log.written(),
            self.engine.storage.log.synced_offset(),
        );
        if self.engine.storage.log.error.is_none() || now >= self.engine.storage.log.next_retry {
            let _ = self.append_effects(policy == AppendFsync::Always);
        }
        if self
            .engine
            .effects
            .aof
            .as_ref()
            .is_some_and(|sink| sink.ready().len() > MAX_UNWRITTEN)
            && self.engine.status.is_replica
        {
            log::warn!("Too much is waiting for the AOF file. It will be rewritten.");
            return self.restart_log();
        }
        let log = &mut self.engine.storage.log;
        let Some(appender) = &mut log.appender else {
            return;
        };
        if let Err(error) = appender.poll_sync() {
            return self.give_up_file(&error);
        }
        if policy != AppendFsync::No
            && appender.synced() < appender.written()
            && now >= log.next_sync
        {
            log.next_sync = now + SYNC_INTERVAL_MILLIS;
            if appender.is_syncing() {
                log.delayed_syncs += 1;
            } else {
                appender.start_sync(&mut log.syncer);
            }
        }
        // Replies are about to say that more is durable, which it is only in files that a start-up finds.
        if log.synced_offset() != synced {
            self.check_log_files(replied_up_to);
        }
    }

    /// Writes and syncs the effects so far, whatever `appendfsync` says.
    pub(super) fn sync_log(&mut self) -> io::Result<()> {
        self.append_effects(false)?;
        self.sync_written()
    }

    /// Says whether all that was acknowledged is on disk.
    pub(super) fn sync_log_before_exit(&mut self) -> bool {
        if self.engine.storage.log.phase != Phase::On {
            return true;
        }
        log::info!("Syncing the AOF before the exit");
        // What cannot be written was never acknowledged, and need not keep the server alive.
        let _ = self.append_effects(false);
        self.sync_written().is_ok()
    }

    fn sync_written(&mut self) -> io::Result<()> {
        let appender = self.engine.storage.log.appender.as_mut();
        appender
            .map_or(Ok(()), Appender::sync)
            .inspect_err(|error| self.give_up_file(error))
    }

    fn append_effects(&mut self, syncs: bool) -> io::Result<()> {
        let engine = &mut *self.engine;
        let log = &mut engine.storage.log;
        let Some((sink, appender)) = engine.effects.aof.as_mut().zip(log.appender.as_mut()) else {
            return Ok(());
        };
        let len = sink.ready().len();
        if len == 0 {
            return Ok(());
        }
        if !log.flush_delay.is_zero() {
            std::thread::sleep(log.flush_delay);
        }
        // An fsync that runs meanwhile could take the news of a failure away from ours.
        if syncs && appender.is_syncing() {
            self.sync_written()?;
            return self.append_effects(syncs);
        }
        let timestamp = engine
            .config
            .aof_timestamp_enabled
            .then(|| engine.clock.unix_seconds());
        let started = engine.clock.tick();
        match appender.append(sink.ready(), timestamp, syncs) {
            Ok(growth) => {
                sink.consume(len);
                log.size += growth;
                let is_recovery = log.phase == Phase::On && log.error.take().is_some();
                let nanos = engine.clock.tick() - started;
                engine.note_latency(
                    if syncs {
                        "aof-fsync-always"
                    } else {
                        "aof-write"
                    },
                    nanos,
                );
                if is_recovery {
                    log::warn!("The AOF takes writes again");
                    self.refresh_disk_error();
                }
                Ok(())
            }
            Err(error) => {
                log.next_retry = engine.clock.millis() + RETRY_MILLIS;
                let written = log.written();
                self.refuse_writes(describe(&error), written);
                Err(error)
            }
        }
    }

    /// After a failed fsync nobody knows what the file holds, so only a rewrite can recover.
    fn give_up_file(&mut self, error: &io::Error) {
        self.refuse_writes(describe(error), self.engine.storage.log.written());
        log::warn!(
            "Can't fsync the AOF: {}. It will be rewritten from memory.",
            describe(error)
        );
        self.recover_log();
    }

    /// Also closes the clients whose unsent replies may speak of effects beyond `safe_offset`.
    /// That is needed only once, since no client's write gets in afterwards.
    pub(super) fn refuse_writes(&mut self, cause: String, safe_offset: u64) {
        if self.engine.storage.log.error.is_none() {
            log::warn!("The AOF takes no writes for now: {cause}");
            let clients = &self.engine.clients;
            // A client that is checked out is in mid-command, and has not noted its offset yet.
            let is_misled = |&handle: &_| {
                clients.get(handle).is_none_or(|client| {
                    client.session.role == Role::Client
                        && client.session.fed_up_to.aof > safe_offset
                })
            };
            let misled: Vec<_> = clients.handles().filter(is_misled).collect();
            for handle in misled {
                self.engine.close(handle);
            }
        }
        self.engine.storage.log.error = Some(cause);
        self.refresh_disk_error();
    }
}
