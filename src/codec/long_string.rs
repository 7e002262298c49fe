//! Writes a string that arrives in pieces.
//!
//! A compressed string starts with its compressed length, so it has to be held until its end. That
//! is done only while it stays small. Pieces are compressed apart, which LZF allows.

use super::Output;
use crate::collections::lzf::{self, Compressor};

/// So many compressed bytes may be held, or a sixteenth of the string if that is more.
const MIN_HELD: usize = 4 << 20;
/// Compression must save this many bytes to pay for its second length.
const MIN_SAVING: usize = 8;

pub struct LongString {
    len: usize,
    /// It is `None` once the string is being written as it is.
    held: Option<Held>,
}

#[derive(Default)]
struct Held {
    compressor: Compressor,
    /// Each piece compressed, and the length that it had before.
    pieces: Vec<(Box<[u8]>, usize)>,
    bytes: usize,
    scratch: Vec<u8>,
}

impl LongString {
    pub fn start(out: &mut Output, len: usize) -> Self {
        let mut string = Self {
            len,
            held: Some(Held::default()),
        };
        if !out.compresses() || len <= MIN_SAVING {
            string.stop_compressing(out);
        }
        string
    }

    pub fn add(&mut self, out: &mut Output, piece: &[u8]) {
        let Some(held) = &mut self.held else {
            out.bytes(piece);
            return;
        };
        held.compressor
            .compress(piece, usize::MAX, &mut held.scratch);
        held.pieces.push((held.scratch[..].into(), piece.len()));
        held.bytes += held.scratch.len();
        if held.bytes > MIN_HELD.max(self.len / 16) || held.bytes + MIN_SAVING > self.len {
            self.stop_compressing(out);
        }
    }

    pub fn end(self, out: &mut Output) {
        if let Some(held) = self.held {
            out.compressed_lengths(held.bytes, self.len);
            for (lzf, _) in &held.pieces {
                out.bytes(lzf);
            }
        }
    }

    fn stop_compressing(&mut self, out: &mut Output) {
        let Some(mut held) = self.held.take() else {
            return;
        };
        out.count(self.len);
        for (lzf, len) in held.pieces {
            lzf::decompress(&lzf, len, &mut held.scratch).expect("it was compressed here");
            out.bytes(&held.scratch);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::{Input, prefix};
    use crate::sys::random;

    fn noise(len: usize) -> Vec<u8> {
        let words = std::iter::repeat_with(|| random::u64(..).to_ne_bytes());
        words.flatten().take(len).collect()
    }

    /// Checks that the string reads back, and says whether it was saved compressed.
    fn round_trip(text: &[u8], piece_size: usize, compresses: bool) -> bool {
        let mut saved = Vec::new();
        let mut out = Output::new(&mut saved, compresses);
        let mut string = LongString::start(&mut out, text.len());
        for piece in text.chunks(piece_size) {
            string.add(&mut out, piece);
            let held = string.held.as_ref().map_or(0, |held| held.bytes);
            assert!(held <= MIN_HELD.max(text.len() / 16));
        }
        string.end(&mut out);
        out.flush().unwrap();

        let mut input = Input::new(&saved[..], 4096);
        assert!(input.string().is_ok_and(|read| read == text));
        assert_eq!(input.offset(), saved.len() as u64);
        assert!(saved.len() <= text.len() + 5);
        saved[0] == prefix::COMPRESSED
    }

    #[test]
    fn short_strings_read_back_whatever_their_pieces() {
        random::seed(1);
        for len in (0..80).chain([1000, 70_000]) {
            let mixed = [noise(len / 2), vec![b'a'; len - len / 2]].concat();
            for piece_size in [1, 7, 64, 4096] {
                let is_compressed = round_trip(&vec![b'a'; len], piece_size, true);
                assert!(is_compressed || len < 64 || piece_size < 64);
                assert!(!round_trip(&noise(len), piece_size, true));
                round_trip(&mixed, piece_size, true);
                assert!(!round_trip(&mixed, piece_size, false));
            }
        }
    }

    #[test]
    fn compression_is_given_up_at_the_limit_of_what_is_held() {
        random::seed(2);
        let zeros = vec![0; 1 << 20];
        for (noisy_len, fits) in [(MIN_HELD / 10 * 9, true), (MIN_HELD, false)] {
            let noisy = noise(noisy_len);
            for halves in [[&noisy[..], &zeros], [&zeros, &noisy]] {
                assert_eq!(round_trip(&halves.concat(), 4096, true), fits);
            }
        }
        assert!(round_trip(&vec![0; 2 * MIN_HELD], 4096, true));
    }
}
