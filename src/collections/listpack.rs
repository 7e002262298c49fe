//! A sequence of strings and integers packed into one buffer, byte for byte as in RDB files.
//!
//! The buffer is a header (total bytes, element count), the elements and an end marker. Each
//! element is followed by its own length, readable backwards. Positions are byte offsets: they are
//! valid until the next change before them.

use std::ops::{Deref, Range};

use crate::sys::alloc;
use crate::text::number::{Numeral, parse_i64};

const HEADER: usize = 6;
const END: u8 = 0xff;
/// The stored count once there are too many elements for its 16 bits.
const UNKNOWN_COUNT: usize = u16::MAX as usize;
/// Callers must stay below this size; the header has only 32 bits for it.
pub const MAX_BYTES: usize = 1 << 30;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Element<'a> {
    Integer(i64),
    Text(&'a [u8]),
}

impl<'a> Element<'a> {
    /// The form in which `bytes` are stored.
    #[inline]
    pub fn of(bytes: &'a [u8]) -> Self {
        parse_i64(bytes).map_or(Self::Text(bytes), Self::Integer)
    }

    #[inline]
    pub fn bytes(self) -> ElementBytes<'a> {
        match self {
            Self::Integer(number) => ElementBytes::Printed(Numeral::integer(number)),
            Self::Text(bytes) => ElementBytes::Stored(bytes),
        }
    }

    /// The bytes that the element takes in a listpack.
    #[inline]
    pub fn packed_len(self) -> usize {
        let len = self.head().1 + self.body().len();
        len + trailer_len(len)
    }

    /// The encoding byte and what belongs with it, little-endian, and how many bytes that is.
    #[inline]
    fn head(self) -> (u128, usize) {
        let wide = |marker: u128, number: i64, bytes: usize| {
            (marker | u128::from(number as u64) << 8, bytes + 1)
        };
        let big_endian = |bits: u16| (bits.swap_bytes().into(), 2);
        match self {
            Self::Integer(number @ 0..128) => (number as u128, 1),
            Self::Integer(number @ -4096..4096) => big_endian(0xc000 | (number as u16 & 0x1fff)),
            Self::Integer(number @ -0x8000..0x8000) => wide(0xf1, number, 2),
            Self::Integer(number @ -0x80_0000..0x80_0000) => wide(0xf2, number, 3),
            Self::Integer(number @ -0x8000_0000..0x8000_0000) => wide(0xf3, number, 4),
            Self::Integer(number) => wide(0xf4, number, 8),
            Self::Text(text) => match text.len() {
                len @ 0..64 => (0x80 | len as u128, 1),
                len @ 64..4096 => big_endian(0xe000 | len as u16),
                len => wide(0xf0, len as i64, 4),
            },
        }
    }

    #[inline]
    fn body(self) -> &'a [u8] {
        if let Self::Text(text) = self {
            text
        } else {
            &[]
        }
    }

    /// Fills `out`, which is `packed_len` bytes long.
    #[inline]
    pub fn write(self, out: &mut [u8]) {
        let (head, head_len) = self.head();
        let body = self.body();
        let len = head_len + body.len();
        for (out, byte) in out.iter_mut().zip(head.to_le_bytes()).take(head_len) {
            *out = byte;
        }
        out[head_len..len].copy_from_slice(body);
        for (group, byte) in out[len..].iter_mut().rev().enumerate() {
            *byte = (len >> (7 * group)) as u8 | 0x80;
        }
        out[len] &= 0x7f;
    }
}

/// An element as the string that was stored.
#[derive(Clone, Copy)]
pub enum ElementBytes<'a> {
    Stored(&'a [u8]),
    Printed(Numeral),
}

impl Deref for ElementBytes<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Stored(bytes) => bytes,
            Self::Printed(numeral) => numeral,
        }
    }
}

impl AsRef<[u8]> for ElementBytes<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

