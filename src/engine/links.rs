//! The buffers of the connections that we have opened to other servers.

use slab::Slab;

use super::Owner;
use crate::resp::ReplyBuffer;
use crate::sys::connection::{Handle, SocketInfo};

const READ_SIZE: usize = 256 * 1024;

struct Link {
    owner: Owner,
    socket: SocketInfo,
    input: Vec<u8>,
    output: ReplyBuffer,
    has_write_queued: bool,
}

#[derive(Default)]
pub struct Links {
    slots: Slab<Link>,
    last_id: u64,
    to_write: Vec<Owner>,
    closed: Vec<Owner>,
}

/// For a link's owner.
impl Links {
    /// What has arrived. The owner takes out what it has dealt with.
    pub fn input(&mut self, link: Handle) -> Option<&mut Vec<u8>> {
        Some(&mut self.get_mut(link)?.input)
    }

    pub fn send(&mut self, link: Handle, bytes: &[u8]) {
        if let Some(link) = self.get_mut(link) {
            link.output.raw(bytes);
        }
        self.queue_write(link);
    }

    pub fn socket(&self, link: Handle) -> Option<SocketInfo> {
        let found = self.slots.get(link.slot)?;
        (found.owner.handle() == link).then_some(found.socket)
    }

    /// Ends the connection at once, dropping whatever has not been sent.
    pub fn close(&mut self, link: Handle) {
        if self.get_mut(link).is_some() {
            let removed = self.slots.remove(link.slot);
            self.closed.push(removed.owner);
        }
    }

    pub fn release_spare_memory(&mut self) {
        for (_, link) in &mut self.slots {
            link.input.shrink_to_fit();
        }
    }
}

/// For `connections.rs`.
impl Links {
    pub(super) fn add(&mut self, owner_of: fn(Handle) -> Owner) -> Owner {
        self.last_id += 1;
        let owner = owner_of(Handle {
            id: self.last_id,
            slot: self.slots.vacant_key(),
        });
        self.slots.insert(Link {
            owner,
            socket: SocketInfo::NONE,
            input: Vec::new(),
            output: ReplyBuffer::new(),
            has_write_queued: false,
        });
        owner
    }

    pub(super) fn set_socket(&mut self, link: Handle, socket: SocketInfo) {
        if let Some(link) = self.get_mut(link) {
            link.socket = socket;
        }
    }

    /// The input, with room for another read.
    pub(super) fn read_target(&mut self, link: Handle) -> Option<&mut Vec<u8>> {
        let input = self.input(link)?;
        input.reserve(READ_SIZE);
        Some(input)
    }

    /// The output of a link that has been taken off the list of writers.
    pub(super) fn output(&mut self, link: Handle) -> Option<&mut ReplyBuffer> {
        let link = self.get_mut(link)?;
        link.has_write_queued = false;
        Some(&mut link.output)
    }

    pub(super) fn queue_write(&mut self, link: Handle) {
        if let Some(link) = self.get_mut(link)
            && !link.output.is_empty()
            && !link.has_write_queued
        {
            link.has_write_queued = true;
            let owner = link.owner;
            self.to_write.push(owner);
        }
    }

    #[inline]
    pub(super) fn has_writers(&self) -> bool {
        !self.to_write.is_empty()
    }

    #[inline]
    pub(super) fn take_writers(&mut self, writers: &mut Vec<Owner>) {
        writers.append(&mut self.to_write);
    }

    #[inline]
    pub(super) fn next_closed(&mut self) -> Option<Owner> {
        self.closed.pop()
    }

    fn get_mut(&mut self, link: Handle) -> Option<&mut Link> {
        let found = self.slots.get_mut(link.slot)?;
        (found.owner.handle() == link).then_some(found)
    }
}
