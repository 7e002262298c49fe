//! Runs the requests that a client has sent, in order.

use super::clients::{Client, Handle};
use super::lookahead::Lookahead;
use super::session::{Mode, Role, Session};
use super::{Core, Engine};
use crate::resp::{ProtocolError, ReplyBuffer, RequestLimits};
use crate::text::quoting;

/// A client's share of a turn. What is left over runs after the others have had theirs.
const REQUESTS_PER_TURN: usize = 1024;
/// Without an output limit, a client that does not read its replies has to wait beyond this.
const UNREAD_REPLIES: usize = 512 << 20;
/// What a client may leave unread before it has authenticated.
const UNAUTHENTICATED_REPLIES: usize = 1024;
const UNAUTHENTICATED_BACKLOG: usize = 1 << 20;

impl Engine {
    #[inline]
    pub fn may_run(&self, session: &Session, reply: &ReplyBuffer) -> bool {
        session.wait.is_none()
            && !session.mode.contains(Mode::CLOSE_AFTER_REPLY)
            && !reply.exceeded_limit()
            && reply.len() < UNREAD_REPLIES
            && self.clients.is_open(session.handle)
            && !self.shutdown.is_done
            && !(self.calls.is_nested() && session.role == Role::Primary)
    }

    /// The client has closed its sending side. It still gets the replies that it is owed.
    pub fn end_of_input(&mut self, handle: Handle) {
        match self.clients.get_mut(handle) {
            Some(client) if client.reply.len() >= UNREAD_REPLIES => {}
            Some(client) if client.session.role == Role::Client => {
                client.session.mode |= Mode::CLOSE_AFTER_REPLY;
                self.queue_write(handle);
            }
            _ => self.close(handle),
        }
    }

    /// The reactor has sent some of a client's replies, of which `unsent_before` bytes were waiting.
    #[inline]
    pub fn replies_sent(&mut self, handle: Handle, unsent_before: usize) {
        self.account_for(handle);
        if !self.replication.replicas.is_empty() {
            self.note_sent_to_replica(handle);
        }
        if unsent_before >= UNREAD_REPLIES
            && self
                .clients
                .get(handle)
                .is_some_and(|client| client.reply.len() < UNREAD_REPLIES)
        {
            self.clients.to_run.push(handle);
        }
    }
}

