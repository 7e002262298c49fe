//! Snapshots to `dbfilename`: in the foreground, in the background, and when a save point is reached.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use super::attempts::Attempts;
use super::background::Destination;
use super::env::Subject;
use super::files::Draft;
use super::key_delay::KeyDelay;
use super::rdb::ReplicationPoint;
use super::{Env, Job, Persistence, Snapshot};
use crate::config::{Config, RdbVersion};
use crate::keyspace::Keyspace;
use crate::sys::clock::{Clock, Instant};
use crate::sys::disk::Location;
use crate::sys::fork::{ChildSetup, Ending};

const RETRY_DELAY: Duration = Duration::from_secs(5);

pub(super) struct Saves {
    pub attempts: Attempts,
    /// The keyspace's count of changes at the last good save, or the last load.
    pub saved_changes: u64,
    /// Save points go by this, so that steps of the wall clock delay no save.
    saved_at: Instant,
    /// The same moment as a Unix second.
    last_save_time: i64,
}

impl Saves {
    pub fn new(clock: &Clock) -> Self {
        Self {
            attempts: Attempts::default(),
            saved_changes: 0,
            saved_at: clock.now(),
            last_save_time: clock.unix_seconds(),
        }
    }

    pub fn unsaved_changes(&self, keyspace: &Keyspace) -> u64 {
        keyspace.dirty() - self.saved_changes
    }

    #[inline]
    pub fn failure_stops_writes(&self, config: &Config) -> bool {
        self.attempts.has_failed() && config.stop_writes_on_bgsave_error && !config.save.is_empty()
    }

    /// `changes` is the keyspace's count when the job started.
    pub fn end_background(&mut self, clock: &Clock, changes: u64, ending: Ending) {
        match ending {
            Ending::Succeeded => self.note_saved(clock, changes),
            Ending::Failed | Ending::Killed(_) => self.attempts.note_failure(clock.now()),
            Ending::Cancelled => {}
        }
    }

    fn note_saved(&mut self, clock: &Clock, changes: u64) {
        self.saved_changes = self.saved_changes.max(changes);
        self.saved_at = clock.now();
        self.last_save_time = clock.unix_seconds();
        self.attempts.note_success();
    }
}

impl Persistence {
    /// A Unix second.
    pub fn last_save_time(&self) -> i64 {
        self.saves.last_save_time
    }

    /// Where a save in the foreground writes the snapshot until it is whole.
    pub fn snapshot_draft(&self, config: &Config) -> Location {
        draft_location(config, &self.setup.draft_id)
    }

    /// Saves now, with everyone waiting. No job may be saving meanwhile.
    pub fn save(&mut self, env: &mut Env, point: Option<ReplicationPoint>) -> io::Result<()> {
        self.counters.saves += 1;
        let version = env.config.rdb_version;
        let snapshot = env.snapshot(Subject::Rdb { point, version });
        let draft = self.snapshot_draft(env.config);
        let key_delay = KeyDelay::new(&self.world, env.config.rdb_key_save_delay);
        if let Err(error) = write_file(&snapshot, draft, &mut || key_delay.pause()) {
            log::warn!("{error}");
            return Err(error);
        }
        env.clock.tick();
        self.saves.note_saved(env.clock, env.keyspace.dirty());
        Ok(())
    }

    /// Starts a save in the background.
    pub fn start_save(
        &mut self,
        env: &mut Env,
        setup: ChildSetup,
        point: Option<ReplicationPoint>,
        version: RdbVersion,
    ) -> io::Result<()> {
        self.check_no_job()?;
        self.saves.attempts.is_scheduled = false;
        self.counters.saves += 1;
        let config = env.config;
        let subject = Subject::Rdb { point, version };
        if !self.forks(config) {
            let location = self.snapshot_draft(config);
            let destination =
                match Draft::create(location.clone(), config.rdb_save_incremental_fsync) {
                    Ok(draft) => {
                        Destination::Published(draft.unguarded(), config.dbfilename.clone())
                    }
                    Err(error) => Destination::Unavailable(error),
                };
            let writer = env.snapshot(subject).writer();
            let background = self.start_forkless(env, Job::Save, writer, destination);
            background.draft = Some(location);
            return Ok(());
        }
        let started =
            self.start_child(env, Job::Save, setup, subject, |snapshot, id, after_key| {
                write_file(snapshot, draft_location(config, id), after_key)
            });
        match started {
            Ok((id, background)) => {
                log::info!("Child {id} is saving a snapshot");
                background.draft = Some(draft_location(config, id));
                Ok(())
            }
            Err(error) => {
                log::warn!("The background save did not start: {error}");
                self.saves.attempts.note_failure(env.clock.now());
                Err(error)
            }
        }
    }

    /// Makes a save due as soon as no other job runs.
    pub fn schedule_save(&mut self) {
        self.saves.attempts.is_scheduled = true;
    }

    /// Says whether a save was scheduled.
    pub fn unschedule_save(&mut self) -> bool {
        std::mem::take(&mut self.saves.attempts.is_scheduled)
    }

    /// Whether to call `start_save` now. It logs a save point that has been reached.
    pub fn is_save_due(&self, env: &Env) -> bool {
        let saves = &self.saves;
        let now = env.clock.now();
        let must_rest = saves.attempts.has_failed() && now < saves.attempts.failed_at + RETRY_DELAY;
        if self.has_job() || must_rest {
            return false;
        }
        let changes = saves.unsaved_changes(env.keyspace);
        for &(seconds, enough) in &env.config.save {
            if changes >= enough && now - saves.saved_at > Duration::from_secs(seconds) {
                log::info!("The save point '{seconds} {enough}' is reached");
                return true;
            }
        }
        // While writes are refused, no save point may ever be reached to let them in again.
        saves.attempts.is_scheduled || saves.failure_stops_writes(env.config)
    }

    /// Must follow `FLUSHALL`, so that no snapshot brings the data back.
    pub fn save_after_flush(&mut self, env: &mut Env) {
        if self.is_loading() || self.is_abandoned {
            return;
        }
        self.cancel_job(env, &[Job::Save, Job::Transfer]);
        if env.config.save.is_empty() {
            return;
        }
        // The flush has not been propagated yet, so the snapshot is at no point of the stream.
        let draft = self.snapshot_draft(env.config);
        let snapshot = env.snapshot(Subject::Rdb {
            point: None,
            version: env.config.rdb_version,
        });
        match write_file(&snapshot, draft, &mut || ()) {
            Ok(()) => self.saves.note_saved(env.clock, env.keyspace.dirty()),
            Err(error) => log::warn!("{error}"),
        }
    }
}

fn draft_location(config: &Config, owner: impl Display) -> Location {
    config.locate(format!("temp-{owner}.rdb"))
}

fn write_file(snapshot: &Snapshot, draft: Location, after_key: &mut dyn FnMut()) -> io::Result<()> {
    let config = snapshot.config;
    let mut draft = Draft::create(draft, config.rdb_save_incremental_fsync)?;
    snapshot.write(&mut draft, after_key)?;
    draft.publish(&config.dbfilename)?;
    log::info!("The snapshot is saved as {}", config.dbfilename);
    Ok(())
}
