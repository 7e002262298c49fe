//! What the reactor calls. It only moves bytes, and each connection's owner says what they mean.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use super::clients::{Mode, Reason, Role, UNREAD_REPLIES};
use super::{Core, Engine, Error};
use crate::resp::ReplyBuffer;
use crate::sys::connection::{Endpoints, Handle, SocketInfo};
use crate::sys::describe;

/// Whom a connection belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    /// Whoever has connected to us, replicas included.
    Client(Handle),
    PrimaryLink(Handle),
}

impl Owner {
    #[inline]
    pub fn handle(self) -> Handle {
        match self {
            Self::Client(handle) | Self::PrimaryLink(handle) => handle,
        }
    }

    /// Whether we opened the connection. Those have slots of their own.
    #[inline]
    pub fn is_outbound(self) -> bool {
        !matches!(self, Self::Client(_))
    }
}

/// Where a connection's next bytes go.
pub enum Input<'a> {
    /// Into the spare capacity of this.
    Buffer(&'a mut Vec<u8>),
    /// There is nothing to read, or the owner has yet to process what it has. Reading no faster than
    /// requests run pushes back on a peer that never stops.
    NotNow,
    /// The owner is gone, or its own command is further up the stack.
    Unavailable,
}

/// What became of the output that [`Engine::output`] gave.
pub struct Sent {
    pub count: usize,
    /// Whether the connection would take more.
    pub is_writable: bool,
    /// Whether all that it took has left the process.
    pub is_flushed: bool,
}

/// Beginning and ending.
impl Engine {
    /// Admits a new connection, or gives the error to send before closing it.
    pub fn admit(&mut self, socket: SocketInfo) -> Result<Owner, Error> {
        match self.admit_client(socket) {
            Ok(handle) => {
                log::debug!("New connection from {}", self.describe(handle));
                Ok(Owner::Client(handle))
            }
            Err(error) => {
                self.observe.stats.rejected_connections += 1;
                Err(error)
            }
        }
    }

    /// The address that a client has connected from.
    pub fn client_address(&self, owner: Owner) -> Option<SocketAddr> {
        let Owner::Client(handle) = owner else {
            return None;
        };
        match self.clients.get(handle)?.session.socket.endpoints {
            Endpoints::Tcp { peer, .. } => Some(peer),
            Endpoints::Unix | Endpoints::None => None,
        }
    }

    /// The peer will send nothing beyond what has arrived. A client that is waiting is closed, so
    /// that no command hands it an element. A flush only delays its reply, so what follows it runs.
    #[inline]
    pub fn peer_hung_up(&mut self, owner: Owner) {
        let Owner::Client(handle) = owner else {
            return;
        };
        let Some(client) = self.clients.get_mut(handle) else {
            return;
        };
        client.session.mode |= Mode::HUNG_UP;
        if let Some(wait) = &client.session.wait
            && !matches!(wait.reason, Reason::Freeing(_))
        {
            self.close(handle);
        }
    }

    /// All that the peer sent has been processed. A client still gets the replies that it is owed.
    pub fn end_of_input(&mut self, owner: Owner) {
        if let Owner::Client(handle) = owner
            && let Some(client) = self.clients.get_mut(handle)
        {
            if client.reply.len() >= UNREAD_REPLIES {
                return;
            }
            if client.session.role == Role::Client {
                client.session.mode |= Mode::CLOSE_AFTER_REPLY;
                self.queue_write(handle);
                return;
            }
        }
        self.connection_lost(owner);
    }

    pub fn connection_failed(&mut self, owner: Owner, error: &io::Error) {
        let cause = describe(error);
        match owner {
            Owner::Client(handle) => {
                log::debug!("Error on connection: {cause} ({})", self.describe(handle));
            }
            Owner::PrimaryLink(_) => {
                log::warn!("Error on connection: {cause} (the link to the primary)");
            }
        }
        self.connection_lost(owner);
    }

    pub fn connection_lost(&mut self, owner: Owner) {
        match owner {
            Owner::Client(handle) => self.close(handle),
            Owner::PrimaryLink(handle) => {
                self.primary_link_lost(handle);
                self.links.close(handle);
            }
        }
    }

    /// A connection whose socket must be closed.
    #[inline]
    pub fn next_closed(&mut self) -> Option<Owner> {
        let client = self.clients.next_closed().map(Owner::Client);
        client.or_else(|| self.links.next_closed())
    }
}

