//! The clients that have run `MONITOR`, and the lines that they receive.

use super::{Message, Recipients};
use crate::sys::connection::Handle;
use crate::text::quoting;

#[derive(Default)]
pub struct Monitors(Vec<Handle>);

impl Monitors {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, client: Handle) {
        self.0.push(client);
    }

    pub(super) fn remove(&mut self, client: Handle) {
        self.0.retain(|&monitor| monitor != client);
    }

    /// Shows them a command. `source` is where it came from: an address, or `lua`.
    pub fn show<'a>(
        &self,
        unix_micros: i64,
        db: usize,
        source: &str,
        arguments: impl Iterator<Item = &'a [u8]>,
        recipients: &mut impl Recipients,
    ) {
        let seconds = unix_micros / 1_000_000;
        let micros = unix_micros % 1_000_000;
        let mut line = format!("+{seconds}.{micros:06} [{db} {source}]");
        for argument in arguments {
            line.push(' ');
            line.push_str(&quoting::quote(argument));
        }
        line.push_str("\r\n");
        let message = Message::Encoded(line.into_bytes().into_boxed_slice().into());
        for &monitor in &self.0 {
            recipients.deliver(monitor, &message);
        }
    }
}
