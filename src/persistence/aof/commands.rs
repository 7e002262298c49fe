//! Writes a base as the commands that rebuild the data, for `aof-use-rdb-preamble no`.

use std::io::{self, Write};

use crate::collections::table::Item;
use crate::keyspace::{Entry, View};
use crate::persistence::rdb::Snapshot;
use crate::resp::{OwnedRequest, encode_request};
use crate::text::number::Numeral;
use crate::types::stream::{Group, Stream, StreamId};

const ITEMS_PER_COMMAND: usize = 64;
const BUFFER_SIZE: usize = 256 * 1024;

/// Calls `after_key` once for each key.
pub fn write(
    snapshot: &Snapshot,
    target: &mut dyn Write,
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    let mut out = Commands {
        target,
        buffer: Vec::new(),
        batch: OwnedRequest::default(),
        items: 0,
        outcome: Ok(()),
    };
    if snapshot.config.aof_timestamp_enabled {
        out.buffer
            .extend(super::timestamp(snapshot.now / 1000).bytes());
    }
    snapshot
        .libraries
        .iter()
        .for_each(|source| out.command(&[b"FUNCTION", b"LOAD", source]));
    for (index, database) in snapshot
        .databases
        .iter()
        .enumerate()
        .filter(|(_, db)| !db.is_empty())
    {
        out.command(&[b"SELECT", &Numeral::integer(index)]);
        for entry in database.iter() {
            out.entry(entry);
            std::mem::replace(&mut out.outcome, Ok(()))?;
            after_key();
        }
    }
    out.outcome.and_then(|()| out.target.write_all(&out.buffer))
}

struct Commands<'a> {
    target: &'a mut dyn Write,
    buffer: Vec<u8>,
    /// The command that is collecting a key's elements.
    batch: OwnedRequest,
    items: usize,
    /// The first error, which ends all writing.
    outcome: io::Result<()>,
}

impl Commands<'_> {
    fn entry(&mut self, entry: &Entry) {
        let key = entry.key();
        match entry.view() {
            View::Text(text) => self.command(&[b"SET", key, text]),
            View::List(list) => list.for_each(0..list.len(), |element| {
                self.item(b"RPUSH", key, &[element])
            }),
            View::Set(set) => set
                .iter()
                .for_each(|member| self.item(b"SADD", key, &[&member])),
            View::SortedSet(set) => {
                set.iter().for_each(|(member, score)| {
                    self.item(b"ZADD", key, &[&Numeral::double(score), &member])
                });
            }
            View::Hash(hash) => {
                hash.iter()
                    .for_each(|field| self.item(b"HMSET", key, &[&field.name, &field.value]));
                self.end_batch();
                for (at, field) in hash
                    .iter()
                    .filter_map(|field| Some((field.deadline?, field)))
                {
                    self.command(&[
                        b"HPEXPIREAT",
                        key,
                        &Numeral::integer(at),
                        b"FIELDS",
                        b"1",
                        &field.name,
                    ]);
                }
            }
            View::Stream(stream) => self.stream(key, &stream),
        }
        self.end_batch();
        if let Some(at) = entry.expiry() {
            self.command(&[b"PEXPIREAT", key, &Numeral::integer(at)]);
        }
    }

    /// Only an entry that exists can be claimed. So one that is pending but deleted is added as a
    /// placeholder, and deleted again once the groups are there.
    fn stream(&mut self, key: &[u8], Stream { log, groups }: &Stream) {
        let pending = groups
            .values()
            .flat_map(|group| group.pending().keys().copied());
        // After `XSETID` one may lie beyond the last id, which its deletion would then hold up.
        let can_be_added =
            |&id: &StreamId| log.get(id).is_none() && (log.is_empty() || id <= log.last_id());
        let mut placeholders: Vec<StreamId> = pending.filter(can_be_added).collect();
        if log.is_empty() && placeholders.is_empty() {
            placeholders.push(StreamId::new(0, 1));
        }
        placeholders.sort_unstable();
        placeholders.dedup();

        let mut ahead = placeholders.iter().peekable();
        for entry in log.iter().map(Some).chain([None]) {
            while let Some(id) =
                ahead.next_if(|&&id| entry.as_ref().is_none_or(|entry| id < entry.id))
            {
                self.command(&[b"XADD", key, &id.text(), b"", b""]);
            }
            if let Some(entry) = entry {
                [b"XADD", key, &entry.id.text()]
                    .iter()
                    .for_each(|argument| self.batch.push(argument));
                entry
                    .pairs()
                    .flat_map(<[_; 2]>::from)
                    .for_each(|argument| self.batch.push(&argument));
                self.end_batch();
            }
        }
        groups
            .iter()
            .for_each(|(name, group)| self.group(key, name, group));

        // Trimming, unlike deleting, leaves the highest deleted id alone.
        let trimmed = placeholders.partition_point(|&id| log.is_empty() || id < log.first_id());
        placeholders[trimmed..]
            .iter()
            .for_each(|id| self.item(b"XDEL", key, &[&id.text()]));
        self.end_batch();
        if trimmed > 0 {
            self.command(&[b"XTRIM", key, b"MAXLEN", &Numeral::integer(log.len())]);
        }
        let (last, added, deleted) = (
            log.last_id().text(),
            Numeral::integer(log.entries_added()),
            log.max_deleted_id().text(),
        );
        self.command(&[
            b"XSETID",
            key,
            &last,
            b"ENTRIESADDED",
            &added,
            b"MAXDELETEDID",
            &deleted,
        ]);
    }

    fn group(&mut self, key: &[u8], name: &[u8], group: &Group) {
        let read = group
            .entries_read
            .map_or(Numeral::integer(-1), Numeral::integer);
        self.command(&[
            b"XGROUP",
            b"CREATE",
            key,
            name,
            &group.last_id.text(),
            b"ENTRIESREAD",
            &read,
        ]);
        for consumer in group.consumers().keys() {
            self.command(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer]);
        }
        for (id, pending) in group.pending() {
            let (time, count) = (
                Numeral::integer(pending.delivered_at),
                Numeral::integer(pending.deliveries),
            );
            let claim: [&[u8]; 6] = [b"XCLAIM", key, name, &pending.consumer, b"0", &id.text()];
            self.command(
                &[
                    claim,
                    [b"TIME", &time, b"RETRYCOUNT", &count, b"JUSTID", b"FORCE"],
                ]
                .concat(),
            );
        }
    }

    fn command(&mut self, arguments: &[&[u8]]) {
        encode_request(&mut self.buffer, arguments.iter());
        self.drain_if_full();
    }

    fn item(&mut self, command: &[u8], key: &[u8], item: &[&[u8]]) {
        if self.items == 0 {
            self.batch.push(command);
            self.batch.push(key);
        }
        item.iter().for_each(|argument| self.batch.push(argument));
        self.items += 1;
        if self.items == ITEMS_PER_COMMAND || self.batch.size() > BUFFER_SIZE {
            self.end_batch();
        }
    }

    fn end_batch(&mut self) {
        if !self.batch.as_request().is_empty() {
            encode_request(&mut self.buffer, self.batch.as_request().iter());
            self.batch.clear();
            self.items = 0;
            self.drain_if_full();
        }
    }

    fn drain_if_full(&mut self) {
        if self.buffer.len() >= BUFFER_SIZE {
            if self.outcome.is_ok() {
                self.outcome = self.target.write_all(&self.buffer);
            }
            self.buffer.clear();
        }
    }
}
