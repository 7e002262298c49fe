//! The connected clients, and the lists that tell the reactor which of them need it.

use slab::Slab;

pub use super::message::Message;
use super::session::{Endpoints, Mode, Role, Session};
use super::{Engine, Error};
use crate::config::{Config, OutputLimit};
use crate::resp::{ReplyBuffer, RequestParser};

/// Reply buffers kept for reuse: enough for the clients of one busy turn.
const POOLED_BUFFERS: usize = 128;

type Pool = Vec<Vec<u8>>;

/// Names a client. Slots are reused, but ids never are, so a stale handle finds nobody.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Handle {
    pub id: u64,
    pub slot: usize,
}

impl Default for Handle {
    fn default() -> Self {
        Self::NONE
    }
}

impl Handle {
    pub const NONE: Self = Self {
        id: 0,
        slot: usize::MAX,
    };
}

pub struct Client {
    pub input: RequestParser,
    pub reply: ReplyBuffer,
    pub session: Session,
    /// Whether it is on the list of clients with something to send.
    pub has_write_queued: bool,
    /// Whether it used up its share of the last turn.
    pub has_backlog: bool,
    /// For a replica, how much of the stream it has yet to be sent. Its output limit applies to that.
    pub stream_owed: usize,
    over_soft_limit_since: Option<u64>,
}

struct Slot {
    id: u64,
    /// Empty while the client is checked out.
    client: Option<Box<Client>>,
    /// It was closed while it was checked out.
    is_doomed: bool,
}

/// A client is checked out while its command runs, so that the command can reach all the others.
pub struct Clients {
    slots: Slab<Slot>,
    by_id: std::collections::BTreeMap<u64, usize>,
    last_id: u64,
    /// Messages for clients that are checked out. They follow the running command's reply.
    mailbox: Vec<(Handle, Message)>,
    mail_size: usize,
    pub buffer_pool: Pool,
    /// The query buffer that the next reading client borrows.
    pub spare_input: Vec<u8>,
    /// Clients with replies to send.
    pub to_write: Vec<Handle>,
    /// Clients with requests that can run without another read.
    pub to_run: Vec<Handle>,
    /// Clients that are gone, whose sockets the reactor must close.
    pub closed: Vec<Handle>,
}

impl Clients {
    pub fn new() -> Self {
        Self {
            slots: Slab::new(),
            by_id: Default::default(),
            last_id: 0,
            mailbox: Vec::new(),
            mail_size: 0,
            buffer_pool: Vec::with_capacity(POOLED_BUFFERS),
            spare_input: Vec::new(),
            to_write: Vec::new(),
            to_run: Vec::new(),
            closed: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn pooled_memory(&self) -> usize {
        self.buffer_pool
            .iter()
            .chain([&self.spare_input])
            .map(Vec::capacity)
            .sum()
    }

    /// Lets the pool dwindle once a burst is over.
    pub(super) fn thin_pool(&mut self) {
        self.buffer_pool
            .truncate((self.buffer_pool.len() * 7 / 8).max(1));
    }

    /// Oldest first.
    pub fn handles(&self) -> impl Iterator<Item = Handle> {
        self.by_id.iter().map(|(&id, &slot)| Handle { id, slot })
    }

    /// The clients with an id above `id`, oldest first.
    pub fn handles_after(&self, id: u64) -> impl Iterator<Item = Handle> {
        self.by_id
            .range(id + 1..)
            .map(|(&id, &slot)| Handle { id, slot })
    }

    pub fn with_id(&self, id: u64) -> Option<Handle> {
        self.by_id.get(&id).map(|&slot| Handle { id, slot })
    }

    /// All but those that are checked out.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.slots
            .iter()
            .filter_map(|(_, slot)| slot.client.as_deref())
    }

    /// `None` if it is gone or checked out.
    #[inline]
    pub fn get(&self, handle: Handle) -> Option<&Client> {
        self.slots
            .get(handle.slot)
            .filter(|slot| slot.id == handle.id)?
            .client
            .as_deref()
    }

    #[inline]
    pub fn get_mut(&mut self, handle: Handle) -> Option<&mut Client> {
        self.slot(handle)?.client.as_deref_mut()
    }

    /// Whether it is still connected, checked out or not.
    #[inline]
    pub fn is_open(&self, handle: Handle) -> bool {
        self.slots
            .get(handle.slot)
            .is_some_and(|slot| slot.id == handle.id && !slot.is_doomed)
    }

    /// The client with the buffers that it may borrow or give back, for the reactor.
    #[inline]
    pub fn with_buffers(
        &mut self,
        handle: Handle,
    ) -> Option<(&mut Client, &mut Vec<u8>, &mut Pool)> {
        let client = self
            .slots
            .get_mut(handle.slot)
            .filter(|slot| slot.id == handle.id)?
            .client
            .as_deref_mut()?;
        Some((client, &mut self.spare_input, &mut self.buffer_pool))
    }

    /// Writes the messages that came for a client while it was checked out.
    #[inline]
    pub fn collect_mail(&mut self, session: &Session, reply: &mut ReplyBuffer) {
        if !self.mailbox.is_empty() {
            let mail = self
                .mailbox
                .extract_if(.., |(handle, _)| *handle == session.handle);
            mail.for_each(|(_, message)| message.write_to(session, reply));
        }
    }

    #[inline]
    fn slot(&mut self, handle: Handle) -> Option<&mut Slot> {
        self.slots
            .get_mut(handle.slot)
            .filter(|slot| slot.id == handle.id)
    }
}

impl Client {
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

