//! A client as `CLIENT LIST` shows it.

use super::clients::{Client, Handle};
use super::pubsub::Topic;
use super::session::{Endpoints, Labels, Mode, Role, Session};
use super::{Context, Engine};
use crate::resp::ReplyBuffer;
use crate::text::lossy;

/// The bytes waiting in a query buffer, and the bytes that it holds in all.
#[derive(Clone, Copy, Default)]
pub struct InputUsage {
    pub waiting: usize,
    pub allocated: usize,
}

impl Client {
    pub fn input_usage(&self) -> InputUsage {
        InputUsage {
            waiting: self.input.waiting(),
            allocated: self.input.allocated(),
        }
    }
}

impl Context<'_> {
    pub fn describe_self(&self) -> String {
        self.engine
            .describe_session(self.session, self.reply, self.engine.calls.input)
    }
}

impl Engine {
    pub fn describe(&self, handle: Handle) -> String {
        let describe = |client: &Client| {
            self.describe_session(&client.session, &client.reply, client.input_usage())
        };
        self.clients
            .get(handle)
            .map_or_else(|| format!("id={}", handle.id), describe)
    }

    /// The bytes held on a client's behalf.
    pub fn client_memory(
        &self,
        session: &Session,
        reply: &ReplyBuffer,
        input: InputUsage,
    ) -> usize {
        let labels = |labels: &Labels| {
            labels.name.len() + labels.library.len() + labels.library_version.len()
        };
        size_of::<Client>()
            + input.allocated
            + reply.chunks.memory_usage()
            + session.labels.as_deref().map_or(0, labels)
            + session
                .transaction
                .as_ref()
                .map_or(0, |transaction| transaction.size)
            + session
                .subscriptions
                .as_ref()
                .map_or(0, |subscriptions| subscriptions.size)
            + session.wait.as_ref().map_or(0, |wait| wait.request.size())
            + self.watches.usage_of(session.handle).1
            + self
                .tracking
                .of(session.handle)
                .map_or(0, |tracker| tracker.prefixes_size)
    }

    fn describe_session(
        &self,
        session: &Session,
        reply: &ReplyBuffer,
        input: InputUsage,
    ) -> String {
        let (address, local_address) = session.addresses(&self.config);
        let (buffered, buffer, chunks) = reply.chunks.shape();
        let (labels, transaction) = (session.labels.as_deref(), session.transaction.as_deref());
        let seconds_since = |millis: u64| self.clock.millis().saturating_sub(millis) / 1000;
        let fields: [(&str, &dyn std::fmt::Display); 31] = [
            ("id", &session.handle.id),
            ("addr", &address),
            ("laddr", &local_address),
            ("fd", &session.descriptor),
            ("name", &lossy(session.name())),
            ("age", &seconds_since(session.connected_at)),
            ("idle", &seconds_since(session.active_at)),
            ("flags", &self.flag_letters(session)),
            ("db", &session.db),
            ("sub", &session.subscribed(Topic::Channel).len()),
            ("psub", &session.subscribed(Topic::Pattern).len()),
            ("ssub", &session.subscribed(Topic::Shard).len()),
            (
                "multi",
                &transaction.map_or(-1, |transaction| transaction.len() as i64),
            ),
            ("qbuf", &input.waiting),
            ("qbuf-free", &input.allocated.saturating_sub(input.waiting)),
            (
                "argv-mem",
                &session.wait.as_ref().map_or(0, |wait| wait.request.size()),
            ),
            (
                "multi-mem",
                &transaction.map_or(0, |transaction| transaction.size),
            ),
            ("rbs", &buffer),
            ("rbp", &buffered),
            ("obl", &buffered),
            ("oll", &chunks),
            (
                "omem",
                &if session.role == Role::Replica {
                    self.clients
                        .get(session.handle)
                        .map_or(0, |client| client.stream_owed)
                } else {
                    reply.chunks.excess()
                },
            ),
            ("tot-mem", &self.client_memory(session, reply, input)),
            ("events", &if chunks > 0 { "rw" } else { "r" }),
            (
                "cmd",
                &session
                    .last_command
                    .map_or("NULL", |command| self.commands.name(command)),
            ),
            (
                "user",
                &session.user.as_ref().map_or("(superuser)".into(), |user| {
                    lossy(&user.borrow().name).into_owned()
                }),
            ),
            ("redir", &self.tracking.redirect_id(session.handle)),
            ("resp", &(2 + u8::from(reply.is_resp3()))),
            (
                "lib-name",
                &lossy(labels.map_or(&[], |labels| &labels.library)),
            ),
            (
                "lib-ver",
                &lossy(labels.map_or(&[], |labels| &labels.library_version)),
            ),
            ("watch", &self.watches.usage_of(session.handle).0),
        ];
        fields
            .map(|(name, value)| format!("{name}={value}"))
            .join(" ")
    }

    fn flag_letters(&self, session: &Session) -> String {
        let tracker = self.tracking.of(session.handle);
        let flags = [
            ('O', session.mode.contains(Mode::MONITOR)),
            ('S', session.role == Role::Replica),
            ('M', session.role == Role::Primary),
            ('P', session.subscriptions.is_some()),
            ('x', session.transaction.is_some()),
            ('b', session.wait.is_some()),
            ('t', tracker.is_some()),
            (
                'R',
                tracker.is_some_and(|tracker| tracker.is_redirect_broken),
            ),
            ('B', tracker.is_some_and(|tracker| tracker.is_broadcast)),
            ('d', self.watches.is_dirty(session.handle, i64::MIN)),
            ('c', session.mode.contains(Mode::CLOSE_AFTER_REPLY)),
            ('U', matches!(session.endpoints, Endpoints::Unix)),
            ('e', session.mode.contains(Mode::NO_EVICT)),
            ('T', session.mode.contains(Mode::NO_TOUCH)),
        ];
        let letters: String = flags
            .iter()
            .filter(|flag| flag.1)
            .map(|flag| flag.0)
            .collect();
        if letters.is_empty() {
            "N".into()
        } else {
            letters
        }
    }
}
