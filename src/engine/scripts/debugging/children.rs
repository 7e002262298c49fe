//! The child processes of forked sessions, and what keeps them from touching anything of the server's.

use std::mem;

use crate::engine::{Context, Engine, Outcome};
use crate::sys::{describe, fork};

/// Each can come to hold its own copy of all the data.
const MAX_SESSIONS: usize = 8;

#[derive(Default)]
pub struct Children(Vec<fork::Child>);

impl Children {
    pub fn reap(&mut self) {
        self.0.retain(|child| child.poll().is_none());
    }

    pub fn kill(&mut self) {
        for child in self.0.drain(..) {
            child.kill();
        }
    }
}

impl Context<'_> {
    /// Hands the client over to a child, which runs `session` and exits.
    pub(super) fn fork_session(&mut self, session: impl FnOnce(&mut Context)) -> Outcome {
        self.engine.scripts.debuggers.reap();
        if self.engine.scripts.debuggers.0.len() == MAX_SESSIONS {
            return Err(format!(
                "ERR at most {MAX_SESSIONS} forked debugging sessions can run at once"
            )
            .into());
        }
        self.io
            .direct()
            .map_err(|error| format!("ERR {}", describe(&error)))?;
        // A session can outlast files too, whose space would not be freed while it held them.
        let mut to_close = fork::open_descriptors();
        to_close.extend(self.io.descriptors());
        to_close.extend(self.engine.storage.migration_links.descriptors());
        to_close.retain(|&descriptor| descriptor != self.session.descriptor);

        let started = self.engine.clock.tick();
        let child = fork::Child::spawn(&to_close, || {
            self.engine.configure_child("redis-ldb");
            self.engine.isolate();
            log::warn!("This child process is debugging a script; its writes will be discarded");
            session(self);
            if let Ok(io) = self.io.direct() {
                io.close(self.session.handle);
            }
            log::warn!("The debugging session is over, so this child process exits");
            true
        });
        let child = child.map_err(|error| format!("ERR Fork() failed: {}", describe(&error)))?;
        let nanos = self.engine.clock.tick() - started;
        self.engine.note_latency("fork", nanos);
        self.engine.scripts.debuggers.0.push(child);
        if let Ok(io) = self.io.direct() {
            io.disown(self.session.handle);
        }
        self.engine.close(self.session.handle);
        Ok(())
    }
}

impl Engine {
    /// In the child, the loop never turns again, so nothing is sent to others or written to the AOF. This
    /// closes the ways by which a script's call could still reach outside.
    fn isolate(&mut self) {
        self.effects.aof = None;
        self.effects.replicas = None;
        // FLUSHALL would save a snapshot, and kill the parent's child that is saving one.
        self.config.save.clear();
        mem::forget(self.storage.child.take());
        self.scripts.allows_every_command = false;
    }
}
