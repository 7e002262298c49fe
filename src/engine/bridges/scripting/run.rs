//! One run of a script: the commands that it calls, and the other clients meanwhile.

use std::time::Duration;

use super::checks::Rules;
use crate::engine::clients::{Mode, Role, Session};
use crate::engine::command::CommandRef;
use crate::engine::command::flags::{RUNS_QUEUE, WRITE};
use crate::engine::{Context, Error, ErrorKind, Outcome, Targets};
use crate::keyspace::Expired;
use crate::resp::{ReplyBuffer, Request};
use crate::scripting::{
    BusyTimer, Connection, DebugHost, ErrorText, Host, Invocation, Program, ScriptFlags, Server,
    SlowScript, Unkillable,
};

const UNKNOWN_COMMAND: Error = Error::unsupported("ERR Unknown Redis command called from script");

pub(super) struct Run<'r, 'a> {
    caller: &'r mut Context<'a>,
    program: &'r Program,
    request: Request<'r>,
    /// Makes the script's calls.
    stand_in: Session,
    rules: Rules,
    timer: BusyTimer,
    /// Whether a call has read the clock since the last poll.
    is_clock_fresh: bool,
    /// The error of the last call that failed, which has been counted.
    last_error: Option<Error>,
}

impl<'r, 'a> Run<'r, 'a> {
    #[inline]
    pub fn begin(
        caller: &'r mut Context<'a>,
        program: &'r Program,
        invocation: Invocation<'r>,
    ) -> Self {
        let mut stand_in = Session::stand_in(Role::Script);
        stand_in.user = caller.session.user.clone();
        stand_in.db = caller.session.db;
        if caller.session.is_from_primary_or_aof() {
            stand_in.mode |= Mode::REPLAYED_SCRIPT;
        }
        let declared = program.flags.unwrap_or_default();
        let rules = Rules {
            is_read_only: invocation.is_read_only || declared.contains(ScriptFlags::NO_WRITES),
            allows_oom: declared.contains(ScriptFlags::ALLOW_OOM),
            has_written: false,
        };
        let engine = &mut *caller.engine;
        engine.scripts.begin_run(engine.clock.unix_micros());
        Self {
            timer: BusyTimer::start(engine.clock.now()),
            caller,
            program,
            request: invocation.request,
            stand_in,
            rules,
            is_clock_fresh: false,
            last_error: None,
        }
    }

    #[inline]
    pub fn finish(self, outcome: Result<(), ErrorText>) -> Outcome {
        self.caller.session.traffic.calls += self.stand_in.traffic.calls;
        let engine = &mut *self.caller.engine;
        let was_slow = engine.scripts.end_run();
        if was_slow && engine.shutdown.is_done() {
            // Half of a script must reach neither the AOF nor a replica.
            engine.abandon_unit();
        }
        // Its calls have been propagated in its place.
        engine.effects.propagate_nothing();
        let Err(text) = outcome else {
            return Ok(());
        };
        match self.last_error {
            // The script has passed a call's error on, and added where that happened.
            Some(of_call) if text.starts_with(of_call.as_bytes()) => {
                Err(Error::from(text).with_kind(of_call.kind()).counted())
            }
            _ => Err(text.into()),
        }
    }

    #[cold]
    fn serve_others(&mut self) -> Result<(), &'static str> {
        let engine = &mut *self.caller.engine;
        let started_at = self.timer.started_at();
        let now = engine.clock.now();
        let detect = || SlowScript::detect(self.program, self.request, started_at, now);
        let script = engine.scripts.mark_slow(detect);
        if self.stand_in.is_from_primary_or_aof() {
            script.forbid_killing(Unkillable::IsFromPrimaryOrAof);
        } else if self.rules.has_written {
            script.forbid_killing(Unkillable::HasWritten);
        }

        self.caller.core().serve_while_busy();

