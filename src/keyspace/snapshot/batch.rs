//! Copies of keys, in the form in which they leave the loop for a snapshot's writer.

use std::io;

use crate::collections::freeze::Terms;
use crate::collections::parts::{Part, Parts};
use crate::collections::table::Item;
use crate::keyspace::Entry;
use crate::sys::clock::UnixMillis;
use crate::sys::gauge::Charge;
use crate::types::{AnyValue, Kind, Object, Outline, Packing, Stored};

/// All that is saved of a key but its value.
#[derive(Clone, Copy)]
pub struct SavedKey<'a> {
    pub db: usize,
    pub name: &'a [u8],
    pub expiry: Option<UnixMillis>,
    pub usage: u32,
}

impl<'a> SavedKey<'a> {
    #[inline]
    pub fn of(db: usize, entry: &'a Entry) -> Self {
        Self {
            db,
            name: entry.key(),
            expiry: entry.expiry(),
            usage: entry.usage(),
        }
    }
}

/// What a snapshot's keys are given to. The databases may come in any order, and more than once.
pub trait Sink {
    fn add_key(&mut self, key: SavedKey, value: AnyValue) -> io::Result<()>;

    /// The value's parts follow, and then its end, with no other key between.
    fn start_key(&mut self, key: SavedKey, outline: Box<dyn Outline>) -> io::Result<()>;

    fn add_part(&mut self, part: Part);

    fn end_key(&mut self) -> io::Result<()>;
}

/// What the next of a batch's parts stand for. A key's own part has its name and its expiry.
enum Segment {
    /// A key, whose part has the packed value too.
    Packed(Kind, Packing, u32),
    /// A key whose value follows.
    Start(Box<dyn Outline>, u32),
    /// So many parts of that value.
    Parts(usize),
    End,
}

/// Keys of one database, or a piece of one value.
pub struct Batch {
    db: usize,
    items: Vec<Segment>,
    parts: Parts,
    keys: usize,
    charge: Charge,
}

impl Batch {
    pub(super) fn new(db: usize, parts: Parts, terms: &Terms) -> Self {
        let mut items = Vec::new();
        if parts.len() > 0 {
            items.push(Segment::Parts(parts.len()));
        }
        Self {
            db,
            items,
            charge: terms.copied.charge(parts.memory_usage()),
            parts,
            keys: 0,
        }
    }

    /// How many keys end in it.
    pub fn keys(&self) -> usize {
        self.keys
    }

    #[inline]
    pub fn memory_usage(&self) -> usize {
        self.parts.memory_usage() + self.items.capacity() * size_of::<Segment>()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    #[inline]
    pub(super) fn fills(&self, piece_size: usize) -> bool {
        self.parts.fills(piece_size)
    }

    /// Copies a key with all of its value.
    #[inline]
    pub(super) fn add(&mut self, entry: &Entry) {
        if let Some((packing, bytes)) = entry.packed() {
            self.add_key(
                entry,
                bytes,
                Segment::Packed(entry.kind(), packing, entry.usage()),
            );
            self.keys += 1;
        } else if let Some(object) = entry.object() {
            self.start(entry, object);
            let before = self.parts.len();
            object.for_each_part(&mut |part| self.parts.push(part));
            self.items.push(Segment::Parts(self.parts.len() - before));
            self.end();
        }
    }

    pub(super) fn start(&mut self, entry: &Entry, object: &dyn Object) {
        self.add_key(entry, &[], Segment::Start(object.outline(), entry.usage()));
    }

    pub(super) fn end(&mut self) {
        self.items.push(Segment::End);
        self.keys += 1;
        self.charge.set(self.memory_usage());
    }

    #[inline]
    fn add_key(&mut self, entry: &Entry, value: &[u8], item: Segment) {
        self.items.push(item);
        self.parts.push(Part {
            name: entry.key(),
            value,
            number: entry.expiry(),
        });
        self.charge.set(self.memory_usage());
    }

    /// Gives its contents to `sink`, which can be done once. It keeps its memory until it is dropped.
    pub fn replay(&mut self, sink: &mut dyn Sink) -> io::Result<()> {
        let mut parts = self.parts.iter();
        let mut next_part = || parts.next().expect("each item has its parts");
        for item in self.items.drain(..) {
            match item {
                Segment::Packed(kind, packing, usage) => {
                    let part = next_part();
                    let stored = Stored::Packed(packing, part.value);
                    sink.add_key(key_of(self.db, part, usage), AnyValue { kind, stored })?;
                }
                Segment::Start(outline, usage) => {
                    sink.start_key(key_of(self.db, next_part(), usage), outline)?;
                }
                Segment::Parts(count) => {
                    for _ in 0..count {
                        sink.add_part(next_part());
                    }
                }
                Segment::End => sink.end_key()?,
            }
        }
        Ok(())
    }
}

#[inline]
fn key_of(db: usize, part: Part, usage: u32) -> SavedKey {
    SavedKey {
        db,
        name: part.name,
        expiry: part.number,
        usage,
    }
}
