//! Moves blocks out of the slabs that defragmentation wants emptied.

use super::Heap;

/// One pass over the data. A copy of anything that it `wants` moved lands in a slab that stays.
pub struct Mover {
    /// Without one, everything moves.
    heap: Option<&'static Heap>,
    /// About how many elements of one value to look at in one step.
    pub elements_per_step: usize,
    /// The blocks that were moved, and those that were looked at and left.
    pub hits: u64,
    pub misses: u64,
}

impl Mover {
    pub fn new(heap: &'static Heap, elements_per_step: usize) -> Self {
        Self {
            heap: Some(heap),
            elements_per_step,
            hits: 0,
            misses: 0,
        }
    }

    #[cfg(test)]
    pub fn of_everything(elements_per_step: usize) -> Self {
        Self {
            heap: None,
            elements_per_step,
            hits: 0,
            misses: 0,
        }
    }

    /// Whether the block that this points into should move. It is not followed, and may be anything.
    #[inline]
    pub fn wants<T: ?Sized>(&mut self, pointer: *const T) -> bool {
        let is_wanted = self
            .heap
            .is_none_or(|heap| heap.is_condemned(pointer.addr()));
        self.hits += u64::from(is_wanted);
        self.misses += u64::from(!is_wanted);
        is_wanted
    }

    /// It keeps its capacity.
    #[inline]
    pub fn move_vec<T>(&mut self, items: &mut Vec<T>) {
        if self.wants(items.as_ptr()) {
            let mut moved = Vec::with_capacity(items.capacity());
            moved.append(items);
            *items = moved;
        }
    }

    pub fn move_bytes(&mut self, bytes: &mut Box<[u8]>) {
        if self.wants(bytes.as_ptr()) {
            *bytes = bytes.clone();
        }
    }

    pub fn move_box<T: Default>(&mut self, boxed: &mut Box<T>) {
        if self.wants(&raw const **boxed) {
            let contents = std::mem::take(&mut **boxed);
            // Assigning a new box would be the same as assigning its contents, but for the address.
            drop(std::mem::replace(boxed, Box::new(contents)));
        }
    }
}