        let engine = &*self.caller.engine;
        if engine.shutdown.is_done() {
            return Err("ERR Script stopped by a shutdown.");
        }
        if engine
            .scripts
            .slow_script()
            .is_some_and(SlowScript::is_killed)
        {
            log::warn!("The slow script is stopped, as a client asked");
            return Err("ERR Script killed by user with SCRIPT KILL...");
        }
        Ok(())
    }

    /// A script from elsewhere knows the commands by their names before `rename-command`.
    #[inline]
    fn resolve(&self, request: Request) -> Option<CommandRef> {
        let commands = &self.caller.engine.commands;
        match commands.resolve(request) {
            None if self.stand_in.is_from_primary_or_aof() => commands.resolve_original(request),
            found => found,
        }
    }

    /// Says whether the command succeeded, or gives the error for which it was not allowed to run.
    /// Either way it writes one reply.
    #[inline]
    fn try_call(&mut self, request: Request, reply: &mut ReplyBuffer) -> Outcome<bool> {
        let Some(command) = self.resolve(request) else {
            return Err(self.refuse(None, UNKNOWN_COMMAND, reply));
        };
        if let Err(error) =
            self.caller
                .check_script_call(&self.rules, self.stand_in.db, command, request)
        {
            return Err(self.refuse(Some(command), error, reply));
        }
        let mut cx = self.caller.as_script(&mut self.stand_in, reply);
        if command.has(WRITE) {
            self.rules.has_written = true;
            // A writable replica removes the expired keys that it is about to write to.
            if cx.db.access.expired == Expired::Hidden && !cx.engine.clients.pause.is_on() {
                cx.db.access.expired = Expired::Removed;
            }
        }
        let outcome = cx.call(command, request);
        self.is_clock_fresh = true;
        self.caller.update_reply_limit();
        if let Err(error) = &outcome {
            self.remember_error(error.kind(), reply);
        }
        Ok(outcome.is_ok())
    }

    #[cold]
    fn refuse(
        &mut self,
        command: Option<CommandRef>,
        error: Error,
        reply: &mut ReplyBuffer,
    ) -> Error {
        // A refused `EXEC` would abort a transaction, and a script has none.
        let command = command.filter(|command| !command.has(RUNS_QUEUE));
        let mut cx = self.caller.as_script(&mut self.stand_in, reply);
        cx.refuse(command, error.clone());
        self.caller.update_reply_limit();
        self.remember_error(error.kind(), reply);
        error
    }

    /// The text is taken from the reply, since that is the form in which the script sees it.
    #[cold]
    fn remember_error(&mut self, kind: ErrorKind, reply: &ReplyBuffer) {
        self.last_error = match reply.chunks.contiguous() {
            Some([_, line @ ..]) => Some(Error::join(&[line.trim_ascii_end()]).with_kind(kind)),
            _ => None,
        };
    }
}

impl Host for Run<'_, '_> {
    #[inline]
    fn poll(&mut self) -> Result<(), &'static str> {
        let clock = &mut self.caller.engine.clock;
        let now = if self.is_clock_fresh {
            clock.now()
        } else {
            clock.tick()
        };
        self.is_clock_fresh = false;
        if self.timer.take_turn(now, self.busy_threshold()) {
            self.serve_others()?;
        }
        Ok(())
    }

    #[inline]
    fn server(&mut self) -> Option<&mut dyn Server> {
        Some(self)
    }
}

impl Server for Run<'_, '_> {
    fn call(&mut self, request: Request, reply: &mut ReplyBuffer) -> bool {
        self.try_call(request, reply).unwrap_or(false)
    }

    fn permits(&self, request: Request) -> Option<bool> {
        let command = self.resolve(request)?;
        if !command.accepts(request.len()) {
            return Some(false);
        }
        let attempt = self
            .caller
            .engine
            .attempt(command, request, self.stand_in.db);
        match &self.caller.session.user {
            Some(user) => Some(user.borrow().check(&attempt).is_ok()),
            None => Some(true),
        }
    }

    fn set_propagation(&mut self, targets: u8) {
        self.stand_in.propagate_to = Targets::from_bits_truncate(targets);
    }

    #[inline]
    fn reply(&mut self) -> &mut ReplyBuffer {
        self.caller.reply
    }

    fn reply_with_error(&mut self, text: &[u8]) {
        let mut error = Error::join(&[text]);
        if self.last_error.as_ref().map(Error::as_bytes) == Some(text) {
            error = error.counted();
        }
        self.caller.fail(&error);
    }
}

impl DebugHost for Run<'_, '_> {
    fn call_or_refuse(
        &mut self,
        request: Request,
        reply: &mut ReplyBuffer,
    ) -> Result<bool, ErrorText> {
        self.try_call(request, reply)
            .map_err(|error| error.as_bytes().to_vec())
    }

    fn is_migrate(&self, request: Request) -> bool {
        self.resolve(request)
            .is_some_and(|command| command.name == "migrate")
    }

    #[inline]
    fn busy_threshold(&self) -> Duration {
        Duration::from_millis(self.caller.engine.config.busy_reply_threshold)
    }

    fn connection(&mut self) -> &mut dyn Connection {
        self.caller
    }
}
