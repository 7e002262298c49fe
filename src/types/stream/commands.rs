//! A stream as the commands that rebuild it.
//!
//! Only an entry that exists can be claimed, or recorded as a producer's message. So one that is
//! deleted but still referred to is added as a placeholder, and deleted again afterwards. An empty
//! stream needs a placeholder too, since only `XADD` creates a stream without a group.

use super::{Group, Idempotency, Log, Stream, StreamId};
use crate::codec::CommandWriter;
use crate::text::number::Numeral;

pub fn write(out: &mut CommandWriter, key: &[u8], stream: &Stream) {
    let log = &stream.log;
    let placeholders = placeholders(stream);
    write_entries(out, key, log, &placeholders);
    for (name, group) in &stream.groups {
        write_group(out, key, name, group);
    }
    if let Some(idempotency) = &stream.idempotency {
        write_idempotency(out, key, idempotency, log);
    }
    remove_placeholders(out, key, log, &placeholders);
    out.command(&[
        b"XSETID",
        key,
        &log.last_id().text(),
        b"ENTRIESADDED",
        &Numeral::integer(log.entries_added()),
        b"MAXDELETEDID",
        &log.max_deleted_id().text(),
    ]);
    // A group's count is capped by the stream's, so it comes last.
    for (name, group) in &stream.groups {
        if let Some(read) = group.entries_read {
            out.command(&[
                b"XGROUP",
                b"SETID",
                key,
                name,
                &group.last_id.text(),
                b"ENTRIESREAD",
                &Numeral::integer(read),
            ]);
        }
    }
}

/// After `XSETID` an id may lie beyond the last, which the deletion of its placeholder would hold up.
fn can_be_added(log: &Log, id: StreamId) -> bool {
    id != StreamId::MIN && (log.is_empty() || id <= log.last_id())
}

/// The ids that need a placeholder, in ascending order.
fn placeholders(stream: &Stream) -> Vec<StreamId> {
    let log = &stream.log;
    let pending = stream
        .groups
        .values()
        .flat_map(|group| group.pending().keys().copied());
    let producers = stream
        .idempotency
        .iter()
        .flat_map(|state| state.producers());
    let recorded = producers.flat_map(|(_, records)| records.map(|(_, id)| id));
    let is_needed = |&id: &StreamId| log.get(id).is_none() && can_be_added(log, id);
    let mut ids: Vec<StreamId> = pending.chain(recorded).filter(is_needed).collect();
    if log.is_empty() && ids.is_empty() {
        ids.push(StreamId::new(0, 1));
    }
    ids.sort_unstable();
    ids.dedup();
    ids
}

/// Adds the entries and the placeholders, in the order of their ids.
fn write_entries(out: &mut CommandWriter, key: &[u8], log: &Log, placeholders: &[StreamId]) {
    let mut placeholders = placeholders.iter().copied().peekable();
    for entry in log.iter() {
        while let Some(id) = placeholders.next_if(|&id| id < entry.id) {
            write_placeholder(out, key, id);
        }
        out.argument(b"XADD");
        out.argument(key);
        out.argument(&entry.id.text());
        for (field, value) in entry.pairs() {
            out.argument(&field);
            out.argument(&value);
        }
        out.end_command();
    }
    for id in placeholders {
        write_placeholder(out, key, id);
    }
}

fn write_placeholder(out: &mut CommandWriter, key: &[u8], id: StreamId) {
    out.command(&[b"XADD", key, &id.text(), b"", b""]);
}

/// Those before the first entry are trimmed, since that leaves the highest deleted id alone.
fn remove_placeholders(out: &mut CommandWriter, key: &[u8], log: &Log, placeholders: &[StreamId]) {
    let leading = placeholders.partition_point(|&id| log.is_empty() || id < log.first_id());
    for id in &placeholders[leading..] {
        out.item(b"XDEL", key, &[&id.text()]);
    }
    if leading > 0 {
        out.command(&[b"XTRIM", key, b"MAXLEN", &Numeral::integer(log.len())]);
    }
}

fn write_group(out: &mut CommandWriter, key: &[u8], name: &[u8], group: &Group) {
    out.command(&[b"XGROUP", b"CREATE", key, name, &group.last_id.text()]);
    for consumer in group.consumers().keys() {
        out.command(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer]);
    }
    for (id, pending) in group.pending() {
        out.command(&[
            b"XCLAIM",
            key,
            name,
            &pending.consumer,
            b"0",
            &id.text(),
            b"TIME",
            &Numeral::integer(pending.delivered_at),
            b"RETRYCOUNT",
            &Numeral::integer(pending.deliveries),
            b"JUSTID",
            b"FORCE",
        ]);
    }
}

fn write_idempotency(out: &mut CommandWriter, key: &[u8], idempotency: &Idempotency, log: &Log) {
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
        for (message, id) in records.filter(|&(_, id)| can_be_added(log, id)) {
            out.command(&[b"XIDMPRECORD", key, producer, message, &id.text()]);
        }
    }
}