    /// Whether it has left too many replies unread, or many for too long.
    pub fn is_over_output_limit(&mut self, config: &Config, now: u64) -> bool {
        let unsent = if self.session.role == Role::Replica {
            self.stream_owed
        } else {
            self.reply.chunks.excess()
        };
        let limit = self.output_limit(config);
        let over_soft = limit.soft != 0 && unsent >= limit.soft;
        self.over_soft_limit_since = over_soft.then(|| self.over_soft_limit_since.unwrap_or(now));
        self.reply.exceeded_limit()
            || (limit.hard != 0 && unsent >= limit.hard)
            || self
                .over_soft_limit_since
                .is_some_and(|since| now - since > limit.soft_seconds.saturating_mul(1000))
    }
}

impl Engine {
    /// Admits a new connection, or gives the error to send before closing it.
    pub fn admit(&mut self, endpoints: Endpoints, descriptor: i32) -> Result<Handle, Error> {
        if self.clients.len() >= self.config.maxclients {
            self.stats.rejected_connections += 1;
            return Err("ERR max number of clients reached".into());
        }
        let mut session = Session::new(Handle::NONE, Role::Client, endpoints, self.clock.millis());
        if self.config.protected_mode
            && self.acl.default_user().borrow().needs_no_password
            && !session.is_local()
        {
            self.stats.rejected_connections += 1;
            return Err(PROTECTED_MODE.into());
        }
        session.descriptor = descriptor;
        self.log_out(&mut session);
        self.stats.connections += 1;
        Ok(self.add_client(session))
    }

    /// Gives a session a handle and buffers.
    pub fn add_client(&mut self, mut session: Session) -> Handle {
        let clients = &mut self.clients;
        clients.last_id += 1;
        let handle = Handle {
            id: clients.last_id,
            slot: clients.slots.vacant_key(),
        };
        session.handle = handle;
        let (input, reply) = Default::default();
        let client = Client {
            input,
            reply,
            session,
            has_write_queued: false,
            has_backlog: false,
            stream_owed: 0,
            over_soft_limit_since: None,
        };
        clients.slots.insert(Slot {
            id: handle.id,
            client: Some(Box::new(client)),
            is_doomed: false,
        });
        clients.by_id.insert(handle.id, handle.slot);
        handle
    }

    /// Takes a client out to act as it. It must come back through `check_in`.
    #[inline]
    pub fn check_out(&mut self, handle: Handle) -> Option<Box<Client>> {
        let mut client = self.clients.slot(handle)?.client.take()?;
        self.headroom.begin_turn();
        let chunks = &mut client.reply.chunks;
        let configured =
            self.config.client_output_buffer_limit[client.session.class() as usize].hard;
        if client.session.role != Role::Client {
            chunks.set_limit(None);
        } else if configured != 0 {
            chunks.set_limit(Some(configured));
        } else {
            chunks.set_memory_limit(chunks.len().saturating_add(self.headroom.room()));
        }
        Some(client)
    }

