//! How a large value is copied piece by piece while it goes on changing.
//!
//! A frozen structure takes writes as ever. But before it changes a part that it has yet to give
//! out, it keeps that part as it was.

use std::collections::VecDeque;

use super::parts::{Part, Parts};
use crate::sys::gauge::{Charge, Gauge};

/// A structure that can give out the parts that it had at an earlier moment. A clone is not frozen.
pub trait Freeze {
    /// Makes this the moment. It must take next to no time, and must not be frozen already.
    fn freeze(&mut self, terms: &Terms);

    fn is_frozen(&self) -> bool;

    /// The next few parts, perhaps none. After the last it gives `None`.
    fn next_piece(&mut self) -> Option<Parts>;

    /// Forgets the moment, and whatever was kept for it.
    fn thaw(&mut self);
}

/// What a snapshot asks of the values that it freezes.
#[derive(Clone)]
pub struct Terms {
    /// About the bytes to copy at a time.
    pub piece_size: usize,
    /// The memory that is taken only for the snapshot's sake.
    pub copied: Gauge,
    /// The memory that would have been freed but for the snapshot.
    pub retained: Gauge,
}

impl Terms {
    /// How many parts to look at for one piece, however few of them turn out to belong in it.
    pub fn parts_per_piece(&self) -> usize {
        self.piece_size.div_ceil(32)
    }
}

/// Parts that were copied before they changed, for a value whose parts may come in any order.
pub struct Spool {
    terms: Terms,
    pieces: VecDeque<(Parts, Charge)>,
}

impl Spool {
    pub fn new(terms: &Terms) -> Self {
        Self {
            terms: terms.clone(),
            pieces: VecDeque::new(),
        }
    }

    pub fn push(&mut self, part: Part) {
        let last = self.pieces.back();
        if last.is_none_or(|(piece, _)| piece.fills(self.terms.piece_size)) {
            self.pieces
                .push_back((Parts::default(), self.terms.copied.charge(0)));
        }
        if let Some((piece, charge)) = self.pieces.back_mut() {
            piece.push(part);
            charge.set(piece.memory_usage());
        }
    }

    pub fn has_full_piece(&self) -> bool {
        self.pieces.len() > 1
    }

    pub fn pop(&mut self) -> Option<Parts> {
        self.pieces.pop_front().map(|(piece, _)| piece)
    }
}

/// The state that a structure has while it is frozen. It is one word, and a clone of it is empty.
pub struct Frozen<T>(pub Option<Box<T>>);

impl<T> Default for Frozen<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for Frozen<T> {
    fn clone(&self) -> Self {
        Self(None)
    }
}
