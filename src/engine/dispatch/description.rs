//! A client as `CLIENT LIST` and the logs show it.

use std::fmt::{Display, Write};

use crate::engine::clients::{InputUsage, Mode, Role, Session};
use crate::engine::notify::Topic;
use crate::engine::{Context, Engine};
use crate::resp::ReplyBuffer;
use crate::sys::connection::{Endpoints, Handle};
use crate::text::lossy;

/// Fields of the form `name=value`, with spaces between them.
#[derive(Default)]
struct Line(String);

impl Line {
    fn add(&mut self, name: &str, value: impl Display) {
        let separator = if self.0.is_empty() { "" } else { " " };
        write!(self.0, "{separator}{name}={value}").expect("a string takes any text");
    }
}

impl Context<'_> {
    pub fn describe_self(&self) -> String {
        let input = self.call.input_usage;
        self.engine
            .describe_session(self.session, self.reply, input)
    }
}

impl Engine {
    pub fn describe(&self, handle: Handle) -> String {
        match self.clients.get(handle) {
            Some(client) => {
                self.describe_session(&client.session, &client.reply, client.input_usage())
            }
            None => format!("id={}", handle.id),
        }
    }

    fn describe_session(
        &self,
        session: &Session,
        reply: &ReplyBuffer,
        input: InputUsage,
    ) -> String {
        let handle = session.handle;
        let now = self.clock.now();
        let (address, local_address) = session.addresses(&self.config);
        let (buffered, buffer_size, chunks) = reply.chunks.shape();
        let queued = match &session.transaction {
            Some(transaction) => transaction.len() as i64,
            None => -1,
        };
        let unsent_output = match self.clients.get(handle) {
            Some(client) => client.unsent_output(),
            None if session.role == Role::Replica => 0,
            None => reply.chunks.excess(),
        };
        let command = match session.last_command {
            Some(command) => self.commands.name(command),
            None => "NULL",
        };
        let user = match &session.user {
            Some(user) => lossy(&user.borrow().name).into_owned(),
            None => "(superuser)".into(),
        };
        let labels = session.labels.as_deref();
        let library = labels.map_or(&[][..], |labels| &labels.library);
        let library_version = labels.map_or(&[][..], |labels| &labels.library_version);

        let mut line = Line::default();
        line.add("id", handle.id);
        line.add("addr", address);
        line.add("laddr", local_address);
        line.add("fd", session.socket.descriptor);
        line.add("name", lossy(session.name()));
        line.add("age", (now - session.connected_at).as_secs());
        line.add("idle", (now - session.active_at).as_secs());
        line.add("flags", self.flag_letters(session));
        line.add("db", session.db);
        line.add("sub", session.subscribed(Topic::Channel).len());
        line.add("psub", session.subscribed(Topic::Pattern).len());
        line.add("ssub", session.subscribed(Topic::Shard).len());
        line.add("multi", queued);
        line.add("watch", self.notify.watches.key_count_of(handle));
        line.add("qbuf", input.waiting);
        line.add("qbuf-free", input.allocated.saturating_sub(input.waiting));
        line.add("argv-mem", session.wait_memory());
        line.add("multi-mem", session.transaction_memory());
        line.add("rbs", buffer_size);
        line.add("rbp", buffered);
        line.add("obl", buffered);
        line.add("oll", chunks);
        line.add("omem", unsent_output);
        line.add("tot-mem", self.client_memory(session, reply, input));
        line.add("events", if chunks > 0 { "rw" } else { "r" });
        line.add("cmd", command);
        line.add("user", user);
        line.add("redir", self.notify.tracking.redirect_id(handle));
        line.add("resp", if reply.is_resp3() { 3 } else { 2 });
        line.add("lib-name", lossy(library));
        line.add("lib-ver", lossy(library_version));
        line.add("io-thread", 0);
        line.add("tot-net-in", session.traffic.input_bytes);
        line.add("tot-net-out", session.traffic.output_bytes);
        line.add("tot-cmds", session.traffic.calls);
        line.0
    }

    pub fn flag_letters(&self, session: &Session) -> String {
        let tracker = self.notify.tracking.of(session.handle);
        let is_redirect_broken = tracker.is_some_and(|tracker| tracker.is_redirect_broken);
        let flags = [
            ('O', session.mode.contains(Mode::MONITOR)),
            ('S', session.role == Role::Replica),
            ('M', session.role == Role::Primary),
            ('P', session.subscriptions.is_some()),
            ('x', session.transaction.is_some()),
            ('b', session.wait.is_some()),
            ('t', tracker.is_some()),
            ('R', is_redirect_broken),
            ('B', tracker.is_some_and(|tracker| tracker.is_broadcast)),
            ('d', self.notify.watches.is_touched(session.handle)),
            ('c', session.mode.contains(Mode::CLOSE_AFTER_REPLY)),
            ('U', matches!(session.socket.endpoints, Endpoints::Unix)),
            ('r', session.mode.contains(Mode::READS_REPLICAS)),
            ('e', session.mode.contains(Mode::NO_EVICT)),
            ('T', session.mode.contains(Mode::NO_TOUCH)),
            ('I', session.mode.contains(Mode::IMPORT_SOURCE)),
        ];
        let mut letters = String::new();
        for (letter, is_set) in flags {
            if is_set {
                letters.push(letter);
            }
        }
        if letters.is_empty() {
            letters.push('N');
        }
        letters
    }
}
