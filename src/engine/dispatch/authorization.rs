//! Checks a request against its user's permissions, and logs what is denied.

use crate::acl::category::{KEYSPACE, READ, WRITE};
use crate::acl::log::{Reason, Refusal};
use crate::acl::{Attempt, DatabaseUse, Denial, Permission, User};
use crate::engine::command::flags::{ACCESS, DELETE, INSERT, NO_AUTH, UPDATE};
use crate::engine::command::{Channels, CommandRef, Databases};
use crate::engine::{Args, Context, Engine, Error, Outcome};
use crate::resp::Request;
use crate::sys::connection::Handle;
use crate::text::number::parse_i64;

/// How much of a key or a name the ACL log keeps.
const LOGGED_LEN: usize = 1024;
/// How much of a client's description it keeps. Only a very long name makes it longer.
const LOGGED_CLIENT_LEN: usize = 256 * 1024;

/// Where a request comes from, as the ACL log tells.
#[derive(Clone, Copy)]
pub enum Origin {
    TopLevel,
    Transaction,
    /// With the database that the script has selected.
    Script {
        db: usize,
    },
}

impl Engine {
    /// What a request would do in database `db`, in the terms of ACL.
    pub fn attempt<'a>(&self, command: CommandRef, request: Request<'a>, db: usize) -> Attempt<'a> {
        let mut keys = Vec::new();
        command.for_each_key(request, &mut |index, flags| {
            let mut needed = Permission::empty();
            if flags.intersects(ACCESS) {
                needed |= Permission::READ;
            }
            if flags.intersects(INSERT | UPDATE | DELETE) {
                needed |= Permission::WRITE;
            }
            if let Some(key) = request.get(index) {
                keys.push((index, key, needed));
            }
        });
        let channel_count = match command.channels {
            Channels::None => 0,
            Channels::First => 1,
            Channels::All | Channels::Patterns => request.len(),
        };
        let categories = self.commands.all()[command.id].categories;
        let touches_data = !keys.is_empty() || categories.intersects(KEYSPACE | READ | WRITE);
        let mut databases = Vec::new();
        if touches_data && command.databases.includes_selected() {
            databases.push(DatabaseUse::Selected(db));
        }
        if command.databases == Databases::All {
            databases.push(DatabaseUse::All(self.config.databases));
        }
        for index in command.databases.named_in(request) {
            if let Some(db) = self.database_at(request, index) {
                databases.push(DatabaseUse::Named { index, db });
            }
        }
        let channels = request.iter().enumerate().skip(1).take(channel_count);
        Attempt {
            command: (!command.has(NO_AUTH)).then_some(command.id),
            first_argument: request.get(1),
            databases,
            keys,
            channels: channels.collect(),
            channels_are_patterns: command.channels == Channels::Patterns,
        }
    }

    /// `None` if the argument names no database, for which the command has an error of its own.
    pub(super) fn database_at(&self, request: Request, index: usize) -> Option<usize> {
        let db = usize::try_from(parse_i64(request.get(index)?)?).ok()?;
        (db < self.config.databases).then_some(db)
    }

    /// Says why a request was denied. Only `in_full` names the key or channel.
    pub fn explain(
        &self,
        denial: Denial,
        user: &User,
        command: CommandRef,
        request: Request,
        in_full: bool,
    ) -> Vec<u8> {
        let (action, noun) = match denial {
            Denial::Command => ("run", "command"),
            Denial::Database(_) if !in_full => return "No permissions to access database".into(),
            Denial::Database(_) => {
                let object = self.denied_object(denial, command, request);
                let problem = b" has no permissions to access database ";
                return [b"User ", &user.name[..], problem, object].concat();
            }
            Denial::Key(_) => ("access", "key"),
            Denial::Channel(_) => ("access", "channel"),
        };
        if denial != Denial::Command && !in_full {
            return format!("No permissions to access a {noun}").into();
        }
        let parts: [&[u8]; 8] = [
            b"User ",
            &user.name,
            b" has no permissions to ",
            action.as_bytes(),
            b" the '",
            self.denied_object(denial, command, request),
            b"' ",
            noun.as_bytes(),
        ];
        parts.concat()
    }

    pub fn log_unknown_certificate(&mut self, client: Handle, username: &[u8]) {
        let refusal = refusal(Reason::Certificate, Origin::TopLevel, username, username);
        let client = self.describe(client);
        let now = self.clock.unix_millis();
        self.acl
            .log
            .add(refusal, client, now, self.config.acllog_max_len);
    }

    fn denied_object<'a>(
        &'a self,
        denial: Denial,
        command: CommandRef,
        request: Request<'a>,
    ) -> &'a [u8] {
        match denial {
            Denial::Command | Denial::Database(0) => self.commands.name(command).as_bytes(),
            Denial::Database(index) | Denial::Key(index) | Denial::Channel(index) => {
                request.get(index).unwrap_or_default()
            }
        }
    }
}

