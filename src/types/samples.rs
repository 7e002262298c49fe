//! Random values, and every way to change one, for the tests of snapshots.

use std::any::Any;

use super::hash::Hash;
use super::list::{End, List};
use super::set::Set;
use super::sorted_set::SortedSet;
use super::stream::{Group, MessageKey, References, Stream, StreamId, Threshold, Trim};
use super::{Expiry, Kind, Object, Text};
use crate::config::Config;
use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;
use crate::sys::random;
use crate::types::Cursor;

/// The deadlines of fields are before this.
pub const LAST_DEADLINE: UnixMillis = 2000;
const NAMES: usize = 150;

/// Limits that give even a few elements the large form of their type.
pub fn small_limits(defaults: &Config) -> Config {
    Config {
        hash_max_listpack_entries: 2,
        set_max_listpack_entries: 2,
        zset_max_listpack_entries: 2,
        list_max_listpack_size: pick(&[1, 2, 5]),
        list_compress_depth: pick(&[0, 1]),
        list_packed_threshold: pick(&[None, Some(60)]),
        stream_node_max_entries: pick(&[1, 3]),
        ..defaults.clone()
    }
}

pub fn pick<T: Copy>(choices: &[T]) -> T {
    choices[random::usize(..choices.len())]
}

pub fn empty(kind: Kind) -> Box<dyn Object> {
    match kind {
        Kind::String => Box::new(Text::default()),
        Kind::List => Box::new(List::default()),
        Kind::Set => Box::new(Set::default()),
        Kind::SortedSet => Box::new(SortedSet::default()),
        Kind::Hash => Box::new(Hash::default()),
        Kind::Stream => Box::new(Stream::default()),
    }
}

/// Adds an element, or overwrites one.
pub fn grow(object: &mut dyn Object, config: &Config) {
    match object.kind() {
        Kind::String => {
            let more = random::hex(random::usize(1..80));
            cast::<Text>(object).rewrite(|bytes| bytes.extend(more.as_bytes()));
        }
        Kind::List => cast::<List>(object).push(end(), &element(), config),
        Kind::Set => {
            cast::<Set>(object).insert(&name(), config);
        }
        Kind::SortedSet => {
            let score = random::i64(-5..20) as f64;
            cast::<SortedSet>(object).insert(&name(), score, config);
        }
        Kind::Hash => {
            let expiry = pick(&[Expiry::Never, Expiry::Keep, Expiry::At(deadline())]);
            cast::<Hash>(object).insert(&name(), &element(), expiry, config);
        }
        Kind::Stream => grow_stream(cast(object), config),
    }
}

pub fn change(object: &mut dyn Object, config: &Config) {
    if object.is_empty() || random::usize(..3) == 0 {
        grow(object, config);
        return;
    }
    if random::usize(..8) == 0 {
        defragment(object);
    }
    match object.kind() {
        Kind::String => change_text(cast(object)),
        Kind::List => change_list(cast(object), config),
        Kind::Set => {
            cast::<Set>(object).remove(&name());
        }
        Kind::SortedSet => change_sorted_set(cast(object)),
        Kind::Hash => change_hash(cast(object)),
        Kind::Stream => change_stream(cast(object)),
    }
}

/// Moves every block of the value, which must leave its saved form as it was but for the order.
fn defragment(object: &mut dyn Object) {
    let parts_of = |object: &dyn Object| {
        let mut parts = Vec::new();
        object.for_each_part(&mut |part| {
            parts.push((part.name.to_vec(), part.value.to_vec(), part.number));
        });
        parts.sort();
        parts
    };
    let before = parts_of(object);
    let mut mover = Mover::of_everything(random::usize(1..40));
    let mut next = Some(Cursor::default());
    while let Some(cursor) = next {
        next = object.defragment(cursor, &mut mover);
    }
    assert_eq!(parts_of(object), before);
}

fn cast<T: Any>(object: &mut dyn Object) -> &mut T {
    (object as &mut dyn Any).downcast_mut().unwrap()
}

fn name() -> Vec<u8> {
    format!("name-{}", random::usize(..NAMES)).into_bytes()
}

