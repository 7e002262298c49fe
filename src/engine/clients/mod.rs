//! The connected clients: their sessions and buffers, their waits, and the limits on them.

mod blocking;
mod client;
mod delivery;
mod headroom;
mod pause;
mod session;
mod timeout;
mod transaction;
mod usage;

use std::collections::BTreeMap;

use slab::Slab;

pub use blocking::{Blocking, KeyWait, Reason, Ticket, Wait};
pub use client::{Client, InputUsage, UNREAD_REPLIES};
pub use delivery::Delivery;
pub use headroom::{Headroom, check_delivery};
pub use pause::{Pause, PausePurpose, PauseScope};
pub use session::{Mode, Role, Session};
pub use timeout::Timeout;
pub use transaction::Transaction;
pub use usage::Usage;

use crate::config::Config;
use crate::resp::ReplyBuffer;
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;
use delivery::Mailbox;

/// Reply buffers kept for reuse: enough for the clients of one busy turn.
const POOLED_BUFFERS: usize = 128;

struct Slot {
    id: u64,
    /// Empty while the client is checked out.
    client: Option<Box<Client>>,
    /// It is to be removed as soon as that can be done.
    is_doomed: bool,
}

/// A client is checked out while its command runs, so that the command can reach all the others.
pub struct Clients {
    pub blocking: Blocking,
    pub pause: Pause,
    pub headroom: Headroom,
    pub usage: Usage,

    slots: Slab<Slot>,
    slot_by_id: BTreeMap<u64, usize>,
    last_id: u64,
    mailbox: Mailbox,

    /// Reply buffers that no client is using.
    buffer_pool: Vec<Vec<u8>>,
    /// The query buffer that the next reading client borrows.
    spare_input: Vec<u8>,

    /// Clients with replies to send.
    to_write: Vec<Handle>,
    /// Clients with requests that can run without another read.
    to_run: Vec<Handle>,
    /// Clients that have left too much unread, and that the engine has yet to close.
    overflowed: Vec<Handle>,
    /// Clients that are gone, whose sockets the reactor has yet to close.
    closed: Vec<Handle>,
}

impl Default for Clients {
    fn default() -> Self {
        Self {
            blocking: Blocking::default(),
            pause: Pause::default(),
            headroom: Headroom::default(),
            usage: Usage::default(),
            slots: Slab::new(),
            slot_by_id: BTreeMap::new(),
            last_id: 0,
            mailbox: Mailbox::default(),
            buffer_pool: Vec::with_capacity(POOLED_BUFFERS),
            spare_input: Vec::new(),
            to_write: Vec::new(),
            to_run: Vec::new(),
            overflowed: Vec::new(),
            closed: Vec::new(),
        }
    }
}

/// Finding clients.
impl Clients {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Oldest first.
    pub fn handles(&self) -> impl Iterator<Item = Handle> {
        self.handles_after(0)
    }

    /// The clients with an id above `id`, oldest first.
    pub fn handles_after(&self, id: u64) -> impl Iterator<Item = Handle> {
        let later = self.slot_by_id.range(id + 1..);
        later.map(|(&id, &slot)| Handle { id, slot })
    }

    pub fn with_id(&self, id: u64) -> Option<Handle> {
        self.slot_by_id.get(&id).map(|&slot| Handle { id, slot })
    }

    /// All but those that are checked out.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        let slots = self.slots.iter();
        slots.filter_map(|(_, slot)| slot.client.as_deref())
    }

    /// `None` if it is gone or checked out.
    #[inline]
    pub fn get(&self, handle: Handle) -> Option<&Client> {
        let slot = self.slots.get(handle.slot)?;
        slot.client.as_deref().filter(|_| slot.id == handle.id)
    }

    #[inline]
    pub fn get_mut(&mut self, handle: Handle) -> Option<&mut Client> {
        find_client(&mut self.slots, handle)
    }

    /// Like `get_mut`, for writing to its reply. It gets a whole buffer if one is spare.
    pub fn get_with_buffer(&mut self, handle: Handle) -> Option<&mut Client> {
        let client = find_client(&mut self.slots, handle)?;
        client.reply.chunks.borrow_buffer(&mut self.buffer_pool);
        Some(client)
    }

    /// Whether it is still connected, checked out or not.
    #[inline]
    pub fn is_open(&self, handle: Handle) -> bool {
        let slot = self.slots.get(handle.slot);
        slot.is_some_and(|slot| slot.id == handle.id && !slot.is_doomed)
    }
}

/// Coming and going.
impl Clients {
    /// Gives a session its handle and buffers.
    pub fn add(&mut self, mut session: Session) -> Handle {
        self.last_id += 1;
        let handle = Handle {
            id: self.last_id,
            slot: self.slots.vacant_key(),
        };
        session.handle = handle;
        self.slots.insert(Slot {
            id: handle.id,
            client: Some(Box::new(Client::new(session))),
            is_doomed: false,
        });
        self.slot_by_id.insert(handle.id, handle.slot);
        handle
    }

