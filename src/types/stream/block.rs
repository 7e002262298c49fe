//! A run of stream entries in one listpack, laid out as in RDB files.
//!
//! ```text
//! header: live-count deleted-count field-count field... 0
//! entry:  flags millis sequence (value... | field-count (field value)...) element-count
//! ```
//!
//! An entry's id is relative to the block's base, and it omits its fields if they are the header's.
//! Its last element counts the others, so that a block can be read backwards. Deleting only sets a flag.

use super::StreamId;
use super::id_map::Mapped;
use crate::collections::listpack::{self, Element, ElementBytes, Listpack};
use crate::sys::alloc;

const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;

/// The fields and values of a new entry, in turn.
pub trait Pairs<'a>: ExactSizeIterator<Item = &'a [u8]> + Clone {}

impl<'a, T: ExactSizeIterator<Item = &'a [u8]> + Clone> Pairs<'a> for T {}

#[derive(Clone)]
pub struct Block(Listpack);

/// How many entries a block has.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub live: usize,
    pub deleted: usize,
}

#[inline]
fn integer(element: Option<Element<'_>>) -> Option<i64> {
    if let Element::Integer(number) = element? {
        Some(number)
    } else {
        None
    }
}

#[inline]
fn count(element: Option<Element<'_>>) -> Option<usize> {
    integer(element)?.try_into().ok()
}

/// Splits the next `count` elements off `rest`, if it has that many.
#[inline]
fn take<'a>(rest: &mut listpack::Iter<'a>, count: usize) -> Option<listpack::Iter<'a>> {
    let mut taken = rest.clone();
    for _ in 0..count {
        rest.next()?;
    }
    taken.positions.end = rest.positions.start;
    Some(taken)
}

impl Mapped for Block {
    fn memory_usage(&self) -> usize {
        self.0.memory_usage()
    }
}

impl Block {
    pub fn defragment(&mut self, mover: &mut alloc::Mover) {
        self.0.defragment(mover);
    }

    /// Takes what [`Block::as_bytes`] gave.
    pub fn from_trusted(bytes: Vec<u8>) -> Self {
        Self(Listpack::from_trusted(bytes))
    }

    /// An empty block for entries like this one, with room for `capacity` bytes.
    pub fn new<'a>(pairs: impl Pairs<'a>, capacity: usize) -> Self {
        let mut bytes = Vec::with_capacity(capacity);
        bytes.extend_from_slice(Listpack::default().as_bytes());
        let mut block = Self(Listpack::from_trusted(bytes));
        block.extend(
            [0, 0, pairs.len() as i64 / 2],
            pairs.step_by(2).map(Element::of),
            0,
        );
        block
    }

    /// Accepts a listpack whose counts and flags all hold and whose ids ascend from `base` on.
    pub fn validated(base: StreamId, pack: Listpack) -> Option<Self> {
        let block = Self(pack);
        let mut rest = block.try_entries(base)?;
        let mut counts = Counts::default();
        let mut previous = None;
        while !rest.elements.positions.is_empty() {
            let entry = rest.next()?;
            if entry.field_count == 0 || entry.id < base || previous >= Some(entry.id) {
                return None;
            }
            // `XSETID` lets new entries go below a deleted one.
            if entry.is_deleted() {
                counts.deleted += 1;
            } else {
                counts.live += 1;
                previous = Some(entry.id);
            }
        }
        (block.try_counts() == Some(counts)).then_some(block)
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    #[inline]
    pub fn counts(&self) -> Counts {
        self.try_counts().unwrap_or_default()
    }

    /// All entries, the deleted ones too.
    #[inline]
    pub fn entries(&self, base: StreamId) -> Entries<'_> {
        self.try_entries(base).expect("every block has a header")
    }

    #[inline]
    pub fn append<'a>(&mut self, base: StreamId, id: StreamId, pairs: impl Pairs<'a>) {
        let millis = id.millis.wrapping_sub(base.millis) as i64;
        let sequence = id.sequence.wrapping_sub(base.sequence) as i64;
        let fields = pairs.len() as i64 / 2;
        let mut known = self.entries(base).fields;
        let mut names = pairs.clone().step_by(2);
        if names.all(|name| known.next() == Some(Element::of(name))) && known.next().is_none() {
            self.extend(
                [SAME_FIELDS, millis, sequence],
                pairs.skip(1).step_by(2).map(Element::of),
                fields + 3,
            );
        } else {
            self.extend(
                [0, millis, sequence, fields],
                pairs.map(Element::of),
                fields * 2 + 4,
            );
        }
        let live = self.counts().live;
        self.0
            .splice(Listpack::START, 1, &[Element::Integer(live as i64 + 1)]);
    }

    /// Deletes the first run of live entries that `select` picks, up to `limit`, and counts them.
    pub fn delete(
        &mut self,
        base: StreamId,
        limit: usize,
        select: impl Fn(StreamId) -> bool,
    ) -> usize {
        let live = self.entries(base).filter(|entry| !entry.is_deleted());
        let run = live
            .skip_while(|entry| !select(entry.id))
            .take_while(|entry| select(entry.id));
        let chosen: Vec<_> = run
            .take(limit)
            .map(|entry| (entry.position, entry.flags))
            .collect();
        self.mark_deleted(&chosen);
        chosen.len()
    }

    /// Deletes the live entries that `select` picks, wherever they are, up to `limit`, and names them.
    pub fn delete_where(
        &mut self,
        base: StreamId,
        limit: usize,
        select: impl Fn(StreamId) -> bool,
    ) -> Vec<StreamId> {
        let picked = self
            .entries(base)
            .filter(|entry| !entry.is_deleted() && select(entry.id));
        let (ids, chosen): (Vec<_>, Vec<_>) = picked
            .take(limit)
            .map(|entry| (entry.id, (entry.position, entry.flags)))
            .unzip();
        self.mark_deleted(&chosen);
        ids
    }

    /// Takes the position and flags of each entry, in ascending order.
    fn mark_deleted(&mut self, chosen: &[(usize, i64)]) {
        // It starts from the last, in case a file has stored a flag in more bytes than it needs.
        for &(position, flags) in chosen.iter().rev() {
            self.0
                .splice(position, 1, &[Element::Integer(flags | DELETED)]);
        }
        let Counts { live, deleted } = self.counts();
        let counts = [live - chosen.len(), deleted + chosen.len()];
        self.0.splice(
            Listpack::START,
            2,
            &counts.map(|count| Element::Integer(count as i64)),
        );
    }

    /// Gives back the room that no more entries will use.
    pub fn seal(&mut self) {
        if self.memory_usage() > alloc::block_size(self.as_bytes().len()) {
            self.0 = self.0.clone();
        }
    }

    /// Appends elements in batches, since each splice has a fixed cost.
    #[inline]
    fn extend<'a, const N: usize>(
        &mut self,
        head: [i64; N],
        body: impl Iterator<Item = Element<'a>>,
        tail: i64,
    ) {
        let mut batch = [Element::Integer(0); 12];
        let mut len = N;
        batch[..N].copy_from_slice(&head.map(Element::Integer));
        for element in body.chain([Element::Integer(tail)]) {
            if len == batch.len() {
                self.0.splice(self.0.end(), 0, &batch);
                len = 0;
            }
            batch[len] = element;
            len += 1;
        }
        self.0.splice(self.0.end(), 0, &batch[..len]);
    }

    #[inline]
    fn try_counts(&self) -> Option<Counts> {
        let mut header = self.0.iter();
        Some(Counts {
            live: count(header.next())?,
            deleted: count(header.next())?,
        })
    }

    #[inline]
    fn try_entries(&self, base: StreamId) -> Option<Entries<'_>> {
        let mut elements = self.0.iter();
        let field_count = count(elements.nth(2))?;
        let fields = take(&mut elements, field_count)?;
        (integer(elements.next())? == 0).then_some(Entries {
            base,
            fields,
            field_count,
            elements,
        })
    }
}

