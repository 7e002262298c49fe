//! A slab's descriptor, the map that leads from an address to it, and lists of slabs.
//!
//! Descriptors lie together, apart from the slabs, and are never freed. Only the thread that owns a
//! slab may touch its cells. Other threads use its atomics, and only while they hold one of its blocks.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

use super::classes::{Class, SLAB_SIZES};
use super::pages;

/// The map has a descriptor for every so many bytes, in leaves that are mapped on first use.
pub const GRANULE: usize = SLAB_SIZES[0];
const LEAF_LEN: usize = 1 << 16;
const LEAF_SPAN: usize = GRANULE * LEAF_LEN;
/// They cover 48 bits, beyond which no kernel maps anything unasked.
static LEAVES: [AtomicPtr<Slab>; 1 << 16] = [const { AtomicPtr::new(ptr::null_mut()) }; 1 << 16];

/// The width of each field of `Slab::returned`.
const FIELD_BITS: u32 = 20;
const WORD: usize = size_of::<usize>();
const _: () = assert!(SLAB_SIZES[2] / WORD < 1 << FIELD_BITS);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum State {
    /// It is mapped and has never been used. The zero bytes of an unused descriptor read as this.
    Fresh = 0,
    /// It is free, and its pages have gone back to the kernel.
    Released,
    /// It is free, and its pages are still resident.
    Dirty,
    /// Its class takes blocks from it now.
    Current,
    /// It has some free blocks, and is in one of its class's bins.
    Partial,
    Full,
    /// It gives out no more blocks, and those that it has should be moved.
    Condemned,
    /// This granule is not the first of its slab. `next` is the one that is.
    Continued,
}

type Link = Cell<Option<&'static Slab>>;

/// All zero bytes are a valid descriptor, of no slab.
#[repr(C, align(64))]
pub struct Slab {
    /// Each free block starts with a pointer to the next.
    free: Cell<*mut u8>,
    /// The blocks that have been given out, and have not come back to the owner.
    used: Cell<u16>,
    /// Once fewer than this are used, it belongs in another list.
    pub refile_below: Cell<u16>,
    /// The blocks that have been cut so far. They are cut in order, so that the rest is not touched.
    carved: Cell<u16>,
    pub class: Cell<u8>,
    pub bin: Cell<u8>,
    /// It identifies the owner too.
    inbox: AtomicPtr<Inbox>,
    previous: Link,
    next: Link,
    /// The blocks that other threads have freed: their count, and the offsets of the last and first.
    returned: AtomicU64,
    next_in_inbox: AtomicPtr<Slab>,
    granule: Cell<u32>,
    pub state: Cell<State>,
}

const _: () = assert!(size_of::<Slab>() == 64);

/// The slabs of one owner to which other threads have returned blocks.
#[derive(Default)]
pub struct Inbox(AtomicPtr<Slab>);

/// The descriptor of the granule in which `address` lies, if the map reaches there.
#[inline]
pub fn describe(address: usize) -> Option<&'static Slab> {
    let leaf = NonNull::new(LEAVES.get(address / LEAF_SPAN)?.load(Acquire))?;
    // SAFETY: a leaf has `LEAF_LEN` valid descriptors, and is never unmapped.
    Some(unsafe { leaf.add(address / GRANULE % LEAF_LEN).as_ref() })
}

/// Makes the map reach `address`. It fails for want of memory.
pub fn extend_map(address: usize) -> Option<()> {
    let slot = LEAVES.get(address / LEAF_SPAN)?;
    if slot.load(Acquire).is_null() {
        let size = LEAF_LEN * size_of::<Slab>();
        let start = pages::map(size, GRANULE)?;
        pages::set_huge(start..start + size, false);
        let leaf = ptr::with_exposed_provenance_mut(start);
        if slot
            .compare_exchange(ptr::null_mut(), leaf, AcqRel, Acquire)
            .is_err()
        {
            // SAFETY: it was mapped just now, and another thread's leaf has taken its place.
            unsafe { pages::unmap(start..start + size) };
        }
    }
    Some(())
}

impl Slab {
    /// Takes over a granule that has just been mapped. `first` is the first granule of its slab.
    pub fn claim(&self, address: usize, first: &'static Self, owner: &'static Inbox) {
        self.granule.set((address / GRANULE) as u32);
        if ptr::eq(self, first) {
            self.state.set(State::Fresh);
        } else {
            self.state.set(State::Continued);
            self.next.set(Some(first));
        }
        self.inbox.store(ptr::from_ref(owner).cast_mut(), Release);
    }

    /// It must precede unmapping the granule, whose addresses may then become anyone's.
    pub fn disown(&self) {
        self.inbox.store(ptr::null_mut(), Release);
    }

