//! The mixing behind `DEBUG DIGEST`. The results equal Redis's.

use sha1::{Digest as _, Sha1};

#[derive(Default, PartialEq, Eq)]
pub struct Digest(pub [u8; 20]);

impl Digest {
    /// The digest of two strings in this order.
    pub fn of_pair(first: &[u8], second: &[u8]) -> Self {
        let mut pair = Self::default();
        pair.add_ordered(first);
        pair.add_ordered(second);
        pair
    }

    /// Takes in something whose order does not matter, such as a member of a set.
    pub fn add_unordered(&mut self, bytes: &[u8]) {
        for (byte, other) in self.0.iter_mut().zip(Sha1::digest(bytes)) {
            *byte ^= other;
        }
    }

    /// Takes in something whose order matters, such as an element of a list.
    pub fn add_ordered(&mut self, bytes: &[u8]) {
        self.add_unordered(bytes);
        self.0 = Sha1::digest(self.0).into();
    }
}