pub struct StreamEntry<'a> {
    pub id: StreamId,
    pub field_count: usize,
    flags: i64,
    position: usize,
    /// The header's fields, if the entry has none of its own.
    fields: Option<listpack::Iter<'a>>,
    body: listpack::Iter<'a>,
}

impl<'a> StreamEntry<'a> {
    /// The fields with their values.
    #[inline]
    pub fn pairs(&self) -> impl Iterator<Item = (ElementBytes<'a>, ElementBytes<'a>)> + use<'a> {
        let mut fields = self.fields.clone();
        let mut body = self.body.clone();
        std::iter::from_fn(move || {
            let field = fields.as_mut().unwrap_or(&mut body).next()?;
            Some((field.bytes(), body.next()?.bytes()))
        })
    }

    #[inline]
    pub(super) fn is_deleted(&self) -> bool {
        self.flags & DELETED != 0
    }
}

/// It ends early at damage, which is how `validated` finds any.
#[derive(Clone)]
pub struct Entries<'a> {
    base: StreamId,
    fields: listpack::Iter<'a>,
    field_count: usize,
    elements: listpack::Iter<'a>,
}

impl<'a> Iterator for Entries<'a> {
    type Item = StreamEntry<'a>;

    #[inline]
    fn next(&mut self) -> Option<StreamEntry<'a>> {
        let position = self.elements.positions.start;
        let rest = &mut self.elements;
        let flags = integer(rest.next()).filter(|flags| flags & !(DELETED | SAME_FIELDS) == 0)?;
        let millis = self.base.millis.wrapping_add_signed(integer(rest.next())?);
        let sequence = self
            .base
            .sequence
            .wrapping_add_signed(integer(rest.next())?);
        let id = StreamId::new(millis, sequence);
        let fields = (flags & SAME_FIELDS != 0).then(|| self.fields.clone());
        let has_own_fields = fields.is_none();
        let field_count = if has_own_fields {
            count(rest.next())?
        } else {
            self.field_count
        };
        let head_len = if has_own_fields { 4 } else { 3 };
        let body_len = if has_own_fields {
            field_count * 2
        } else {
            field_count
        };
        let body = take(rest, body_len)?;
        let entry = StreamEntry {
            id,
            field_count,
            flags,
            position,
            fields,
            body,
        };
        (count(rest.next())? == head_len + body_len).then_some(entry)
    }
}

impl DoubleEndedIterator for Entries<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let mut last = self.clone();
        let len = count(self.elements.next_back())?;
        self.elements.nth_back(len.checked_sub(1)?)?;
        last.elements.positions.start = self.elements.positions.end;
        last.next()
    }
}
