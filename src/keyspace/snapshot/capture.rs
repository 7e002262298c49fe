//! What a snapshot has taken of one database, and what it still needs.
//!
//! A key is copied in its turn, or just before it changes. A large value is frozen instead, and
//! gives out its pieces later. Until then it is followed wherever it goes, and taken over if it is
//! deleted.

use std::collections::VecDeque;
use std::mem;

use super::batch::Batch;
use crate::collections::freeze::{Freeze, Terms};
use crate::collections::parts::Parts;
use crate::collections::table::{Item, Sweep, Table};
use crate::keyspace::Entry;
use crate::sys::gauge::Charge;
use crate::types::Object;

pub(super) const MEMORY_SAMPLES: usize = 5;

pub struct Capture {
    /// It is gone once every key has been copied or frozen.
    sweep: Option<(Sweep, Charge)>,
    copies: Copies,
    /// If one of them is being written, it is the first.
    frozen: VecDeque<FrozenValue>,
}

struct Copies {
    /// The number that the database had at the snapshot's moment.
    db: usize,
    terms: Terms,
    filling: Batch,
    full: VecDeque<Batch>,
    /// The keys that were visited just now, and are too large to copy.
    to_freeze: Vec<Box<[u8]>>,
}

pub struct FrozenValue {
    /// The key and the outline as they were. It is gone once the value is being written.
    start: Option<Batch>,
    owner: Owner,
}

enum Owner {
    /// The key that has the value now.
    Key(Box<[u8]>),
    Snapshot(Box<dyn Object>, Charge),
}

/// What comes of going on with a frozen value.
pub enum Progress {
    More(Batch),
    /// This is its end. If it had been deleted, it can now be freed.
    Last(Batch, Option<(Box<dyn Object>, Charge)>),
}

impl Copies {
    #[inline]
    fn visit(&mut self, entry: &Entry) {
        let is_large = |object: &dyn Object| {
            object.can_freeze() && object.memory_usage(MEMORY_SAMPLES) > self.terms.piece_size
        };
        if entry.object().is_some_and(is_large) {
            self.to_freeze.push(entry.key().into());
            return;
        }
        self.filling.add(entry);
        if self.filling.fills(self.terms.piece_size) {
            self.seal(self.terms.piece_size);
        }
    }

    fn seal(&mut self, next_capacity: usize) {
        let next = self.new_batch(Parts::with_capacity(next_capacity));
        let batch = mem::replace(&mut self.filling, next);
        if !batch.is_empty() {
            self.full.push_back(batch);
        }
    }

    fn new_batch(&self, parts: Parts) -> Batch {
        Batch::new(self.db, parts, &self.terms)
    }
}

impl FrozenValue {
    fn structure<'a>(&'a mut self, table: &'a mut Table<Entry>) -> Option<&'a mut dyn Freeze> {
        match &mut self.owner {
            Owner::Key(key) => {
                let place = table.find(key)?;
                table.at_mut(place).object_mut()?.frozen()
            }
            Owner::Snapshot(object, _) => object.frozen(),
        }
    }
}

impl Capture {
    /// It needs nothing of the database yet.
    pub fn empty(db: usize, terms: &Terms) -> Self {
        Self {
            sweep: None,
            copies: Copies {
                db,
                terms: terms.clone(),
                filling: Batch::new(db, Parts::default(), terms),
                full: VecDeque::new(),
                to_freeze: Vec::new(),
            },
            frozen: VecDeque::new(),
        }
    }

    /// It needs all that `table` has now.
    pub fn of(table: &Table<Entry>, db: usize, terms: &Terms) -> Self {
        let sweep = Sweep::new(table);
        let charge = terms.copied.charge(sweep.memory_usage());
        Self {
            sweep: Some((sweep, charge)),
            ..Self::empty(db, terms)
        }
    }

    pub fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    pub fn has_batch(&self) -> bool {
        !self.copies.full.is_empty()
    }

    pub fn frozen_count(&self) -> usize {
        self.frozen.len()
    }

    /// Whether a frozen value is being written, so that nothing else can be.
    pub fn is_within_value(&self) -> bool {
        self.frozen
            .front()
            .is_some_and(|value| value.start.is_none())
    }

    pub fn is_finished(&self) -> bool {
        !self.is_sweeping() && !self.has_batch() && self.frozen.is_empty()
    }

    /// It must precede each addition, change and removal of a key with this hash.
    #[inline(never)]
    pub fn before_write(&mut self, table: &mut Table<Entry>, hash: u64) {
        if let Some((sweep, _)) = &mut self.sweep {
            sweep.claim(table, hash, |entry| self.copies.visit(entry));
            self.freeze_large_values(table);
        }
    }