/// Reading.
impl Engine {
    #[inline]
    pub fn input(&mut self, owner: Owner, is_readable: bool) -> Input<'_> {
        let buffer = match owner {
            Owner::Client(handle) => {
                let Some(client) = self.clients.get(handle) else {
                    return Input::Unavailable;
                };
                if !is_readable || client.has_backlog() {
                    return Input::NotNow;
                }
                self.clients.read_target(handle)
            }
            Owner::PrimaryLink(handle) => {
                if !is_readable || self.has_stream_backlog() {
                    return Input::NotNow;
                }
                self.links.read_target(handle)
            }
        };
        buffer.map_or(Input::Unavailable, Input::Buffer)
    }

    /// `count` bytes have been added to the buffer that `input` gave.
    #[inline]
    pub fn note_received(&mut self, owner: Owner, count: usize) {
        match owner {
            Owner::Client(handle) => {
                self.observe.stats.count_read(count);
                if let Some(client) = self.clients.get_mut(handle) {
                    client.session.traffic.input_bytes += count as u64;
                }
            }
            Owner::PrimaryLink(handle) => {
                self.observe.stats.count_replication_read(count);
                self.primary_link_received(handle);
            }
        }
    }

    /// Whether the owner is in the middle of something large, which is worth several reads a turn.
    #[inline]
    pub fn wants_more_input(&self, owner: Owner) -> bool {
        let Owner::Client(handle) = owner else {
            return false;
        };
        let client = self.clients.get(handle);
        client.is_some_and(|client| client.input.is_in_big_argument())
    }

    /// Asks for the owner's input to be processed in a later turn.
    pub fn process_later(&mut self, owner: Owner) {
        if let Owner::Client(handle) = owner
            && self.clients.is_open(handle)
        {
            self.clients.schedule_run(handle);
        }
    }

    /// Adds the owners who have input that can be processed without another read.
    #[inline]
    pub fn take_runnable(&mut self, runnable: &mut VecDeque<Owner>) {
        runnable.extend(self.clients.take_runnable().map(Owner::Client));
    }
}

/// Writing.
impl Engine {
    #[inline]
    pub fn has_writers(&self) -> bool {
        self.clients.has_writers() || self.links.has_writers()
    }

    /// Adds the owners who have something to send. Each must be given to `output`.
    #[inline]
    pub fn take_writers(&mut self, writers: &mut Vec<Owner>) {
        writers.extend(self.clients.take_writers().map(Owner::Client));
        self.links.take_writers(writers);
    }

    /// What to send. Consume what the connection takes, and then call `note_sent`.
    #[inline]
    pub fn output(&mut self, owner: Owner) -> Option<&mut ReplyBuffer> {
        match owner {
            Owner::Client(handle) => self.clients.begin_write(handle),
            Owner::PrimaryLink(handle) => self.links.output(handle),
        }
    }

    #[inline]
    pub fn note_sent(&mut self, owner: Owner, sent: Sent) {
        match owner {
            Owner::Client(handle) => self.note_sent_to_client(handle, &sent),
            Owner::PrimaryLink(handle) => {
                self.observe.stats.count_write(sent.count);
                if sent.is_writable {
                    self.links.queue_write(handle);
                }
            }
        }
    }

    /// A connection that was full takes bytes again.
    pub fn resume_writing(&mut self, owner: Owner) {
        match owner {
            Owner::Client(handle) => self.queue_write(handle),
            Owner::PrimaryLink(handle) => self.links.queue_write(handle),
        }
    }

    #[inline]
    fn note_sent_to_client(&mut self, handle: Handle, sent: &Sent) {
        let now = self.clock.now();
        let Some(client) = self
            .clients
            .end_write(handle, sent.count, sent.is_writable, now)
        else {
            return;
        };
        let is_replica = client.session.role == Role::Replica;
        let is_finished = client.session.mode.contains(Mode::CLOSE_AFTER_REPLY)
            && client.reply.is_empty()
            && sent.is_flushed;
        if is_finished {
            self.close(handle);
        }
        if sent.count == 0 {
            return;
        }
        self.note_client_resized(handle);
        if is_replica {
            self.observe.stats.count_replication_write(sent.count);
            self.replica_output_sent(handle);
        } else {
            self.observe.stats.count_write(sent.count);
        }
    }
}

impl Core<'_> {
    /// Acts on what an owner has received, up to its share of the turn. Says whether some is left.
    #[inline]
    pub fn process_input(&mut self, owner: Owner) -> bool {
        match owner {
            Owner::Client(handle) => {
                self.answer_flush(handle);
                self.run_client(handle)
            }
            // Replication acts on it in `run_due_work`, which no load or script interrupts.
            Owner::PrimaryLink(_) => false,
        }
    }

    pub fn open_primary_link(&mut self, peer: SocketAddr) -> io::Result<Handle> {
        let owner = self.engine.links.add(Owner::PrimaryLink);
        let handle = owner.handle();
        let uses_tls = self.engine.config.tls_replication;
        match self.io.connect(owner, peer, uses_tls, self.engine) {
            Ok(socket) => {
                self.engine.links.set_socket(handle, socket);
                Ok(handle)
            }
            Err(error) => {
                self.engine.links.close(handle);
                Err(error)
            }
        }
    }
}
