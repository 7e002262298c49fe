//! Copies of a value's parts, packed into one buffer on their way to a snapshot.

use crate::sys::alloc;

const WORD: usize = size_of::<u64>();
/// In the word of a value's length: a number follows.
const HAS_NUMBER: u64 = 1 << 63;
/// A buffer up to this size grows by doubling.
const MAX_DOUBLED: usize = 1 << 20;

/// A member, a node or a page. What its three fields stand for is up to the type.
#[derive(Clone, Copy, Default)]
pub struct Part<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    pub number: Option<i64>,
}

/// Each part is its two lengths, its number if any, its name and its value.
#[derive(Default)]
pub struct Parts {
    bytes: Vec<u8>,
    len: usize,
}

impl Parts {
    pub fn with_capacity(bytes: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(bytes),
            len: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// It stops a little short, so that the last part seldom makes the buffer grow. An empty
    /// buffer fills no piece, however small.
    #[inline]
    pub fn fills(&self, piece_size: usize) -> bool {
        self.bytes.len() > piece_size / 8 * 7
    }

    #[inline]
    pub fn memory_usage(&self) -> usize {
        alloc::footprint(self.bytes.capacity())
    }

    #[inline]
    pub fn push(&mut self, part: Part) {
        let needed = self.bytes.len() + 3 * WORD + part.name.len() + part.value.len();
        if needed > self.bytes.capacity() {
            self.grow_to(needed);
        }
        let flag = if part.number.is_some() { HAS_NUMBER } else { 0 };
        let lengths = [part.name.len() as u64, part.value.len() as u64 | flag];
        self.bytes
            .extend_from_slice(lengths.map(u64::to_ne_bytes).as_flattened());
        if let Some(number) = part.number {
            self.bytes.extend_from_slice(&number.to_ne_bytes());
        }
        self.bytes.extend_from_slice(part.name);
        self.bytes.extend_from_slice(part.value);
        self.len += 1;
    }

    pub fn iter(&self) -> impl Iterator<Item = Part<'_>> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let name_len = take_word(&mut rest)?;
            let value_len = take_word(&mut rest)?;
            let mut number = None;
            if value_len & HAS_NUMBER != 0 {
                number = Some(take_word(&mut rest)? as i64);
            }
            let name = rest.split_off(..name_len as usize)?;
            let value = rest.split_off(..(value_len & !HAS_NUMBER) as usize)?;
            Some(Part {
                name,
                value,
                number,
            })
        })
    }

    #[cold]
    fn grow_to(&mut self, needed: usize) {
        let capacity = if needed <= MAX_DOUBLED {
            needed.next_power_of_two()
        } else {
            needed + needed / 8
        };
        self.bytes.reserve_exact(capacity - self.bytes.len());
    }
}

#[inline]
fn take_word(bytes: &mut &[u8]) -> Option<u64> {
    let (word, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(u64::from_ne_bytes(*word))
}
