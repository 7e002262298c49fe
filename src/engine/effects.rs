//! The one feed of effects, which serves the AOF and replicas.
//!
//! A command that changed something is fed as it came, unless its handler gives a deterministic form
//! with [`Effects::propagate_as`]. The effects of one outermost command are a unit: several become a
//! transaction.

use crate::resp::{Request, encode_request};
use crate::text::number::Numeral;

const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";
/// A buffer that one large command has grown beyond this is given back.
const KEPT_CAPACITY: usize = 1 << 20;

bitflags::bitflags! {
    /// The numbers are those of `redis.set_repl`.
    #[derive(Clone, Copy, Default)]
    pub struct Targets: u8 {
        const AOF = 1;
        const REPLICAS = 2;
    }
}

/// The encoded effects for one consumer, until it takes them.
#[derive(Default)]
pub struct Sink {
    bytes: Vec<u8>,
    /// The stream's position at the start of `bytes`.
    taken: u64,
    /// The database that the stream has selected.
    db: Option<usize>,
    /// Where the unfinished unit starts in `bytes`, and how many effects it has.
    unit_start: usize,
    unit_effects: usize,
}

impl Sink {
    pub fn starting_at(offset: u64) -> Self {
        Self {
            taken: offset,
            ..Self::default()
        }
    }

    /// The stream's position after the last finished unit.
    pub fn offset(&self) -> u64 {
        self.taken + self.unit_start as u64
    }

    /// The finished units.
    pub fn ready(&self) -> &[u8] {
        &self.bytes[..self.unit_start]
    }

    /// Drops the first `count` bytes of `ready`.
    pub fn consume(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.unit_start -= count;
        self.taken += count as u64;
        if self.bytes.is_empty() && self.bytes.capacity() > KEPT_CAPACITY {
            self.bytes = Vec::new();
        }
    }

    pub fn selected(&self) -> Option<usize> {
        self.db
    }

    /// Makes the next effect select its database, for a reader that starts here.
    pub fn forget_selection(&mut self) {
        self.db = None;
    }

    /// Adds bytes that are no effect, such as a ping, between units.
    pub fn insert_between_units(&mut self, bytes: &[u8]) {
        self.bytes
            .splice(self.unit_start..self.unit_start, bytes.iter().copied());
        self.unit_start += bytes.len();
    }

    pub fn memory_usage(&self) -> usize {
        self.bytes.capacity()
    }

    #[inline]
    fn add(&mut self, db: usize, effects: usize, write: impl Fn(&mut Vec<u8>)) {
        if self.db.replace(db) != Some(db) {
            encode_request(
                &mut self.bytes,
                [&b"SELECT"[..], &Numeral::integer(db)].iter(),
            );
        }
        write(&mut self.bytes);
        self.unit_effects += effects;
    }

    #[inline]
    fn end_unit(&mut self, atomic: bool) {
        if std::mem::take(&mut self.unit_effects) > 1 && atomic {
            self.insert_between_units(MULTI);
            self.bytes.extend_from_slice(EXEC);
        }
        self.unit_start = self.bytes.len();
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Offsets {
    pub aof: u64,
    pub replicas: u64,
}

/// How the running command is fed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Form {
    #[default]
    AsItCameIfDirty,
    AsItCame,
    /// As whatever has been staged, which may be nothing.
    Staged,
}

#[derive(Default)]
pub struct Effects {
    pub aof: Option<Sink>,
    pub replicas: Option<Sink>,
    /// The consumers that get no effects at present.
    pub muted: Targets,
    form: Form,
    /// It waits here so that the deletions of keys that the command found expired can go first.
    staged: Vec<u8>,
    staged_effects: usize,
    /// How many interrupted commands have a unit open.
    suspensions: usize,
}

pub(super) struct Suspended(Form);

impl Effects {
    #[inline]
    pub fn is_propagating(&self) -> bool {
        self.aof.is_some() || self.replicas.is_some()
    }

    /// Feeds these arguments in place of the running command. Calling it again adds another.
    #[inline]
    pub fn propagate_as(&mut self, arguments: &[&[u8]]) {
        self.propagate_as_iter(arguments.iter());
    }

