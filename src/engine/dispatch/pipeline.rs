//! Runs the requests that a client has sent, in order.

use super::Lookahead;
use crate::engine::clients::{Client, Mode, Role, Session, UNREAD_REPLIES};
use crate::engine::{Core, Engine};
use crate::resp::{ProtocolError, ReplyBuffer, RequestLimits, RequestParser};
use crate::sys::connection::Handle;
use crate::text::quoting;

/// A client's share of a turn. What is left over runs after the others have had theirs.
const REQUESTS_PER_TURN: usize = 1024;
/// What a client may leave unread, and unprocessed, before it has authenticated.
const UNAUTHENTICATED_REPLIES: usize = 1024;
const UNAUTHENTICATED_BACKLOG: usize = 1 << 20;
/// How much of a malformed request the log shows.
const LOGGED_INPUT: usize = 64;

impl Engine {
    #[inline]
    fn may_run(&self, session: &Session, reply: &ReplyBuffer) -> bool {
        session.wait.is_none()
            && !session.mode.contains(Mode::CLOSE_AFTER_REPLY)
            && !reply.exceeded_limit()
            && reply.len() < UNREAD_REPLIES
            && self.clients.is_open(session.handle)
            && !self.shutdown.is_done()
            && !(self.is_nested() && session.role == Role::Primary)
    }

    #[inline]
    fn is_over_query_limit(&self, client: &Client) -> bool {
        let limit = if self.is_authenticated(&client.session) {
            self.config.client_query_buffer_limit
        } else {
            UNAUTHENTICATED_BACKLOG
        };
        let backlog = client.input.backlog() + client.session.transaction_memory();
        backlog > limit && !client.session.is_from_primary_or_aof()
    }

    #[cold]
    fn close_for_query_limit(&mut self, handle: Handle) {
        let description = self.describe(handle);
        log::warn!("Closing a client whose unprocessed input is over its limit: {description}");
        self.observe.stats.query_limit_disconnections += 1;
        self.close(handle);
    }
}

impl Core<'_> {
    /// Runs what a client has sent, up to its share of the turn. Says whether some is left over.
    pub fn run_client(&mut self, handle: Handle) -> bool {
        let Some(mut client) = self.engine.check_out(handle) else {
            return false;
        };
        self.engine.clients.provide_buffer(&mut client);
        client.session.active_at = self.engine.clock.now();

        let has_backlog = self.run_share(&mut client);
        client.set_backlog(has_backlog);
        if client.session.mode.contains(Mode::CLOSE_AFTER_REPLY) {
            client.input = RequestParser::new();
        }

        let engine = &mut *self.engine;
        engine.clients.reclaim_input(&mut client);
        match client.session.role {
            Role::Replica => engine.hear_replica(handle),
            Role::Primary => engine.commit_stream(),
            Role::Client | Role::Script | Role::Aof => {}
        }
        let is_over_query_limit = engine.is_over_query_limit(&client);
        let is_over_output_limit = !engine.is_authenticated(&client.session)
            && client.reply.chunks.excess() > UNAUTHENTICATED_REPLIES;
        engine.check_in(client);

        if is_over_query_limit {
            engine.close_for_query_limit(handle);
        } else if is_over_output_limit {
            engine.close_for_output_limit(handle);
        }
        engine.evict_clients();
        has_backlog
    }

    #[inline]
    fn run_share(&mut self, client: &mut Client) -> bool {
        // A client that is served within another's script makes its own.
        let mut lookahead = self.engine.lookahead.take().unwrap_or_default();
        let mut total = 0;
        while total < REQUESTS_PER_TURN
            && !client.input.is_drained()
            && self.engine.may_run(&client.session, &client.reply)
        {
            let count = self.run_batch(client, &mut lookahead);
            if count > 0 {
                total += count;
            } else if self.run_one(client) {
                total += 1;
            } else {
                break;
            }
        }
        self.engine.lookahead = Some(lookahead);
        total >= REQUESTS_PER_TURN && !client.input.is_drained()
    }

    /// The fast path. Returns how many requests it ran.
    #[inline]
    fn run_batch(&mut self, client: &mut Client, lookahead: &mut Lookahead) -> usize {
        let input_usage = client.input_usage();
        let Client {
            input,
            reply,
            session,
            ..
        } = client;
        if !input.is_between_requests() || !session.mode.contains(Mode::AUTHENTICATED) {
            return 0;
        }
        let database = &self.db.databases()[session.db];
        lookahead.scan(input.unparsed(), &self.engine.commands, database);
        self.engine.clock.tick();

        let mut count = 0;
        let mut consumed = 0;
        let mut cx = self.as_client(session, reply);
        cx.call.input_usage = input_usage;
        for (request, wire_len, command) in lookahead.requests(input.unparsed()) {
            cx.dispatch(command, request);
            if cx.session.role == Role::Primary {
                cx.engine.note_stream_request(cx.session, wire_len);
            }
            count += 1;
            consumed += wire_len;
            let is_authenticated = cx.session.mode.contains(Mode::AUTHENTICATED);
            if !is_authenticated || !cx.engine.may_run(cx.session, cx.reply) {
                break;
            }
        }
        input.skip(consumed);
        count
    }

    /// The general path: inline, large, partial and malformed requests. Says whether it ran one.
    fn run_one(&mut self, client: &mut Client) -> bool {
        let input_usage = client.input_usage();
        let Client {
            input,
            reply,
            session,
            ..
        } = client;
        let max_bulk_len = if session.is_from_primary_or_aof() {
            isize::MAX as usize
        } else {
            self.engine.config.proto_max_bulk_len
        };
        input.set_limits(RequestLimits {
            max_bulk_len,
            unauthenticated: !self.engine.is_authenticated(session),
            legacy_bulk: self.engine.config.legacy_bulk_commands,
        });
        let request = match input.next_request() {
            Ok(Some(request)) => request,
            Ok(None) => return false,
            Err(error) => {
                self.refuse_input(client, error);
                return false;
            }
        };
        self.engine.clock.tick();
        let command = self.engine.commands.resolve(request);
        let mut cx = self.as_client(session, reply);
        cx.call.input_usage = input_usage;
        cx.dispatch(command, request);
        drop(cx);

        let wire_len = input.finish_request();
        if session.role == Role::Primary {
            self.engine.note_stream_request(session, wire_len);
        }
        true
    }

    /// Answers a protocol error, after which the client's input cannot be read any more.
    #[cold]
    fn refuse_input(&mut self, client: &mut Client, error: ProtocolError) {
        let config = &self.engine.config;
        let session = &mut client.session;
        let (address, _) = session.addresses(config);
        // Before authentication, the bytes may well be a password.
        let is_shown =
            session.mode.contains(Mode::AUTHENTICATED) && !config.hide_user_data_from_log;
        let unparsed = client.input.unparsed();
        let shown_len = if is_shown { LOGGED_INPUT } else { 0 };
        let sample = quoting::quote(&unparsed[..unparsed.len().min(shown_len)]);
        let level = if session.is_from_primary_or_aof() {
            log::Level::Warn
        } else {
            log::Level::Info
        };
        let escaped = error.to_string().escape_debug().to_string();
        let text = escaped.replace("\\'", "'");
        let id = session.handle.id;
        log::log!(
            level,
            "{text} from client id={id} addr={address}, at {sample}"
        );

        let mut cx = self.as_client(session, &mut client.reply);
        cx.fail(&format!("ERR {error}").into());
        cx.session.mode |= Mode::CLOSE_AFTER_REPLY;
    }
}