impl Context<'_> {
    /// Checks a request against the session's user, and logs a denial.
    #[inline]
    pub fn authorize(
        &mut self,
        command: CommandRef,
        request: Request,
        origin: Origin,
    ) -> Result<(), Denial> {
        if self.is_unrestricted() {
            return Ok(());
        }
        self.authorize_restricted(command, request, origin)
    }

    #[inline(always)]
    pub(super) fn check_permission(&mut self, command: CommandRef, request: Request) -> Outcome {
        if self.is_unrestricted() {
            return Ok(());
        }
        self.check_restricted(command, request)
    }

    #[inline(always)]
    fn is_unrestricted(&self) -> bool {
        let user = self.session.user.as_ref();
        user.is_none_or(|user| user.borrow().is_unrestricted)
    }

    fn check_restricted(&mut self, command: CommandRef, request: Request) -> Outcome {
        let origin = if self.session.transaction.is_some() {
            Origin::Transaction
        } else {
            Origin::TopLevel
        };
        let Err(denial) = self.authorize_restricted(command, request, origin) else {
            return Ok(());
        };
        let explanation = self.explain_denial(denial, command, request);
        Err(Error::join(&[b"NOPERM ", &explanation]))
    }

    fn authorize_restricted(
        &mut self,
        command: CommandRef,
        request: Request,
        origin: Origin,
    ) -> Result<(), Denial> {
        let Some(user) = &self.session.user else {
            return Ok(());
        };
        let db = match origin {
            Origin::Script { db } => db,
            Origin::TopLevel | Origin::Transaction => self.session.db_of_next_command(),
        };
        let attempt = self.engine.attempt(command, request, db);
        let Err(denial) = user.borrow().check(&attempt) else {
            return Ok(());
        };
        let reason = match denial {
            Denial::Command => Reason::Command,
            Denial::Database(_) => Reason::Database,
            Denial::Key(_) => Reason::Key,
            Denial::Channel(_) => Reason::Channel,
        };
        let object = self.engine.denied_object(denial, command, request);
        let refusal = refusal(reason, origin, object, &user.borrow().name);
        self.log_refusal(refusal);
        Err(denial)
    }

    /// The text for a denial by `authorize`, without an error code.
    pub fn explain_denial(&self, denial: Denial, command: CommandRef, request: Request) -> Vec<u8> {
        let default_user = self.engine.acl.default_user();
        let user = self.session.user.as_ref().unwrap_or(default_user).borrow();
        self.engine.explain(denial, &user, command, request, false)
    }

    /// For the running command, if it follows patterns to keys that its arguments do not name.
    pub fn may_read_all_keys(&self, args: &Args) -> bool {
        let Some(user) = &self.session.user else {
            return true;
        };
        let attempt = self
            .engine
            .attempt(args.command(), args.request(), self.session.db);
        user.borrow().may_read_all_keys(&attempt)
    }

    pub fn log_failed_login(&mut self, username: &[u8]) {
        self.log_refusal(refusal(Reason::Auth, Origin::TopLevel, b"AUTH", username));
    }

    #[cold]
    fn log_refusal(&mut self, refusal: Refusal) {
        let mut client = self.describe_self();
        client.truncate(client.floor_char_boundary(LOGGED_CLIENT_LEN));
        client.shrink_to_fit();
        let now = self.engine.clock.unix_millis();
        let max_len = self.engine.config.acllog_max_len;
        self.engine.acl.log.add(refusal, client, now, max_len);
    }
}

fn refusal(reason: Reason, origin: Origin, object: &[u8], username: &[u8]) -> Refusal {
    let shortened = |bytes: &[u8]| bytes[..bytes.len().min(LOGGED_LEN)].to_vec();
    let context = match origin {
        Origin::TopLevel => "toplevel",
        Origin::Transaction => "multi",
        Origin::Script { .. } => "lua",
    };
    Refusal {
        reason,
        context,
        object: shortened(object),
        username: shortened(username),
    }
}
