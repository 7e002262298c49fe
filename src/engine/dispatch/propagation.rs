//! Sends the effects of commands to the AOF and to replicas.
//!
//! A command that changed something is propagated as it came, unless its handler gives a
//! deterministic form with [`Effects::propagate_as`]. The effects of one outermost command are a
//! unit, and several become a transaction.

use crate::engine::command::CommandRef;
use crate::engine::command::flags::ARBITRARY_KEYS;
use crate::engine::{Context, Engine, Offsets, Targets};
use crate::persistence::Persistence;
use crate::replication::Replication;
use crate::resp::{CommandStream, Request, encode_request};

/// A buffer that one large command has grown beyond this is given back.
const KEPT_CAPACITY: usize = 1 << 20;

/// How the running command is propagated.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Form {
    #[default]
    VerbatimIfDirty,
    Verbatim,
    /// As whatever has been staged, which may be nothing.
    Staged,
}

/// What the running command's handler has said of its effects.
#[derive(Default)]
pub struct Effects {
    form: Form,
    /// Whether the command began with anyone to propagate to.
    is_wanted: bool,
    /// They wait here so that the deletions of keys that the command found expired can go first.
    staged: Vec<u8>,
    staged_count: usize,
    /// Whether a command of this unit has answered for a write that was made before.
    repeats_earlier_write: bool,
}

impl Effects {
    /// Whether it is worth working out the running command's effects.
    #[inline]
    pub fn is_propagating(&self) -> bool {
        self.is_wanted
    }

    /// Propagates these arguments in place of the running command. Calling it again adds another.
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
        if self.is_wanted {
            encode_request(&mut self.staged, arguments);
            self.staged_count += 1;
        }
    }

    /// Does not propagate the running command, whatever it changed.
    pub fn propagate_nothing(&mut self) {
        self.form = Form::Staged;
    }

    /// Propagates the running command even if it changed no key.
    pub fn propagate_verbatim(&mut self) {
        self.form = Form::Verbatim;
    }

    /// Makes the client's `WAIT` and `WAITAOF` cover all writes so far, since the running command is
    /// the retry of one of them.
    pub fn repeat_earlier_write(&mut self) {
        self.repeats_earlier_write = self.is_wanted;
    }

    fn clear_staged(&mut self) {
        self.staged.clear();
        self.staged.shrink_to(KEPT_CAPACITY);
        self.staged_count = 0;
    }
}

/// Calls `write` with the stream of each of `targets` that has one.
#[inline(always)]
fn with_streams(
    persistence: &mut Persistence,
    replication: &mut Replication,
    targets: Targets,
    mut write: impl FnMut(&mut CommandStream),
) {
    if targets.contains(Targets::AOF)
        && let Some(stream) = persistence.aof_stream()
    {
        write(stream);
    }
    if targets.contains(Targets::REPLICAS)
        && let Some(stream) = replication.stream()
    {
        write(stream);
    }
}

impl Engine {
    #[inline]
    pub fn is_propagating(&self) -> bool {
        self.persistence.has_aof_stream() || self.replication.has_stream()
    }

    /// Adds a command to the present unit, at once.
    #[inline]
    pub fn propagate<T: AsRef<[u8]>>(
        &mut self,
        targets: Targets,
        db: usize,
        arguments: impl Iterator<Item = T> + Clone,
    ) {
        self.with_streams(targets, |stream| stream.push(db, arguments.clone()));
    }

    /// Finishes a unit whose commands need not be applied together. Within a script, the script's own
    /// unit is still open, and stays so.
    pub fn end_unit(&mut self) {
        if !self.is_nested() {
            self.with_streams(Targets::all(), CommandStream::end_unit);
        }
    }

    #[inline]
    fn end_atomic_unit(&mut self) {
        if !self.is_nested() {
            self.with_streams(Targets::all(), CommandStream::end_atomic_unit);
        }
    }

    /// Drops the effects of the unfinished unit.
    pub fn abandon_unit(&mut self) {
        self.with_streams(Targets::all(), CommandStream::abandon_unit);
    }

    pub fn release_spare_effects_memory(&mut self) {
        self.effects.staged.shrink_to_fit();
        self.with_streams(Targets::all(), CommandStream::release_spare_memory);
    }

    #[inline]
    fn stream_offsets(&self) -> Offsets {
        Offsets {
            aof: self.persistence.aof_offset(),
            replicas: self.replication.stream_offset(),
        }
    }

    #[inline(always)]
    fn with_streams(&mut self, targets: Targets, write: impl FnMut(&mut CommandStream)) {
        with_streams(&mut self.persistence, &mut self.replication, targets, write);
    }
}

impl Context<'_> {
    /// Propagates a command at once, to those of `targets` that this session's effects reach.
    pub fn propagate<T: AsRef<[u8]>>(
        &mut self,
        targets: Targets,
        arguments: impl Iterator<Item = T> + Clone,
    ) {
        let targets = targets & self.targets();
        self.engine.propagate(targets, self.session.db, arguments);
    }

    #[inline]
    fn targets(&self) -> Targets {
        self.session.propagate_to & self.call.allowed_targets
    }

    #[inline]
    pub(super) fn begin_effects(&mut self) {
        self.engine.effects.form = Form::VerbatimIfDirty;
        self.engine.effects.is_wanted = self.engine.is_propagating();
    }

    #[inline]
    pub(super) fn end_effects(&mut self, request: Request, is_dirty: bool) {
        let form = self.engine.effects.form;
        // A command that has made calls, as `EXEC` does, is propagated as their effects alone.
        self.engine.effects.form = Form::Staged;
        if !self.engine.effects.is_wanted {
            return;
        }
        if self.engine.effects.staged_count > 0 {
            self.propagate_staged();
        } else if form == Form::Verbatim || (form == Form::VerbatimIfDirty && is_dirty) {
            self.propagate(Targets::all(), request.iter());
        }
    }

    fn propagate_staged(&mut self) {
        let targets = self.targets();
        let db = self.session.db;
        let Engine {
            effects,
            persistence,
            replication,
            ..
        } = self.engine;
        with_streams(persistence, replication, targets, |stream| {
            stream.push_encoded(db, &effects.staged, effects.staged_count);
        });
        effects.clear_staged();
    }

    /// Finishes an outermost command's unit, and notes how far the streams have come for this client.
    #[inline]
    pub(super) fn end_unit(&mut self, command: CommandRef) {
        let before = self.engine.stream_offsets();
        // All that `SCAN` or `KEYS` can propagate is the deletion of unrelated, expired keys.
        if command.has(ARBITRARY_KEYS) {
            self.engine.end_unit();
        } else {
            self.engine.end_atomic_unit();
        }
        let after = self.engine.stream_offsets();
        self.session.seen_up_to = after;
        let is_repeat = std::mem::take(&mut self.engine.effects.repeats_earlier_write);
        if after != before || is_repeat {
            self.session.wrote_up_to = after;
        }
    }
}
