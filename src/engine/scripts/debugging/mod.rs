//! Sessions of the Lua debugger: one `EVAL`, after which the connection closes.

mod children;
mod host;
mod terminal;

use std::rc::Rc;

use super::Invocation;
use crate::engine::session::{Mode, Role};
use crate::engine::{Context, Hosting, Outcome};
use crate::scripting::{Debugger, Program};
pub use children::Children;
use host::DebuggedRun;
use terminal::Terminal;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DebugMode {
    /// In a child, whose changes end with it.
    Forked,
    /// In the server itself, which serves nobody else meanwhile.
    Synchronous,
}

impl Context<'_> {
    /// `SCRIPT DEBUG`.
    pub fn set_debug_mode(&mut self, mode: Option<DebugMode>) -> Outcome {
        if mode == Some(DebugMode::Forked) && self.engine.hosting == Hosting::Embedded {
            return Err("ERR an embedded server cannot fork; use SCRIPT DEBUG SYNC".into());
        }
        self.session.mode.set(Mode::DEBUG, mode.is_some());
        self.session
            .mode
            .set(Mode::DEBUG_FORKED, mode == Some(DebugMode::Forked));
        Ok(())
    }

    /// A primary, a replica or the AOF has nobody behind it to give the debugger commands.
    #[inline]
    pub fn is_debugging(&self) -> bool {
        self.session.mode.contains(Mode::DEBUG) && self.session.role == Role::Client
    }

    /// Runs a session on `source`. `prepare` compiles it and reads the arguments, which is part of the session.
    #[cold]
    pub fn debug_script<'r>(
        &mut self,
        source: &[u8],
        prepare: impl FnOnce(&mut Context) -> Outcome<(Rc<Program>, Invocation<'r>)>,
    ) -> Outcome {
        // The debugger's first line would overtake the replies that are waiting.
        if !self.reply.is_empty() || self.session.mode.contains(Mode::NO_BLOCKING) {
            return Err("ERR A script must be debugged outside a pipeline or a transaction".into());
        }
        let converse = |cx: &mut Context, terminal: &mut Terminal| {
            let (debugger, start) = (Rc::new(Debugger::default()), cx.reply.chunks.position());
            let outcome = prepare(cx).and_then(|(program, invocation)| {
                cx.run_with(
                    &program,
                    invocation,
                    |run, keys, arguments, memory_limit| {
                        debugger.set_source(source, memory_limit)?;
                        let mut host = DebuggedRun::new(run, debugger.clone(), terminal);
                        program.debug(keys, arguments, &mut host, memory_limit)
                    },
                )
            });
            cx.reply.chunks.insert(start, &debugger.end().take());
            outcome
        };
        if self.session.mode.contains(Mode::DEBUG_FORKED) {
            return self.fork_session(|cx| {
                let mut terminal = Terminal::new(cx, DebugMode::Forked);
                if let Err(error) = converse(cx, &mut terminal) {
                    cx.fail(&error);
                }
                let mut last_words = std::mem::take(cx.reply);
                terminal.send(cx, &mut last_words);
            });
        }
        log::warn!(
            "A client is debugging a script in the server itself; other clients wait until it ends"
        );
        let mut terminal = Terminal::new(self, DebugMode::Synchronous);
        let outcome = converse(self, &mut terminal);
        log::warn!("The debugging session is over, and other clients are served again");
        // The last reply goes the usual way, and so only after the AOF has been written.
        self.session.mode |= Mode::CLOSE_AFTER_REPLY;
        if terminal.is_lost() {
            self.engine.close(self.session.handle);
        }
        outcome
    }
}
