//! The saved forms of a stream. RDB holds the blocks of entries, the counters, each group with its
//! pending entries, and then what is remembered of producers.

use std::collections::BTreeMap;

use super::outline::{GroupOutline, StreamOutline, block_part, pending_part};
use super::{Group, Idempotency, IdempotencyLimits, Log, MessageKey, Stream, StreamId, commands};
use crate::codec::{CommandWriter, Digest, Fault, Output, Version, ensure};
use crate::collections::parts::Part;
use crate::sys::clock::UnixMillis;
use crate::types::{Load, Outline, Payload, Persist, Source};

const STREAM_1: u8 = 15;
/// It added the counters behind a group's lag.
const STREAM_2: u8 = 19;
/// It added the time when a consumer last got an entry.
const STREAM_3: u8 = 21;
/// It added idempotent producers.
const STREAM_4: u8 = 26;
/// It added pending entries that their consumers have released. It is only read.
const STREAM_5: u8 = 27;

/// Every pending entry has a consumer here, so those that were released go to this one.
const NO_CONSUMER: &[u8] = b"";

/// It stands for a group's count of entries read, when that is not known.
const UNKNOWN: u64 = u64::MAX;
const NEVER_ACTIVE: i64 = -1;

impl Persist for Stream {
    fn outline(&self) -> Box<dyn Outline> {
        Box::new(StreamOutline::of(self))
    }

    fn for_each_part(&self, visit: &mut dyn FnMut(Part)) {
        for (index, group) in self.groups.values().enumerate() {
            for (&id, pending) in group.pending() {
                pending_part(index, id, pending, &mut *visit);
            }
        }
        for (base, listpack) in self.log.blocks() {
            block_part(base, listpack, &mut *visit);
        }
    }

    fn digest(&self, digest: &mut Digest) {
        for entry in self.log.iter() {
            digest.add_ordered(format!("{}.{}", entry.id.millis, entry.id.sequence).as_bytes());
            for (field, value) in entry.pairs() {
                digest.add_ordered(&field);
                digest.add_ordered(&value);
            }
        }
    }
}

impl Outline for StreamOutline {
    /// A reader of `STREAM_2` assumes that each consumer was active when it was last seen.
    fn lowest_version(&self) -> Version {
        if self.idempotency.is_some() {
            return Version::V13;
        }
        let mut consumers = self.groups.iter().flat_map(|group| &group.consumers);
        if consumers.all(|consumer| consumer.active_at == Some(consumer.seen_at)) {
            Version::V10
        } else {
            Version::V11
        }
    }

    fn rdb_type(&self, version: Version) -> Result<u8, &'static str> {
        if self.idempotency.is_some() && version == Version::V13 {
            Ok(STREAM_4)
        } else if version >= Version::V11 {
            Ok(STREAM_3)
        } else {
            Ok(STREAM_2)
        }
    }

    fn save_start(&mut self, out: &mut Output, _: u8) {
        out.count(self.block_count);
    }

    fn save_part(&mut self, out: &mut Output, _: u8, part: Part) {
        if let Some((base, listpack)) = self.take_part(part) {
            out.string(&base.to_be_bytes());
            out.string(listpack);
        }
    }

    fn save_end(&mut self, out: &mut Output, rdb_type: u8) {
        out.count(self.len);
        save_id(out, self.last_id);
        save_id(out, self.first_id);
        save_id(out, self.max_deleted_id);
        out.length(self.entries_added);
        out.count(self.groups.len());
        for group in &self.groups {
            save_group(out, group, rdb_type);
        }
        if rdb_type == STREAM_4
            && let Some(idempotency) = &self.idempotency
        {
            save_idempotency(out, idempotency);
        }
    }

    fn write_part_commands(&mut self, out: &mut CommandWriter, key: &[u8], part: Part) {
        if let Some((base, listpack)) = self.take_part(part) {
            commands::write_block(out, key, self, base, listpack);
        }
    }

    fn write_final_commands(&mut self, out: &mut CommandWriter, key: &[u8]) {
        commands::write_rest(out, key, self);
    }

    fn is_complete(&self, parts: usize) -> bool {
        parts == self.pending_count + self.block_count
    }
}

