//! Redis's replication protocol, as bytes and state. The engine decides when each part is used.

mod backlog;
mod framing;
mod handshake;
mod history;

pub use backlog::Backlog;
pub use framing::{Deframer, MARK_LEN};
pub use handshake::{Handshake, Introduction, Verdict};
pub use history::History;

/// No line of a handshake is anywhere near this long.
const MAX_LINE: usize = 16 * 1024;

/// Takes the next line that is not empty; a busy primary sends empty ones to show that it lives.
fn take_line(input: &mut Vec<u8>) -> Result<Option<String>, String> {
    input.drain(
        ..input
            .iter()
            .take_while(|byte| b"\r\n".contains(byte))
            .count(),
    );
    match memchr::memchr(b'\n', input) {
        Some(end @ ..MAX_LINE) => Ok(Some(
            crate::text::lossy(input.drain(..=end).as_slice())
                .trim_end()
                .into(),
        )),
        None if input.len() < MAX_LINE => Ok(None),
        _ => Err("The primary sent a line that is too long".into()),
    }
}
