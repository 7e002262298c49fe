//! Finds the end of a snapshot within the bytes from the primary.

use std::mem;

use super::line::take_line;
use crate::replication::protocol::MARK_LEN;
use crate::text::number::parse_digits;

/// A primary announces a file's length, or else a random mark that will follow the last byte.
enum End {
    Length(u64),
    Mark(Vec<u8>),
}

pub struct Deframer {
    end: End,
    taken: u64,
    is_complete: bool,
}

impl Deframer {
    /// Takes the announcement from `input`, once it has arrived.
    pub fn open(input: &mut Vec<u8>) -> Result<Option<Self>, String> {
        let Some(line) = take_line(input)? else {
            return Ok(None);
        };
        Ok(Some(Self {
            end: parse_announcement(&line)?,
            taken: 0,
            is_complete: false,
        }))
    }

    /// The length, if it was announced.
    pub fn total(&self) -> Option<u64> {
        match self.end {
            End::Length(len) => Some(len),
            End::Mark(_) => None,
        }
    }

    pub fn taken(&self) -> u64 {
        self.taken
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Moves the snapshot's bytes out of `input`, and leaves whatever may belong to something else.
    pub fn take(&mut self, input: &mut Vec<u8>) -> Vec<u8> {
        if self.is_complete {
            return Vec::new();
        }
        let mut mark_len = 0;
        let count = match &self.end {
            End::Length(len) => {
                let left = len - self.taken;
                self.is_complete = left <= input.len() as u64;
                left.min(input.len() as u64) as usize
            }
            End::Mark(mark) => match memchr::memmem::find(input, mark) {
                Some(end) => {
                    self.is_complete = true;
                    mark_len = MARK_LEN;
                    end
                }
                // The last bytes may be the start of the mark.
                None => input.len().saturating_sub(MARK_LEN - 1),
            },
        };
        self.taken += count as u64;
        let rest = input.split_off(count + mark_len);
        input.truncate(count);
        mem::replace(input, rest)
    }
}

fn parse_announcement(line: &str) -> Result<End, String> {
    if let Some(mark) = line.strip_prefix("$EOF:")
        && mark.len() == MARK_LEN
    {
        return Ok(End::Mark(mark.into()));
    }
    if let Some(digits) = line.strip_prefix('$')
        && let Some(len) = parse_digits(digits.as_bytes())
    {
        return Ok(End::Length(len));
    }
    if line.starts_with('-') {
        return Err(format!(
            "the primary sent an error instead of a snapshot: {line}"
        ));
    }
    Err(format!(
        "the primary sent '{line}' instead of the start of a snapshot"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_framings_end_in_the_right_place_at_any_split() {
        let mark = "m".repeat(MARK_LEN - 1) + "k";
        let payload = "mm\n".repeat(30);
        for stream in [
            format!("\n\n$90\r\n{payload}rest"),
            format!("$EOF:{mark}\r\n{payload}{mark}rest"),
        ] {
            for piece_len in 1..stream.len() {
                let mut input = Vec::new();
                let mut deframer = None;
                let mut snapshot = Vec::new();
                for piece in stream.as_bytes().chunks(piece_len) {
                    input.extend(piece);
                    if deframer.is_none() {
                        deframer = Deframer::open(&mut input).unwrap();
                    }
                    if let Some(deframer) = &mut deframer {
                        snapshot.extend(deframer.take(&mut input));
                    }
                }
                assert_eq!(snapshot, payload.as_bytes());
                assert_eq!(input, b"rest");
                assert!(deframer.unwrap().is_complete());
            }
        }
    }
}