fn save_id(out: &mut Output, id: StreamId) {
    out.length(id.millis);
    out.length(id.sequence);
}

fn save_group(out: &mut Output, group: &GroupOutline, rdb_type: u8) {
    out.string(&group.name);
    save_id(out, group.last_id);
    out.length(group.entries_read.unwrap_or(UNKNOWN));
    out.count(group.pending.len());
    let mut by_consumer = vec![Vec::new(); group.consumers.len()];
    for pending in &group.pending {
        out.bytes(&pending.id.to_be_bytes());
        out.millis(pending.delivered_at);
        out.length(pending.deliveries);
        by_consumer[pending.consumer].push(pending.id);
    }
    out.count(group.consumers.len());
    for (consumer, ids) in group.consumers.iter().zip(by_consumer) {
        out.string(&consumer.name);
        out.millis(consumer.seen_at);
        if rdb_type >= STREAM_3 {
            out.millis(consumer.active_at.unwrap_or(NEVER_ACTIVE));
        }
        out.count(ids.len());
        for id in ids {
            out.bytes(&id.to_be_bytes());
        }
    }
}

fn save_idempotency(out: &mut Output, idempotency: &Idempotency) {
    out.length(idempotency.limits().duration_seconds);
    out.count(idempotency.limits().max_size);
    out.count(idempotency.producers().len());
    for (producer, records) in idempotency.producers() {
        out.string(producer);
        out.count(records.len());
        for (message, id) in records {
            out.string(message);
            save_id(out, id);
        }
    }
    out.length(idempotency.added);
    out.length(idempotency.duplicates);
}

impl Load for Stream {
    const DIGEST_TAG: u32 = 6;

    fn can_load(rdb_type: u8, version: Version) -> bool {
        match rdb_type {
            STREAM_1 | STREAM_2 | STREAM_3 => true,
            STREAM_4 | STREAM_5 => !version.is_valkey(),
            _ => false,
        }
    }

