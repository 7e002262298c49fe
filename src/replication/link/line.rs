//! The single lines with which a primary answers, before its stream starts.

use crate::text::lossy;

/// No line of a handshake is anywhere near this long.
const MAX_LINE: usize = 16 * 1024;

/// Takes the next line that is not empty; a busy primary sends empty ones to show that it lives.
pub fn take_line(input: &mut Vec<u8>) -> Result<Option<String>, String> {
    let is_line_end = |byte: &&u8| b"\r\n".contains(byte);
    let empty = input.iter().take_while(is_line_end).count();
    input.drain(..empty);

    match memchr::memchr(b'\n', input) {
        Some(end) if end < MAX_LINE => {
            let line = lossy(&input[..end]).trim_end().to_owned();
            input.drain(..=end);
            Ok(Some(line))
        }
        None if input.len() < MAX_LINE => Ok(None),
        _ => Err("The primary sent a line that is too long".into()),
    }
}
