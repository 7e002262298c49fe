//! Finds the end of a snapshot within the replication stream.

use super::take_line;
use crate::text::number::parse_digits;

pub const MARK_LEN: usize = 40;

/// A primary announces a file's length, or else a random mark that will follow the last byte.
pub struct Deframer {
    mark: Option<Vec<u8>>,
    /// The length, if it was announced.
    pub total: Option<u64>,
    pub taken: u64,
    pub is_complete: bool,
}

impl Deframer {
    /// Takes the announcement from `input`, once it has arrived.
    pub fn open(input: &mut Vec<u8>) -> Result<Option<Self>, String> {
        let Some(line) = take_line(input)? else {
            return Ok(None);
        };
        let mark = line
            .strip_prefix("$EOF:")
            .filter(|mark| mark.len() == MARK_LEN)
            .map(Vec::from);
        let total = line
            .strip_prefix('$')
            .and_then(|digits| parse_digits(digits.as_bytes()));
        match (&mark, total) {
            (None, None) if line.starts_with('-') => Err(format!(
                "the primary sent an error instead of a snapshot: {line}"
            )),
            (None, None) => Err(format!(
                "the primary sent '{line}' instead of the start of a snapshot"
            )),
            _ => Ok(Some(Self {
                mark,
                total,
                taken: 0,
                is_complete: false,
            })),
        }
    }

    /// Moves the snapshot's bytes out of `input`, and leaves whatever may belong to something else.
    pub fn take(&mut self, input: &mut Vec<u8>) -> Vec<u8> {
        let (count, framing) = match (&self.mark, self.total) {
            _ if self.is_complete => (0, 0),
            (Some(mark), _) => match memchr::memmem::find(input, mark) {
                Some(end) => (end, MARK_LEN),
                None => (input.len().saturating_sub(MARK_LEN - 1), 0),
            },
            (None, total) => (
                (total.unwrap_or(0) - self.taken).min(input.len() as u64) as usize,
                0,
            ),
        };
        self.taken += count as u64;
        self.is_complete |= framing > 0 || Some(self.taken) == self.total;
        let rest = input.split_off(count + framing);
        input.truncate(count);
        std::mem::replace(input, rest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_framings_end_in_the_right_place_at_any_split() {
        let (mark, payload) = ("m".repeat(MARK_LEN - 1) + "k", "mm\n".repeat(30));
        for stream in [
            format!("\n\n$90\r\n{payload}rest"),
            format!("$EOF:{mark}\r\n{payload}{mark}rest"),
        ] {
            for piece_len in 1..stream.len() {
                let (mut input, mut deframer, mut snapshot) = (Vec::new(), None, Vec::new());
                for piece in stream.as_bytes().chunks(piece_len) {
                    input.extend(piece);
                    deframer = deframer.or_else(|| Deframer::open(&mut input).unwrap());
                    snapshot.extend(
                        deframer
                            .iter_mut()
                            .flat_map(|deframer| deframer.take(&mut input)),
                    );
                }
                assert_eq!(
                    (&snapshot[..], &input[..], deframer.unwrap().is_complete),
                    (payload.as_bytes(), &b"rest"[..], true)
                );
            }
        }
    }
}