    #[inline]
    pub fn propagate_as_iter<T: AsRef<[u8]>>(
        &mut self,
        arguments: impl Iterator<Item = T> + Clone,
    ) {
        self.form = Form::Staged;
        if self.is_propagating() {
            encode_request(&mut self.staged, arguments);
            self.staged_effects += 1;
        }
    }

    /// Keeps the running command out of the feed, whatever it changed.
    pub fn propagate_nothing(&mut self) {
        self.form = Form::Staged;
    }

    /// Feeds the running command even if it changed no key.
    pub fn propagate_verbatim(&mut self) {
        self.form = Form::AsItCame;
    }

    /// Feeds an effect at once, to all who are not muted among `targets`.
    pub fn emit<T: AsRef<[u8]>>(
        &mut self,
        targets: Targets,
        db: usize,
        arguments: impl Iterator<Item = T> + Clone,
    ) {
        self.for_each_sink(targets - self.muted, |sink| {
            sink.add(db, 1, |out| encode_request(out, arguments.clone()))
        });
    }

    /// Feeds the deletion of something expired or evicted, which no script may hold back.
    pub(super) fn emit_reclaimed<'a>(
        &mut self,
        db: usize,
        arguments: impl Iterator<Item = &'a [u8]> + Clone,
    ) {
        let muted = std::mem::take(&mut self.muted);
        self.emit(Targets::all(), db, arguments);
        self.muted = muted;
    }

    pub fn offsets(&self) -> Offsets {
        let offset = |sink: &Option<Sink>| sink.as_ref().map_or(0, Sink::offset);
        Offsets {
            aof: offset(&self.aof),
            replicas: offset(&self.replicas),
        }
    }

    pub(super) fn release_spare_memory(&mut self) {
        self.staged.shrink_to_fit();
        self.for_each_sink(Targets::all(), |sink| sink.bytes.shrink_to_fit());
    }

    #[inline]
    pub(super) fn begin_call(&mut self) {
        self.form = Form::AsItCameIfDirty;
    }

    #[inline]
    pub(super) fn end_call(&mut self, db: usize, request: Request, is_dirty: bool) {
        // A command that has made calls is fed as their effects alone.
        let form = std::mem::replace(&mut self.form, Form::Staged);
        if self.staged_effects > 0 {
            let (mut staged, effects) = (
                std::mem::take(&mut self.staged),
                std::mem::take(&mut self.staged_effects),
            );
            self.for_each_sink(!self.muted, |sink| {
                sink.add(db, effects, |out| out.extend_from_slice(&staged))
            });
            staged.clear();
            staged.shrink_to(KEPT_CAPACITY);
            self.staged = staged;
        } else if self.is_propagating()
            && (form == Form::AsItCame || (form == Form::AsItCameIfDirty && is_dirty))
        {
            self.emit(Targets::all(), db, request.iter());
        }
    }

    /// Finishes the unit; with `atomic`, several effects become a transaction.
    #[inline]
    pub fn end_unit(&mut self, atomic: bool) {
        if self.suspensions == 0 {
            self.for_each_sink(Targets::all(), |sink| sink.end_unit(atomic));
        }
    }

    /// Finishes the unit for replicas alone, whose stream is about to end.
    pub fn end_replicas_unit(&mut self) {
        self.for_each_sink(Targets::REPLICAS, |sink| sink.end_unit(true));
    }

    /// Drops the effects of the unfinished unit.
    pub(super) fn abandon_unit(&mut self) {
        self.for_each_sink(Targets::all(), |sink| {
            sink.bytes.truncate(sink.unit_start);
            (sink.unit_effects, sink.db) = (0, None);
        });
    }

    pub(super) fn suspend(&mut self) -> Suspended {
        self.suspensions += 1;
        Suspended(self.form)
    }

    pub(super) fn resume(&mut self, suspended: Suspended) {
        self.suspensions -= 1;
        self.form = suspended.0;
    }

    #[inline]
    fn for_each_sink(&mut self, targets: Targets, mut visit: impl FnMut(&mut Sink)) {
        self.aof
            .iter_mut()
            .filter(|_| targets.contains(Targets::AOF))
            .for_each(&mut visit);
        self.replicas
            .iter_mut()
            .filter(|_| targets.contains(Targets::REPLICAS))
            .for_each(&mut visit);
    }
}