#[inline]
fn trailer_len(len: usize) -> usize {
    // The odd limits are the format's.
    match len {
        0..=127 => 1,
        128..16_383 => 2,
        16_383..2_097_151 => 3,
        2_097_151..268_435_455 => 4,
        _ => 5,
    }
}

/// The element at the start of `bytes` and its length without the trailer. It is `None` at the end
/// marker or at damage.
#[inline(always)]
fn decode(bytes: &[u8]) -> Option<(Element<'_>, usize)> {
    let text =
        |head: usize, len: usize| Some((Element::Text(bytes.get(head..head + len)?), head + len));
    let integer = |width: usize| {
        let mut wide = [0; 8];
        wide[8 - width..].copy_from_slice(bytes.get(1..=width)?);
        Some((
            Element::Integer(i64::from_le_bytes(wide) >> (64 - 8 * width)),
            1 + width,
        ))
    };
    let two_bytes = || Some(u16::from_be_bytes(*bytes.first_chunk()?));
    match *bytes.first()? {
        small @ 0..0x80 => Some((Element::Integer(small.into()), 1)),
        short @ 0x80..0xc0 => text(1, (short & 0x3f).into()),
        0xc0..0xe0 => Some((
            Element::Integer(((two_bytes()? << 3) as i16 >> 3).into()),
            2,
        )),
        0xe0..0xf0 => text(2, (two_bytes()? & 0xfff).into()),
        0xf0 => text(5, u32::from_le_bytes(*bytes[1..].first_chunk()?) as usize),
        0xf1 => integer(2),
        0xf2 => integer(3),
        0xf3 => integer(4),
        0xf4 => integer(8),
        _ => None,
    }
}

/// Where the element that ends at the end of `bytes` starts.
#[inline]
fn start_of_last(bytes: &[u8]) -> Option<usize> {
    let mut len = 0;
    for (group, byte) in bytes.iter().rev().take(5).enumerate() {
        len |= usize::from(byte & 0x7f) << (7 * group);
        if byte & 0x80 == 0 {
            return bytes.len().checked_sub(len + trailer_len(len));
        }
    }
    None
}

/// The first of some packed elements, and the others.
#[inline(always)]
pub fn split_first(elements: &[u8]) -> Option<(Element<'_>, &[u8])> {
    let (first, len) = decode(elements)?;
    Some((first, elements.get(len + trailer_len(len)..)?))
}

