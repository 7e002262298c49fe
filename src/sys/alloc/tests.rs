//! Each test's thread has a heap of its own, and calls the allocator by hand.

use std::alloc::{GlobalAlloc, Layout};
use std::thread;

use super::classes::{CLASSES, LARGEST_BLOCK, class_of};
use super::*;

/// Its bytes are all one value, so that an overlap with another shows.
struct Block {
    start: *mut u8,
    layout: Layout,
    fill: u8,
}

// SAFETY: it owns plain bytes.
unsafe impl Send for Block {}

impl Block {
    fn new(size: usize, align: usize, fill: u8) -> Self {
        let layout = Layout::from_size_align(size, align).unwrap();
        // SAFETY: the size is not zero, and the block has that many bytes.
        let start = unsafe {
            let start = Allocator.alloc(layout);
            start.write_bytes(fill, size);
            start
        };
        assert!(start.addr().is_multiple_of(align));
        Self {
            start,
            layout,
            fill,
        }
    }

    fn resize(&mut self, size: usize) {
        // SAFETY: the block has this layout, and then the new one.
        unsafe {
            self.start = Allocator.realloc(self.start, self.layout, size);
            let kept = size.min(self.layout.size());
            self.start.add(kept).write_bytes(self.fill, size - kept);
        }
        self.layout = Layout::from_size_align(size, self.layout.align()).unwrap();
        assert!(self.start.addr().is_multiple_of(self.layout.align()));
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: the block has this layout, and all of it has been written.
        unsafe {
            let bytes = std::slice::from_raw_parts(self.start, self.layout.size());
            assert!(bytes.iter().all(|&byte| byte == self.fill));
            Allocator.dealloc(self.start, self.layout);
        }
    }
}

fn new_heap() -> &'static Heap {
    create_own_heap();
    own_heap().unwrap()
}

fn random_size(random: &mut fastrand::Rng) -> usize {
    let bits = random.choice([4, 7, 7, 7, 10, 10, 14, 20]).unwrap();
    random.usize(1..=1 << bits)
}

fn assert_is_empty(heap: &Heap) {
    release_free_pages();
    let waste = heap.waste();
    assert_eq!((waste.holes, waste.reclaimable, waste.dirty), (0, 0, 0));
}

#[test]
fn each_size_has_the_smallest_class_that_holds_it() {
    for size in 1..=LARGEST_BLOCK {
        let class = class_of(size);
        assert_eq!(CLASSES[class].block_size as usize, block_size(size));
        assert!(class == 0 || (CLASSES[class - 1].block_size as usize) < size);
        assert!(block_size(size) - size < 8.max(size / 8 + 1), "{size}");
    }
}

#[test]
fn large_blocks_count_as_what_mimalloc_gives() {
    for size in [LARGEST_BLOCK + 1, 1_100_000, 9_000_000, 40_000_000] {
        // SAFETY: the block is only measured, and freed once.
        let usable = unsafe {
            let block = mi::mi_malloc(size);
            let usable = mi::mi_usable_size(block);
            mi::mi_free(block);
            usable
        };
        let counted = block_size(size)..=footprint(size);
        assert!(counted.contains(&usable), "{size}: {usable}");
    }
}

#[test]
fn blocks_keep_their_contents_through_every_chore() {
    let heap = new_heap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut blocks = Vec::new();
    let counted = UNPUBLISHED.get();
    for step in 0..30_000 {
        let is_growing = step / 5000 % 2 == 0;
        match random.u8(..100) {
            0 => heap.mark_idle(),
            1 => while heap.release_some(random.usize(..1 << 20)) {},
            2 => while heap.condemn_some() {},
            3 => while heap.pardon_some() {},
            draw if blocks.is_empty() || draw < if is_growing { 70 } else { 30 } => {
                let align = 1 << random.u8(..8);
                blocks.push(Block::new(random_size(&mut random), align, step as u8));
            }
            90.. => {
                let index = random.usize(..blocks.len());
                blocks[index].resize(random_size(&mut random));
            }
            _ => drop(blocks.swap_remove(random.usize(..blocks.len()))),
        }
    }
    blocks.clear();
    assert_eq!(UNPUBLISHED.get(), counted);
    assert_is_empty(heap);
}

#[test]
fn blocks_that_other_threads_free_come_back() {
    let heap = new_heap();
    let mut random = fastrand::Rng::with_seed(2);
    thread::scope(|scope| {
        let freers = [(); 2].map(|()| {
            let (sender, blocks) = std::sync::mpsc::sync_channel::<Block>(64);
            scope.spawn(move || blocks.into_iter().count());
            sender
        });
        for step in 0..40_000 {
            let size = random.choice([8, 24, 100, 9000, 70_000]).unwrap();
            freers[random.usize(..2)]
                .send(Block::new(
                    size.min(random.usize(8..200_000)),
                    8,
                    step as u8,
                ))
                .unwrap();
        }
    });
    assert_is_empty(heap);
}

#[test]
fn a_block_of_a_thread_without_a_heap_can_be_resized_and_freed_here() {
    let mut block = thread::spawn(|| Block::new(100, 8, 1)).join().unwrap();
    let heap = new_heap();
    block.resize(104);
    drop(block);
    assert_is_empty(heap);
}

#[test]
fn moving_the_blocks_of_condemned_slabs_leaves_nothing_to_reclaim() {
    let heap = new_heap();
    let mut random = fastrand::Rng::with_seed(3);
    for (size, count) in [(150, 50_000), (20_000, 1000), (200_000, 400)] {
        let mut blocks: Vec<_> = (0..count).map(|_| Block::new(size, 8, 7)).collect();
        blocks.retain(|_| random.u8(..5) == 0);
        let before = heap.waste().reclaimable;
        assert!(before > size * count / 2);

        while heap.condemn_some() {}
        assert_eq!(heap.condemned_bytes(), before);
        let mut mover = Mover::new(heap, 1);
        for block in &mut blocks {
            // Any address within a block will do.
            if mover.wants(block.start.wrapping_add(size - 1)) {
                *block = Block::new(size, 8, 7);
            }
        }
        assert!(mover.hits > 0 && mover.misses > 0);
        assert_eq!((heap.condemned_bytes(), heap.waste().reclaimable), (0, 0));
    }
    assert_is_empty(heap);
}

#[test]
fn a_free_slab_is_released_only_once_it_has_been_idle() {
    let heap = new_heap();
    drop(Vec::from_iter((0..100).map(|_| Block::new(4000, 8, 0))));
    heap.mark_idle();
    assert!(!heap.release_some(usize::MAX));
    assert!(heap.waste().dirty > 0);
    heap.mark_idle();
    while heap.release_some(usize::MAX) {}
    assert_eq!(heap.waste().dirty, 0);
}
