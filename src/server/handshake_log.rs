//! Warnings about failed TLS handshakes. Anyone who can reach the port can cause one, so they are rationed.

use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use crate::sys::clock::Instant;
use crate::sys::describe;

const WARNINGS_PER_WINDOW: u32 = 10;
const WINDOW: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct HandshakeLog {
    window_ends_at: Instant,
    failures_in_window: u32,
}

impl HandshakeLog {
    pub fn accept_failed(&mut self, peer: SocketAddr, error: &io::Error, now: Instant) {
        self.record(
            format_args!(
                "A client's TLS handshake failed: {} (addr={peer})",
                describe(error)
            ),
            now,
        );
    }

    pub fn connect_failed(&mut self, peer: SocketAddr, error: &io::Error, now: Instant) {
        self.record(
            format_args!("The TLS handshake with {peer} failed: {}", describe(error)),
            now,
        );
    }

    /// Says how many warnings were left out, once their window has ended.
    #[inline]
    pub fn end_window_if_due(&mut self, now: Instant) {
        if self.failures_in_window == 0 || now < self.window_ends_at {
            return;
        }
        if self.failures_in_window > WARNINGS_PER_WINDOW {
            let count = self.failures_in_window - WARNINGS_PER_WINDOW;
            log::warn!(
                "{count} more TLS handshakes failed in the last minute; loglevel verbose shows each"
            );
        }
        self.failures_in_window = 0;
    }

    fn record(&mut self, message: impl Display, now: Instant) {
        self.end_window_if_due(now);
        if self.failures_in_window == 0 {
            self.window_ends_at = now + WINDOW;
        }
        self.failures_in_window = self.failures_in_window.saturating_add(1);
        if self.failures_in_window <= WARNINGS_PER_WINDOW {
            log::warn!("{message}");
        } else {
            log::debug!("{message}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ration_returns_with_each_window() {
        let mut log = HandshakeLog::default();
        for second in 0..25 {
            log.record("failed", Instant::START + Duration::from_secs(second));
        }
        log.end_window_if_due(Instant::START + (WINDOW - Duration::from_millis(1)));
        assert_eq!(log.failures_in_window, 25);
        log.record("failed", Instant::START + WINDOW);
        assert_eq!(log.failures_in_window, 1);
    }
}
