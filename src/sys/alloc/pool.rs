//! The free slabs of one size, and the segments in which slabs are mapped.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ops::Range;

use super::classes::SLAB_SIZES;
use super::slab::{self, GRANULE, Inbox, List, Slab, State};
use super::{pages, prefault};

const SEGMENT_SIZE: usize = SLAB_SIZES[2];
/// Huge pages make lookups faster, but are resident as a whole. So a pool has them only once it
/// has this many slabs.
const HUGE_PAGES_FROM: usize = 128;
/// With this many, it keeps a segment ready, which is then little beside the rest.
const PREFAULT_FROM: usize = 1024;

pub struct Pool {
    slab_size: usize,
    /// The most recently freed comes first.
    dirty: List,
    /// Those that are fresh or released.
    clean: List,
    mapped_slabs: Cell<usize>,
    /// So many dirty slabs have lain unused since `mark_idle`, and so many since the call before.
    untouched: Cell<usize>,
    idle: Cell<usize>,
}

impl Pool {
    pub fn new(slab_size: usize) -> Self {
        Self {
            slab_size,
            dirty: List::default(),
            clean: List::default(),
            mapped_slabs: Cell::new(0),
            untouched: Cell::new(0),
            idle: Cell::new(0),
        }
    }

    pub fn dirty_bytes(&self) -> usize {
        self.dirty.len() * self.slab_size
    }

    /// It fails for want of memory. The caller must give the slab a state.
    pub fn take(&self, owner: &'static Inbox) -> Option<&'static Slab> {
        if let Some(slab) = self.dirty.pop_front() {
            self.note_fewer_dirty();
            return Some(slab);
        }
        if self.clean.len() == 0 {
            self.map_segment(owner)?;
        }
        let slab = self.clean.pop_front()?;
        if slab.state.replace(State::Current) == State::Released && !self.has_released(slab) {
            pages::set_huge(segment_of(slab), self.wants_huge_pages());
        }
        let is_running_out = self.clean.len() * self.slab_size < SEGMENT_SIZE / 2;
        if is_running_out
            && self.mapped_slabs.get() >= PREFAULT_FROM
            && let Some(segment) = self.map_segment(owner)
        {
            prefault::wish_for(segment);
        }
        Some(slab)
    }

    /// The slab must have no block in use.
    pub fn put(&self, slab: &'static Slab) {
        slab.state.set(State::Dirty);
        self.dirty.push_front(slab);
    }

    /// Makes idle the slabs that have been dirty ever since the last call.
    pub fn mark_idle(&self) {
        self.idle.set(self.untouched.replace(self.dirty.len()));
    }

    pub fn has_idle(&self) -> bool {
        self.idle.get() > 0
    }

    /// Gives the oldest dirty slab back to the kernel, or its whole segment if all of that is free.
    pub fn release_oldest(&self) {
        let Some(slab) = self.dirty.last() else {
            return;
        };
        let dirty_before = self.dirty.len();
        let is_free = |slab: &Slab| {
            matches!(
                slab.state.get(),
                State::Fresh | State::Released | State::Dirty
            )
        };
        if self.slabs_in(segment_of(slab)).all(is_free) {
            self.unmap_segment(segment_of(slab));
        } else {
            // The kernel would otherwise fill the gap again, to make a huge page.
            if !self.has_released(slab) {
                pages::set_huge(segment_of(slab), false);
            }
            self.dirty.remove(slab);
            slab.state.set(State::Released);
            self.clean.push_front(slab);
            // SAFETY: a dirty slab has no block in use.
            unsafe { pages::release(slab.address()..slab.address() + self.slab_size) };
        }
        let released = dirty_before - self.dirty.len();
        for count in [&self.untouched, &self.idle] {
            count.set(count.get().saturating_sub(released));
        }
    }

    fn note_fewer_dirty(&self) {
        for count in [&self.untouched, &self.idle] {
            count.set(count.get().min(self.dirty.len()));
        }
    }

    fn wants_huge_pages(&self) -> bool {
        self.mapped_slabs.get() > HUGE_PAGES_FROM
    }

    /// Whether any slab in the segment of this one is released.
    fn has_released(&self, slab: &Slab) -> bool {
        self.slabs_in(segment_of(slab))
            .any(|slab| slab.state.get() == State::Released)
    }

    fn slabs_in(&self, segment: Range<usize>) -> impl Iterator<Item = &'static Slab> {
        segment.step_by(self.slab_size).filter_map(slab::describe)
    }

    #[cold]
    fn map_segment(&self, owner: &'static Inbox) -> Option<Range<usize>> {
        let start = pages::map(SEGMENT_SIZE, SEGMENT_SIZE)?;
        let segment = start..start + SEGMENT_SIZE;
        if slab::extend_map(start).is_none() {
            // SAFETY: it was mapped just now.
            unsafe { pages::unmap(segment) };
            return None;
        }
        for address in segment.clone().step_by(GRANULE) {
            let first = slab::describe(address - address % self.slab_size)?;
            slab::describe(address)?.claim(address, first, owner);
        }
        for slab in self.slabs_in(segment.clone()) {
            self.clean.push_back(slab);
            self.mapped_slabs.set(self.mapped_slabs.get() + 1);
        }
        pages::set_huge(segment.clone(), self.wants_huge_pages());
        Some(segment)
    }

    /// Every slab in it must be free.
    fn unmap_segment(&self, segment: Range<usize>) {
        for slab in self.slabs_in(segment.clone()) {
            if slab.state.get() == State::Dirty {
                self.dirty.remove(slab);
            } else {
                self.clean.remove(slab);
            }
            self.mapped_slabs.set(self.mapped_slabs.get() - 1);
        }
        for granule in segment.clone().step_by(GRANULE).filter_map(slab::describe) {
            granule.disown();
        }
        // SAFETY: `map_segment` mapped it, and no block in it is in use.
        unsafe { pages::unmap(segment) };
    }
}

fn segment_of(slab: &Slab) -> Range<usize> {
    let start = slab.address() - slab.address() % SEGMENT_SIZE;
    start..start + SEGMENT_SIZE
}
