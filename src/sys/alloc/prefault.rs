//! Has huge pages supplied by a helper thread, shortly before the loop needs them.
//!
//! The first write to a huge page takes a tenth of a millisecond at best, and several in a virtual
//! machine whose host has yet to supply the memory. The allocator can start no job, so it leaves a
//! wish here for the loop to pass on.

use std::cell::Cell;
use std::ops::Range;

use super::pages;
use crate::sys::worker::Worker;

const MAX_WISHES: usize = 4;

thread_local! {
    static WISHES: Cell<[(usize, usize); MAX_WISHES]> = const { Cell::new([(0, 0); MAX_WISHES]) };
    static COUNT: Cell<usize> = const { Cell::new(0) };
}

/// Only the latest few wishes count: the loop has got to the earlier ones by itself.
pub fn wish_for(range: Range<usize>) {
    let mut wishes = WISHES.get();
    wishes[COUNT.get() % MAX_WISHES] = (range.start, range.end);
    WISHES.set(wishes);
    COUNT.set(COUNT.get() + 1);
}

#[inline]
pub fn pass_on_wishes(worker: &mut Worker) {
    if COUNT.get() == 0 {
        return;
    }
    for (start, end) in WISHES.get().into_iter().take(COUNT.replace(0)) {
        worker.run(move || pages::populate(start..end));
    }
}