/// The last of some packed elements, and the others.
#[inline]
pub fn split_last(elements: &[u8]) -> Option<(Element<'_>, &[u8])> {
    let (others, last) = elements.split_at(start_of_last(elements)?);
    Some((decode(last)?.0, others))
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Listpack(Vec<u8>);

impl Default for Listpack {
    fn default() -> Self {
        Self(vec![HEADER as u8 + 1, 0, 0, 0, 0, 0, END])
    }
}

/// The number of elements in the bytes of a valid listpack.
#[inline]
pub fn count(bytes: &[u8]) -> usize {
    match usize::from(u16::from_le_bytes([bytes[4], bytes[5]])) {
        UNKNOWN_COUNT => Listpack::from_trusted(bytes.to_vec()).len(),
        count => count,
    }
}

impl Listpack {
    /// The position of the first element, or the end of an empty listpack.
    pub const START: usize = HEADER;

    /// Takes bytes from a file or a client, if they are a listpack in every detail. Integers that
    /// were stored as text are repacked, so that equal strings are always equal elements.
    pub fn validated(bytes: Vec<u8>) -> Option<Self> {
        let total = u32::from_le_bytes(*bytes.first_chunk()?) as usize;
        if total != bytes.len() || total <= HEADER || bytes.last() != Some(&END) {
            return None;
        }
        let mut at = HEADER;
        let mut count = 0;
        let mut canonical = true;
        while at < total - 1 {
            let (element, len) = decode(&bytes[at..total - 1])?;
            let next = at + len + trailer_len(len);
            // A trailer that reads on into earlier bytes would change its meaning along with them.
            if next >= total || start_of_last(&bytes[at..next]) != Some(0) {
                return None;
            }
            if let Element::Text(text) = element
                && parse_i64(text).is_some()
            {
                canonical = false;
            }
            at = next;
            count += 1;
        }
        let pack = Self(bytes);
        if pack.states_len() && pack.stored_count() != count {
            return None;
        }
        if canonical {
            return Some(pack);
        }
        let repacked = pack.iter().map(|element| match element {
            Element::Text(text) => Element::of(text),
            integer => integer,
        });
        Some(repacked.collect())
    }

    /// Takes back what `as_bytes` gave.
    #[inline]
    pub fn from_trusted(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Whether the header has the number of elements.
    pub fn states_len(&self) -> bool {
        self.stored_count() != UNKNOWN_COUNT
    }

    /// Whether every `stride`-th element from the first differs from the others.
    pub fn is_distinct(&self, stride: usize) -> bool {
        let mut elements: Vec<_> = self.iter().step_by(stride).collect();
        elements.sort_unstable();
        elements.is_sorted_by(|a, b| a != b)
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self.stored_count() {
            UNKNOWN_COUNT => self.iter().count(),
            count => count,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.end() == HEADER
    }

    pub fn defragment(&mut self, mover: &mut alloc::Mover) {
        mover.move_vec(&mut self.0);
    }

    pub fn memory_usage(&self) -> usize {
        alloc::block_size(self.0.capacity())
    }

    /// The position after the last element.
    #[inline]
    pub fn end(&self) -> usize {
        self.0.len() - 1
    }

    /// The element at a position, and the position after it.
    #[inline(always)]
    pub fn read(&self, at: usize) -> Option<(Element<'_>, usize)> {
        decode(&self.0[at..]).map(|(element, len)| (element, at + len + trailer_len(len)))
    }

    /// The position of the element before a position.
    #[inline]
    pub fn before(&self, at: usize) -> Option<usize> {
        if at <= HEADER {
            return None;
        }
        start_of_last(&self.0[..at])
    }

    /// The position `count` elements after `at`, or the end.
    #[inline]
    pub fn skip(&self, mut at: usize, count: usize) -> usize {
        for _ in 0..count {
            let Some((_, next)) = self.read(at) else {
                return self.end();
            };
            at = next;
        }
        at
    }

    /// The position of the element with this index, or the end. It walks from the nearer side.
    pub fn seek(&self, index: usize) -> usize {
        let count = self.stored_count();
        if count == UNKNOWN_COUNT || index <= count / 2 {
            return self.skip(HEADER, index);
        }
        let mut at = self.end();
        for _ in index..count {
            at = self.before(at).unwrap_or(HEADER);
        }
        at
    }

    /// The position of `wanted` among every `stride`-th element from the first.
    #[inline]
    pub fn find(&self, wanted: Element<'_>, stride: usize) -> Option<usize> {
        let mut at = HEADER;
        loop {
            let (element, next) = self.read(at)?;
            if element == wanted {
                return Some(at);
            }
            at = self.skip(next, stride - 1);
        }
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        self.between(HEADER..self.end())
    }

    #[inline]
    pub fn between(&self, positions: Range<usize>) -> Iter<'_> {
        Iter {
            pack: self,
            positions,
        }
    }

    #[inline]
    pub fn push(&mut self, element: Element<'_>) {
        self.splice(self.end(), 0, &[element]);
    }

    /// Replaces up to `removed` elements from position `at` with `added`.
    pub fn splice(&mut self, at: usize, removed: usize, added: &[Element<'_>]) {
        let mut old = self.between(at..self.end());
        let removed = old.by_ref().take(removed).count();
        let old_end = old.positions.start;
        let old_total = self.0.len();
        let added_len: usize = added.iter().map(|element| element.packed_len()).sum();
        let new_end = at + added_len;
        let total = old_total - old_end + new_end;
        if total > self.0.capacity() {
            // A file can hold a huge listpack, and repacking it must stay linear.
            let slack = if total > 1 << 20 { total / 8 } else { 0 };
            self.0
                .reserve_exact(alloc::block_size(total + slack) - old_total);
        }
        self.0.resize(total.max(old_total), 0);
        self.0.copy_within(old_end..old_total, new_end);
        self.0.truncate(total);
        let mut at = at;
        for element in added {
            let end = at + element.packed_len();
            element.write(&mut self.0[at..end]);
            at = end;
        }
        if total < self.0.capacity() / 4 && removed > added.len() {
            self.0.shrink_to_fit();
        }
        let count = match self.stored_count() {
            UNKNOWN_COUNT => UNKNOWN_COUNT,
            count => (count - removed + added.len()).min(UNKNOWN_COUNT),
        };
        self.0[..4].copy_from_slice(&(total as u32).to_le_bytes());
        self.0[4..HEADER].copy_from_slice(&(count as u16).to_le_bytes());
    }

    #[inline]
    fn stored_count(&self) -> usize {
        u16::from_le_bytes([self.0[4], self.0[5]]).into()
    }
}

impl<'a> FromIterator<Element<'a>> for Listpack {
    fn from_iter<I: IntoIterator<Item = Element<'a>>>(elements: I) -> Self {
        let mut pack = Self::default();
        for element in elements {
            pack.push(element);
        }
        pack
    }
}

#[derive(Clone)]
pub struct Iter<'a> {
    pack: &'a Listpack,
    /// What is left to visit.
    pub positions: Range<usize>,
}

impl<'a> Iterator for Iter<'a> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        if self.positions.is_empty() {
            return None;
        }
        let (element, next) = self.pack.read(self.positions.start)?;
        self.positions.start = next;
        Some(element)
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        if self.positions.is_empty() {
            return None;
        }
        self.positions.end = self.pack.before(self.positions.end)?;
        let (element, _) = self.pack.read(self.positions.end)?;
        Some(element)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_model() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut pack = Listpack::default();
        let mut model = Vec::<Vec<u8>>::new();
        for _ in 0..3000 {
            let added = if random.bool() {
                let number = random.i64(..) >> random.u32(..64);
                number.to_string().into_bytes()
            } else {
                let lens = [0, 63, 64, 125, 126, 4095, 4096, 16_377, 16_378];
                vec![b'x'; random.choice(lens).unwrap()]
            };
            let index = random.usize(..=model.len());
            let removed = random.usize(..3).min(model.len() - index);
            pack.splice(pack.seek(index), removed, &[Element::of(&added)]);
            model.splice(index..index + removed, [added]);
            assert!(pack.iter().eq(model.iter().map(|bytes| Element::of(bytes))));
            assert!(
                pack.iter()
                    .rev()
                    .eq(model.iter().rev().map(|bytes| Element::of(bytes)))
            );
            assert_eq!(
                Listpack::validated(pack.as_bytes().to_vec()).map(|pack| pack.len()),
                Some(model.len())
            );
        }
    }

    #[test]
    fn a_trailer_must_end_within_its_element() {
        let empty_string =
            |trailer| Listpack::validated(vec![9, 0, 0, 0, 1, 0, 0x80, trailer, END]);
        assert_eq!(
            empty_string(0x01),
            Some([Element::Text(b"")].into_iter().collect())
        );
        assert_eq!(empty_string(0x81), None);
    }

    #[test]
    fn damage_is_refused_or_harmless() {
        let pack: Listpack = ["a", "300", "-70000", &"b".repeat(200)]
            .iter()
            .map(|text| Element::of(text.as_bytes()))
            .collect();
        for at in 0..pack.as_bytes().len() {
            assert_eq!(Listpack::validated(pack.as_bytes()[..at].to_vec()), None);
            for byte in 0..=255 {
                let mut bytes = pack.as_bytes().to_vec();
                bytes[at] = byte;
                if let Some(pack) = Listpack::validated(bytes) {
                    assert_eq!(
                        (pack.iter().count(), pack.iter().rev().count()),
                        (pack.len(), pack.len())
                    );
                }
            }
        }
    }
}
