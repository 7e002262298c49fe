//! Changes to a group on behalf of one consumer, and their deterministic form for the feed.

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
    pub fn most_claims(self, cx: &Context, streams: usize) -> usize {
        // An effect is staged, then copied for the AOF and for replicas, in buffers that grow by doubling.
        const COPIES: usize = 8;
        if !cx.engine.effects.is_propagating() {
            return usize::MAX;
        }
        let names_len = 1 + self.key.len() + self.group.len() + self.consumer.len();
        (cx.room() / streams / COPIES / names_len).max(1)
    }
}

/// One command's dealings with a group.
pub struct Visit<'a> {
    pub group: &'a mut Group,
    pub now: UnixMillis,
    names: Names<'a>,
    effects: &'a mut Effects,
    /// Each is fed as an `XCLAIM`, which also creates the consumer.
    claims: usize,
    is_active: bool,
    /// Whether the group's position must be fed.
    pub has_moved: bool,
}

/// Runs `work` as a consumer, which is created if need be.
pub fn visit<R>(
    db: &mut Db,
    effects: &mut Effects,
    names: Names,
    work: impl FnOnce(&Log, &mut Visit) -> R,
) -> Outcome<R> {
    let (
        Names {
            key,
            group: group_name,
            consumer,
        },
        now,
    ) = (names, db.now());
    let missing = || no_such_key_or_group(key, group_name);
    let mut stream = db.edit::<Stream>(key)?.ok_or_else(missing)?;
    let Stream { log, groups } = &mut *stream;
    let group = groups.get_mut(group_name).ok_or_else(missing)?;
    let is_new = group.add_consumer(consumer, now, None);
    effects.propagate_nothing();

    let mut visit = Visit {
        group,
        now,
        names,
        effects,
        claims: 0,
        is_active: false,
        has_moved: false,
    };
    let outcome = work(log, &mut visit);
    let Visit {
        group,
        effects,
        claims,
        is_active,
        has_moved,
        ..
    } = visit;
    if let Some(consumer) = group.consumer_mut(consumer) {
        consumer.seen_at = now;
        consumer.active_at = if is_active {
            Some(now)
        } else {
            consumer.active_at
        };
    }
    if is_new && claims == 0 {
        effects.propagate_as(&[b"XGROUP", b"CREATECONSUMER", key, group_name, consumer]);
    }
    if has_moved && effects.is_propagating() {
        let read = Numeral::integer(
            group
                .entries_read
                .map_or(-1, |read| read.try_into().unwrap_or(-1_i64)),
        );
        effects.propagate_as(&[
            b"XGROUP",
            b"SETID",
            key,
            group_name,
            &group.last_id.text(),
            b"ENTRIESREAD",
            &read,
        ]);
    }
    // The time at which the consumer was seen is each server's own.
    stream.changed_without_propagating();
    stream.changed_quietly(Some("xgroup-createconsumer"), is_new.into());
    stream.changed_quietly(None, claims.max(has_moved.into()));
    Ok(outcome)
}

impl Visit<'_> {
    /// Makes an entry pending for the consumer.
    pub fn claim(&mut self, id: StreamId, delivered_at: UnixMillis, deliveries: u64) {
        self.group
            .assign(id, self.names.consumer, delivered_at, deliveries);
        self.is_active = true;
        self.feed_claim(id, delivered_at, deliveries);
    }

    /// Drops an entry that the stream no longer has from the pending ones, and says if it was there.
    pub fn forget(&mut self, id: StreamId) -> bool {
        let was_pending = self.group.acknowledge(id);
        if was_pending {
            // The claim finds the entry gone there too.
            self.feed_claim(id, self.now, 1);
        }
        was_pending
    }

    fn feed_claim(&mut self, id: StreamId, delivered_at: UnixMillis, deliveries: u64) {
        self.claims += 1;
        if self.effects.is_propagating() {
            let Names {
                key,
                group,
                consumer,
            } = self.names;
            let (time, count) = (
                Numeral::integer(delivered_at),
                Numeral::integer(deliveries.min(i64::MAX as u64)),
            );
            #[rustfmt::skip]
            self.effects.propagate_as(&[
                b"XCLAIM", key, group, consumer, b"0", &id.text(), b"TIME", &time, b"RETRYCOUNT", &count,
                b"FORCE", b"JUSTID", b"LASTID", &self.group.last_id.text(),
            ]);
        }
    }
}
