//! What happens when the AOF fails us: refusing writes, and replacing the files from memory.

use std::io;

use super::append::Phase;
use super::rewrites::rewrite_in_foreground;
use super::{Env, Event, Persistence};
use crate::config::AppendFsync;
use crate::sys::describe;

impl Persistence {
    /// Refuses writes until the AOF works again. Unsent replies may speak of commands beyond
    /// `safe_offset`. That is reported only once, since no client's write gets in afterwards.
    pub(super) fn refuse_writes(&mut self, cause: String, safe_offset: u64) {
        if self.aof.error.is_none() {
            log::warn!("The AOF takes no writes for now: {cause}");
            self.events.push_back(Event::WritesLost { safe_offset });
        }
        self.aof.error = Some(cause);
    }

    /// After a failed fsync nobody knows what the file holds, so only a rewrite can recover.
    pub(super) fn give_up_file(&mut self, env: &mut Env, error: &io::Error) {
        let cause = describe(error);
        self.refuse_writes(cause.clone(), self.aof.written_offset());
        log::warn!("Can't fsync the AOF: {cause}. It will be rewritten from memory.");
        self.begin_recovery(env);
    }

    /// Schedules a rewrite if another program has removed or changed any of the files. No command
    /// beyond `replied_up_to` has been acknowledged yet.
    pub(super) fn check_aof_files(&mut self, env: &mut Env, replied_up_to: u64) {
        let aof = &self.aof;
        let (Phase::On, Some(folder), Some(writer)) = (aof.phase, &aof.folder, &aof.writer) else {
            return;
        };
        let Some(altered) = folder.find_altered(&writer.appender) else {
            return;
        };
        log::warn!(
            "{altered} is gone or is not as we left it. The AOF will be rewritten from memory."
        );
        // Until the rewrite ends, a write would not even survive a kill. The other policies allow for
        // that if another program is to blame, but not if the disk is. A replica cannot refuse any.
        let is_strict =
            env.config.appendfsync == AppendFsync::Always || folder.is_manifest_in_doubt();
        if is_strict && !env.is_replica {
            self.refuse_writes("its files were removed or replaced".into(), replied_up_to);
        }
        self.begin_recovery(env);
    }

    fn begin_recovery(&mut self, env: &mut Env) {
        self.restart_aof(env);
        self.aof.is_recovering = true;
    }

    /// Until a recovery succeeds, nothing that we accept would survive a restart.
    pub(super) fn note_failed_recovery(&mut self, env: &Env) {
        if self.aof.is_recovering && self.aof.error.is_none() && !env.is_replica {
            log::warn!("Writes are refused until the AOF has been rewritten");
            let cause = "its files were removed or replaced, and the rewrite has failed";
            self.aof.error = Some(cause.into());
        }
    }

    /// Finishes a recovery with everyone waiting, as a shutdown must.
    pub(super) fn recover_in_foreground(&mut self, env: &mut Env) -> io::Result<()> {
        self.restart_aof(env);
        let mut folder = self.create_aof_folder(env.config)?;
        rewrite_in_foreground(env, &mut folder)?;
        self.open_aof(env, folder)?;
        self.rewrites.attempts.is_scheduled = false;
        Ok(())
    }
}
