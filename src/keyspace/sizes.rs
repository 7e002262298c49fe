//! How many keys of each type there are of each size, to the power of two.

use crate::types::Kind;

/// The counts follow every write, so that `INFO keysizes` need not walk the keys.
#[derive(Default)]
pub struct SizeCounts {
    /// A row of kinds for each class of size, as far as the largest class yet seen.
    rows: Vec<[usize; Kind::ALL.len()]>,
}

/// Class 0 is the size 0, and class `n` has the sizes that take `n` bits.
#[inline]
fn class_of(size: usize) -> usize {
    (usize::BITS - size.leading_zeros()) as usize
}

impl SizeCounts {
    #[inline]
    pub fn add(&mut self, kind: Kind, size: usize) {
        let class = class_of(size);
        if class >= self.rows.len() {
            self.rows.resize(class + 1, Default::default());
        }
        self.rows[class][usize::from(kind.code())] += 1;
    }

    #[inline]
    pub(super) fn remove(&mut self, kind: Kind, size: usize) {
        self.rows[class_of(size)][usize::from(kind.code())] -= 1;
    }

    #[inline]
    pub(super) fn resize(&mut self, kind: Kind, old: usize, new: usize) {
        if class_of(old) != class_of(new) {
            self.remove(kind, old);
            self.add(kind, new);
        }
    }

    /// The least size of each class that has keys of this kind, and the number of those keys.
    pub fn classes(&self, kind: Kind) -> impl Iterator<Item = (usize, usize)> {
        let counts = self
            .rows
            .iter()
            .map(move |row| row[usize::from(kind.code())]);
        counts
            .enumerate()
            .filter(|&(_, count)| count > 0)
            .map(|(class, count)| ((1 << class) / 2, count))
    }
}
