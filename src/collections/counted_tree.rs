//! A B+tree that knows how many items lie under each branch, so that ranks cost O(log n).
//!
//! It has no order of its own: callers pass a predicate that holds for a prefix of the items, as for
//! [`slice::partition_point`]. Predicates only ever see items that are in the tree at the time.

use std::ops::Range;

use crate::sys::alloc::{self, Mover};
use crate::sys::prefetch;

/// The most items in a leaf, and the most branches in an inner node.
const MAX_WIDTH: usize = 64;
const MIN_WIDTH: usize = MAX_WIDTH / 4;
/// Nodes grow by this many slots, since doubling would leave a third of them empty.
const GROWTH: usize = 8;

enum Node<T> {
    Leaf(Vec<T>),
    Inner(Vec<Branch<T>>),
}

struct Branch<T> {
    /// A copy of the first item below.
    first: T,
    len: usize,
    node: Node<T>,
}

impl<T: Copy> Branch<T> {
    /// `node` must not be empty.
    fn new(node: Node<T>) -> Self {
        let len = match &node {
            Node::Leaf(items) => items.len(),
            Node::Inner(branches) => total_len(branches),
        };
        Self {
            first: node.first(),
            len,
            node,
        }
    }
}

fn total_len<T>(branches: &[Branch<T>]) -> usize {
    branches.iter().map(|branch| branch.len).sum()
}

/// The last branch whose first item satisfies `is_before`, or else the first.
#[inline]
fn branch_by_order<T>(branches: &[Branch<T>], is_before: impl Fn(&T) -> bool) -> usize {
    branches[1..].partition_point(|branch| is_before(&branch.first))
}

/// The branch that holds `rank`, which becomes the rank within it.
#[inline]
fn branch_by_rank<T>(branches: &[Branch<T>], rank: &mut usize) -> usize {
    let mut index = 0;
    while *rank >= branches[index].len {
        *rank -= branches[index].len;
        index += 1;
    }
    index
}

/// A binary search whose cache misses overlap.
#[inline]
fn search_leaf<T>(items: &[T], is_before: impl Fn(&T) -> bool) -> usize {
    let per_cache_line = (64 / size_of::<T>()).max(1);
    for item in items.iter().step_by(per_cache_line) {
        prefetch(item);
    }
    items.partition_point(is_before)
}

#[inline]
fn insert_slot<T>(slots: &mut Vec<T>, index: usize, slot: T) {
    if slots.len() == slots.capacity() {
        slots.reserve_exact(GROWTH);
    }
    slots.insert(index, slot);
}

fn upper_half<T>(slots: &mut Vec<T>) -> Vec<T> {
    let upper = slots.split_off(slots.len() / 2);
    // Shrinking in place could leave the allocator's block as large as it was.
    let mut lower = Vec::with_capacity(slots.len());
    lower.append(slots);
    *slots = lower;
    upper
}

impl<T: Copy> Node<T> {
    #[inline]
    fn width(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Inner(branches) => branches.len(),
        }
    }

    #[inline]
    fn first(&self) -> T {
        match self {
            Self::Leaf(items) => items[0],
            Self::Inner(branches) => branches[0].first,
        }
    }

    /// Gives up the upper half of a node that is too wide.
    fn split(&mut self) -> Branch<T> {
        Branch::new(match self {
            Self::Leaf(items) => Self::Leaf(upper_half(items)),
            Self::Inner(branches) => Self::Inner(upper_half(branches)),
        })
    }

    fn absorb(&mut self, next: Self) {
        match (self, next) {
            (Self::Leaf(items), Self::Leaf(more)) => items.extend(more),
            (Self::Inner(branches), Self::Inner(more)) => branches.extend(more),
            _ => unreachable!("all leaves are at one depth"),
        }
    }

    /// Says whether the item became the first.
    fn insert(&mut self, item: T, is_before: &impl Fn(&T) -> bool) -> bool {
        match self {
            Self::Leaf(items) => {
                let index = search_leaf(items, is_before);
                insert_slot(items, index, item);
                index == 0
            }
            Self::Inner(branches) => {
                let index = branch_by_order(branches, is_before);
                let branch = &mut branches[index];
                let is_first = branch.node.insert(item, is_before);
                branch.len += 1;
                if is_first {
                    branch.first = item;
                }
                split_if_wide(branches, index);
                is_first && index == 0
            }
        }
    }

    /// Follows `choose` down to a leaf, where `take` removes some items and counts them.
    fn remove<S>(
        &mut self,
        mut state: S,
        choose: &impl Fn(&[Branch<T>], &mut S) -> usize,
        take: impl FnOnce(&mut Vec<T>, S) -> usize,
    ) -> usize {
        let branches = match self {
            Self::Leaf(items) => return take(items, state),
            Self::Inner(branches) => branches,
        };
        let mut index = choose(branches, &mut state);
        let removed = branches[index].node.remove(state, choose, take);
        branches[index].len -= removed;
        if branches[index].node.width() < MIN_WIDTH {
            index = index.saturating_sub(1);
            let next = branches.remove(index + 1);
            branches[index].len += next.len;
            branches[index].node.absorb(next.node);
            split_if_wide(branches, index);
        }
        branches[index].first = branches[index].node.first();
        removed
    }
}

