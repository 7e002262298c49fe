//! Putting the data on disk before the server exits.

use super::append::Phase;
use super::rdb::ReplicationPoint;
use super::{Env, Job, Persistence};
use crate::config::ShutdownFlags;

pub struct Exit {
    pub flags: ShutdownFlags,
    /// For the last snapshot.
    pub point: Option<ReplicationPoint>,
    pub interrupts_script: bool,
}

impl Persistence {
    /// Says whether the server may exit. If so, the AOF has been closed.
    pub fn persist_before_exit(&mut self, env: &mut Env, exit: Exit) -> bool {
        if !self.make_durable(env, exit) {
            return false;
        }
        // The next server may start as soon as our port closes, which is before the process ends.
        self.aof.stop_appending(&mut self.closer);
        self.aof.folder = None;
        true
    }

    fn make_durable(&mut self, env: &mut Env, exit: Exit) -> bool {
        let is_forced = exit.flags.contains(ShutdownFlags::FORCE);
        let verdict = if is_forced {
            "exiting all the same"
        } else {
            "can't exit"
        };

        // During a load or a script, memory may hold only part of what belongs together.
        if !self.is_loading() && !exit.interrupts_script {
            self.check_aof_files(env, self.aof.written_offset());
            if self.aof.is_recovering
                && let Err(error) = self.recover_in_foreground(env)
            {
                log::warn!("{error}");
            }
        }
        if self.aof.phase == Phase::Starting && !self.is_loading() {
            log::warn!(
                "Writing initial AOF, {verdict}: the files on disk do not hold the data yet"
            );
            if !is_forced {
                return false;
            }
        }

        self.cancel_job(env, &[Job::Save, Job::Transfer, Job::Rewrite]);
        let is_aof_safe = self.sync_aof_before_exit(env);

        let saves_by_default =
            !exit.flags.contains(ShutdownFlags::NOSAVE) && !env.config.save.is_empty();
        if saves_by_default || exit.flags.contains(ShutdownFlags::SAVE) {
            log::info!("Saving a last snapshot");
            if self.save(env, exit.point).is_err() {
                log::warn!("Error trying to save the DB, {verdict}");
                return is_forced;
            }
        }
        is_aof_safe || is_forced
    }

    /// Says whether all that was acknowledged is on disk.
    fn sync_aof_before_exit(&mut self, env: &mut Env) -> bool {
        if self.aof.phase != Phase::On {
            return true;
        }
        log::info!("Syncing the AOF before the exit");
        // What cannot be written was never acknowledged, and need not keep the server alive.
        let _ = self.write_aof(env, false);
        self.sync_written(env).is_ok()
    }
}
