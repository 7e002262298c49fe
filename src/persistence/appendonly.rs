//! Opening and closing the AOF, as `appendonly` and `dir` change.

use std::io;

use super::aof::Folder;
use super::append::Phase;
use super::rewrites::rewrite_in_foreground;
use super::{Env, Job, Persistence};
use crate::config::Config;

impl Persistence {
    /// Puts a changed configuration into force. After an error the present AOF is as it was.
    pub fn reconfigure(&mut self, env: &mut Env, old: &Config) -> io::Result<()> {
        let config = env.config;
        let held = self.aof.folder.as_ref();
        let has_moved = held.is_some_and(|folder| !folder.is_in(&*config.dir));
        let was_off = !old.appendonly && self.aof.phase == Phase::Off;
        if config.appendonly && (has_moved || was_off) {
            let folder = self.create_aof_folder(config)?;
            self.stop_aof(env);
            self.aof.folder = Some(folder);
        } else if has_moved {
            self.stop_aof(env);
        }
        self.follow_appendonly(env);
        if self.aof.phase == Phase::On {
            self.remove_history(config);
        }
        Ok(())
    }

    /// Starts or stops the AOF if it is not as `appendonly` says.
    pub(super) fn follow_appendonly(&mut self, env: &mut Env) {
        match (env.config.appendonly, self.aof.phase) {
            (true, Phase::Off) => {
                log::info!("AOF background was scheduled: a rewrite starts as soon as it can");
                self.restart_aof(env);
            }
            (true, Phase::Starting | Phase::On) => {}
            (false, Phase::Starting | Phase::On) => self.stop_aof(env),
            (false, Phase::Off) => self.release_idle_folder(env.config),
        }
    }

    /// The folder that the configuration names now, locked.
    pub(super) fn create_aof_folder(&self, config: &Config) -> io::Result<Folder> {
        Folder::create(config, self.aof.folder.as_ref())
    }

    /// Carries on with the files that have just been loaded, or creates the first.
    pub(super) fn open_aof(&mut self, env: &mut Env, mut folder: Folder) -> io::Result<()> {
        if folder.files().is_empty() {
            log::info!("There is no AOF yet, so a first base is written");
            rewrite_in_foreground(env, &mut folder)?;
        }
        folder.sync_increments()?;
        self.aof.append_to(folder.continue_increment()?)?;
        let sizes = folder.sizes();
        self.aof.size = sizes.total;
        self.aof.size_after_rewrite = sizes.base;
        self.aof.folder = Some(folder);
        self.aof.turn_on();
        self.remove_history(env.config);
        Ok(())
    }

    /// Follows a reload of the AOF, which may have changed the data and cut the last file.
    pub(super) fn reopen_aof(&mut self, env: &mut Env) -> io::Result<()> {
        match self.aof.phase {
            Phase::Off => {}
            Phase::Starting => self.restart_aof(env),
            Phase::On => {
                if self.job() == Some(Job::Rewrite) {
                    self.cancel_job(env, &[Job::Rewrite]);
                    self.schedule_rewrite();
                }
                let folder = self.create_aof_folder(env.config)?;
                self.open_aof(env, folder)?;
            }
        }
        Ok(())
    }

    /// Declares the files out of date. The rewrite starts between commands, never within a transaction.
    pub(super) fn restart_aof(&mut self, env: &mut Env) {
        self.cancel_job(env, &[Job::Rewrite]);
        self.aof.stop_appending(&mut self.closer);
        self.aof.phase = Phase::Starting;
        self.schedule_rewrite();
    }

    /// Closes the AOF. If `appendonly` is still on, the next tick starts it afresh from the data in
    /// memory, which is what a replica needs around a full sync.
    pub(super) fn stop_aof(&mut self, env: &mut Env) {
        if self.aof.phase == Phase::On {
            // A failure has been logged, and the file is closed either way.
            let _ = self.sync_aof(env);
        }
        self.cancel_job(env, &[Job::Rewrite]);
        self.aof.stop_appending(&mut self.closer);
        self.aof.turn_off();
        self.rewrites.attempts.is_scheduled = false;
        self.release_idle_folder(env.config);
    }

    /// Lets another process have an AOF that we no longer write.
    pub(super) fn release_idle_folder(&mut self, config: &Config) {
        if !config.appendonly && self.aof.phase == Phase::Off && self.job() != Some(Job::Rewrite) {
            self.aof.folder = None;
        }
    }
}