#[inline]
fn split_if_wide<T: Copy>(branches: &mut Vec<Branch<T>>, index: usize) {
    if branches[index].node.width() >= MAX_WIDTH {
        let upper = branches[index].node.split();
        branches[index].len -= upper.len;
        insert_slot(branches, index + 1, upper);
    }
}

pub struct CountedTree<T> {
    root: Node<T>,
    len: usize,
}

impl<T> Default for CountedTree<T> {
    fn default() -> Self {
        Self {
            root: Node::Leaf(Vec::new()),
            len: 0,
        }
    }
}

impl<T: Copy> CountedTree<T> {
    /// Puts `item` after all that satisfy `is_before`.
    #[inline]
    pub fn insert(&mut self, item: T, is_before: impl Fn(&T) -> bool) {
        self.root.insert(item, &is_before);
        self.len += 1;
        if self.root.width() >= MAX_WIDTH {
            let upper = self.root.split();
            let lower = Branch::new(std::mem::replace(&mut self.root, Node::Leaf(Vec::new())));
            self.root = Node::Inner(vec![lower, upper]);
        }
    }

    /// Removes the last item that satisfies `is_up_to`.
    #[inline]
    pub fn remove_last(&mut self, is_up_to: impl Fn(&T) -> bool) -> Option<T> {
        let mut removed = None;
        self.len -= self.root.remove(
            (),
            &|branches, _| branch_by_order(branches, &is_up_to),
            |items, ()| {
                let Some(index) = search_leaf(items, &is_up_to).checked_sub(1) else {
                    return 0;
                };
                removed = Some(items.remove(index));
                1
            },
        );
        self.lower_root();
        removed
    }

    /// Removes the items with these ranks, a leaf at a time, and hands each to `removed`.
    pub fn remove_range(&mut self, ranks: Range<usize>, mut removed: impl FnMut(T)) {
        let mut left = ranks.end.min(self.len).saturating_sub(ranks.start);
        while left > 0 {
            let count = self
                .root
                .remove(ranks.start, &branch_by_rank, |items, start| {
                    let end = items.len().min(start + left);
                    for item in items.drain(start..end) {
                        removed(item);
                    }
                    end - start
                });
            self.len -= count;
            left -= count;
            self.lower_root();
        }
    }

    /// How many items satisfy `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let mut node = &self.root;
        let mut rank = 0;
        loop {
            match node {
                Node::Leaf(items) => return rank + search_leaf(items, is_before),
                Node::Inner(branches) => {
                    let index = branch_by_order(branches, &is_before);
                    rank += total_len(&branches[..index]);
                    node = &branches[index].node;
                }
            }
        }
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_, T> {
        Iter {
            tree: self,
            ranks: ranks.start..ranks.end.min(self.len),
            front: &[],
            back: &[],
        }
    }

    /// Moves the nodes on the way to `rank`, and gives the first rank of the next leaf, if any.
    pub fn defragment(&mut self, rank: usize, mover: &mut Mover) -> Option<usize> {
        if rank >= self.len {
            return None;
        }
        let mut node = &mut self.root;
        let mut within = rank;
        loop {
            match node {
                Node::Leaf(items) => {
                    mover.move_vec(items);
                    let next = rank - within + items.len();
                    return (next < self.len).then_some(next);
                }
                Node::Inner(branches) => {
                    mover.move_vec(branches);
                    let index = branch_by_rank(branches, &mut within);
                    node = &mut branches[index].node;
                }
            }
        }
    }

