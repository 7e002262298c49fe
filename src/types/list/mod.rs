//! Lists: one listpack while that is within `list-max-listpack-size`, and otherwise a chain of them.
//!
//! A chain becomes one listpack again only at half that size, so that a list near the limit does not
//! change form with every push and pop.

mod chain;
mod node;
mod nodes;
mod persist;
mod segment;
#[cfg(test)]
mod tests;

use std::convert::Infallible;
use std::ops::{ControlFlow, Range};

use chain::Chain;
use node::Node;
use segment::Segment;

use super::{Cursor, Kind, Object, Packing, Value};
use crate::collections::freeze::Freeze;
use crate::collections::listpack::{self, Element, Listpack};
use crate::config::{Config, EventClass};
use crate::sys::alloc::Mover;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

/// A part of a list in the form that RDB files hold it.
pub enum Block<'a> {
    /// A listpack.
    Packed(&'a [u8]),
    /// A listpack of `size` bytes, compressed.
    Compressed { lzf: &'a [u8], size: usize },
    /// One element.
    Plain(&'a [u8]),
}

/// What the configuration asks of each listpack.
#[derive(Clone, Copy)]
struct Limits {
    size: usize,
    len: usize,
    /// How many nodes at each end stay uncompressed. It is at least one.
    uncompressed_depth: usize,
    /// An element of this size stays out of listpacks.
    plain_from: usize,
}

impl Limits {
    /// The size limit that goes with a limit on the number of elements.
    const SAFE_SIZE: usize = 8 * 1024;

    #[inline]
    fn of(config: &Config) -> Self {
        let (size, len) = match config.list_max_listpack_size {
            level @ ..0 => (2048 << level.unsigned_abs().min(5), usize::MAX),
            len => (Self::SAFE_SIZE, len.max(1) as usize),
        };
        let uncompressed_depth = if config.list_compress_depth == 0 {
            usize::MAX
        } else {
            config.list_compress_depth
        };
        Self {
            size,
            len,
            uncompressed_depth,
            plain_from: config.list_packed_threshold.unwrap_or(listpack::MAX_BYTES),
        }
    }

    #[inline]
    fn allow(self, size: usize, len: usize) -> bool {
        size <= self.size && len <= self.len
    }

    /// Whether a node of this size and length may take one more element.
    #[inline]
    fn admits(self, size: usize, len: usize, bytes: &[u8], element: Element) -> bool {
        bytes.len() < self.plain_from && self.allow(size + element.packed_len(), len + 1)
    }
}

#[derive(Clone)]
pub struct List(Form);

#[derive(Clone)]
enum Form {
    Single(Segment),
    Chain(Chain),
}

impl Default for List {
    fn default() -> Self {
        Self(Form::Single(Segment::default()))
    }
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Single(segment) => segment.len(),
            Form::Chain(chain) => chain.len(),
        }
    }

    /// Shows `visit` the elements with these indexes, which must exist, starting at one end of the
    /// range. They are lent, not returned, because some exist only while their node is inflated.
    #[inline]
    pub fn walk<B>(
        &self,
        indexes: Range<usize>,
        from: End,
        visit: impl FnMut(Element) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match &self.0 {
            Form::Single(segment) => segment.elements(indexes).walk(from, visit),
            Form::Chain(chain) => chain.walk(indexes, from, visit),
        }
    }

    /// Shows `visit` the elements with these indexes, which must exist, in order.
    #[inline]
    pub fn for_each(&self, indexes: Range<usize>, mut visit: impl FnMut(&[u8])) {
        let ControlFlow::<Infallible>::Continue(()) = self.walk(indexes, End::Front, |element| {
            match element {
                Element::Text(text) => visit(text),
                number => visit(&number.bytes()),
            }
            ControlFlow::Continue(())
        });
    }

    /// Shows `visit` the index of each element that equals `wanted`, among the first `limit` from an end.
    pub fn find<B>(
        &self,
        wanted: &[u8],
        from: End,
        limit: usize,
        mut visit: impl FnMut(usize) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let wanted = Element::of(wanted);
        let len = self.len();
        let indexes = match from {
            End::Front => 0..limit.min(len),
            End::Back => len.saturating_sub(limit)..len,
        };
        let mut seen = 0;
        self.walk(indexes, from, |element| {
            seen += 1;
            if element != wanted {
                return ControlFlow::Continue(());
            }
            match from {
                End::Front => visit(seen - 1),
                End::Back => visit(len - seen),
            }
        })
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8], config: &Config) {
        let limits = Limits::of(config);
        match self.form_to_take(element, limits) {
            Form::Single(segment) => segment.push(end, Element::of(element)),
            Form::Chain(chain) => chain.push(end, element, limits),
        }
    }

    /// Removes up to `count` elements, and shows each to `visit`.
    #[inline]
    pub fn pop(&mut self, end: End, count: usize, config: &Config, mut visit: impl FnMut(&[u8])) {
        let limits = Limits::of(config);
        let mut visit = |element: Element| visit(&element.bytes());
        match &mut self.0 {
            Form::Single(segment) => {
                segment.pop(end, count, &mut visit);
            }
            Form::Chain(chain) => chain.pop(end, count, limits, visit),
        }
        self.after_shrinking(limits);
    }

    /// Adds an element so that it has this index, which is at most the length.
    pub fn insert(&mut self, index: usize, element: &[u8], config: &Config) {
        let limits = Limits::of(config);
        match self.form_to_take(element, limits) {
            Form::Single(segment) => segment.splice(index..index, Some(Element::of(element))),
            Form::Chain(chain) if index == chain.len() => chain.push(End::Back, element, limits),
            Form::Chain(chain) => chain.put(index, false, element, limits),
        }
    }

    /// Replaces the element at `index`, which must exist.
    pub fn set(&mut self, index: usize, element: &[u8], config: &Config) {
        let limits = Limits::of(config);
        match self.form_to_take(element, limits) {
            Form::Single(segment) => segment.splice(index..index + 1, Some(Element::of(element))),
            Form::Chain(chain) => chain.put(index, true, element, limits),
        }
        self.after_shrinking(limits);
    }

    /// Keeps only the elements with these indexes, which must exist.
    pub fn keep(&mut self, indexes: Range<usize>, config: &Config) {
        let limits = Limits::of(config);
        let len = self.len();
        match &mut self.0 {
            Form::Single(segment) => {
                segment.splice(indexes.end..len, None);
                segment.splice(0..indexes.start, None);
            }
            Form::Chain(chain) => {
                chain.discard(End::Back, len - indexes.end, limits);
                chain.discard(End::Front, indexes.start, limits);
            }
        }
        self.after_shrinking(limits);
    }

    /// Removes up to `limit` elements that equal `unwanted`, nearest to `from` first. Returns how many.
    pub fn remove_equal(
        &mut self,
        unwanted: &[u8],
        from: End,
        limit: usize,
        config: &Config,
    ) -> usize {
        let limits = Limits::of(config);
        let unwanted = Element::of(unwanted);
        let removed = match &mut self.0 {
            Form::Single(segment) => segment.remove_equal(unwanted, from, limit),
            Form::Chain(chain) => chain.remove_equal(unwanted, from, limit, limits),
        };
        self.after_shrinking(limits);
        removed
    }

    /// The parts to save, in order.
    pub fn blocks(&self) -> impl ExactSizeIterator<Item = Block<'_>> {
        let count = match &self.0 {
            Form::Single(_) => 1,
            Form::Chain(chain) => chain.nodes().len(),
        };
        (0..count).map(|at| match &self.0 {
            Form::Single(segment) => Block::Packed(segment.as_bytes()),
            Form::Chain(chain) => chain.nodes()[at].block(),
        })
    }

    /// Adds the elements of a loaded listpack at the back: as they are, if they fit in one node.
    pub fn append_listpack(&mut self, pack: Listpack, config: &Config) {
        let limits = Limits::of(config);
        let len = pack.len();
        // A listpack may leave its count unstated, but a segment may not.
        if len == 0 || !limits.allow(pack.as_bytes().len(), len) || !pack.states_len() {
            for element in pack.iter() {
                self.push(End::Back, &element.bytes(), config);
            }
            return;
        }
        let mut segment = Segment::from_trusted(pack.into_bytes());
        segment.shrink();
        if self.is_empty() {
            self.0 = Form::Single(segment);
        } else if let Form::Chain(chain) = self.become_chain(limits) {
            chain.attach(End::Back, Node::Packed(segment), limits);
        }
    }

    /// The form, changed if need be so that it has room for `element`.
    #[inline]
    fn form_to_take(&mut self, element: &[u8], limits: Limits) -> &mut Form {
        match &self.0 {
            Form::Single(segment)
                if !limits.allow(segment.size() + element.len(), segment.len() + 1) =>
            {
                self.become_chain(limits)
            }
            _ => &mut self.0,
        }
    }

    #[cold]
    fn become_chain(&mut self, limits: Limits) -> &mut Form {
        if let Form::Single(segment) = &mut self.0 {
            let mut chain = Chain::default();
            if segment.len() > 0 {
                chain.attach(End::Back, Node::Packed(std::mem::take(segment)), limits);
            }
            self.0 = Form::Chain(chain);
        }
        &mut self.0
    }

    #[inline]
    fn after_shrinking(&mut self, limits: Limits) {
        if let Form::Chain(chain) = &mut self.0
            && let Some(segment) = chain.sole_segment()
            && limits.allow(segment.size() * 2, segment.len() * 2)
        {
            self.0 = Form::Single(std::mem::take(segment));
        }
        if let Form::Single(segment) = &mut self.0 {
            segment.shrink_if_sparse();
        }
    }
}

