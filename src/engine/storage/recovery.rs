//! Noticing that the AOF on disk is no longer the one that we wrote, and replacing it from memory.

use std::io;

use super::Phase;
use crate::config::AppendFsync;
use crate::engine::Core;
use crate::persistence::aof::Sequel;

impl Core<'_> {
    /// Schedules a rewrite if another program has removed or changed any of the files. No effect
    /// beyond `replied_up_to` has been acknowledged yet.
    pub(super) fn check_log_files(&mut self, replied_up_to: u64) {
        let log = &self.engine.storage.log;
        let (Phase::On, Some(folder), Some(appender)) = (log.phase, &log.folder, &log.appender)
        else {
            return;
        };
        let Some(altered) = folder.find_altered(appender) else {
            return;
        };
        log::warn!(
            "{altered} is gone or is not as we left it. The AOF will be rewritten from memory."
        );
        // The other policies allow for writes that are not durable yet. A replica cannot refuse any.
        if self.engine.config.appendfsync == AppendFsync::Always && !self.engine.status.is_replica {
            self.refuse_writes("its files were removed or replaced".into(), replied_up_to);
        }
        self.recover_log();
    }

    pub(super) fn recover_log(&mut self) {
        self.restart_log();
        self.engine.storage.log.is_recovering = true;
    }

    /// Until a recovery succeeds, nothing that we accept would survive a restart.
    pub(super) fn note_failed_recovery(&mut self) {
        let log = &mut self.engine.storage.log;
        if log.is_recovering && log.error.is_none() && !self.engine.status.is_replica {
            log::warn!("Writes are refused until the AOF has been rewritten");
            log.error =
                Some("its files were removed or replaced, and the rewrite has failed".into());
            self.refresh_disk_error();
        }
    }

    /// Finishes a recovery with everyone waiting, as a shutdown must.
    pub(super) fn recover_log_now(&mut self) -> io::Result<()> {
        self.restart_log();
        let mut folder = self.create_log_folder()?;
        self.write_base(folder.base_draft(), &mut || ())?;
        folder.install_base(self.engine.config.aof_use_rdb_preamble, Sequel::Nothing)?;
        self.open_log(folder)?;
        self.engine.storage.rewrites.is_scheduled = false;
        self.refresh_disk_error();
        Ok(())
    }
}
