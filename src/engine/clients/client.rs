//! One client's buffers, and the limit on its output.

use std::time::Duration;

use super::{Role, Session};
use crate::config::{Config, OutputLimit};
use crate::resp::{ReplyBuffer, RequestParser};
use crate::sys::clock::Instant;

/// Without an output limit, a client that does not read its replies has to wait beyond this.
pub const UNREAD_REPLIES: usize = 512 << 20;

/// The bytes waiting in a query buffer, and the bytes that it holds in all.
#[derive(Clone, Copy, Default)]
pub struct InputUsage {
    pub waiting: usize,
    pub allocated: usize,
}

pub struct Client {
    pub input: RequestParser,
    pub reply: ReplyBuffer,
    pub session: Session,
    /// Whether it is on the list of clients with something to send.
    pub(super) has_write_queued: bool,
    has_backlog: bool,
    stream_owed: usize,
    over_soft_limit_since: Option<Instant>,
}

impl Client {
    pub(super) fn new(session: Session) -> Self {
        Self {
            input: RequestParser::new(),
            reply: ReplyBuffer::new(),
            session,
            has_write_queued: false,
            has_backlog: false,
            stream_owed: 0,
            over_soft_limit_since: None,
        }
    }

    #[inline]
    pub fn input_usage(&self) -> InputUsage {
        InputUsage {
            waiting: self.input.waiting(),
            allocated: self.input.allocated(),
        }
    }

    /// Whether requests were left over when its share of the last turn ended.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.has_backlog
    }

    #[inline]
    pub fn set_backlog(&mut self, has_backlog: bool) {
        self.has_backlog = has_backlog;
    }

    /// Says how much of the stream a replica has yet to be sent.
    pub fn set_stream_owed(&mut self, bytes: usize) {
        self.stream_owed = bytes;
    }

    /// The bytes that count against its output limit.
    pub fn unsent_output(&self) -> usize {
        if self.session.role == Role::Replica {
            self.stream_owed
        } else {
            self.reply.chunks.excess()
        }
    }

    /// Whether it has left too many replies unread, or many for too long.
    pub fn is_over_output_limit(&mut self, config: &Config, now: Instant) -> bool {
        let unsent = self.unsent_output();
        let limit = self.output_limit(config);
        if limit.soft != 0 && unsent >= limit.soft {
            let since = *self.over_soft_limit_since.get_or_insert(now);
            if now - since > Duration::from_secs(limit.soft_seconds) {
                return true;
            }
        } else {
            self.over_soft_limit_since = None;
        }
        self.reply.exceeded_limit() || (limit.hard != 0 && unsent >= limit.hard)
    }

    fn output_limit(&self, config: &Config) -> OutputLimit {
        if self.session.role == Role::Primary {
            return OutputLimit::default();
        }
        let mut limit = config.client_output_buffer_limit[self.session.class() as usize];
        if self.session.role == Role::Replica && limit.hard != 0 {
            // A smaller limit would drop every replica that catches up from the backlog.
            limit.hard = limit.hard.max(config.repl_backlog_size);
        }
        limit
    }

    /// Bounds the replies of its turn: by its hard limit, or else by the memory that is left.
    #[inline]
    pub(super) fn limit_replies(&mut self, config: &Config, room: usize) {
        let hard_limit = config.client_output_buffer_limit[self.session.class() as usize].hard;
        let chunks = &mut self.reply.chunks;
        if self.session.role != Role::Client {
            chunks.set_limit(None);
        } else if hard_limit != 0 {
            chunks.set_limit(Some(hard_limit));
        } else {
            chunks.set_memory_limit(chunks.len().saturating_add(room));
        }
    }
}
