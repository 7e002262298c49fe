//! One thread's slabs, by class and by how full they are.
//!
//! Blocks come from the fullest slab that has any, so that the sparse ones get the chance to empty.
//! Defragmentation helps them along: it condemns as many of the sparsest as the others have room
//! for, and whoever holds a block in one of those moves it.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::classes::{CLASS_COUNT, CLASSES, SLAB_SIZES};
use super::pool::Pool;
use super::slab::{self, Inbox, List, Slab, State};

const BINS: usize = 8;
/// How many slabs one step of any of the heap's chores deals with.
const SLABS_PER_STEP: usize = 64;

pub struct Heap {
    /// These are all that the fast paths need.
    current: [Current; CLASS_COUNT],
    stock: [Stock; CLASS_COUNT],
    pools: [Pool; SLAB_SIZES.len()],
    condemned: List,
    inbox: Inbox,
    /// The first of the slabs that have been taken from the inbox, and are still to be collected.
    uncollected: Cell<Option<&'static Slab>>,
}

#[derive(Default)]
struct Current {
    slab: Cell<Option<&'static Slab>>,
    /// The blocks of the class that are in use.
    live: Cell<usize>,
}

#[derive(Default)]
struct Stock {
    /// The partial slabs, from the sparsest to the fullest.
    bins: [List; BINS],
    /// All the slabs of the class, and those of them that are condemned.
    slabs: Cell<usize>,
    condemned: Cell<usize>,
}

/// The bytes that a heap holds and that are not in use.
#[derive(Clone, Copy, Default)]
pub struct Waste {
    /// The free blocks of slabs that have others in use.
    pub holes: usize,
    /// The part of those that moving blocks could turn into free slabs.
    pub reclaimable: usize,
    /// Free slabs that are still resident.
    pub dirty: usize,
}

fn add(count: &Cell<usize>, change: isize) {
    count.set(count.get().wrapping_add_signed(change));
}

impl Heap {
    /// It is never freed, since its blocks may outlive its thread.
    pub fn new() -> &'static Self {
        Box::leak(Box::new(Self {
            current: std::array::from_fn(|_| Current::default()),
            stock: std::array::from_fn(|_| Stock::default()),
            pools: SLAB_SIZES.map(Pool::new),
            condemned: List::default(),
            inbox: Inbox::default(),
            uncollected: Cell::new(None),
        }))
    }

    #[inline]
    pub fn is(&self, owner: &Inbox) -> bool {
        ptr::eq(owner, &self.inbox)
    }

    /// It fails for want of memory.
    #[inline]
    pub fn allocate(&'static self, class: usize) -> Option<NonNull<u8>> {
        let current = &self.current[class];
        let slab = current.slab.get();
        let block = match slab.and_then(|slab| slab.take_block(&CLASSES[class])) {
            Some(block) => block,
            None => self.allocate_from_next_slab(class)?,
        };
        add(&current.live, 1);
        Some(block)
    }

    /// # Safety
    /// The block must have come from `slab`, which is this heap's and of `class`, and be out of use.
    #[inline]
    pub unsafe fn free(&self, slab: &'static Slab, class: usize, block: *mut u8) {
        // SAFETY: the caller's promises are the same.
        unsafe { slab.put_block(block) };
        add(&self.current[class].live, -1);
        if slab.used() < slab.refile_below.get().into() {
            self.refile(slab);
        }
    }

    #[inline(never)]
    fn allocate_from_next_slab(&'static self, class: usize) -> Option<NonNull<u8>> {
        if let Some(full) = self.current[class].slab.take() {
            self.file(full);
        }
        self.collect_some();
        let stock = &self.stock[class];
        let slab = match stock.bins.iter().rev().find_map(List::pop_front) {
            Some(partial) => partial,
            None => {
                let slab = self.pools[usize::from(CLASSES[class].pool)].take(&self.inbox)?;
                slab.reset(class);
                add(&stock.slabs, 1);
                slab
            }
        };
        slab.state.set(State::Current);
        slab.refile_below.set(0);
        self.current[class].slab.set(Some(slab));
        slab.take_block(&CLASSES[class])
    }

    #[inline(never)]
    fn refile(&self, slab: &'static Slab) {
        let stock = &self.stock[usize::from(slab.class.get())];
        match slab.state.get() {
            State::Partial => stock.bins[usize::from(slab.bin.get())].remove(slab),
            State::Condemned => {
                self.condemned.remove(slab);
                add(&stock.condemned, -1);
            }
            _ => {}
        }
        self.file(slab);
    }

    /// Puts a slab that is in no list where its number of used blocks calls for.
    fn file(&self, slab: &'static Slab) {
        let index = usize::from(slab.class.get());
        let class = &CLASSES[index];
        let capacity = class.blocks_per_slab as usize;
        if slab.used() == 0 {
            add(&self.stock[index].slabs, -1);
            self.pools[usize::from(class.pool)].put(slab);
        } else if slab.used() == capacity {
            slab.state.set(State::Full);
            slab.refile_below.set(capacity as u16);
        } else {
            let bin = (slab.used() * BINS - 1) / capacity;
            self.put_in_bin(slab, bin, capacity * bin / BINS + 1);
        }
    }

    fn put_in_bin(&self, slab: &'static Slab, bin: usize, refile_below: usize) {
        slab.state.set(State::Partial);
        slab.bin.set(bin as u8);
        slab.refile_below.set(refile_below as u16);
        self.stock[usize::from(slab.class.get())].bins[bin].push_front(slab);
    }
}

