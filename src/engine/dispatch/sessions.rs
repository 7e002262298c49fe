//! A client's life: admission, its turns, and closing it with all that it has left elsewhere.

use crate::config::ClientsMemory;
use crate::engine::clients::{Client, InputUsage, Mode, Role, Session};
use crate::engine::{Engine, Error};
use crate::resp::ReplyBuffer;
use crate::sys::connection::{Handle, SocketInfo};

const PROTECTED_MODE: &str = "DENIED Redis is running in protected mode: the default user has no \
    password, so only connections from this machine are accepted. To accept others, set a password \
    with requirepass or ACL, or, on a network that you trust, set protected-mode to no.";

impl Engine {
    pub(in crate::engine) fn admit_client(&mut self, socket: SocketInfo) -> Result<Handle, Error> {
        if self.clients.len() >= self.config.maxclients {
            return Err("ERR max number of clients reached".into());
        }
        let mut session = Session::new(Role::Client, socket, self.clock.now());
        let is_open_to_all = self.acl.default_user().borrow().needs_no_password;
        if self.config.protected_mode && is_open_to_all && !session.is_local() {
            return Err(PROTECTED_MODE.into());
        }
        self.log_out(&mut session);
        self.observe.stats.connections += 1;
        Ok(self.clients.add(session))
    }

    /// Takes a client out to act as it. It must come back through `check_in`.
    #[inline]
    pub(super) fn check_out(&mut self, handle: Handle) -> Option<Box<Client>> {
        self.clients.check_out(handle, &self.config)
    }

    #[inline]
    pub(super) fn check_in(&mut self, mut client: Box<Client>) {
        let handle = client.session.handle;
        let mut is_finished = !self.clients.is_open(handle);
        if client.session.role == Role::Primary {
            // The primary's stream has no socket to send anything on.
            client.reply.consume(client.reply.len());
            is_finished |= client.session.mode.contains(Mode::CLOSE_AFTER_REPLY);
        }
        self.clients.check_in(client);
        if is_finished {
            self.close(handle);
        } else {
            self.queue_write(handle);
        }
    }

    /// Must follow any write to the reply buffer of a client that is not checked out.
    #[inline]
    pub fn queue_write(&mut self, handle: Handle) {
        let now = self.clock.now();
        self.clients.queue_write(handle, &self.config, now);
        self.close_overflowed();
    }

    /// Like `queue_write`, for a replica, whose limit covers more than its reply buffer.
    pub fn enforce_output_limit(&mut self, handle: Handle) {
        let Some(client) = self.clients.get_mut(handle) else {
            return;
        };
        if client.is_over_output_limit(&self.config, self.clock.now()) {
            self.close_for_output_limit(handle);
        } else {
            self.queue_write(handle);
        }
    }

    #[inline]
    pub(super) fn close_overflowed(&mut self) {
        while let Some(handle) = self.clients.next_overflowed() {
            self.close_for_output_limit(handle);
        }
    }

    #[cold]
    pub fn close_for_output_limit(&mut self, handle: Handle) {
        let description = self.describe(handle);
        log::warn!("Closing a client whose unsent output is over its limit: {description}");
        self.observe.stats.output_limit_disconnections += 1;
        self.close(handle);
    }

    /// Ends a connection at once, dropping whatever it has not been sent. A client whose command is
    /// running goes when that has ended.
    pub fn close(&mut self, handle: Handle) {
        let Some(mut client) = self.clients.remove(handle) else {
            return;
        };
        self.end_wait(&mut client.session);
        self.reset_modes(&mut client.session);
        if matches!(client.session.role, Role::Replica | Role::Primary) {
            self.replication_client_closed(&client.session);
        }
    }

    /// Closes the clients whose unsent replies may speak of effects that the AOF has lost, which are
    /// those beyond `safe_offset`.
    pub fn close_misled_clients(&mut self, safe_offset: u64) {
        let is_misled = |&handle: &Handle| match self.clients.get(handle) {
            Some(Client { session, .. }) => {
                session.role == Role::Client && session.seen_up_to.aof > safe_offset
            }
            // It is in mid-command, and has not noted its offset yet.
            None => true,
        };
        let misled: Vec<_> = self.clients.handles().filter(is_misled).collect();
        for handle in misled {
            self.close(handle);
        }
    }

    /// Leaves every mode that a session can enter, as `RESET` and closing do.
    pub fn reset_modes(&mut self, session: &mut Session) {
        session.transaction = None;
        let subscriptions = session.subscriptions.take();
        self.notify.forget(session.handle, subscriptions);
        session.mode &= Mode::CLOSE_AFTER_REPLY | Mode::TAKES_REDIRECTS | Mode::HUNG_UP;
    }
}

/// `maxmemory-clients`.
impl Engine {
    /// The bytes held on a client's behalf.
    pub fn client_memory(
        &self,
        session: &Session,
        reply: &ReplyBuffer,
        input: InputUsage,
    ) -> usize {
        size_of::<Client>()
            + input.allocated
            + reply.chunks.memory_usage()
            + session.memory_usage()
            + self.notify.memory_usage_of(session.handle)
    }

    /// Must follow anything that changes how much a client holds.
    #[inline]
    pub fn note_client_resized(&mut self, handle: Handle) {
        self.clients.usage.note_resized(handle, &self.config);
    }

    /// Closes the largest clients until the rest fit.
    #[inline]
    pub fn evict_clients(&mut self) {
        if self.config.maxmemory_clients != ClientsMemory::Unlimited {
            self.measure_resized_clients();
            self.evict_largest_clients();
        }
    }

    fn measure_resized_clients(&mut self) {
        while let Some(handle) = self.clients.usage.next_resized() {
            match self.evictable_memory(handle) {
                Some(size) => self.clients.usage.record(handle, size),
                None => self.clients.usage.forget(handle),
            }
        }
    }

    fn evictable_memory(&self, handle: Handle) -> Option<usize> {
        let client = self.clients.get(handle)?;
        let session = &client.session;
        if session.role != Role::Client || session.mode.contains(Mode::NO_EVICT) {
            return None;
        }
        Some(self.client_memory(session, &client.reply, client.input_usage()))
    }

    fn evict_largest_clients(&mut self) {
        while let Some(largest) = self.clients.usage.next_victim(&self.config) {
            log::info!(
                "Clients use more than maxmemory-clients, so the largest is closed: {}",
                self.describe(largest)
            );
            self.observe.stats.evicted_clients += 1;
            self.clients.usage.forget(largest);
            self.close(largest);
        }
    }
}
