//! Ties sessions to ACL's users.

use crate::engine::clients::{Mode, Session};
use crate::engine::notify::Topic;
use crate::engine::{Context, Engine, Error, Outcome};
use crate::sys::connection::Handle;

const WRONG_PASSWORD: Error =
    Error::new("WRONGPASS invalid username-password pair or user is disabled.");

impl Engine {
    #[inline]
    pub fn is_authenticated(&self, session: &Session) -> bool {
        session.mode.contains(Mode::AUTHENTICATED) || !self.acl.requires_authentication()
    }

    /// Makes a new client the first user that its verified certificate names. If there is no such
    /// user, it stays the default one's, and may still send `AUTH`.
    pub fn log_in_by_certificate(&mut self, handle: Handle, names: &[String]) {
        let mut users = names
            .iter()
            .filter_map(|name| self.acl.user(name.as_bytes()));
        if let Some(user) = users.find(|user| user.borrow().is_enabled) {
            if let Some(client) = self.clients.get_mut(handle) {
                client.session.user = Some(user.clone());
                client.session.mode |= Mode::AUTHENTICATED;
            }
        } else if let Some(name) = names.first() {
            self.log_unknown_certificate(handle, name.as_bytes());
        }
    }

    /// Makes a session the default user's, as a new connection is.
    pub fn log_out(&self, session: &mut Session) {
        session.user = Some(self.acl.default_user().clone());
        let is_authenticated = !self.acl.requires_authentication();
        session.mode.set(Mode::AUTHENTICATED, is_authenticated);
    }

    /// Whether a session's user was deleted, or may no longer have one of its subscriptions.
    fn has_lost_access(&self, session: &Session) -> bool {
        let Some(user) = &session.user else {
            return false;
        };
        if !self.acl.knows(user) {
            return true;
        }
        let user = user.borrow();
        Topic::ALL.into_iter().any(|topic| {
            let is_pattern = topic == Topic::Pattern;
            let mut names = session.subscribed(topic);
            names.any(|name| !user.allows_channel(name, is_pattern))
        })
    }
}

impl Context<'_> {
    pub fn log_in(&mut self, name: &[u8], password: &[u8]) -> Outcome {
        let Some(user) = self.engine.acl.authenticate(name, password) else {
            self.log_failed_login(name);
            return Err(WRONG_PASSWORD);
        };
        self.session.user = Some(user);
        self.session.mode |= Mode::AUTHENTICATED;
        Ok(())
    }

    /// Must follow a change to users: closes the clients who may no longer be where they are.
    pub fn enforce_users(&mut self) {
        let engine = &mut *self.engine;
        let barred: Vec<_> = engine
            .clients
            .iter()
            .filter(|client| engine.has_lost_access(&client.session))
            .map(|client| client.session.handle)
            .collect();
        for handle in barred {
            engine.close(handle);
        }
        if engine.has_lost_access(self.session) {
            self.session.mode |= Mode::CLOSE_AFTER_REPLY;
        }
    }
}
