//! Reads lengths, strings and numbers. Memory grows with the bytes that arrive, never with a claim.

use std::io::{ErrorKind, Read};

use crc_fast::Digest;

use super::{CHECKSUM, Fault, ensure, prefix};
use crate::collections::lzf;
use crate::text::number::Numeral;

/// A type's loader takes it as an `Input<dyn Read>`. Only refilling the buffer calls the source.
pub struct Input<R: ?Sized> {
    buffer: Vec<u8>,
    /// The unread bytes are `buffer[at..end]`.
    at: usize,
    end: usize,
    /// The count and checksum of the bytes before those in the buffer.
    passed: u64,
    digest: Digest,
    compressed: Vec<u8>,
    /// The most that one compressed string may expand to.
    pub max_expanded_len: usize,
    pub source: R,
}

impl<R: Read> Input<R> {
    pub fn new(source: R, buffer_size: usize) -> Self {
        Self {
            source,
            buffer: vec![0; buffer_size.max(1)],
            at: 0,
            end: 0,
            passed: 0,
            digest: Digest::new(CHECKSUM),
            compressed: Vec::new(),
            max_expanded_len: usize::MAX,
        }
    }
}

impl<R: Read + ?Sized> Input<R> {
    #[inline]
    pub fn offset(&self) -> u64 {
        self.passed + self.at as u64
    }

    /// The checksum of everything before `offset`.
    pub fn checksum(&self) -> u64 {
        let mut digest = self.digest;
        digest.update(&self.buffer[..self.at]);
        digest.finalize()
    }

    /// The bytes that were taken from the source but not read.
    pub fn surplus(&self) -> &[u8] {
        &self.buffer[self.at..self.end]
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Fault> {
        if self.at == self.end {
            self.refill()?;
        }
        self.at += 1;
        Ok(self.buffer[self.at - 1])
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        if let Some(&bytes) = self.surplus().first_chunk() {
            self.at += N;
            return Ok(bytes);
        }
        let mut bytes = [0; N];
        for byte in &mut bytes {
            *byte = self.byte()?;
        }
        Ok(bytes)
    }

    pub fn millis(&mut self) -> Result<i64, Fault> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline]
    pub fn length(&mut self) -> Result<u64, Fault> {
        let first = self.byte()?;
        self.length_after(first)
    }

    pub fn string(&mut self) -> Result<Vec<u8>, Fault> {
        let mut string = Vec::new();
        self.string_into(&mut string)?;
        string.shrink_to_fit();
        Ok(string)
    }

    /// Replaces the contents of `out`.
    #[inline]
    pub fn string_into(&mut self, out: &mut Vec<u8>) -> Result<(), Fault> {
        let number: i32 = match self.byte()? {
            prefix::INTEGER_8 => i8::from_le_bytes(self.array()?).into(),
            prefix::INTEGER_16 => i16::from_le_bytes(self.array()?).into(),
            prefix::INTEGER_32 => i32::from_le_bytes(self.array()?),
            prefix::COMPRESSED => return self.expand_into(out),
            first => {
                let len = self.length_after(first)?;
                return self.bytes_into(len, out);
            }
        };
        out.clear();
        out.extend_from_slice(&Numeral::integer(number));
        Ok(())
    }

    /// Replaces the contents of `out`.
    #[inline]
    pub fn bytes_into(&mut self, mut len: u64, out: &mut Vec<u8>) -> Result<(), Fault> {
        out.clear();
        loop {
            let count = len.min((self.end - self.at) as u64) as usize;
            out.try_reserve(count)
                .map_err(|_| "Insufficient memory for a string")?;
            out.extend_from_slice(&self.buffer[self.at..self.at + count]);
            self.at += count;
            len -= count as u64;
            if len == 0 {
                return Ok(());
            }
            self.refill()?;
        }
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Result<u64, Fault> {
        match first {
            ..prefix::LENGTH_14 => Ok(first.into()),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                Ok(u16::from_be_bytes([first & 0x3f, self.byte()?]).into())
            }
            prefix::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(format!("Unknown length encoding {first:#04x}").into()),
        }
    }

    fn expand_into(&mut self, out: &mut Vec<u8>) -> Result<(), Fault> {
        const INVALID: &str = "Invalid LZF compressed string";
        let compressed_len = self.length()?;
        let len = usize::try_from(self.length()?).map_err(|_| INVALID)?;
        let mut compressed = std::mem::take(&mut self.compressed);
        self.bytes_into(compressed_len, &mut compressed)?;
        ensure(
            len <= compressed.len().saturating_mul(lzf::MAX_EXPANSION),
            INVALID,
        )?;
        ensure(
            len <= self.max_expanded_len,
            "A string expands beyond proto-max-bulk-len",
        )?;
        out.clear();
        out.try_reserve_exact(len)
            .map_err(|_| "Insufficient memory for a string")?;
        lzf::decompress(&compressed, len, out).ok_or(INVALID)?;
        self.compressed = compressed;
        Ok(())
    }

    /// The buffer must have been read to its end.
    #[cold]
    fn refill(&mut self) -> Result<(), Fault> {
        self.digest.update(&self.buffer[..self.end]);
        self.passed += self.end as u64;
        self.at = 0;
        self.end = 0;
        while self.end == 0 {
            match self.source.read(&mut self.buffer) {
                Ok(0) => return Err(Fault::Truncated),
                Ok(count) => self.end = count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}
