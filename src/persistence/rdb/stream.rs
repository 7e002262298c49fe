//! Streams: the blocks of entries, the counters, and then each group with its pending entries.
//!
//! The second layout added the counters behind a group's lag, and the third a consumer's time of
//! last success.

use std::collections::BTreeMap;
use std::io::Read;

use super::format::layout::{STREAM_2, STREAM_3};
use super::input::Input;
use super::output::Output;
use super::read_value::read_listpack;
use crate::persistence::Fault;
use crate::persistence::fault::ensure;
use crate::types::stream::{Group, Log, Stream, StreamId};

/// For a group's count of entries read.
const UNKNOWN: u64 = u64::MAX;
const NEVER_ACTIVE: i64 = -1;

/// Whether the third layout would say anything that a reader of the second would not assume.
pub fn has_activity_times(stream: &Stream) -> bool {
    let mut consumers = stream
        .groups
        .values()
        .flat_map(|group| group.consumers().values());
    consumers.any(|consumer| consumer.active_at != Some(consumer.seen_at))
}

pub fn write(out: &mut Output, Stream { log, groups }: &Stream, layout: u8) {
    out.count(log.blocks().len());
    for (base, listpack) in log.blocks() {
        out.string(&base.to_be_bytes());
        out.string(listpack);
    }
    out.count(log.len());
    [log.last_id(), log.first_id(), log.max_deleted_id()]
        .into_iter()
        .for_each(|id| write_id(out, id));
    out.length(log.entries_added());
    out.count(groups.len());
    for (name, group) in groups {
        out.string(name);
        write_group(out, group, layout);
    }
}

fn write_id(out: &mut Output, id: StreamId) {
    out.length(id.millis);
    out.length(id.sequence);
}

fn write_group(out: &mut Output, group: &Group, layout: u8) {
    write_id(out, group.last_id);
    out.length(group.entries_read.unwrap_or(UNKNOWN));
    out.count(group.pending().len());
    for (id, pending) in group.pending() {
        out.bytes(&id.to_be_bytes());
        out.millis(pending.delivered_at);
        out.length(pending.deliveries);
    }
    out.count(group.consumers().len());
    for (name, consumer) in group.consumers() {
        out.string(name);
        out.millis(consumer.seen_at);
        if layout >= STREAM_3 {
            out.millis(consumer.active_at.unwrap_or(NEVER_ACTIVE));
        }
        out.count(consumer.pending().len());
        consumer
            .pending()
            .iter()
            .for_each(|id| out.bytes(&id.to_be_bytes()));
    }
}

pub fn read(input: &mut Input<impl Read>, layout: u8) -> Result<Stream, Fault> {
    let mut stream = Stream {
        log: read_log(input, layout)?,
        groups: BTreeMap::new(),
    };
    for _ in 0..input.length()? {
        let (name, group) = (input.string()?, read_group(input, &stream.log, layout)?);
        ensure(
            stream.groups.insert(name.into(), group).is_none(),
            "Duplicate consumer group name",
        )?;
    }
    Ok(stream)
}

fn read_id(input: &mut Input<impl Read>) -> Result<StreamId, Fault> {
    Ok(StreamId::new(input.length()?, input.length()?))
}

fn read_log(input: &mut Input<impl Read>, layout: u8) -> Result<Log, Fault> {
    let mut log = Log::default();
    for _ in 0..input.length()? {
        let base = input
            .string()?
            .try_into()
            .map_err(|_| "A stream block's key is not an id")?;
        let pack = read_listpack(input, "Stream")?;
        log.push_block(StreamId::from_be_bytes(base), pack)
            .ok_or("Stream listpack integrity check failed")?;
    }
    let (len, last_id) = (input.length()?, read_id(input)?);
    ensure(
        len == log.len() as u64,
        "Stream length inconsistent with its entries",
    )?;
    let (mut max_deleted_id, mut entries_added) = (StreamId::MIN, len);
    if layout >= STREAM_2 {
        let _first_id = read_id(input)?;
        (max_deleted_id, entries_added) = (read_id(input)?, input.length()?);
    }
    log.set_history(last_id, max_deleted_id, entries_added)
        .ok_or("Stream counters inconsistent with its entries")?;
    Ok(log)
}

fn read_group(input: &mut Input<impl Read>, log: &Log, layout: u8) -> Result<Group, Fault> {
    let last_id = read_id(input)?;
    let entries_read = match layout {
        STREAM_2.. => Some(input.length()?).filter(|&count| i64::try_from(count).is_ok()),
        _ => log.added_up_to(last_id),
    };
    let (mut group, mut unowned) = (Group::new(last_id, entries_read), BTreeMap::new());
    for _ in 0..input.length()? {
        let (id, delivery) = (
            StreamId::from_be_bytes(input.array()?),
            (input.millis()?.max(0), input.length()?),
        );
        ensure(
            unowned.insert(id, delivery).is_none(),
            "Duplicate pending entry in a consumer group",
        )?;
    }
    for _ in 0..input.length()? {
        let (name, seen_at) = (input.string()?, input.millis()?.max(0));
        let active_at = Some(if layout >= STREAM_3 {
            input.millis()?
        } else {
            seen_at
        })
        .filter(|&at| at >= 0);
        ensure(
            group.add_consumer(&name, seen_at, active_at),
            "Duplicate stream consumer detected",
        )?;
        for _ in 0..input.length()? {
            let id = StreamId::from_be_bytes(input.array()?);
            let (delivered_at, deliveries) = unowned
                .remove(&id)
                .ok_or("A consumer has an entry that is not pending, or is another's")?;
            group.assign(id, &name, delivered_at, deliveries);
        }
    }
    ensure(unowned.is_empty(), "A pending stream entry has no consumer")?;
    Ok(group)
}
