//! Applies ACL to requests and sessions.

use super::command::flags::{ACCESS, DELETE, INSERT, NO_AUTH, UPDATE};
use super::command::{Channels, CommandRef, CommandTable};
use super::pubsub::Topic;
use super::session::{Mode, Role, Session};
use super::{Args, Context, Engine, Error, Outcome};
use crate::acl::log::{Reason, Refusal};
use crate::acl::{Attempt, CatalogEntry, Denial, Permission, User};
use crate::resp::Request;

/// How much of a key or a name the ACL log keeps.
const LOGGED_LEN: usize = 1024;
/// How much of a client's description it keeps. Only a very long name makes it longer.
const LOGGED_CLIENT_LEN: usize = 256 * 1024;

impl CommandTable {
    pub fn catalog(&self) -> Vec<CatalogEntry> {
        let entries = self.all().iter();
        entries
            .map(|entry| CatalogEntry {
                name: entry.full_name.clone(),
                categories: entry.categories,
                subcommands: entry.subcommands.clone(),
            })
            .collect()
    }
}

/// What a request would do, in the terms of ACL.
pub fn attempt<'a>(command: CommandRef, request: Request<'a>) -> Attempt<'a> {
    let mut keys = Vec::new();
    command.for_each_key(request, &mut |index, flags| {
        let mut needed = Permission::empty();
        needed.set(Permission::READ, flags.intersects(ACCESS));
        needed.set(
            Permission::WRITE,
            flags.intersects(INSERT | UPDATE | DELETE),
        );
        keys.extend(request.get(index).map(|key| (index, key, needed)));
    });
    let channel_count = match command.channels {
        Channels::None => 0,
        Channels::First => 1,
        Channels::All | Channels::Patterns => request.len(),
    };
    Attempt {
        command: (!command.has(NO_AUTH)).then_some(command.id),
        first_argument: request.get(1),
        keys,
        channels: request
            .iter()
            .enumerate()
            .skip(1)
            .take(channel_count)
            .collect(),
        channels_are_patterns: command.channels == Channels::Patterns,
    }
}

impl Engine {
    #[inline]
    pub fn is_authenticated(&self, session: &Session) -> bool {
        session.mode.contains(Mode::AUTHENTICATED) || !self.acl.requires_authentication()
    }

    /// Makes a session the default user's, as a new connection is.
    pub fn log_out(&self, session: &mut Session) {
        session.user = Some(self.acl.default_user().clone());
        session
            .mode
            .set(Mode::AUTHENTICATED, !self.acl.requires_authentication());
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
        let (action, object, noun) = match denial {
            Denial::Command => ("run", self.commands.name(command).as_bytes(), "command"),
            Denial::Key(index) => ("access", request.get(index).unwrap_or_default(), "key"),
            Denial::Channel(index) => ("access", request.get(index).unwrap_or_default(), "channel"),
        };
        if denial != Denial::Command && !in_full {
            return format!("No permissions to access a {noun}").into();
        }
        [
            b"User ",
            &user.name[..],
            b" has no permissions to ",
            action.as_bytes(),
            b" the '",
            object,
            b"' ",
            noun.as_bytes(),
        ]
        .concat()
    }

    /// Whether a session's user was deleted, or may no longer have one of its subscriptions.
    fn has_lost_access(&self, session: &Session) -> bool {
        let Some(user) = &session.user else {
            return false;
        };
        let is_barred = |topic| {
            session
                .subscribed(topic)
                .any(|name| !user.borrow().allows_channel(name, topic == Topic::Pattern))
        };
        !self.acl.knows(user)
            || [Topic::Channel, Topic::Pattern, Topic::Shard]
                .into_iter()
                .any(is_barred)
    }
}

