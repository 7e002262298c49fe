//! Stopping: by `SHUTDOWN` or by a signal.

use super::blocking::Reason;
use super::pause::{Purpose, Scope};
use super::{Core, Error, Outcome};
use crate::config::ShutdownFlags;

const FAILED: Error = Error::new("ERR Errors trying to SHUTDOWN. Check logs.");

#[derive(Default)]
pub struct Shutdown {
    /// A shutdown that is waiting for replicas, and the millisecond at which it stops waiting.
    pub pending: Option<(ShutdownFlags, u64)>,
    /// Everything is saved. Whatever is running must return, so that the loop can end.
    pub is_done: bool,
    /// Why the server stops without having been asked, and without saving.
    pub failure: Option<&'static str>,
}

impl Shutdown {
    pub fn fail(&mut self, cause: &'static str) {
        (self.is_done, self.failure) = (true, Some(cause));
    }
}

impl Core<'_> {
    /// Shuts down, now or once the replicas have caught up. On an error the server carries on.
    pub fn shut_down(&mut self, mut flags: ShutdownFlags) -> Outcome {
        log::warn!("Beginning to shut down");
        if self.engine.status.loading || self.engine.status.async_loading {
            // Saving half of the data would destroy the rest.
            flags = (flags - ShutdownFlags::SAVE) | ShutdownFlags::NOSAVE;
        }
        let patience = self.engine.config.shutdown_timeout * 1000;
        if flags.contains(ShutdownFlags::NOW)
            || patience == 0
            || self.engine.calls.is_nested()
            || !self.engine.replicas_lag()
        {
            return self.finish_shutdown(flags);
        }
        log::info!("Writes are paused until the replicas catch up or shutdown-timeout passes");
        let deadline = self
            .engine
            .shutdown
            .pending
            .map_or(self.engine.clock.millis() + patience, |pending| pending.1);
        self.engine.shutdown.pending = Some((flags, deadline));
        self.engine.ask_replicas_for_acks();
        self.engine
            .pause
            .begin(Purpose::Shutdown, Scope::Writes, u64::MAX);
        Ok(())
    }

    /// Calls off a pending shutdown, and says whether there was one.
    pub fn abort_shutdown(&mut self) -> bool {
        self.engine.pause.end(Purpose::Shutdown);
        for client in self
            .engine
            .waiters(|reason| matches!(reason, Reason::Shutdown))
        {
            self.fail_waiter(client, FAILED);
        }
        self.engine.shutdown.pending.take().is_some()
    }

    pub(super) fn continue_shutdown(&mut self) {
        if let Some((flags, deadline)) = self.engine.shutdown.pending
            && (self.engine.clock.millis() >= deadline || !self.engine.replicas_lag())
        {
            let _ = self.finish_shutdown(flags);
        }
    }

    fn finish_shutdown(&mut self, flags: ShutdownFlags) -> Outcome {
        self.engine.report_lag();
        if !self.storage_before_exit(flags) {
            log::warn!(
                "Errors trying to shut down: the data is not safely on disk, so the server carries on"
            );
            self.abort_shutdown();
            return Err(FAILED);
        }
        self.engine.scripts.debuggers.kill();
        self.engine.tell_supervisor("STOPPING=1");
        self.engine.shutdown.is_done = true;
        Ok(())
    }
}
