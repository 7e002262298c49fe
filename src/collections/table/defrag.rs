//! Moving a table and its items out of sparse slabs.

use super::buckets::{Buckets, WALK_AHEAD};
use super::{Item, Table};
use crate::sys::alloc::Mover;

const ITEMS_PER_BUCKET: usize = 4;

impl<T: Item> Table<T> {
    /// Lets `visit` move about `items` items, whose keys and deadlines it must leave alone. The
    /// cursor starts at zero, and the next one is given unless that was the last.
    ///
    /// One item that is passed over keeps a whole slab. So a resize is finished first, which frees
    /// an array too, and after one the walk starts again.
    #[inline]
    pub fn defragment(
        &mut self,
        cursor: usize,
        items: usize,
        mover: &mut Mover,
        mut visit: impl FnMut(&mut T, &mut Mover),
    ) -> Option<usize> {
        let count = items.div_ceil(ITEMS_PER_BUCKET);
        if self.resize_step(count) {
            return Some(0);
        }
        let array = &mut self.current;
        // A cursor is the array's size plus an index, and so fits no array of another size.
        let size = array.buckets.len();
        let index = cursor.checked_sub(size).filter(|&index| index < size);
        let start = index.unwrap_or(0);
        if start == 0 {
            array.move_arrays(mover);
        }
        let end = size.min(start.saturating_add(count));
        for index in start..end {
            array.prefetch_items_of(index + WALK_AHEAD);
            for item in array.buckets[index].slots.iter_mut().flatten() {
                visit(item, mover);
            }
        }
        (end < size).then_some(size + end)
    }
}

impl<T: Item> Buckets<T> {
    fn move_arrays(&mut self, mover: &mut Mover) {
        self.buckets.defragment(mover);
        if let Some(deadlines) = &mut self.deadlines {
            mover.move_box(deadlines);
            deadlines.defragment(mover);
        }
    }
}