/// Chores. Each does a few microseconds of work, and says whether more may be left.
impl Heap {
    /// Takes back blocks that other threads have freed.
    pub fn collect_some(&self) -> bool {
        for _ in 0..SLABS_PER_STEP {
            let Some(slab) = self.uncollected.get().or_else(|| self.inbox.take()) else {
                return false;
            };
            let (count, next) = slab.collect();
            self.uncollected.set(next);
            let class = usize::from(slab.class.get());
            add(&self.current[class].live, -(count as isize));
            if slab.used() < slab.refile_below.get().into() {
                self.refile(slab);
            }
        }
        true
    }

    /// Makes idle the free slabs that nobody has needed since the last call.
    pub fn mark_idle(&self) {
        for current in &self.current {
            if let Some(slab) = current.slab.get().filter(|slab| slab.used() == 0) {
                current.slab.set(None);
                self.file(slab);
            }
        }
        for pool in &self.pools {
            pool.mark_idle();
        }
    }

    /// Gives the kernel a free slab that is idle, or that is beyond `keep` bytes of them.
    pub fn release_some(&self, keep: usize) -> bool {
        let mut pool = self.pools.iter().find(|pool| pool.has_idle());
        if pool.is_none() && self.dirty_bytes() > keep {
            pool = self.pools.iter().max_by_key(|pool| pool.dirty_bytes());
        }
        let Some(pool) = pool else {
            return false;
        };
        pool.release_oldest();
        true
    }

    /// Condemns slabs that their class can do without, the sparsest first.
    pub fn condemn_some(&self) -> bool {
        let mut condemned = 0;
        for (class, stock) in self.stock.iter().enumerate() {
            while self.spare_slabs(class) > 0
                && let Some(slab) = stock.bins.iter().find_map(List::pop_front)
            {
                slab.state.set(State::Condemned);
                slab.refile_below.set(1);
                self.condemned.push_front(slab);
                add(&stock.condemned, 1);
                condemned += 1;
                if condemned == SLABS_PER_STEP {
                    return true;
                }
            }
        }
        false
    }

    /// Puts condemned slabs back in use. They hold something that cannot move, so they count as the
    /// fullest: they are the first to be filled, and the last to be condemned again.
    pub fn pardon_some(&self) -> bool {
        for _ in 0..SLABS_PER_STEP {
            let Some(slab) = self.condemned.pop_front() else {
                return false;
            };
            add(&self.stock[usize::from(slab.class.get())].condemned, -1);
            self.put_in_bin(slab, BINS - 1, 1);
        }
        true
    }
}

impl Heap {
    #[inline]
    pub fn is_condemned(&self, address: usize) -> bool {
        slab::describe(address).is_some_and(|granule| {
            granule.owner().is_some_and(|owner| self.is(owner))
                && granule.first_granule().state.get() == State::Condemned
        })
    }

    pub fn condemned_bytes(&self) -> usize {
        let classes = self.stock.iter().zip(&CLASSES);
        classes
            .map(|(stock, class)| stock.condemned.get() * class.slab_size())
            .sum()
    }

    pub fn waste(&self) -> Waste {
        let mut waste = Waste {
            dirty: self.dirty_bytes(),
            ..Waste::default()
        };
        for (index, class) in CLASSES.iter().enumerate() {
            let (current, stock) = (&self.current[index], &self.stock[index]);
            let capacity = class.blocks_per_slab as usize;
            let uncut = current
                .slab
                .get()
                .map_or(0, |slab| capacity - slab.carved());
            let free_blocks = stock.slabs.get() * capacity - current.live.get();
            waste.holes += (free_blocks - uncut) * class.footprint as usize;
            let spare = self.spare_slabs(index) + stock.condemned.get();
            waste.reclaimable += spare * class.slab_size();
        }
        waste
    }

    fn dirty_bytes(&self) -> usize {
        self.pools.iter().map(Pool::dirty_bytes).sum()
    }

    /// How many more slabs the class could give up, if its blocks were packed. It keeps one in hand.
    fn spare_slabs(&self, class: usize) -> usize {
        let stock = &self.stock[class];
        let slabs = stock.slabs.get() - stock.condemned.get();
        if slabs <= 1 {
            return 0;
        }
        let capacity = CLASSES[class].blocks_per_slab as usize;
        slabs.saturating_sub(self.current[class].live.get().div_ceil(capacity) + 1)
    }
}