fn short_name() -> &'static [u8] {
    pick(&[b"a", b"b", b"c"])
}

/// There are few, so that they repeat. The longer ones compress.
fn element() -> Vec<u8> {
    short_name().repeat(pick(&[1, 1, 50, 70]))
}

fn end() -> End {
    pick(&[End::Front, End::Back])
}

fn deadline() -> UnixMillis {
    random::i64(1..LAST_DEADLINE)
}

/// Mostly a few, and now and then up to all.
fn some_of(len: usize) -> usize {
    random::usize(
        ..=if random::usize(..20) == 0 {
            len
        } else {
            len.min(3)
        },
    )
}

fn change_text(text: &mut Text) {
    let byte = random::usize(..256) as u8;
    if random::usize(..20) == 0 {
        let len = random::usize(..=text.len());
        text.rewrite(|bytes| {
            bytes.truncate(len);
            bytes.reverse();
        });
        return;
    }
    let ranges = [(); 2].map(|()| {
        let start = random::usize(..text.len() + 20);
        start..start + random::usize(..40)
    });
    text.modify(ranges.clone(), |bytes| {
        for range in ranges {
            bytes[range].fill(byte);
        }
    });
}

fn change_list(list: &mut List, config: &Config) {
    let len = list.len();
    match random::usize(..5) {
        0 => list.pop(end(), some_of(len), config, |_| {}),
        1 => list.insert(random::usize(..=len), &element(), config),
        2 => list.set(random::usize(..len), &element(), config),
        3 => {
            let start = some_of(len);
            list.keep(start..len - some_of(len - start), config);
        }
        _ => {
            list.remove_equal(&element(), end(), some_of(len), config);
        }
    }
}

fn change_sorted_set(set: &mut SortedSet) {
    if random::usize(..2) == 0 {
        set.remove(&name());
    } else {
        let count = some_of(set.len());
        let start = random::usize(..=set.len() - count);
        set.remove_range(start..start + count);
    }
}

fn change_hash(hash: &mut Hash) {
    match random::usize(..4) {
        0 => {
            hash.remove(&name());
        }
        1 => hash.set_deadline(&name(), pick(&[None, Some(deadline())])),
        2 => {
            hash.expire_member(&name(), deadline());
        }
        _ => {
            hash.expire_members(deadline() / 4, random::usize(1..5));
        }
    }
}

fn grow_stream(stream: &mut Stream, config: &Config) {
    let id = StreamId::new(stream.log.last_id().millis + 1, 0);
    let pair = [short_name(), &element()];
    stream.log.append(id, pair.into_iter(), config);
    if random::usize(..8) == 0 {
        let key = MessageKey {
            producer: short_name(),
            message: &id.to_be_bytes(),
        };
        stream.use_idempotency(config).record(key, id, 0);
    }
    deliver(stream, id);
}

/// It creates the group and the consumer if need be.
fn deliver(stream: &mut Stream, id: StreamId) {
    let group = stream.groups.entry(short_name().into());
    let group = group.or_insert_with(|| Group::new(StreamId::MIN, None));
    let consumer = short_name();
    group.add_consumer(consumer, deadline(), None);
    group.assign(id, consumer, deadline(), random::u64(1..9));
    group.last_id = group.last_id.max(id);
}

fn change_stream(stream: &mut Stream) {
    let id = StreamId::new(random::u64(1..=stream.log.last_id().millis.max(1)), 0);
    let len = stream.log.len();
    match random::usize(..16) {
        0..3 => {
            stream.log.delete(id);
        }
        3..6 => {
            let trim = Trim {
                threshold: Threshold::MaxLen(len - some_of(len)),
                approximate_limit: pick(&[None, Some(100)]),
            };
            let references = [
                References::Keep,
                References::Delete,
                References::Acknowledged,
            ];
            stream.trim(trim, pick(&references));
        }
        6..10 => deliver(stream, id),
        10..14 => stream.drop_references(id, &mut Default::default()),
        14 => {
            if let Some(group) = stream.groups.get_mut(short_name()) {
                group.remove_consumer(short_name());
            }
        }
        _ => {
            stream.destroy_group(short_name());
        }
    }
}