    /// The heap bytes, estimated from the first leaf.
    pub fn memory_usage(&self) -> usize {
        if self.len == 0 {
            return 0;
        }
        let (leaf, _) = self.leaf_at(0);
        (alloc::block_size(size_of_val(leaf)) + size_of::<Branch<T>>()) * self.len / leaf.len()
    }

    /// The leaf that holds `rank`, and the index in it.
    fn leaf_at(&self, mut rank: usize) -> (&[T], usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(items) => return (items, rank),
                Node::Inner(branches) => node = &branches[branch_by_rank(branches, &mut rank)].node,
            }
        }
    }

    #[inline]
    fn lower_root(&mut self) {
        if let Node::Inner(branches) = &mut self.root
            && branches.len() == 1
        {
            self.root = branches.remove(0).node;
        }
    }
}

pub struct Iter<'a, T> {
    tree: &'a CountedTree<T>,
    ranks: Range<usize>,
    /// What is left of the leaf at either end.
    front: &'a [T],
    back: &'a [T],
}

impl<'a, T> Iter<'a, T> {
    /// The item `distance` steps from the front, if it is in the same leaf.
    #[inline]
    pub fn ahead(&self, distance: usize) -> Option<&'a T> {
        self.front.get(distance)
    }

    /// The item `distance` steps from the back, if it is in the same leaf.
    #[inline]
    pub fn behind(&self, distance: usize) -> Option<&'a T> {
        self.back.iter().nth_back(distance)
    }
}

impl<'a, T: Copy> Iterator for Iter<'a, T> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        let rank = self.ranks.next()?;
        if self.front.is_empty() {
            let (leaf, index) = self.tree.leaf_at(rank);
            self.front = &leaf[index..];
        }
        self.front.split_off_first()
    }
}

impl<T: Copy> DoubleEndedIterator for Iter<'_, T> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let rank = self.ranks.next_back()?;
        if self.back.is_empty() {
            let (leaf, index) = self.tree.leaf_at(rank);
            self.back = &leaf[..=index];
        }
        self.back.split_off_last()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks what the branches say of the nodes below them, and returns the depth.
    fn check(node: &Node<u32>) -> usize {
        let Node::Inner(branches) = node else {
            return 1;
        };
        for branch in branches {
            assert!((MIN_WIDTH..MAX_WIDTH).contains(&branch.node.width()));
            assert_eq!(branch.first, branch.node.first());
        }
        branches
            .iter()
            .map(|branch| check(&branch.node))
            .max()
            .unwrap()
            + 1
    }

    #[test]
    fn agrees_with_a_sorted_vector() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut tree = CountedTree::default();
        let mut model = Vec::new();
        let mut deepest = 0;
        for step in 0..40_000 {
            let item = random.u32(..100_000);
            let rank = model.partition_point(|&other| other < item);
            assert_eq!(tree.partition_point(|&other| other < item), rank);
            let span = if step % 20_000 > 15_000 { 300 } else { 2 };
            let ranks = rank..model.len().min(rank + random.usize(..span));
            match random.u8(..10) {
                0 => {
                    let mut removed = Vec::new();
                    tree.remove_range(ranks.clone(), |item| removed.push(item));
                    assert!(model.drain(ranks).eq(removed));
                }
                1 => {
                    let expected = rank.checked_sub(1).map(|rank| model.remove(rank));
                    assert_eq!(tree.remove_last(|&other| other < item), expected);
                }
                _ => {
                    assert!(
                        tree.range(ranks.clone())
                            .rev()
                            .eq(model[ranks].iter().rev())
                    );
                    tree.insert(item, |&other| other < item);
                    model.insert(rank, item);
                }
            }
            deepest = deepest.max(check(&tree.root));
            if step % 500 == 0 {
                assert!(tree.range(0..usize::MAX).eq(&model));
            }
        }
        assert_eq!(deepest, 3);
    }
}
