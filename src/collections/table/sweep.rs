//! Visits each item that a table had at one moment exactly once, while the table goes on changing.
//!
//! The hashes are divided into cells: by their low bits into as many homes as the table had buckets,
//! and by their three highest bits into eight cells to a home. A cell is visited as a whole, either
//! in its turn or just before the first change to it. So items need no mark, resizing changes
//! nothing, and a sweep that is given up leaves no trace.

#[cfg(test)]
mod tests;

use std::ops::Range;

use super::buckets::WALK_AHEAD;
use super::{Item, Table};
use crate::sys::zeroed::Zeroed;

/// A power of two.
const HOMES_PER_STEP: usize = 4;
const ALL_CELLS: u8 = u8::MAX;

pub struct Sweep {
    /// For each home, a bit for each cell that was visited ahead of its turn.
    claimed: Zeroed<u8>,
    /// Every home before this one has been visited.
    next: usize,
}

/// The bit of the cell to which an item with this tag belongs. A tag is the top of a hash.
#[inline]
fn cell_of(tag: u8) -> u8 {
    1 << (tag >> 5)
}

impl Sweep {
    pub fn new<T: Item>(table: &Table<T>) -> Self {
        Self {
            claimed: Zeroed::new(table.current.buckets.len().max(1)),
            next: 0,
        }
    }

    pub fn memory_usage(&self) -> usize {
        self.claimed.len()
    }

    pub fn is_done(&self) -> bool {
        self.next == self.claimed.len()
    }

    /// Whether the cell of this hash has been visited.
    #[inline]
    pub fn has_visited(&self, hash: u64) -> bool {
        let home = self.home(hash);
        home < self.next || self.claimed[home] & cell_of((hash >> 56) as u8) != 0
    }

    /// Visits the cell of this hash unless that has been done. It must precede each addition, change
    /// and removal of an item with the hash.
    #[inline]
    pub fn claim<T: Item>(&mut self, table: &Table<T>, hash: u64, visit: impl FnMut(&T)) {
        if !self.has_visited(hash) {
            let home = self.home(hash);
            let cell = cell_of((hash >> 56) as u8);
            self.claimed[home] |= cell;
            self.visit_cells(table, home..home + 1, |_| cell, visit);
        }
    }

    /// Visits the next twenty items or so.
    #[inline]
    pub fn advance<T: Item>(&mut self, table: &Table<T>, visit: impl FnMut(&T)) {
        let homes = self.next..self.claimed.len().min(self.next + HOMES_PER_STEP);
        self.next = homes.end;
        for array in table.arrays() {
            for home in homes.clone() {
                array.prefetch_items_of((home + WALK_AHEAD) & array.mask());
            }
        }
        let claimed = &self.claimed;
        if homes.clone().any(|home| claimed[home] != ALL_CELLS) {
            self.visit_cells(table, homes, |home| !claimed[home], visit);
        }
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        hash as usize & (self.claimed.len() - 1)
    }

    /// Visits the items in the cells that `cells_of` gives for each of `homes`. These must be a
    /// power of two in number, and start at a multiple of that.
    #[inline]
    fn visit_cells<T: Item>(
        &self,
        table: &Table<T>,
        homes: Range<usize>,
        cells_of: impl Fn(usize) -> u8,
        mut visit: impl FnMut(&T),
    ) {
        let any_cells = homes.clone().fold(0, |cells, home| cells | cells_of(home));
        for array in table.arrays() {
            let size = array.buckets.len();
            // An array that has grown has each of our homes several times.
            for first in (homes.start & array.mask()..size).step_by(self.claimed.len()) {
                let own_homes = first..size.min(first + homes.len());
                for bucket in array.run_over(own_homes.clone()) {
                    for (tag, item) in bucket.tagged_items() {
                        // The tag spares most items a cache miss.
                        if cell_of(tag) & any_cells == 0 {
                            continue;
                        }
                        let hash = table.hash(item.key());
                        let home = self.home(hash);
                        if own_homes.contains(&array.home(hash))
                            && homes.contains(&home)
                            && cells_of(home) & cell_of(tag) != 0
                        {
                            visit(item);
                        }
                    }
                }
            }
        }
    }
}
