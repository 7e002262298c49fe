//! Which stream our data follows, which it followed before, and how much of them we can replay.

use super::Backlog;
use crate::sys::random;

pub struct History {
    pub id: String,
    /// The id before a promotion or a restart, and the offset up to which the two streams are one.
    pub previous: Option<(String, u64)>,
    /// While there is none, nothing is counted, and nobody can continue from us.
    pub backlog: Option<Backlog>,
    /// Where counting stopped.
    idle_offset: u64,
}

impl History {
    pub fn fresh_id() -> String {
        random::hex(20)
    }

    /// A stream that nobody else has.
    pub fn new(offset: u64) -> Self {
        Self {
            id: Self::fresh_id(),
            previous: None,
            backlog: None,
            idle_offset: offset,
        }
    }

    /// Another server's stream, from `offset` on.
    pub fn following(id: String, offset: u64) -> Self {
        Self {
            id,
            previous: None,
            backlog: Some(Backlog::starting_at(offset)),
            idle_offset: offset,
        }
    }

    pub fn offset(&self) -> u64 {
        self.backlog.as_ref().map_or(self.idle_offset, Backlog::end)
    }

    /// Goes on under another id. Those who followed the old one this far can still continue.
    pub fn branch(&mut self, id: String) {
        self.previous = Some((std::mem::replace(&mut self.id, id), self.offset()));
    }

    /// Whether someone who has `offset` bytes of the stream `id` can be sent just the rest.
    pub fn check_continuation(&self, id: &[u8], offset: u64) -> Result<(), &'static str> {
        let is = |known: &String| id.eq_ignore_ascii_case(known.as_bytes());
        match &self.previous {
            _ if is(&self.id) => {}
            Some((previous, shared)) if is(previous) && offset <= *shared => {}
            Some((previous, _)) if is(previous) => {
                return Err("it has gone further than we had with that replication ID");
            }
            _ => return Err("it has no replication ID in common with us"),
        }
        let is_held = self
            .backlog
            .as_ref()
            .is_some_and(|backlog| (backlog.start()..=backlog.end()).contains(&offset));
        if is_held {
            Ok(())
        } else {
            Err("its offset is not in the backlog")
        }
    }
}
