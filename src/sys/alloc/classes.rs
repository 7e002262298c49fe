//! The sizes of blocks, and of the slabs from which they are cut.

/// Larger blocks have pages of their own.
pub const LARGEST_BLOCK: usize = 512 << 10;
/// A block comes from the smallest of these slabs that holds at least eight.
pub const SLAB_SIZES: [usize; 3] = [64 << 10, 512 << 10, 4 << 20];
const MIN_BLOCKS_PER_SLAB: usize = 8;

/// Sizes go up in steps of a word this far, and then in eight steps to each doubling.
const LAST_LINEAR: usize = 128;
const WORD: usize = 8;
const LINEAR_CLASSES: usize = LAST_LINEAR / WORD;
const STEP_BITS: u32 = 3;
pub const CLASS_COUNT: usize = class_of(LARGEST_BLOCK) + 1;

#[derive(Clone, Copy)]
pub struct Class {
    pub block_size: u32,
    pub blocks_per_slab: u32,
    /// A block's share of its slab, whose end may be too short to use.
    pub footprint: u32,
    /// An index of `SLAB_SIZES`, and the size there as a power of two.
    pub pool: u8,
    pub slab_bits: u8,
}

pub static CLASSES: [Class; CLASS_COUNT] = {
    let mut classes = [Class::new(WORD); CLASS_COUNT];
    let mut size = WORD;
    while size <= LARGEST_BLOCK {
        classes[class_of(size)] = Class::new(size);
        size += step_at(size + 1);
    }
    classes
};

impl Class {
    const fn new(block_size: usize) -> Self {
        let mut pool = 0;
        while SLAB_SIZES[pool] < block_size * MIN_BLOCKS_PER_SLAB {
            pool += 1;
        }
        let blocks = SLAB_SIZES[pool] / block_size;
        Self {
            block_size: block_size as u32,
            blocks_per_slab: blocks as u32,
            footprint: (SLAB_SIZES[pool] / blocks) as u32,
            pool: pool as u8,
            slab_bits: SLAB_SIZES[pool].ilog2() as u8,
        }
    }

    #[inline]
    pub fn slab_size(&self) -> usize {
        1 << self.slab_bits
    }
}

/// The step between the classes around `size`. It is a power of two, so rounding up to it keeps a
/// size a multiple of its alignment.
#[inline]
pub const fn step_at(size: usize) -> usize {
    if size <= LAST_LINEAR {
        WORD
    } else {
        1 << ((size - 1).ilog2() - STEP_BITS)
    }
}

/// The class of the smallest block that holds `size` bytes, which is at least one.
#[inline]
pub const fn class_of(size: usize) -> usize {
    let last_byte = size - 1;
    if size <= LAST_LINEAR {
        return last_byte / WORD;
    }
    let bits = last_byte.ilog2();
    let doublings = (bits - LAST_LINEAR.ilog2()) as usize;
    let step = (last_byte >> (bits - STEP_BITS)) - (1 << STEP_BITS);
    LINEAR_CLASSES + (doublings << STEP_BITS) + step
}