impl Context<'_> {
    /// Checks a request against the session's user, and logs a denial.
    #[inline]
    pub fn authorize(
        &mut self,
        command: CommandRef,
        request: Request,
        in_transaction: bool,
    ) -> Result<(), Denial> {
        match &self.session.user {
            Some(user) if !user.borrow().is_unrestricted => {
                let outcome = user.borrow().check(&attempt(command, request));
                outcome.inspect_err(|&denial| {
                    self.log_denial(denial, command, request, in_transaction)
                })
            }
            _ => Ok(()),
        }
    }

    #[inline(always)]
    pub(super) fn check_permission(&mut self, command: CommandRef, request: Request) -> Outcome {
        let is_unrestricted = self
            .session
            .user
            .as_ref()
            .is_none_or(|user| user.borrow().is_unrestricted);
        if is_unrestricted {
            Ok(())
        } else {
            self.check_restricted(command, request)
        }
    }

    fn check_restricted(&mut self, command: CommandRef, request: Request) -> Outcome {
        let outcome = self.authorize(command, request, self.session.transaction.is_some());
        outcome.map_err(|denial| {
            Error::join(&[b"NOPERM ", &self.explain_denial(denial, command, request)])
        })
    }

    /// The text for a denial by `authorize`, without an error code.
    pub fn explain_denial(&self, denial: Denial, command: CommandRef, request: Request) -> Vec<u8> {
        let user = self
            .session
            .user
            .as_ref()
            .unwrap_or(self.engine.acl.default_user());
        self.engine
            .explain(denial, &user.borrow(), command, request, false)
    }

    /// For the running command, if it follows patterns to keys that its arguments do not name.
    pub fn may_read_all_keys(&self, args: &Args) -> bool {
        self.session.user.as_ref().is_none_or(|user| {
            user.borrow()
                .may_read_all_keys(&attempt(args.command(), args.request()))
        })
    }

    pub fn log_in(&mut self, name: &[u8], password: &[u8]) -> Outcome {
        let Some(user) = self.engine.acl.authenticate(name, password) else {
            self.log_refusal(Reason::Auth, b"AUTH", name, false);
            return Err(Error::new(
                "WRONGPASS invalid username-password pair or user is disabled.",
            ));
        };
        self.session.user = Some(user);
        self.session.mode |= Mode::AUTHENTICATED;
        Ok(())
    }

    /// Must follow a change to users: closes the clients who may no longer be where they are.
    pub fn enforce_users(&mut self) {
        let barred = self
            .engine
            .clients
            .iter()
            .filter(|client| self.engine.has_lost_access(&client.session));
        let barred: Vec<_> = barred.map(|client| client.session.handle).collect();
        barred
            .into_iter()
            .for_each(|handle| self.engine.close(handle));
        if self.engine.has_lost_access(self.session) {
            self.session.mode |= Mode::CLOSE_AFTER_REPLY;
        }
    }

    #[cold]
    fn log_denial(
        &mut self,
        denial: Denial,
        command: CommandRef,
        request: Request,
        in_transaction: bool,
    ) {
        let name = self.engine.commands.name(command).to_owned();
        let (reason, object) = match denial {
            Denial::Command => (Reason::Command, Some(name.as_bytes())),
            Denial::Key(index) => (Reason::Key, request.get(index)),
            Denial::Channel(index) => (Reason::Channel, request.get(index)),
        };
        let username = self
            .session
            .user
            .as_ref()
            .map(|user| user.borrow().name.clone())
            .unwrap_or_default();
        self.log_refusal(
            reason,
            object.unwrap_or_default(),
            &username,
            in_transaction,
        );
    }

    fn log_refusal(
        &mut self,
        reason: Reason,
        object: &[u8],
        username: &[u8],
        in_transaction: bool,
    ) {
        let context = match self.session.role {
            Role::Script => "lua",
            _ if in_transaction => "multi",
            _ => "toplevel",
        };
        let shortened = |bytes: &[u8]| bytes[..bytes.len().min(LOGGED_LEN)].to_vec();
        let refusal = Refusal {
            reason,
            context,
            object: shortened(object),
            username: shortened(username),
        };
        let mut client = self.describe_self();
        client.truncate(client.floor_char_boundary(LOGGED_CLIENT_LEN));
        client.shrink_to_fit();
        let now = self.engine.clock.unix_millis();
        self.engine
            .acl
            .log
            .add(refusal, client, now, self.engine.config.acllog_max_len);
    }
}
