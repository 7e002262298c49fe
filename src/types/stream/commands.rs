//! A stream as the commands that rebuild it.
//!
//! Only an entry that exists can be claimed, or recorded as a producer's message. So one that is
//! deleted but still referred to is added as a placeholder, and deleted again afterwards. An empty
//! stream needs a placeholder too, since only `XADD` creates a stream without a group.

use super::block::Block;
use super::outline::{GroupOutline, StreamOutline};
use super::{Idempotency, StreamId};
use crate::codec::CommandWriter;
use crate::text::number::Numeral;

pub struct Placeholders {
    /// The ids that are referred to and have not been reached yet. The last comes next.
    referenced: Vec<StreamId>,
    /// In ascending order.
    written: Vec<StreamId>,
}

impl Placeholders {
    fn new(stream: &StreamOutline) -> Self {
        let pending = stream.groups.iter().flat_map(|group| &group.pending);
        let producers = stream
            .idempotency
            .iter()
            .flat_map(|state| state.producers());
        let recorded = producers.flat_map(|(_, records)| records.map(|(_, id)| id));
        let ids = pending.map(|pending| pending.id).chain(recorded);
        let mut referenced: Vec<_> = ids.filter(|&id| can_be_added(stream, id)).collect();
        if stream.len == 0 && referenced.is_empty() {
            referenced.push(StreamId::new(0, 1));
        }
        referenced.sort_unstable_by(|first, second| second.cmp(first));
        referenced.dedup();
        Self {
            referenced,
            written: Vec::new(),
        }
    }

    /// Adds those that come before the next entry, or all that are left if there is none.
    fn write_before(&mut self, out: &mut CommandWriter, key: &[u8], next: Option<StreamId>) {
        let is_reached = |id: &mut StreamId| next.is_none_or(|next| *id <= next);
        while let Some(id) = self.referenced.pop_if(is_reached) {
            if Some(id) != next {
                out.command(&[b"XADD", key, &id.text(), b"", b""]);
                self.written.push(id);
            }
        }
    }

    /// Those before the first entry are trimmed, since that leaves the highest deleted id alone.
    fn remove(&self, out: &mut CommandWriter, key: &[u8], stream: &StreamOutline) {
        let is_leading = |&id: &StreamId| stream.len == 0 || id < stream.first_id;
        let leading = self.written.partition_point(is_leading);
        for id in &self.written[leading..] {
            out.item(b"XDEL", key, &[&id.text()]);
        }
        if leading > 0 {
            out.command(&[b"XTRIM", key, b"MAXLEN", &Numeral::integer(stream.len)]);
        }
    }
}

/// After `XSETID` an id may lie beyond the last, which the deletion of its placeholder would hold up.
fn can_be_added(stream: &StreamOutline, id: StreamId) -> bool {
    id != StreamId::MIN && (stream.len == 0 || id <= stream.last_id)
}

fn take_placeholders(stream: &mut StreamOutline) -> Placeholders {
    let begun = stream.placeholders.take();
    begun.unwrap_or_else(|| Placeholders::new(stream))
}

/// Adds a block's entries and the placeholders among them, in the order of their ids.
pub fn write_block(
    out: &mut CommandWriter,
    key: &[u8],
    stream: &mut StreamOutline,
    base: StreamId,
    listpack: &[u8],
) {
    let mut placeholders = take_placeholders(stream);
    let block = Block::from_trusted(listpack.to_vec());
    for entry in block.entries(base).filter(|entry| !entry.is_deleted()) {
        placeholders.write_before(out, key, Some(entry.id));
        out.argument(b"XADD");
        out.argument(key);
        out.argument(&entry.id.text());
        for (field, value) in entry.pairs() {
            out.argument(&field);
            out.argument(&value);
        }
        out.end_command();
    }
    stream.placeholders = Some(placeholders);
}

/// Writes what follows the last block.
pub fn write_rest(out: &mut CommandWriter, key: &[u8], stream: &mut StreamOutline) {
    let mut placeholders = take_placeholders(stream);
    placeholders.write_before(out, key, None);
    for group in &stream.groups {
        write_group(out, key, group);
    }
    if let Some(idempotency) = &stream.idempotency {
        write_idempotency(out, key, idempotency, stream);
    }
    placeholders.remove(out, key, stream);
    out.command(&[
        b"XSETID",
        key,
        &stream.last_id.text(),
        b"ENTRIESADDED",
        &Numeral::integer(stream.entries_added),
        b"MAXDELETEDID",
        &stream.max_deleted_id.text(),
    ]);
    // A group's count is capped by the stream's, so it comes last.
    for group in &stream.groups {
        if let Some(read) = group.entries_read {
            out.command(&[
                b"XGROUP",
                b"SETID",
                key,
                &group.name,
                &group.last_id.text(),
                b"ENTRIESREAD",
                &Numeral::integer(read),
            ]);
        }
    }
}

fn write_group(out: &mut CommandWriter, key: &[u8], group: &GroupOutline) {
    let name = &group.name;
    out.command(&[b"XGROUP", b"CREATE", key, name, &group.last_id.text()]);
    for consumer in &group.consumers {
        out.command(&[b"XGROUP", b"CREATECONSUMER", key, name, &consumer.name]);
    }
    for pending in &group.pending {
        out.command(&[
            b"XCLAIM",
            key,
            name,
            &group.consumers[pending.consumer].name,
            b"0",
            &pending.id.text(),
            b"TIME",
            &Numeral::integer(pending.delivered_at),
            b"RETRYCOUNT",
            &Numeral::integer(pending.deliveries),
            b"JUSTID",
            b"FORCE",
        ]);
    }
}

fn write_idempotency(
    out: &mut CommandWriter,
    key: &[u8],
    idempotency: &Idempotency,
    stream: &StreamOutline,
) {
    let limits = idempotency.limits();
    out.command(&[
        b"XCFGSET",
        key,
        b"IDMP-DURATION",
        &Numeral::integer(limits.duration_seconds),
        b"IDMP-MAXSIZE",
        &Numeral::integer(limits.max_size),
    ]);
    for (producer, records) in idempotency.producers() {
        for (message, id) in records.filter(|&(_, id)| can_be_added(stream, id)) {
            out.command(&[b"XIDMPRECORD", key, producer, message, &id.text()]);
        }
    }
}
