//! One run of a script: the commands that it calls, and the other clients meanwhile.

use super::{Invocation, SlowScript, busy_error};
use crate::engine::access::attempt;
use crate::engine::command::CommandRef;
use crate::engine::command::flags::*;
use crate::engine::effects::Targets;
use crate::engine::session::{Mode, Role, Session};
use crate::engine::{Context, Error, ErrorKind, Outcome};
use crate::keyspace::Expired;
use crate::resp::{ReplyBuffer, Request};
use crate::scripting::{ErrorText, Host, Origin, Program, ScriptFlags, Server};

const HAS_WRITTEN: Error = Error::new(
    "UNKILLABLE Sorry the script already executed write commands against the dataset. Let it \
    finish, or use SHUTDOWN NOSAVE, which loses whatever is not yet on disk.",
);
const IS_REPLICATED: Error = Error::new(
    "UNKILLABLE The busy script was sent by a master instance, so stopping it would leave \
    this server with different data.",
);

pub struct Run<'r, 'a> {
    pub caller: &'r mut Context<'a>,
    program: &'r Program,
    request: Request<'r>,
    /// Makes the script's calls.
    stand_in: Session,
    rules: Rules,
    expired: Expired,
    /// Those whom `redis.set_repl` has left out.
    muted: Targets,
    /// In milliseconds of the engine's clock.
    started_at: u64,
    served_at: u64,
    /// Whether a call has just read the clock.
    is_clock_fresh: bool,
    /// The error of the last call that failed, which has been counted.
    last_error: Option<Error>,
}

/// What decides whether the script may make a call.
struct Rules {
    is_read_only: bool,
    allows_oom: bool,
    is_from_primary_or_aof: bool,
    has_written: bool,
}

impl<'r, 'a> Run<'r, 'a> {
    #[inline]
    pub fn new(
        caller: &'r mut Context<'a>,
        program: &'r Program,
        invocation: Invocation<'r>,
    ) -> Self {
        let declared = program.flags.unwrap_or_default();
        let mut stand_in = Session::stand_in(Role::Script);
        (stand_in.user, stand_in.db) = (caller.session.user.clone(), caller.session.db);
        stand_in.mode.set(
            Mode::REPLAYED_SCRIPT,
            caller.session.is_from_primary_or_aof(),
        );
        let rules = Rules {
            is_read_only: invocation.is_read_only || declared.contains(ScriptFlags::NO_WRITES),
            allows_oom: declared.contains(ScriptFlags::ALLOW_OOM),
            is_from_primary_or_aof: caller.session.is_from_primary_or_aof(),
            has_written: false,
        };
        Self {
            program,
            request: invocation.request,
            stand_in,
            rules,
            expired: caller.db.access.expired,
            muted: Targets::empty(),
            started_at: caller.engine.clock.millis(),
            served_at: 0,
            is_clock_fresh: false,
            last_error: None,
            caller,
        }
    }

    #[inline]
    pub fn finish(self, outcome: Result<(), ErrorText>) -> Outcome {
        let engine = &mut *self.caller.engine;
        if engine.scripts.slow.take().is_some() {
            engine.status.busy = None;
            if engine.shutdown.is_done {
                // Half of a script must reach neither the AOF nor a replica.
                engine.effects.abandon_unit();
            }
        }
        outcome.map_err(|text| {
            let of_call = self
                .last_error
                .filter(|counted| text.starts_with(counted.as_bytes()));
            engine.calls.is_error_counted = of_call.is_some();
            Error::from(text).with_kind(of_call.map_or(ErrorKind::Other, |error| error.kind()))
        })
    }

    #[cold]
    fn serve_others(&mut self) -> Result<(), &'static str> {
        let (engine, program) = (&mut *self.caller.engine, self.program);
        let script = engine.scripts.slow.get_or_insert_with(|| {
            let (elapsed, name) = (engine.clock.millis() - self.started_at, &program.name);
            let command = if program.origin == Origin::Eval {
                "SCRIPT"
            } else {
                "FUNCTION"
            };
            log::warn!(
                "Slow script detected: {name} has run for {elapsed} ms. {command} KILL stops \
                it, unless it has written or came from the primary."
            );
            SlowScript {
                name: name.clone(),
                origin: program.origin,
                request: self.request.into(),
                started_at: self.started_at,
                protection: None,
                is_killed: false,
            }
        });
        script.protection = self
            .rules
            .is_from_primary_or_aof
            .then_some(IS_REPLICATED)
            .or(self.rules.has_written.then_some(HAS_WRITTEN));
        engine.status.busy = Some(busy_error(program.origin));
        self.caller.core().serve_while_busy();