impl Core<'_> {
    /// Runs what a client has sent, up to its share of the turn. Says whether some is left over.
    pub fn run_client(&mut self, handle: Handle) -> bool {
        let Some(mut client) = self.engine.check_out(handle) else {
            return false;
        };
        client
            .reply
            .chunks
            .ensure_buffer(&mut self.engine.clients.buffer_pool);
        let mut lookahead = self.engine.lookahead.take().unwrap_or_default();
        client.session.active_at = self.engine.clock.millis();
        self.engine.calls.input = client.input_usage();
        let mut share = REQUESTS_PER_TURN;
        while share > 0
            && !client.input.is_drained()
            && self.engine.may_run(&client.session, &client.reply)
        {
            let count = match self.run_batch(&mut client, &mut lookahead) {
                0 => usize::from(self.run_one(&mut client)),
                count => count,
            };
            if count == 0 {
                break;
            }
            share = share.saturating_sub(count);
        }
        if client.session.mode.contains(Mode::CLOSE_AFTER_REPLY) {
            client.input = Default::default();
        }
        client
            .input
            .release_buffer(&mut self.engine.clients.spare_input);
        let is_authenticated = self.engine.is_authenticated(&client.session);
        let backlog = client.input.backlog()
            + client
                .session
                .transaction
                .as_ref()
                .map_or(0, |queue| queue.size);
        let limit = if is_authenticated {
            self.engine.config.client_query_buffer_limit
        } else {
            UNAUTHENTICATED_BACKLOG
        };
        let is_flooding = backlog > limit && !client.session.is_from_primary_or_aof();
        let is_deaf = !is_authenticated && client.reply.chunks.excess() > UNAUTHENTICATED_REPLIES;
        match client.session.role {
            Role::Replica => self.engine.hear_replica(handle),
            Role::Primary => self.engine.commit_stream(),
            _ => {}
        }
        self.engine.lookahead = Some(lookahead);
        self.engine.check_in(client);
        if is_flooding {
            log::warn!(
                "Closing a client whose unprocessed input is over its limit: {}",
                self.engine.describe(handle)
            );
            self.engine.stats.query_limit_disconnections += 1;
            self.engine.close(handle);
        } else if is_deaf {
            self.engine.close_for_output_limit(handle);
        }
        self.engine.evict_clients();
        share == 0
    }

    /// The fast path. Returns how many requests it ran.
    #[inline]
    fn run_batch(&mut self, client: &mut Client, lookahead: &mut Lookahead) -> usize {
        let Client {
            input,
            reply,
            session,
            ..
        } = client;
        if !input.is_between_requests() || !session.mode.contains(Mode::AUTHENTICATED) {
            return 0;
        }
        lookahead.scan(
            input.unparsed(),
            &self.engine.commands,
            &self.db.databases()[session.db],
        );
        self.engine.clock.tick();
        let (mut count, mut consumed) = (0, 0);
        let mut cx = self.as_client(session, reply);
        for (request, wire_len, command) in lookahead.requests(input.unparsed()) {
            cx.dispatch(command, request);
            if cx.session.role == Role::Primary {
                cx.engine.note_stream_request(cx.session, wire_len);
            }
            (count, consumed) = (count + 1, consumed + wire_len);
            if !cx.engine.may_run(cx.session, cx.reply)
                || !cx.session.mode.contains(Mode::AUTHENTICATED)
            {
                break;
            }
        }
        input.skip(consumed);
        count
    }

    /// The general path: inline, large, partial and malformed requests. Says whether it ran one.
    fn run_one(&mut self, client: &mut Client) -> bool {
        let Client {
            input,
            reply,
            session,
            ..
        } = client;
        input.set_limits(RequestLimits {
            max_bulk_len: if session.is_from_primary_or_aof() {
                isize::MAX as usize
            } else {
                self.engine.config.proto_max_bulk_len
            },
            unauthenticated: !self.engine.is_authenticated(session),
            legacy_bulk: self.engine.config.legacy_bulk_commands,
        });
        match input.next_request() {
            Ok(Some(request)) => {
                self.engine.clock.tick();
                let command = self.engine.commands.resolve(request);
                self.as_client(session, reply).dispatch(command, request);
                self.engine
                    .note_stream_request(session, input.finish_request());
                return true;
            }
            Ok(None) => {}
            Err(error) => self.refuse_stream(client, error),
        }
        false
    }

    #[cold]
    fn refuse_stream(&mut self, client: &mut Client, error: ProtocolError) {
        let Client {
            input,
            reply,
            session,
            ..
        } = client;
        let (address, _) = session.addresses(&self.engine.config);
        // Before authentication, the bytes may well be a password.
        let is_shown = session.mode.contains(Mode::AUTHENTICATED)
            && !self.engine.config.hide_user_data_from_log;
        let sample = &input.unparsed()[..input.unparsed().len().min(if is_shown { 64 } else { 0 })];
        let level = if session.is_from_primary_or_aof() {
            log::Level::Warn
        } else {
            log::Level::Info
        };
        let text = error
            .to_string()
            .escape_debug()
            .to_string()
            .replace("\\'", "'");
        log::log!(
            level,
            "{text} from client id={} addr={address}, at {}",
            session.handle.id,
            quoting::quote(sample)
        );
        self.as_client(session, reply)
            .fail(&format!("ERR {error}").into());
        session.mode |= Mode::CLOSE_AFTER_REPLY;
    }
}
