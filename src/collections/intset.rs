//! A sorted array of distinct integers, byte for byte as in RDB files.
//!
//! The buffer is a header (bytes per integer, count) and the integers, all little-endian. They are
//! all as wide as the widest needs.

use crate::sys::alloc;

const HEADER: usize = 8;
/// Callers must stay below this many integers; the header has only 32 bits for the count.
pub const MAX_LEN: usize = 1 << 30;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Intset(Vec<u8>);

impl Default for Intset {
    fn default() -> Self {
        Self(vec![2, 0, 0, 0, 0, 0, 0, 0])
    }
}

fn width_of(number: i64) -> usize {
    match number {
        -0x8000..0x8000 => 2,
        -0x8000_0000..0x8000_0000 => 4,
        _ => 8,
    }
}

#[inline]
fn decode(bytes: &[u8]) -> i64 {
    match *bytes {
        [a, b] => i16::from_le_bytes([a, b]).into(),
        [a, b, c, d] => i32::from_le_bytes([a, b, c, d]).into(),
        _ => bytes
            .first_chunk()
            .map_or(0, |bytes| i64::from_le_bytes(*bytes)),
    }
}

/// The number of integers in the bytes of a valid intset.
#[inline]
pub fn count(bytes: &[u8]) -> usize {
    u32::from_le_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]) as usize
}

impl Intset {
    /// Takes bytes from a file or a client, if they are an intset in every detail.
    pub fn validated(bytes: Vec<u8>) -> Option<Self> {
        let word = |at| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
        let width = word(0)?;
        let len = word(4)?;
        let is_whole =
            matches!(width, 2 | 4 | 8) && len.checked_mul(width) == Some(bytes.len() - HEADER);
        if !is_whole {
            return None;
        }
        let set = Self(bytes);
        let is_ascending = set.iter().is_sorted_by(|a, b| a < b);
        is_ascending.then_some(set)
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

    #[inline]
    pub fn len(&self) -> usize {
        count(&self.0)
    }

    pub fn defragment(&mut self, mover: &mut alloc::Mover) {
        mover.move_vec(&mut self.0);
    }

    pub fn memory_usage(&self) -> usize {
        alloc::block_size(self.0.capacity())
    }

    /// The integers in ascending order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = i64> {
        self.0[HEADER..].chunks_exact(self.width()).map(decode)
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<i64> {
        self.0[HEADER..]
            .chunks_exact(self.width())
            .nth(index)
            .map(decode)
    }

    #[inline]
    pub fn contains(&self, number: i64) -> bool {
        self.search(number).is_ok()
    }

    /// Says whether the number is new.
    pub fn insert(&mut self, number: i64) -> bool {
        let Err(index) = self.search(number) else {
            return false;
        };
        if width_of(number) > self.width() {
            self.widen(width_of(number));
        }
        let width = self.width();
        let total = self.0.len();
        if total + width > self.0.capacity() {
            self.0
                .reserve_exact(alloc::block_size(total + width) - total);
        }
        let at = HEADER + index * width;
        self.0.resize(total + width, 0);
        self.0.copy_within(at..total, at + width);
        self.0[at..at + width].copy_from_slice(&number.to_le_bytes()[..width]);
        self.set_len(self.len() + 1);
        true
    }

    /// Says whether the number was there.
    pub fn remove(&mut self, number: i64) -> bool {
        let Ok(index) = self.search(number) else {
            return false;
        };
        let at = HEADER + index * self.width();
        self.0.drain(at..at + self.width());
        self.set_len(self.len() - 1);
        if self.0.len() < self.0.capacity() / 4 {
            self.0.shrink_to_fit();
        }
        true
    }

    #[inline]
    fn width(&self) -> usize {
        self.0[0].into()
    }

    fn set_len(&mut self, len: usize) {
        self.0[4..HEADER].copy_from_slice(&(len as u32).to_le_bytes());
    }

    #[inline]
    fn search(&self, number: i64) -> Result<usize, usize> {
        fn among<const WIDTH: usize>(bytes: &[u8], number: i64) -> Result<usize, usize> {
            bytes
                .as_chunks::<WIDTH>()
                .0
                .binary_search_by_key(&number, |stored| decode(stored))
        }
        match self.width() {
            2 => among::<2>(&self.0[HEADER..], number),
            4 => among::<4>(&self.0[HEADER..], number),
            _ => among::<8>(&self.0[HEADER..], number),
        }
    }

    fn widen(&mut self, width: usize) {
        let mut wider = Vec::with_capacity(HEADER + (self.len() + 1) * width);
        wider.extend_from_slice(&self.0[..HEADER]);
        wider[0] = width as u8;
        for number in self.iter() {
            wider.extend_from_slice(&number.to_le_bytes()[..width]);
        }
        self.0 = wider;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_a_model_as_it_widens() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut set = Intset::default();
        let mut model = BTreeSet::new();
        for step in 0..1280 {
            let number = random.i64(..) >> random.u32(63 - step / 20..64);
            assert_eq!(set.contains(number), model.contains(&number));
            if random.u8(..3) == 0 {
                assert_eq!(set.remove(number), model.remove(&number));
            } else {
                assert_eq!(set.insert(number), model.insert(number));
            }
            assert!(set.iter().eq(model.iter().copied()));
            assert_eq!(
                Intset::validated(set.as_bytes().to_vec()).map(|set| set.len()),
                Some(model.len())
            );
        }
        assert_eq!(set.width(), 8);
    }

    #[test]
    fn damage_is_refused() {
        let cases: [&[u8]; 6] = [
            &[2, 0, 0, 0, 0, 0, 0],
            &[0, 0, 0, 0, 9, 0, 0, 0],
            &[2, 1, 0, 0, 1, 0, 0, 0, 1, 0],
            &[2, 0, 0, 0, 2, 0, 0, 0, 1, 0],
            &[2, 0, 0, 0, 2, 0, 0, 0, 1, 0, 1, 0],
            &[2, 0, 0, 0, 2, 0, 0, 0, 2, 0, 1, 0],
        ];
        for bytes in cases {
            assert_eq!(Intset::validated(bytes.to_vec()), None, "{bytes:?}");
        }
    }
}
