//! What tests compare snapshots by: all that some databases hold, whatever its encoding or order.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::codec::{Output, Version, VersionChoice};
use crate::collections::table::Item;
use crate::config::Config;
use crate::keyspace::{Database, Entry};
use crate::sys::clock::UnixMillis;
use crate::text::lossy;
use crate::types::hash::Hash;
use crate::types::list::List;
use crate::types::set::Set;
use crate::types::sorted_set::SortedSet;
use crate::types::stream::{Idempotency, IdempotencyLimits, Stream};
use crate::types::{AnyValue, Kind, Persist, Stored, Value};

const SHOWN_LEN: usize = 200;

/// The keys by their databases and names.
#[derive(Default)]
pub struct Contents(pub BTreeMap<(usize, Vec<u8>), KeyContents>);

#[derive(Clone)]
pub struct KeyContents {
    pub kind: Kind,
    expiry: Option<UnixMillis>,
    items: Vec<Vec<u8>>,
    /// When each consumer of a stream last got an entry.
    pub active_times: Vec<Option<UnixMillis>>,
}

impl Contents {
    pub fn of(databases: &[Database]) -> Self {
        let mut contents = Self::default();
        for (db, database) in databases.iter().enumerate() {
            for entry in database.iter() {
                contents.add(db, entry);
            }
        }
        contents
    }

    pub fn add(&mut self, db: usize, entry: &Entry) {
        let key = KeyContents {
            kind: entry.kind(),
            expiry: entry.expiry(),
            items: items_of(entry),
            active_times: active_times(entry),
        };
        let replaced = self.0.insert((db, entry.key().to_vec()), key);
        let name = lossy(entry.key());
        assert!(replaced.is_none(), "{name} is twice in db {db}");
    }

    /// The first way in which these contents are not the expected ones.
    pub fn difference_from(&self, expected: &Self) -> Option<String> {
        for place in self.0.keys().chain(expected.0.keys()) {
            let difference = match (self.0.get(place), expected.0.get(place)) {
                (Some(ours), Some(theirs)) => ours.difference_from(theirs),
                (Some(_), None) => Some("should not be there".into()),
                (None, _) => Some("is missing".into()),
            };
            if let Some(difference) = difference {
                let (db, key) = place;
                return Some(format!("{} in db {db} {difference}", lossy(key)));
            }
        }
        None
    }
}

impl KeyContents {
    fn difference_from(&self, expected: &Self) -> Option<String> {
        let header = |key: &Self| (key.kind, key.expiry, key.items.len());
        let (ours, theirs) = (header(self), header(expected));
        if ours != theirs {
            return Some(format!(
                "has the kind, expiry and size {ours:?}, not {theirs:?}"
            ));
        }
        if self.active_times != expected.active_times {
            return Some("has consumers that were active at other times".into());
        }
        let mut pairs = self.items.iter().zip(&expected.items);
        let (ours, theirs) = pairs.find(|(ours, theirs)| ours != theirs)?;
        let same = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
        let start = same.saturating_sub(SHOWN_LEN / 2);
        let [ours, theirs] = [ours, theirs].map(|item| {
            let end = item.len().min(start + SHOWN_LEN);
            item[start..end].escape_ascii()
        });
        Some(format!("has \"{ours}\", not \"{theirs}\""))
    }
}

fn items_of(entry: &Entry) -> Vec<Vec<u8>> {
    match entry.kind() {
        Kind::String => vec![entry.text().unwrap().to_vec()],
        Kind::List => {
            let list = entry.value::<List>().unwrap();
            let mut elements = Vec::new();
            list.for_each(0..list.len(), |element| elements.push(element.to_vec()));
            elements
        }
        Kind::Set => sorted_parts::<Set>(entry),
        Kind::SortedSet => sorted_parts::<SortedSet>(entry),
        Kind::Hash => sorted_parts::<Hash>(entry),
        Kind::Stream => stream_items(entry.value::<Stream>().unwrap().into_owned()),
    }
}

fn active_times(entry: &Entry) -> Vec<Option<UnixMillis>> {
    let Ok(stream) = entry.value::<Stream>() else {
        return Vec::new();
    };
    let groups = stream.groups.values();
    let consumers = groups.flat_map(|group| group.consumers().values());
    consumers.map(|consumer| consumer.active_at).collect()
}

/// Each member with its value or score, and its deadline.
fn sorted_parts<T: Value>(entry: &Entry) -> Vec<Vec<u8>> {
    let mut members = Vec::new();
    Persist::for_each_part(&*entry.value::<T>().unwrap(), &mut |part| {
        let deadline = part.number.map_or(String::new(), |at| at.to_string());
        members.push([part.name, part.value, deadline.as_bytes()].join(&b' '));
    });
    members.sort_unstable();
    members
}

/// The saved form has the entries, counters, groups, consumers and pending entries, all in order.
/// Idempotency is apart, since a load drops it if it is as good as unused.
fn stream_items(mut stream: Stream) -> Vec<Vec<u8>> {
    static DEFAULT_LIMITS: LazyLock<IdempotencyLimits> =
        LazyLock::new(|| IdempotencyLimits::from_config(&Config::default()));
    let unused = || Box::new(Idempotency::new(*DEFAULT_LIMITS));
    let idempotency = stream.idempotency.take().unwrap_or_else(unused);

    let mut saved = Vec::new();
    let mut out = Output::new(&mut saved, false);
    let value = AnyValue {
        kind: Kind::Stream,
        stored: Stored::Boxed(&stream),
    };
    let version = VersionChoice::Pinned(Version::V10);
    value.save(&mut out, None, version).unwrap();
    out.flush().unwrap();

    let limits = idempotency.limits();
    let counters = [
        limits.duration_seconds,
        limits.max_size as u64,
        idempotency.added,
        idempotency.duplicates,
    ];
    let mut items = vec![saved, format!("{counters:?}").into_bytes()];
    for (producer, records) in idempotency.producers() {
        for (message, id) in records {
            items.push([producer, message, &id.text()].join(&b' '));
        }
    }
    items
}
