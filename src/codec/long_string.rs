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
        if !out.compresses() {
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
