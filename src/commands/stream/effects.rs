//! Changes to a group on behalf of one consumer, and the deterministic commands as which they are
//! propagated.

use super::no_such_key_or_group;
use crate::commands::prelude::*;
use crate::keyspace::Db;
use crate::sys::clock::UnixMillis;
use crate::types::stream::{Group, Log, Stream, StreamId};

#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

impl Names<'_> {
    /// Each claim is propagated with the names, so long ones allow fewer at a time. The memory is
    /// shared among `streams`.
    pub fn max_claims(self, cx: &Context, streams: usize) -> usize {
        // An effect is staged, then copied for the AOF and for replicas, in buffers that double.
        const COPIES: usize = 8;
        if !cx.engine.effects.is_propagating() {
            return usize::MAX;
        }
        let names_len = 1 + self.key.len() + self.group.len() + self.consumer.len();
        (cx.room() / streams / COPIES / names_len).max(1)
    }
}

/// A group that one command changes on behalf of a consumer.
pub struct GroupEdit<'a> {
    pub group: &'a mut Group,
    pub now: UnixMillis,
    names: Names<'a>,
    effects: &'a mut Effects,
    /// Each is propagated as an `XCLAIM`, which also creates the consumer.
    claims: usize,
    is_active: bool,
    /// Whether the group's position must be propagated.
    pub has_moved: bool,
    /// Whether all of it counts as one change, as a read does.
    pub is_one_change: bool,
}

/// Runs `work` as a consumer, which is created if need be.
pub fn edit_group<R>(
    db: &mut Db,
    effects: &mut Effects,
    names: Names,
    work: impl FnOnce(&Log, &mut GroupEdit) -> R,
) -> Outcome<R> {
    let key = names.key;
    let now = db.now();
    let missing = || no_such_key_or_group(key, names.group);
    let mut stream = db.edit::<Stream>(key)?.ok_or_else(missing)?;
    let Stream { log, groups, .. } = &mut *stream;
    let group = groups.get_mut(names.group).ok_or_else(missing)?;
    let is_new = group.add_consumer(names.consumer, now, None);
    effects.propagate_nothing();

    let mut edit = GroupEdit {
        group,
        now,
        names,
        effects,
        claims: 0,
        is_active: false,
        has_moved: false,
        is_one_change: false,
    };
    let outcome = work(log, &mut edit);
    let GroupEdit {
        group,
        effects,
        claims,
        is_active,
        has_moved,
        is_one_change,
        ..
    } = edit;
    if let Some(consumer) = group.consumer_mut(names.consumer) {
        consumer.seen_at = now;
        if is_active {
            consumer.active_at = Some(now);
        }
    }
    if is_new && claims == 0 {
        effects.propagate_as(&[
            b"XGROUP",
            b"CREATECONSUMER",
            key,
            names.group,
            names.consumer,
        ]);
    }
    if has_moved && effects.is_propagating() {
        propagate_position(effects, names, group);
    }
    // The time at which the consumer was seen is each server's own.
    stream.changed_without_propagating();
    if is_new {
        stream.changed_quietly(Some("xgroup-createconsumer"), 1);
    }
    if claims > 0 && !is_one_change {
        stream.changed_quietly(None, claims);
    } else if claims > 0 || has_moved {
        stream.changed_quietly(None, 1);
    }
    Ok(outcome)
}

fn propagate_position(effects: &mut Effects, names: Names, group: &Group) {
    const UNKNOWN: i64 = -1;
    let entries_read = group.entries_read.and_then(|read| i64::try_from(read).ok());
    effects.propagate_as(&[
        b"XGROUP",
        b"SETID",
        names.key,
        names.group,
        &group.last_id.text(),
        b"ENTRIESREAD",
        &Numeral::integer(entries_read.unwrap_or(UNKNOWN)),
    ]);
}

impl GroupEdit<'_> {
    /// Makes an entry pending for the consumer.
    pub fn claim(&mut self, id: StreamId, delivered_at: UnixMillis, deliveries: u64) {
        self.group
            .assign(id, self.names.consumer, delivered_at, deliveries);
        self.is_active = true;
        self.propagate_claim(id, delivered_at, deliveries);
    }

    /// Drops an entry that the stream no longer has from the pending ones, and says if it was there.
    pub fn forget(&mut self, id: StreamId) -> bool {
        let was_pending = self.group.acknowledge(id);
        if was_pending {
            // A replica that runs the claim finds the entry gone too, and drops it.
            self.propagate_claim(id, self.now, 1);
        }
        was_pending
    }

    fn propagate_claim(&mut self, id: StreamId, delivered_at: UnixMillis, deliveries: u64) {
        self.claims += 1;
        if self.effects.is_propagating() {
            let Names {
                key,
                group,
                consumer,
            } = self.names;
            let time = Numeral::integer(delivered_at);
            let count = Numeral::integer(deliveries.min(i64::MAX as u64));
            #[rustfmt::skip]
            self.effects.propagate_as(&[
                b"XCLAIM", key, group, consumer, b"0", &id.text(), b"TIME", &time, b"RETRYCOUNT", &count,
                b"FORCE", b"JUSTID", b"LASTID", &self.group.last_id.text(),
            ]);
        }
    }
}
