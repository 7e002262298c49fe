//! Writes lengths, strings and numbers.

use std::io::{self, Write};

use crc_fast::Digest;

use super::{CHECKSUM, prefix};
use crate::collections::lzf::Compressor;
use crate::text::number::parse_i64;

const BUFFER_SIZE: usize = 256 * 1024;
const MIN_COMPRESSED_LEN: usize = 21;
/// What compression must save to pay for its second length.
const MIN_SAVING: usize = 4;
const MAX_INTEGER_LEN: usize = "-2147483648".len();

/// The running checksum of a file.
#[derive(Clone, Copy)]
pub struct Checksum(Digest);

impl Default for Checksum {
    fn default() -> Self {
        Self(Digest::new(CHECKSUM))
    }
}

impl Checksum {
    pub fn value(self) -> u64 {
        self.0.finalize()
    }

    /// How many bytes it covers.
    pub fn covered(self) -> u64 {
        self.0.get_amount()
    }
}

/// The first error is kept for `check` and ends all writing, so that encoders need not handle any.
pub struct Output<'a> {
    target: &'a mut dyn Write,
    buffer: Vec<u8>,
    checksum: Checksum,
    error: Option<io::Error>,
    compressor: Option<Compressor>,
    compressed: Vec<u8>,
}

impl<'a> Output<'a> {
    pub fn new(target: &'a mut dyn Write, compresses: bool) -> Self {
        Self::resume(target, compresses, Checksum::default())
    }

    /// Goes on where an earlier output was flushed.
    pub fn resume(target: &'a mut dyn Write, compresses: bool, checksum: Checksum) -> Self {
        Self {
            target,
            buffer: Vec::new(),
            checksum,
            error: None,
            compressor: compresses.then(Compressor::default),
            compressed: Vec::new(),
        }
    }

    pub(super) fn compresses(&self) -> bool {
        self.compressor.is_some()
    }

    #[inline]
    pub fn check(&mut self) -> io::Result<()> {
        self.error.take().map_or(Ok(()), Err)
    }

    /// Writes out what is buffered, and gives the checksum so far.
    pub fn flush(&mut self) -> io::Result<Checksum> {
        self.drain(&[]);
        self.check()?;
        Ok(self.checksum)
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.bytes(&[byte]);
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        if self.buffer.len() + bytes.len() <= BUFFER_SIZE {
            self.buffer.extend_from_slice(bytes);
        } else {
            self.drain(bytes);
        }
    }

    #[inline]
    pub fn millis(&mut self, millis: i64) {
        self.bytes(&millis.to_le_bytes());
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    #[inline]
    pub fn length(&mut self, length: u64) {
        match length {
            ..0x40 => self.byte(length as u8),
            0x40..0x4000 => self.bytes(&[prefix::LENGTH_14 | (length >> 8) as u8, length as u8]),
            0x4000..=0xffff_ffff => {
                self.prefixed(prefix::LENGTH_32, &(length as u32).to_be_bytes());
            }
            _ => self.prefixed(prefix::LENGTH_64, &length.to_be_bytes()),
        }
    }

    #[inline]
    pub fn string(&mut self, string: &[u8]) {
        let number = if string.len() <= MAX_INTEGER_LEN {
            parse_i64(string)
        } else {
            None
        };
        match number {
            Some(number @ -0x80..0x80) => {
                self.prefixed(prefix::INTEGER_8, &number.to_le_bytes()[..1]);
            }
            Some(number @ -0x8000..0x8000) => {
                self.prefixed(prefix::INTEGER_16, &number.to_le_bytes()[..2]);
            }
            Some(number @ -0x8000_0000..0x8000_0000) => {
                self.prefixed(prefix::INTEGER_32, &number.to_le_bytes()[..4]);
            }
            _ => {
                let is_written = string.len() >= MIN_COMPRESSED_LEN && self.try_compressed(string);
                if !is_written {
                    self.count(string.len());
                    self.bytes(string);
                }
            }
        }
    }

    /// Writes a string of `len` bytes that has been compressed already.
    pub fn compressed_string(&mut self, lzf: &[u8], len: usize) {
        self.compressed_lengths(lzf.len(), len);
        self.bytes(lzf);
    }

    pub(super) fn compressed_lengths(&mut self, compressed: usize, len: usize) {
        self.byte(prefix::COMPRESSED);
        self.count(compressed);
        self.count(len);
    }

    fn try_compressed(&mut self, string: &[u8]) -> bool {
        let Some(compressor) = &mut self.compressor else {
            return false;
        };
        if !compressor.compress(string, string.len() - MIN_SAVING, &mut self.compressed) {
            return false;
        }
        let compressed = std::mem::take(&mut self.compressed);
        self.compressed_string(&compressed, string.len());
        self.compressed = compressed;
        true
    }

    #[inline]
    fn prefixed(&mut self, prefix: u8, bytes: &[u8]) {
        self.byte(prefix);
        self.bytes(bytes);
    }

    /// Empties the buffer, and takes `next`, which goes straight to the target if it is large.
    #[cold]
    fn drain(&mut self, next: &[u8]) {
        let is_large = next.len() > BUFFER_SIZE / 2;
        let direct = if is_large { next } else { &[] };
        for bytes in [&self.buffer, direct] {
            if self.error.is_none() {
                self.checksum.0.update(bytes);
                self.error = self.target.write_all(bytes).err();
            }
        }
        self.buffer.clear();
        if !is_large {
            self.buffer.extend_from_slice(next);
        }
    }
}
