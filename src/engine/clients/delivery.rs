//! Getting replies and messages onto the list of writers, within each client's output limit.

use super::{Clients, Mode, Session, find_client, find_slot};
use crate::config::Config;
use crate::engine::notify::{Message, Recipients};
use crate::resp::ReplyBuffer;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;

/// Messages for clients that are checked out. They follow the running command's reply.
#[derive(Default)]
pub(super) struct Mailbox {
    messages: Vec<(Handle, Message)>,
    /// The bytes that have been posted since it was last empty.
    size: usize,
}

/// The clients, with what it takes to judge their output limits.
pub struct Delivery<'a> {
    clients: &'a mut Clients,
    config: &'a Config,
    now: Instant,
}

impl Clients {
    /// For sending messages. Close whoever `next_overflowed` gives afterwards.
    #[inline]
    pub fn delivery<'a>(&'a mut self, config: &'a Config, now: Instant) -> Delivery<'a> {
        Delivery {
            clients: self,
            config,
            now,
        }
    }

    /// Must follow any write to the reply buffer of a client that is not checked out. Close whoever
    /// `next_overflowed` gives afterwards.
    #[inline]
    pub fn queue_write(&mut self, handle: Handle, config: &Config, now: Instant) {
        self.usage.note_resized(handle, config);
        let Some(client) = find_client(&mut self.slots, handle) else {
            return;
        };
        if client.reply.is_empty() && !client.session.mode.contains(Mode::CLOSE_AFTER_REPLY) {
            client.reply.chunks.release_buffer(&mut self.buffer_pool);
            return;
        }
        let has_chunks = client.reply.chunks.contiguous().is_none();
        if has_chunks && client.is_over_output_limit(config, now) {
            self.note_overflow(handle);
        } else if !client.has_write_queued {
            client.has_write_queued = true;
            self.to_write.push(handle);
        }
    }

    /// A client that has left too much unread. It gets no more messages, and must be closed.
    #[inline]
    pub fn next_overflowed(&mut self) -> Option<Handle> {
        self.overflowed.pop()
    }

    /// Writes the messages that came for a client while it was checked out.
    #[inline]
    pub fn collect_mail(&mut self, session: &Session, reply: &mut ReplyBuffer) {
        if !self.mailbox.messages.is_empty() {
            self.mailbox.collect(session, reply);
        }
    }

    #[cold]
    fn note_overflow(&mut self, handle: Handle) {
        if let Some(slot) = find_slot(&mut self.slots, handle)
            && !slot.is_doomed
        {
            slot.is_doomed = true;
            self.overflowed.push(handle);
        }
    }
}

impl Mailbox {
    fn post(&mut self, client: Handle, message: &Message) {
        if self.messages.is_empty() {
            self.size = 0;
        }
        self.size += message.size();
        self.messages.push((client, message.clone()));
    }

    fn collect(&mut self, session: &Session, reply: &mut ReplyBuffer) {
        let is_own = |(client, _): &mut (Handle, Message)| *client == session.handle;
        for (_, message) in self.messages.extract_if(.., is_own) {
            message.write_to(reply, session.subscriptions.is_some());
        }
    }
}

impl Recipients for Delivery<'_> {
    #[inline]
    fn is_open(&self, client: Handle) -> bool {
        self.clients.is_open(client)
    }

    /// It reaches any client, the running one included.
    fn deliver(&mut self, handle: Handle, message: &Message) {
        let clients = &mut *self.clients;
        let Some(slot) = find_slot(&mut clients.slots, handle).filter(|slot| !slot.is_doomed)
        else {
            return;
        };
        let Some(client) = &mut slot.client else {
            clients.mailbox.post(handle, message);
            // The messages are copied once more, into the reply.
            if clients.mailbox.size > clients.headroom.room() {
                clients.note_overflow(handle);
            }
            return;
        };
        if client.session.mode.contains(Mode::CLOSE_AFTER_REPLY) {
            return;
        }
        client.reply.chunks.borrow_buffer(&mut clients.buffer_pool);
        message.write_to(&mut client.reply, client.session.subscriptions.is_some());
        if clients.headroom.is_too_much_unread(client.reply.len()) {
            clients.note_overflow(handle);
        } else {
            clients.queue_write(handle, self.config, self.now);
        }
    }
}
