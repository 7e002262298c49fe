//! Keeps a command and its reply within the memory that is left. See `clients/headroom.rs`.

use crate::engine::{Context, Error, Outcome};
use crate::resp::Deferred;

const REPLY_LOST: Error =
    Error::too_large("OOM the command ran, but its reply is too large for the server's memory");
const GROWTH_TOO_LARGE: Error =
    Error::too_large("OOM command not allowed, as it would take too much memory at once");

impl Context<'_> {
    /// The bytes that this client may still take. What has already happened elsewhere must happen
    /// here too.
    pub fn room(&self) -> usize {
        if self.session.is_from_primary_or_aof() {
            return usize::MAX;
        }
        self.engine.clients.headroom.room()
    }

    /// Refuses to allocate `bytes` that the client did not have to send. With none, it stops a
    /// transaction or a script that has used the memory up.
    pub fn check_growth(&self, bytes: usize) -> Outcome {
        if self.session.is_from_primary_or_aof() || self.engine.clients.headroom.fits(bytes) {
            return Ok(());
        }
        Err(GROWTH_TOO_LARGE)
    }

    /// Lets the reply use memory that has been freed since the client's turn began.
    #[inline]
    pub fn update_reply_limit(&mut self) {
        let room = self.engine.clients.headroom.room_for_reply();
        self.reply.chunks.update_memory_limit(room);
    }

    /// Takes back a reply that has outgrown the memory, and gives the error for its place.
    #[cold]
    pub(super) fn take_back_reply(&mut self, start: &Deferred, outcome: Outcome) -> Error {
        self.reply.take_back_excess(start);
        self.update_reply_limit();
        outcome.err().unwrap_or(REPLY_LOST)
    }
}
