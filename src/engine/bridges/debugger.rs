//! Sessions of the Lua debugger: one `EVAL`, after which the connection closes.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use crate::engine::clients::{Mode, Role};
use crate::engine::{Context, Outcome, Targets};
use crate::resp::ReplyBuffer;
use crate::scripting::{
    Connection, DebugMode, DebuggedRun, Debugger, Invocation, Program, Terminal,
};
use crate::sys::clock::Instant;
use crate::sys::{describe, fork};

/// Compiles the script and reads its arguments, which is part of the session.
type Prepare<'p, 'r> = &'p mut dyn FnMut(&mut Context) -> Outcome<(Rc<Program>, Invocation<'r>)>;

impl Context<'_> {
    /// `SCRIPT DEBUG`.
    pub fn set_debug_mode(&mut self, mode: Option<DebugMode>) -> Outcome {
        let is_forked = mode == Some(DebugMode::Forked);
        if is_forked && !self.engine.process.hosting().can_fork() {
            return Err("ERR an embedded server cannot fork; use SCRIPT DEBUG SYNC".into());
        }
        self.session.mode.set(Mode::DEBUG, mode.is_some());
        self.session.mode.set(Mode::DEBUG_FORKED, is_forked);
        Ok(())
    }

    /// A primary, a replica or the AOF has nobody behind it to give the debugger commands.
    #[inline]
    pub fn is_debugging(&self) -> bool {
        self.session.mode.contains(Mode::DEBUG) && self.session.role == Role::Client
    }

    #[cold]
    pub fn debug_script(&mut self, source: &[u8], prepare: Prepare) -> Outcome {
        // The debugger's first line would overtake the replies that are waiting.
        if !self.reply.is_empty() || self.session.mode.contains(Mode::NO_BLOCKING) {
            return Err("ERR A script must be debugged outside a pipeline or a transaction".into());
        }
        if self.session.mode.contains(Mode::DEBUG_FORKED) {
            self.fork_debugger(source, prepare)
        } else {
            self.debug_in_server(source, prepare)
        }
    }

    fn debug_in_server(&mut self, source: &[u8], prepare: Prepare) -> Outcome {
        log::warn!(
            "A client is debugging a script in the server itself; other clients wait until it ends"
        );
        let mut terminal = self.open_terminal(DebugMode::Synchronous);
        let outcome = self.run_debugger(&mut terminal, source, prepare);
        log::warn!("The debugging session is over, and other clients are served again");
        // The last reply goes the usual way, and so only after the AOF has been written.
        self.session.mode |= Mode::CLOSE_AFTER_REPLY;
        if terminal.is_lost() {
            self.engine.close(self.session.handle);
        }
        outcome
    }

    /// Hands the client over to a child.
    fn fork_debugger(&mut self, source: &[u8], prepare: Prepare) -> Outcome {
        self.engine.scripts.check_room_for_debugger()?;
        if let Err(error) = self.io.direct() {
            return Err(format!("ERR {}", describe(&error)).into());
        }
        let mut setup = self.core().child_setup("redis-ldb");
        // A session can outlast files too, whose space would not be freed while it held them.
        setup.to_close.extend(fork::open_descriptors());
        let client = self.session.socket.descriptor;
        setup.to_close.retain(|&descriptor| descriptor != client);

        let world = self.engine.world.clone();
        let started = self.engine.clock.tick();
        let spawned = world.spawn_child(&setup, &mut |_| {
            self.debug_in_child(source, prepare);
            true
        });
        let child = spawned.map_err(|error| format!("ERR Fork() failed: {}", describe(&error)))?;
        let elapsed = self.engine.clock.tick() - started;
        self.engine.note_latency("fork", elapsed);
        self.engine.scripts.add_debugger(child);

        if let Ok(io) = self.io.direct() {
            io.disown(self.session.handle);
        }
        self.engine.close(self.session.handle);
        Ok(())
    }

    fn debug_in_child(&mut self, source: &[u8], prepare: Prepare) {
        self.isolate_child();
        log::warn!("This child process is debugging a script; its writes will be discarded");
        let mut terminal = self.open_terminal(DebugMode::Forked);
        if let Err(error) = self.run_debugger(&mut terminal, source, prepare) {
            self.fail(&error);
        }
        let mut last_reply = std::mem::take(self.reply);
        terminal.send(self, &mut last_reply);
        if let Ok(io) = self.io.direct() {
            io.close(self.session.handle);
        }
        log::warn!("The debugging session is over, so this child process exits");
    }

    /// In the child, the loop never turns again, so nothing is sent to others or written to the
    /// AOF. This closes the ways by which a script's call could still reach outside.
    fn isolate_child(&mut self) {
        self.session.propagate_to = Targets::empty();
        // FLUSHALL would save a snapshot, and kill the parent's child that is saving one.
        self.engine.config.save.clear();
        self.engine.persistence.abandon_in_child();
        self.engine.scripts.set_allows_every_command(false);
    }

    fn open_terminal(&self, mode: DebugMode) -> Terminal {
        Terminal::new(mode, Duration::from_secs(self.engine.config.timeout))
    }

    /// Leaves the debugger's last log in the reply, ahead of the script's own result.
    fn run_debugger(
        &mut self,
        terminal: &mut Terminal,
        source: &[u8],
        prepare: Prepare,
    ) -> Outcome {
        let debugger = Rc::new(Debugger::default());
        let start = self.reply.chunks.position();
        let outcome = match prepare(self) {
            Ok((program, invocation)) => {
                self.host_script(&program, invocation, |host, memory_limit| {
                    debugger.set_source(source, memory_limit)?;
                    let mut run = DebuggedRun::new(host, debugger.clone(), terminal);
                    program.debug(
                        invocation.keys,
                        invocation.arguments,
                        &mut run,
                        memory_limit,
                    )
                })
            }
            Err(error) => Err(error),
        };
        self.reply.chunks.insert(start, &debugger.end().take());
        outcome
    }
}

impl Connection for Context<'_> {
    fn now(&mut self) -> Instant {
        self.engine.clock.tick()
    }

    fn send(&mut self, output: &mut ReplyBuffer, timeout: Duration) -> io::Result<bool> {
        self.io.direct()?.send(self.session.handle, output, timeout)
    }

    fn receive(&mut self, input: &mut Vec<u8>, timeout: Duration) -> io::Result<()> {
        self.io
            .direct()?
            .receive(self.session.handle, input, timeout)
    }

    fn is_told_to_stop(&mut self) -> bool {
        self.io.direct().is_ok_and(|io| io.is_told_to_stop())
    }
}