impl Object for List {
    fn kind(&self) -> Kind {
        Self::KIND
    }

    fn encoding(&self) -> &'static str {
        if self.packed().is_some() {
            "listpack"
        } else {
            "quicklist"
        }
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn size(&self) -> usize {
        self.len()
    }

    fn duplicate(&self) -> Box<dyn Object> {
        Box::new(self.clone())
    }

    fn memory_usage(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Single(segment) => segment.memory_usage(),
            Form::Chain(chain) => chain.memory_usage(samples),
        }
    }

    fn free_effort(&self) -> usize {
        self.blocks().len()
    }

    fn defragment(&mut self, cursor: Cursor, mover: &mut Mover) -> Option<Cursor> {
        match &mut self.0 {
            Form::Single(segment) => {
                segment.defragment(mover);
                None
            }
            Form::Chain(chain) => Some(cursor.at(chain.defragment(cursor.index(), mover)?)),
        }
    }

    fn freezable(&mut self) -> Option<&mut dyn Freeze> {
        match &mut self.0 {
            Form::Chain(chain) => Some(chain.freezable()),
            Form::Single(_) => None,
        }
    }

    #[inline]
    fn packed(&self) -> Option<(Packing, &[u8])> {
        if let Form::Single(segment) = &self.0 {
            Some((Packing::Listpack, segment.as_bytes()))
        } else {
            None
        }
    }
}

impl Value for List {
    const KIND: Kind = Kind::List;
    const NAME: &'static str = "list";
    const EVENT_CLASS: EventClass = EventClass::LIST;

    #[inline]
    fn unpack(_: Packing, bytes: Vec<u8>) -> Self {
        Self(Form::Single(Segment::from_trusted(bytes)))
    }
}