    /// Takes a client out for good. One that is checked out is only doomed, and gives `None`.
    pub fn remove(&mut self, handle: Handle) -> Option<Box<Client>> {
        let slot = find_slot(&mut self.slots, handle)?;
        slot.is_doomed = true;
        let client = slot.client.take()?;
        self.slots.remove(handle.slot);
        self.slot_by_id.remove(&handle.id);
        self.closed.push(handle);
        self.usage.forget(handle);
        Some(client)
    }

    /// Takes a client out to act as it. It must come back through `check_in`.
    #[inline]
    pub fn check_out(&mut self, handle: Handle, config: &Config) -> Option<Box<Client>> {
        let mut client = find_slot(&mut self.slots, handle)?.client.take()?;
        self.headroom.begin_turn();
        client.limit_replies(config, self.headroom.room());
        Some(client)
    }

    #[inline]
    pub fn check_in(&mut self, mut client: Box<Client>) {
        self.collect_mail(&client.session, &mut client.reply);
        let slot = client.session.handle.slot;
        self.slots[slot].client = Some(client);
    }

    #[inline]
    pub fn next_closed(&mut self) -> Option<Handle> {
        self.closed.pop()
    }
}

/// Running and writing.
impl Clients {
    /// Makes the loop run the requests that a client has already sent.
    pub fn schedule_run(&mut self, handle: Handle) {
        self.to_run.push(handle);
    }

    #[inline]
    pub fn has_runnable(&self) -> bool {
        !self.to_run.is_empty()
    }

    #[inline]
    pub fn take_runnable(&mut self) -> impl Iterator<Item = Handle> {
        self.to_run.drain(..)
    }

    #[inline]
    pub fn has_writers(&self) -> bool {
        !self.to_write.is_empty()
    }

    #[inline]
    pub fn take_writers(&mut self) -> impl Iterator<Item = Handle> {
        self.to_write.drain(..)
    }

    /// The replies of a client from `take_writers`. One that is checked out goes back on the list.
    #[inline]
    pub fn begin_write(&mut self, handle: Handle) -> Option<&mut ReplyBuffer> {
        let slot = find_slot(&mut self.slots, handle)?;
        let Some(client) = &mut slot.client else {
            self.to_write.push(handle);
            return None;
        };
        Some(&mut client.reply)
    }

    /// Follows `begin_write`, once `count` bytes have been sent.
    #[inline]
    pub fn end_write(
        &mut self,
        handle: Handle,
        count: usize,
        is_writable: bool,
        now: Instant,
    ) -> Option<&Client> {
        let client = find_client(&mut self.slots, handle)?;
        client.reply.chunks.release_buffer(&mut self.buffer_pool);
        let unsent = client.reply.len();
        client.has_write_queued = unsent > 0 && is_writable;
        if client.has_write_queued {
            self.to_write.push(handle);
        }
        if count > 0 {
            client.session.active_at = now;
            client.session.traffic.output_bytes += count as u64;
        }
        if unsent < UNREAD_REPLIES && unsent + count >= UNREAD_REPLIES {
            self.to_run.push(handle);
        }
        Some(client)
    }
}

/// The buffers that clients share. An idle client holds none.
impl Clients {
    /// Where a client's next bytes go.
    #[inline]
    pub fn read_target(&mut self, handle: Handle) -> Option<&mut Vec<u8>> {
        let client = find_client(&mut self.slots, handle)?;
        Some(client.input.read_target(&mut self.spare_input))
    }

    /// Gives a client that is checked out a whole reply buffer.
    #[inline]
    pub fn provide_buffer(&mut self, client: &mut Client) {
        client.reply.chunks.ensure_buffer(&mut self.buffer_pool);
    }

    /// Like `provide_buffer`, but only if one is spare.
    pub fn lend_spare_buffer(&mut self, client: &mut Client) {
        client.reply.chunks.borrow_buffer(&mut self.buffer_pool);
    }

    #[inline]
    pub fn reclaim_input(&mut self, client: &mut Client) {
        client.input.release_buffer(&mut self.spare_input);
    }

    pub fn pooled_memory(&self) -> usize {
        let replies: usize = self.buffer_pool.iter().map(Vec::capacity).sum();
        replies + self.spare_input.capacity()
    }

    /// Lets the pool dwindle once a burst is over.
    pub fn thin_pool(&mut self) {
        let kept = (self.buffer_pool.len() * 7 / 8).max(1);
        self.buffer_pool.truncate(kept);
    }
}

#[inline]
fn find_slot(slots: &mut Slab<Slot>, handle: Handle) -> Option<&mut Slot> {
    let slot = slots.get_mut(handle.slot)?;
    (slot.id == handle.id).then_some(slot)
}

#[inline]
fn find_client(slots: &mut Slab<Slot>, handle: Handle) -> Option<&mut Client> {
    find_slot(slots, handle)?.client.as_deref_mut()
}
