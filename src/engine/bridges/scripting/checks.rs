//! Whether a script may run, and whether it may make a call.

use crate::acl::category;
use crate::engine::command::CommandRef;
use crate::engine::command::flags::*;
use crate::engine::dispatch::Origin;
use crate::engine::{Context, Error, Outcome};
use crate::resp::Request;
use crate::scripting::ScriptFlags;

impl Flags {
    /// The flags by which a command is judged when it runs a script that has declared `declared`.
    #[inline]
    pub fn for_script(self, declared: Option<ScriptFlags>) -> Self {
        let Some(declared) = declared else {
            return self;
        };
        let mut flags = self & !(STALE | MAY_REPLICATE);
        if !declared.contains(ScriptFlags::NO_WRITES) {
            flags |= WRITE;
            if !declared.contains(ScriptFlags::ALLOW_OOM) {
                flags |= DENY_OOM;
            }
        }
        if declared.contains(ScriptFlags::ALLOW_STALE) {
            flags |= STALE;
        }
        flags
    }
}

/// What decides whether a running script may make a call.
pub(super) struct Rules {
    pub is_read_only: bool,
    pub allows_oom: bool,
    pub has_written: bool,
}

impl Context<'_> {
    /// Repeats the checks of dispatch, since a transaction can change the script after it was
    /// queued.
    #[inline]
    pub(super) fn check_script(
        &self,
        declared: Option<ScriptFlags>,
        is_read_only: bool,
    ) -> Outcome {
        let flags = Flags::empty().for_script(declared);
        if self.is_refused_as_stale(flags) {
            return Err(Error::PRIMARY_DOWN);
        }
        if is_read_only && flags.intersects(WRITE) {
            return Err("ERR Can not execute a script with write flag using *_ro command.".into());
        }
        self.check_writes(flags)
    }

    /// Checks a call as the client who runs the script, so that the ACL log names that client.
    #[inline]
    pub(super) fn check_script_call(
        &mut self,
        rules: &Rules,
        db: usize,
        command: CommandRef,
        request: Request,
    ) -> Outcome {
        if !command.accepts(request.len()) {
            return Err(Error::unsupported(
                "ERR Wrong number of args calling Redis command from script",
            ));
        }
        if command.has(NO_SCRIPT) && !self.is_allowed_for_debugging(command) {
            return Err("ERR This Redis command is not allowed from script".into());
        }
        if self.is_refused_as_stale(command.flags) {
            return Err("ERR Can not execute the command on a stale replica".into());
        }
        if let Err(denial) = self.authorize(command, request, Origin::Script { db }) {
            let explanation = self.explain_denial(denial, command, request);
            return Err(Error::join(&[b"ERR ACL failure in script: ", &explanation]));
        }
        if rules.is_read_only && command.has(WRITE | MAY_REPLICATE) {
            return Err("ERR Write commands are not allowed from read-only scripts.".into());
        }
        if self.session.is_from_primary_or_aof() {
            return Ok(());
        }
        if command.has(DENY_OOM) {
            self.check_growth(0)?;
        }
        // Once it has written, only finishing keeps a script atomic.
        if rules.has_written {
            return Ok(());
        }
        let checked = if rules.allows_oom {
            WRITE
        } else {
            WRITE | DENY_OOM
        };
        self.check_writes(command.flags & checked)
    }

    /// A script within a script is never allowed, since it would need the Lua state twice.
    fn is_allowed_for_debugging(&self, command: CommandRef) -> bool {
        let categories = self.engine.commands.all()[command.id].categories;
        self.engine.scripts.allows_every_command() && !categories.contains(category::SCRIPTING)
    }

    #[inline]
    fn is_refused_as_stale(&self, flags: Flags) -> bool {
        self.engine.replication.is_link_down()
            && !self.engine.config.replica_serve_stale_data
            && !flags.intersects(STALE)
            && !self.session.is_from_primary_or_aof()
    }
}
