//! Stopping: by `SHUTDOWN`, by a signal, or because going on would lose writes.

use std::time::Duration;

use crate::config::ShutdownFlags;
use crate::engine::clients::{PausePurpose, PauseScope, Reason};
use crate::engine::{Core, Engine, Error, Outcome};
use crate::sys::clock::Instant;
use crate::sys::file::abandon_on_interrupt;

const FAILED: Error = Error::new("ERR Errors trying to SHUTDOWN. Check logs.");

/// A shutdown that is waiting for replicas.
#[derive(Clone, Copy)]
struct Pending {
    flags: ShutdownFlags,
    deadline: Instant,
}

#[derive(Default)]
pub struct Shutdown {
    pending: Option<Pending>,
    is_done: bool,
    failure: Option<&'static str>,
}

impl Shutdown {
    /// Everything is saved. Whatever is running must return, so that the loop can end.
    #[inline]
    pub fn is_done(&self) -> bool {
        self.is_done
    }

    pub fn is_pending(&self) -> bool {
        self.pending.is_some()
    }

    /// When a pending shutdown stops waiting for replicas.
    pub fn deadline(&self) -> Option<Instant> {
        self.pending.map(|pending| pending.deadline)
    }

    /// Stops the server without having been asked, and without saving.
    pub fn fail(&mut self, cause: &'static str) {
        self.is_done = true;
        self.failure = Some(cause);
    }

    #[inline]
    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub fn failure(&self) -> Option<&'static str> {
        self.failure
    }
}

impl Engine {
    /// A snapshot during a script would hold half of its writes, so a signal has to wait.
    pub fn can_obey_signal(&self) -> bool {
        !self.scripts.is_busy()
    }
}

impl Core<'_> {
    /// Shuts down, now or once the replicas have caught up. On an error the server carries on.
    pub fn shut_down(&mut self, mut flags: ShutdownFlags) -> Outcome {
        log::warn!("Beginning to shut down");
        let engine = &mut *self.engine;
        if engine.persistence.is_loading() || engine.persistence.is_loading_async() {
            // Saving half of the data would destroy the rest.
            flags = (flags - ShutdownFlags::SAVE) | ShutdownFlags::NOSAVE;
        }
        let timeout = Duration::from_secs(engine.config.shutdown_timeout);
        let may_wait =
            !flags.contains(ShutdownFlags::NOW) && !timeout.is_zero() && !engine.is_nested();
        if !may_wait || !engine.replicas_lag() {
            return self.finish_shutdown(flags);
        }
        log::info!("Writes are paused until the replicas catch up or shutdown-timeout passes");
        let earlier_deadline = engine.shutdown.deadline();
        let deadline = earlier_deadline.unwrap_or(engine.clock.now() + timeout);
        engine.shutdown.pending = Some(Pending { flags, deadline });
        engine.ask_replicas_for_acks();
        let pause = &mut engine.clients.pause;
        pause.begin(PausePurpose::Shutdown, PauseScope::Writes, Instant::NEVER);
        Ok(())
    }

    pub fn shut_down_on_signal(&mut self, flags: ShutdownFlags) {
        if self.engine.cron.is_paused() {
            // As all work that no client asked for, it waits for the next tick.
            let deadline = Instant::START;
            self.engine.shutdown.pending = Some(Pending { flags, deadline });
            return;
        }
        // Whoever presses Ctrl-C again does not want to wait for the snapshot.
        let draft = self.snapshot_draft().path();
        // A failure is in the log, and the server carries on.
        let _ = abandon_on_interrupt(&draft, || self.shut_down(flags));
    }

    /// Calls off a pending shutdown, and says whether there was one.
    pub fn abort_shutdown(&mut self) -> bool {
        self.engine.clients.pause.end(PausePurpose::Shutdown);
        let is_shutdown = |reason: &Reason| matches!(reason, Reason::Shutdown);
        for client in self.engine.waiters(is_shutdown) {
            self.fail_waiter(client, FAILED);
        }
        self.engine.shutdown.pending.take().is_some()
    }

    pub(super) fn continue_shutdown(&mut self) {
        let Some(Pending { flags, deadline }) = self.engine.shutdown.pending else {
            return;
        };
        if self.engine.clock.now() >= deadline || !self.engine.replicas_lag() {
            // Whoever waits has been told of a failure.
            let _ = self.finish_shutdown(flags);
        }
    }

    fn finish_shutdown(&mut self, flags: ShutdownFlags) -> Outcome {
        self.engine.report_lag();
        if !self.persist_before_exit(flags) {
            log::warn!(
                "Errors trying to shut down: the data is not safely on disk, so the server carries on"
            );
            self.abort_shutdown();
            return Err(FAILED);
        }
        self.engine.scripts.kill_debuggers();
        self.engine.tell_supervisor("STOPPING=1");
        self.engine.shutdown.is_done = true;
        Ok(())
    }
}