    #[inline]
    pub fn check_in(&mut self, mut client: Box<Client>) {
        let handle = client.session.handle;
        self.clients
            .collect_mail(&client.session, &mut client.reply);
        let slot = &mut self.clients.slots[handle.slot];
        slot.client = Some(client);
        if slot.is_doomed {
            self.close(handle)
        } else {
            self.queue_write(handle)
        }
    }

    /// Sends a message to any client, the running one included.
    pub fn deliver(&mut self, handle: Handle, message: &Message) {
        if let Some((client, _, pool)) = self.clients.with_buffers(handle) {
            if !client.session.mode.contains(Mode::CLOSE_AFTER_REPLY) {
                client.reply.chunks.borrow_buffer(pool);
                message.write_to(&client.session, &mut client.reply);
                if self.headroom.is_too_much_unread(client.reply.len()) {
                    return self.close_for_output_limit(handle);
                }
                self.queue_write(handle);
            }
        } else if self.clients.is_open(handle) {
            self.post(handle, message);
        }
    }

    fn post(&mut self, handle: Handle, message: &Message) {
        let clients = &mut self.clients;
        clients.mail_size = message.size()
            + if clients.mailbox.is_empty() {
                0
            } else {
                clients.mail_size
            };
        clients.mailbox.push((handle, message.clone()));
        // The messages are copied once more, into the reply.
        if clients.mail_size > self.headroom.room() {
            self.close_for_output_limit(handle);
        }
    }

    /// Must follow any write to the reply buffer of a client that is not checked out.
    #[inline]
    pub fn queue_write(&mut self, handle: Handle) {
        self.account_for(handle);
        let Some((client, _, pool)) = self.clients.with_buffers(handle) else {
            return;
        };
        if client.reply.is_empty() && !client.session.mode.contains(Mode::CLOSE_AFTER_REPLY) {
            return client.reply.chunks.release_buffer(pool);
        }
        if client.reply.chunks.contiguous().is_none()
            && client.is_over_output_limit(&self.config, self.clock.millis())
        {
            return self.close_for_output_limit(handle);
        }
        if !std::mem::replace(&mut client.has_write_queued, true) {
            self.clients.to_write.push(handle);
        }
    }

    pub(super) fn close_for_output_limit(&mut self, handle: Handle) {
        let description = self.describe(handle);
        log::warn!("Closing a client whose unsent output is over its limit: {description}");
        self.stats.output_limit_disconnections += 1;
        self.close(handle);
    }

    /// Ends a connection at once, dropping whatever it has not been sent.
    pub fn close(&mut self, handle: Handle) {
        let Some(slot) = self.clients.slot(handle) else {
            return;
        };
        let Some(mut client) = slot.client.take() else {
            slot.is_doomed = true;
            return;
        };
        self.clients.slots.remove(handle.slot);
        self.clients.by_id.remove(&handle.id);
        self.clients.closed.push(handle);
        self.end_wait(&mut client.session);
        self.reset_modes(&mut client.session);
        self.forget_replication_peer(&client.session);
        self.account_for(handle);
    }

    /// Leaves every mode that a session can enter, as `RESET` and closing do.
    pub fn reset_modes(&mut self, session: &mut Session) {
        session.transaction = None;
        self.watches.forget(session.handle);
        self.pubsub.forget(session);
        self.tracking.disable(session.handle);
        if session.mode.contains(Mode::MONITOR) {
            self.monitors.retain(|&monitor| monitor != session.handle);
        }
        session.mode &= Mode::CLOSE_AFTER_REPLY;
    }
}

const PROTECTED_MODE: &str = "DENIED Redis is running in protected mode: the default user has no password, \
    so only connections from this machine are accepted. To accept others, set a password with requirepass \
    or ACL, or, on a network that you trust, set protected-mode to no.";