    /// Takes the next keys in turn, until a batch is full or it has taken so many steps.
    pub fn sweep(&mut self, table: &mut Table<Entry>, steps: usize) {
        let Some((sweep, _)) = &mut self.sweep else {
            return;
        };
        let copies = &mut self.copies;
        for _ in 0..steps {
            sweep.advance(table, |entry| copies.visit(entry));
            if sweep.is_done() || !copies.full.is_empty() || !copies.to_freeze.is_empty() {
                break;
            }
        }
        if sweep.is_done() {
            self.sweep = None;
            copies.seal(0);
        }
        self.freeze_large_values(table);
    }

    /// Makes a batch of the copies so far, however few they are.
    pub fn seal(&mut self) {
        self.copies.seal(0);
    }

    pub fn take_batch(&mut self) -> Option<Batch> {
        self.copies.full.pop_front()
    }

    #[inline]
    fn freeze_large_values(&mut self, table: &mut Table<Entry>) {
        while let Some(key) = self.copies.to_freeze.pop() {
            let place = table.find(&key).expect("the key was just visited");
            let entry = table.at_mut(place);
            let mut start = self.copies.new_batch(Parts::default());
            start.start(entry, entry.object().expect("a large value is boxed"));
            let structure = entry.object_mut().and_then(Object::freezable);
            structure
                .expect("it said that it can be frozen")
                .freeze(&self.copies.terms);
            self.frozen.push_back(FrozenValue {
                start: Some(start),
                owner: Owner::Key(key),
            });
        }
    }

    /// Starts the first of the frozen values, or goes on with it. If that has lost what it kept, it
    /// ends early, and the writer finds it incomplete.
    pub fn advance_value(&mut self, table: &mut Table<Entry>) -> Option<Progress> {
        let value = self.frozen.front_mut()?;
        if let Some(start) = value.start.take() {
            return Some(Progress::More(start));
        }
        if let Some(structure) = value.structure(table) {
            if let Some(piece) = structure.next_piece() {
                return Some(Progress::More(self.copies.new_batch(piece)));
            }
            structure.thaw();
        }
        let mut end = self.copies.new_batch(Parts::default());
        end.end();
        let deleted = match self.frozen.pop_front()?.owner {
            Owner::Key(_) => None,
            Owner::Snapshot(object, charge) => Some((object, charge)),
        };
        Some(Progress::Last(end, deleted))
    }

    /// Takes over a frozen value that `key` has just lost.
    pub fn retain(&mut self, key: &[u8], object: Box<dyn Object>) {
        if let Some(at) = self.position_of(key) {
            let memory = object.memory_usage(MEMORY_SAMPLES);
            let charge = self.copies.terms.retained.charge(memory);
            self.frozen[at].owner = Owner::Snapshot(object, charge);
        }
    }

    /// For a frozen value that leaves `key` for another, whose database must then `follow` it.
    pub fn let_go(&mut self, key: &[u8]) -> Option<FrozenValue> {
        self.frozen.remove(self.position_of(key)?)
    }

    pub fn follow(&mut self, mut value: FrozenValue, key: &[u8]) {
        value.owner = Owner::Key(key.into());
        if value.start.is_some() {
            self.frozen.push_back(value);
        } else {
            self.frozen.push_front(value);
        }
    }

    /// The values that had been deleted, and which only the snapshot has kept.
    pub fn take_deleted(&mut self) -> Vec<(Box<dyn Object>, Charge)> {
        let mut deleted = Vec::new();
        for value in mem::take(&mut self.frozen) {
            match value.owner {
                Owner::Snapshot(object, charge) => deleted.push((object, charge)),
                Owner::Key(_) => self.frozen.push_back(value),
            }
        }
        deleted
    }

    pub fn abandon(self, table: &mut Table<Entry>) {
        for mut value in self.frozen {
            if let Some(structure) = value.structure(table) {
                structure.thaw();
            }
        }
    }

    /// The keys whose values are frozen, each with whether its value is being written.
    #[cfg(test)]
    pub fn frozen_keys(&self) -> impl Iterator<Item = (&[u8], bool)> {
        self.frozen.iter().filter_map(|value| match &value.owner {
            Owner::Key(key) => Some((&key[..], value.start.is_none())),
            Owner::Snapshot(..) => None,
        })
    }

    fn position_of(&self, key: &[u8]) -> Option<usize> {
        let has_key =
            |value: &FrozenValue| matches!(&value.owner, Owner::Key(own) if **own == *key);
        self.frozen.iter().position(has_key)
    }
}
