//! The lines that `MONITOR` clients receive.

use super::Context;
use super::clients::Message;
use super::session::{Endpoints, Role};
use crate::resp::Request;
use crate::text::quoting;

impl Context<'_> {
    /// Calls report themselves when they end. A script does so itself, before the calls that it makes.
    pub fn show_to_monitors(&mut self, request: Request) {
        if self.engine.monitors.is_empty() {
            return;
        }
        let source = match (self.session.role, self.session.endpoints) {
            (Role::Script, _) => "lua".into(),
            (_, Endpoints::Unix) => {
                format!("unix:{}", self.engine.config.unixsocket.escape_debug())
            }
            _ => self.session.addresses(&self.engine.config).0,
        };
        let micros = self.engine.clock.unix_micros();
        let mut line = format!(
            "+{}.{:06} [{} {source}]",
            micros / 1_000_000,
            micros % 1_000_000,
            self.session.db
        );
        self.disclosed(request)
            .for_each(|argument| line.extend([" ", &quoting::quote(argument)]));
        let message = Message::Encoded((line + "\r\n").into_bytes().into_boxed_slice().into());
        self.engine
            .monitors
            .clone()
            .into_iter()
            .for_each(|monitor| self.engine.deliver(monitor, &message));
    }
}