    #[inline]
    pub fn owner(&self) -> Option<&'static Inbox> {
        // SAFETY: only `claim` stores a pointer that is not null, and that is `'static`.
        unsafe { self.inbox.load(Acquire).as_ref() }
    }

    /// The descriptor of the slab that this granule is part of.
    #[inline]
    pub fn first_granule(&'static self) -> &'static Self {
        match self.next.get() {
            Some(first) if self.state.get() == State::Continued => first,
            _ => self,
        }
    }

    #[inline]
    pub fn address(&self) -> usize {
        self.granule.get() as usize * GRANULE
    }

    #[inline]
    pub fn used(&self) -> usize {
        self.used.get().into()
    }

    pub fn carved(&self) -> usize {
        self.carved.get().into()
    }

    /// Readies a slab without used blocks for another class.
    pub fn reset(&self, class: usize) {
        self.free.set(ptr::null_mut());
        self.carved.set(0);
        self.class.set(class as u8);
    }

    /// `class` must be the one for which it was reset.
    #[inline]
    pub fn take_block(&self, class: &Class) -> Option<NonNull<u8>> {
        let mut block = self.free.get();
        if block.is_null() {
            let carved = self.carved();
            if carved == class.blocks_per_slab as usize {
                return None;
            }
            self.carved.set(carved as u16 + 1);
            block = self.block_at(carved * class.block_size as usize);
        } else {
            // SAFETY: a free block is ours, and starts with the link that was written there.
            self.free.set(unsafe { block.cast::<*mut u8>().read() });
        }
        self.used.set(self.used.get() + 1);
        NonNull::new(block)
    }

    /// # Safety
    /// The block must have come from this slab and be out of use, and the caller must own the slab.
    #[inline]
    pub unsafe fn put_block(&self, block: *mut u8) {
        // SAFETY: every block has the size and alignment of a pointer.
        unsafe { block.cast::<*mut u8>().write(self.free.get()) };
        self.free.set(block);
        self.used.set(self.used.get() - 1);
    }

    /// Leaves a block for the owner to collect. Until it has, the slab cannot become free.
    ///
    /// # Safety
    /// The block must have come from this slab, whose size is `slab_size`, and be out of use.
    pub unsafe fn return_block(&'static self, block: *mut u8, slab_size: usize, owner: &Inbox) {
        let offset = block.addr() % slab_size;
        let mut before = self.returned.load(Relaxed);
        loop {
            let [count, last, first] = unpack(before);
            let next = block.wrapping_sub(offset).wrapping_add(first * WORD);
            // SAFETY: as in `put_block`. The link of the last block is written again by the owner.
            unsafe { block.cast::<*mut u8>().write(next) };
            let last = if count == 0 { offset / WORD } else { last };
            let after = pack([count + 1, last, offset / WORD]);
            match self
                .returned
                .compare_exchange_weak(before, after, AcqRel, Relaxed)
            {
                Ok(_) => break,
                Err(changed) => before = changed,
            }
        }
        // The owner collects only what it finds in its inbox, so the slab is still as it was.
        if before == 0 {
            owner.push(self);
        }
    }

    /// For a slab from the inbox. Takes back its returned blocks, and gives their number and the
    /// slab that follows it there.
    pub fn collect(&self) -> (usize, Option<&'static Self>) {
        // Once the blocks are taken, another thread may put the slab in the inbox again.
        // SAFETY: the pointer is null or a descriptor's.
        let next = unsafe { self.next_in_inbox.load(Relaxed).as_ref() };
        let [count, last, first] = unpack(self.returned.swap(0, AcqRel));
        let last = self.block_at(last * WORD);
        // SAFETY: a slab in the inbox has at least one returned block, and these are now ours.
        unsafe { last.cast::<*mut u8>().write(self.free.get()) };
        self.free.set(self.block_at(first * WORD));
        self.used.set(self.used.get() - count as u16);
        (count, next)
    }

    #[inline]
    fn block_at(&self, offset: usize) -> *mut u8 {
        ptr::with_exposed_provenance_mut(self.address() + offset)
    }
}

fn pack([high, middle, low]: [usize; 3]) -> u64 {
    ((high << FIELD_BITS | middle) << FIELD_BITS | low) as u64
}

fn unpack(fields: u64) -> [usize; 3] {
    [2, 1, 0].map(|index| (fields >> (index * FIELD_BITS)) as usize % (1 << FIELD_BITS))
}

impl Inbox {
    fn push(&self, slab: &'static Slab) {
        let pointer = ptr::from_ref(slab).cast_mut();
        let mut first = self.0.load(Relaxed);
        loop {
            slab.next_in_inbox.store(first, Relaxed);
            match self
                .0
                .compare_exchange_weak(first, pointer, Release, Relaxed)
            {
                Ok(_) => return,
                Err(changed) => first = changed,
            }
        }
    }

    /// Empties it, and gives the first slab. [`Slab::collect`] leads to the others.
    #[inline]
    pub fn take(&self) -> Option<&'static Slab> {
        if self.0.load(Relaxed).is_null() {
            return None;
        }
        // SAFETY: the pointer is null or a descriptor's.
        unsafe { self.0.swap(ptr::null_mut(), Acquire).as_ref() }
    }
}

/// A slab is in at most one list.
#[derive(Default)]
pub struct List {
    first: Link,
    last: Link,
    len: Cell<usize>,
}

impl List {
    pub fn len(&self) -> usize {
        self.len.get()
    }

    pub fn last(&self) -> Option<&'static Slab> {
        self.last.get()
    }

    #[inline]
    pub fn push_front(&self, slab: &'static Slab) {
        let second = self.first.replace(Some(slab));
        slab.previous.set(None);
        slab.next.set(second);
        match second {
            Some(second) => second.previous.set(Some(slab)),
            None => self.last.set(Some(slab)),
        }
        self.len.set(self.len() + 1);
    }

    pub fn push_back(&self, slab: &'static Slab) {
        let before = self.last.replace(Some(slab));
        slab.next.set(None);
        slab.previous.set(before);
        match before {
            Some(before) => before.next.set(Some(slab)),
            None => self.first.set(Some(slab)),
        }
        self.len.set(self.len() + 1);
    }

    #[inline]
    pub fn pop_front(&self) -> Option<&'static Slab> {
        let slab = self.first.get()?;
        self.remove(slab);
        Some(slab)
    }

    /// The slab must be in this list.
    #[inline]
    pub fn remove(&self, slab: &Slab) {
        let (previous, next) = (slab.previous.get(), slab.next.get());
        match previous {
            Some(previous) => previous.next.set(next),
            None => self.first.set(next),
        }
        match next {
            Some(next) => next.previous.set(previous),
            None => self.last.set(previous),
        }
        self.len.set(self.len() - 1);
    }
}