        let engine = &*self.caller.engine;
        if engine.shutdown.is_done {
            Err("ERR Script stopped by a shutdown.")
        } else if engine
            .scripts
            .slow
            .as_ref()
            .is_some_and(|script| script.is_killed)
        {
            log::warn!("The slow script is stopped, as a client asked");
            Err("ERR Script killed by user with SCRIPT KILL...")
        } else {
            Ok(())
        }
    }

    #[inline]
    pub fn resolve(&self, request: Request) -> Option<CommandRef> {
        let commands = &self.caller.engine.commands;
        commands.resolve(request).or_else(|| {
            commands
                .resolve_original(request)
                .filter(|_| self.rules.is_from_primary_or_aof)
        })
    }

    /// Like [`Server::call`], but also gives the error of a command that was not allowed to run.
    #[inline]
    pub fn try_call(&mut self, request: Request, reply: &mut ReplyBuffer) -> Outcome<bool> {
        let command = self.resolve(request);
        let denials = self.caller.engine.acl.log.totals;
        let access = self.caller.db.access;
        let mut core = self.caller.core();
        let mut cx = core.as_client(&mut self.stand_in, reply);
        cx.db.access = access;
        let known = command.ok_or(Error::unsupported(
            "ERR Unknown Redis command called from script",
        ));
        let outcome = match known
            .and_then(|command| self.rules.check(&mut cx, command, request).and(Ok(command)))
        {
            Ok(command) => {
                self.rules.has_written |= command.has(WRITE);
                self.is_clock_fresh = true;
                cx.db.access.expired = cx.expiry_for_call(self.expired, command.flags);
                let muted = cx.engine.effects.muted;
                cx.engine.effects.muted |= self.muted;
                let outcome = cx.call(command, request);
                cx.engine.effects.muted = muted;
                Ok(outcome)
            }
            Err(error) => {
                cx.refuse(
                    command.filter(|command| !command.has(RUNS_QUEUE)),
                    error.clone(),
                );
                Err(error)
            }
        };
        self.caller.update_reply_limit();
        if let Ok(Err(error)) | Err(error) = &outcome {
            if self.caller.engine.acl.log.totals != denials {
                self.blame_caller();
            }
            let line = reply.chunks.contiguous().and_then(|line| line.get(1..));
            self.last_error =
                line.map(|line| Error::join(&[line.trim_ascii_end()]).with_kind(error.kind()));
        }
        outcome.map(|outcome| outcome.is_ok())
    }

    /// Makes the newest entry of the ACL log name the client, and not its stand-in.
    #[cold]
    fn blame_caller(&mut self) {
        let client = self.caller.describe_self();
        if let Some(entry) = self.caller.engine.acl.log.entries.front_mut() {
            entry.client = client;
        }
    }
}

impl Rules {
    #[inline]
    fn check(&self, cx: &mut Context, command: CommandRef, request: Request) -> Outcome {
        if !command.accepts(request.len()) {
            return Err(Error::unsupported(
                "ERR Wrong number of args calling Redis command from script",
            ));
        }
        // A script within a script would need the Lua state twice.
        let runs_lua = || {
            cx.engine.commands.all()[command.id]
                .categories
                .contains(crate::acl::category::SCRIPTING)
        };
        if command.has(NO_SCRIPT) && (!cx.engine.scripts.allows_every_command || runs_lua()) {
            return Err("ERR This Redis command is not allowed from script".into());
        }
        if cx.engine.refuses_stale_reads() && !command.has(STALE) && !self.is_from_primary_or_aof {
            return Err("ERR Can not execute the command on a stale replica".into());
        }
        if let Err(denial) = cx.authorize(command, request, false) {
            return Err(Error::join(&[
                b"ERR ACL failure in script: ",
                &cx.explain_denial(denial, command, request),
            ]));
        }
        if self.is_read_only && command.has(WRITE | MAY_REPLICATE) {
            return Err("ERR Write commands are not allowed from read-only scripts.".into());
        }
        if command.has(DENY_OOM) && !self.is_from_primary_or_aof {
            cx.check_growth(0)?;
        }
        // Once it has written, only finishing keeps a script atomic.
        if self.is_from_primary_or_aof || self.has_written {
            return Ok(());
        }
        cx.check_writes(
            command.flags
                & if self.allows_oom {
                    WRITE
                } else {
                    WRITE | DENY_OOM
                },
        )
    }
}

impl Host for Run<'_, '_> {
    #[inline]
    fn poll(&mut self) -> Result<(), &'static str> {
        let engine = &mut *self.caller.engine;
        if !std::mem::take(&mut self.is_clock_fresh) {
            engine.clock.tick();
        }
        let (now, threshold) = (engine.clock.millis(), engine.config.busy_reply_threshold);
        if threshold == 0
            || now - self.started_at < threshold
            || std::mem::replace(&mut self.served_at, now) == now
        {
            return Ok(());
        }
        self.serve_others()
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
        let (command, user) = (self.resolve(request)?, self.stand_in.user.as_ref());
        Some(
            command.accepts(request.len())
                && user.is_none_or(|user| user.borrow().check(&attempt(command, request)).is_ok()),
        )
    }

    fn set_propagation(&mut self, targets: u8) {
        self.muted = !Targets::from_bits_truncate(targets);
    }

    #[inline]
    fn reply(&mut self) -> &mut ReplyBuffer {
        self.caller.reply
    }

    fn reply_with_error(&mut self, text: &[u8]) {
        self.caller.engine.calls.is_error_counted =
            self.last_error.as_ref().map(Error::as_bytes) == Some(text);
        self.caller.fail(&Error::join(&[text]));
    }
}