    fn load(mut source: Source<'_>, rdb_type: u8) -> Result<Option<Payload<'_>>, Fault> {
        let log = load_log(&mut source, rdb_type)?;
        let mut groups = BTreeMap::new();
        for _ in 0..source.input.length()? {
            let name = source.input.string()?;
            let group = load_group(&mut source, &log, rdb_type)?;
            let replaced = groups.insert(name.into(), group);
            ensure(replaced.is_none(), "Duplicate consumer group name")?;
        }
        let idempotency = if rdb_type >= STREAM_4 {
            load_idempotency(&mut source)?
        } else {
            None
        };
        Ok(source.finish(Self {
            log,
            groups,
            idempotency,
            ..Self::default()
        }))
    }
}

fn load_id(source: &mut Source) -> Result<StreamId, Fault> {
    let millis = source.input.length()?;
    let sequence = source.input.length()?;
    Ok(StreamId::new(millis, sequence))
}

fn load_log(source: &mut Source, rdb_type: u8) -> Result<Log, Fault> {
    let mut log = Log::default();
    for _ in 0..source.input.length()? {
        let Ok(base) = source.input.string()?.try_into() else {
            return Err("A stream block's key is not an id".into());
        };
        let pack = source.read_listpack("Stream")?;
        log.push_block(StreamId::from_be_bytes(base), pack)
            .ok_or("Stream listpack integrity check failed")?;
    }
    let len = source.input.length()?;
    let last_id = load_id(source)?;
    ensure(
        len == log.len() as u64,
        "Stream length inconsistent with its entries",
    )?;
    let mut max_deleted_id = StreamId::MIN;
    let mut entries_added = len;
    if rdb_type >= STREAM_2 {
        let _first_id = load_id(source)?;
        max_deleted_id = load_id(source)?;
        entries_added = source.input.length()?;
    }
    log.set_history(last_id, max_deleted_id, entries_added)
        .ok_or("Stream counters inconsistent with its entries")?;
    Ok(log)
}

/// A pending entry whose consumer has not been read yet.
struct Unowned {
    delivered_at: UnixMillis,
    deliveries: u64,
}

fn load_group(source: &mut Source, log: &Log, rdb_type: u8) -> Result<Group, Fault> {
    let last_id = load_id(source)?;
    let entries_read = if rdb_type >= STREAM_2 {
        let count = source.input.length()?;
        i64::try_from(count).is_ok().then_some(count)
    } else {
        log.added_up_to(last_id)
    };
    let mut group = Group::new(last_id, entries_read);
    let mut unowned = BTreeMap::new();
    for _ in 0..source.input.length()? {
        let id = StreamId::from_be_bytes(source.input.array()?);
        let pending = Unowned {
            delivered_at: source.input.millis()?.max(0),
            deliveries: source.input.length()?,
        };
        let replaced = unowned.insert(id, pending);
        ensure(
            replaced.is_none(),
            "Duplicate pending entry in a consumer group",
        )?;
    }
    for _ in 0..source.input.length()? {
        load_consumer(source, &mut group, &mut unowned, rdb_type)?;
    }
    if rdb_type >= STREAM_5 {
        load_released(source, &mut group, &mut unowned)?;
    }
    ensure(unowned.is_empty(), "A pending stream entry has no consumer")?;
    Ok(group)
}

fn load_consumer(
    source: &mut Source,
    group: &mut Group,
    unowned: &mut BTreeMap<StreamId, Unowned>,
    rdb_type: u8,
) -> Result<(), Fault> {
    let name = source.input.string()?;
    let seen_at = source.input.millis()?.max(0);
    let active_at = if rdb_type >= STREAM_3 {
        source.input.millis()?
    } else {
        seen_at
    };
    let is_new = group.add_consumer(&name, seen_at, (active_at >= 0).then_some(active_at));
    ensure(is_new, "Duplicate stream consumer detected")?;
    for _ in 0..source.input.length()? {
        let id = StreamId::from_be_bytes(source.input.array()?);
        let pending = unowned
            .remove(&id)
            .ok_or("A consumer has an entry that is not pending, or is another's")?;
        group.assign(id, &name, pending.delivered_at, pending.deliveries);
    }
    Ok(())
}

fn load_released(
    source: &mut Source,
    group: &mut Group,
    unowned: &mut BTreeMap<StreamId, Unowned>,
) -> Result<(), Fault> {
    for _ in 0..source.input.length()? {
        let id = StreamId::from_be_bytes(source.input.array()?);
        let pending = unowned
            .remove(&id)
            .ok_or("A released stream entry is not pending, or has a consumer")?;
        group.add_consumer(NO_CONSUMER, pending.delivered_at, None);
        group.assign(id, NO_CONSUMER, pending.delivered_at, pending.deliveries);
    }
    Ok(())
}

/// Redis saves this part for every stream. One that never used it gives `None`.
fn load_idempotency(source: &mut Source) -> Result<Option<Box<Idempotency>>, Fault> {
    let limits = IdempotencyLimits {
        duration_seconds: source.input.length()?,
        max_size: source.input.length()?.try_into().unwrap_or(usize::MAX),
    };
    ensure(
        (1..=IdempotencyLimits::MAX_DURATION_SECONDS).contains(&limits.duration_seconds)
            && (1..=IdempotencyLimits::MAX_SIZE).contains(&limits.max_size),
        "A stream's idempotency limits are out of range",
    )?;
    let mut idempotency = Idempotency::new(limits);
    for _ in 0..source.input.length()? {
        let producer = source.input.string()?;
        for _ in 0..source.input.length()? {
            let message = source.input.string()?;
            let key = MessageKey {
                producer: &producer,
                message: &message,
            };
            ensure(
                !producer.is_empty() && !message.is_empty(),
                "A stream's producer or message has no name",
            )?;
            ensure(
                idempotency.find(key, UnixMillis::MIN).is_none(),
                "Duplicate message of a stream's producer",
            )?;
            idempotency.insert(key, load_id(source)?);
        }
    }
    idempotency.added = source.input.length()?;
    idempotency.duplicates = source.input.length()?;
    let is_used = idempotency.added > 0
        || idempotency.record_count() > 0
        || limits != IdempotencyLimits::from_config(source.config);
    Ok(is_used.then(|| Box::new(idempotency)))
}
