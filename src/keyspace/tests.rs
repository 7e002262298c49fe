use std::cell::Cell;

use super::*;
use crate::collections::table::Item;
use crate::config::EvictionPolicy;
use crate::text::{Blob, lossy};
use crate::types::hash::Hash;
use crate::types::{Expiry, Payload};

thread_local! {
    /// Whether the door keeps a list of writes. Other tests make too many for that.
    pub static RECORDS_WRITES: Cell<bool> = const { Cell::new(false) };
}

/// The key with its string or its hash's number of fields, and its expiry.
pub fn describe(entry: &Entry) -> String {
    let value = match entry.value::<Hash>() {
        Ok(hash) => hash.len().to_string(),
        Err(_) => lossy(&entry.text().unwrap()).to_string(),
    };
    let expiry = entry.expiry().map_or(String::new(), |at| format!("@{at}"));
    format!("{}={value}{expiry}", lossy(entry.key()))
}

fn recording_keyspace() -> Keyspace {
    RECORDS_WRITES.set(true);
    Keyspace::new(&Config::default(), Worker::thread("free"))
}

/// What has passed the door of database 0 since the last call.
fn writes(keyspace: &mut Keyspace) -> Vec<String> {
    keyspace.databases[0].keys.take_writes()
}

fn at(keyspace: &mut Keyspace, now: i64) -> Db<'_> {
    keyspace.open(Access::new(0, now))
}

fn set(keyspace: &mut Keyspace, key: &str, value: &str, expiry: Expiry) {
    let value = Blob::Plain(value.as_bytes());
    at(keyspace, 1).set_text(key.as_bytes(), value, expiry, Event::SET);
}

fn hset(keyspace: &mut Keyspace, field: &str, expiry: Expiry) {
    let mut db = at(keyspace, 1);
    let mut hash = db.edit_or_new::<Hash>(b"h").unwrap();
    hash.insert(field.as_bytes(), b"v", expiry, &Config::default());
    hash.changed("hset", 1);
}

#[test]
fn a_command_passes_the_door_before_it_writes() {
    let keyspace = &mut recording_keyspace();
    set(keyspace, "k", "old", Expiry::Never);
    set(keyspace, "k", "new", Expiry::Never);
    at(keyspace, 1).set_expiry(b"k", Some(50));
    assert_eq!(
        writes(keyspace),
        ["add k=old", "modify k=old", "modify k=new"]
    );

    let mut db = at(keyspace, 1);
    db.relocate(b"k", 0, b"r", [Event::SILENT; 2]);
    db.delete(b"r", false);
    assert_eq!(
        writes(keyspace),
        ["remove k=new@50", "add r=new@50", "remove r=new@50"]
    );

    // The second write finds the hash inline, and the third finds it boxed.
    hset(keyspace, "a", Expiry::Never);
    hset(keyspace, "b", Expiry::At(50));
    hset(keyspace, "c", Expiry::Never);
    assert_eq!(writes(keyspace), ["add h=1", "modify h=1", "modify h=2"]);
}

#[test]
fn a_read_does_not_pass_the_door() {
    let keyspace = &mut recording_keyspace();
    hset(keyspace, "a", Expiry::At(50));
    writes(keyspace);
    let mut db = at(keyspace, 2);
    assert!(db.read_entry(b"h").is_some());
    assert_eq!(db.edit::<Hash>(b"h").unwrap().unwrap().len(), 1);
    assert!(writes(keyspace).is_empty());
}

#[test]
fn expiry_and_eviction_pass_the_door() {
    let keyspace = &mut recording_keyspace();
    set(keyspace, "met", "v", Expiry::At(10));
    set(keyspace, "swept", "v", Expiry::At(10));
    hset(keyspace, "a", Expiry::At(10));
    hset(keyspace, "b", Expiry::Never);
    writes(keyspace);

    assert!(at(keyspace, 20).read_entry(b"met").is_none());
    assert_eq!(writes(keyspace), ["remove met=v@10"]);
    while keyspace.expire_some(0, 20) {}
    assert_eq!(writes(keyspace), ["modify h=2", "remove swept=v@10"]);
    assert!(keyspace.evict_one(EvictionPolicy::AllKeysLru, 5, 20));
    assert_eq!(writes(keyspace), ["remove h=1"]);
}

#[test]
fn loading_passes_the_door() {
    let keyspace = &mut recording_keyspace();
    for value in [b"1", b"2"] {
        let entry = Entry::new(b"k", None, Payload::text(Blob::Plain(value)));
        keyspace.load_target().insert(0, entry);
    }
    assert_eq!(writes(keyspace), ["add k=1", "remove k=1", "add k=2"]);
}

#[cfg(debug_assertions)]
mod unreported_changes {
    use super::*;
    use crate::types::set::Set;
    use crate::types::stream::{Group, Stream, StreamId};

    fn keyspace_with_a_set(len: usize) -> Keyspace {
        let config = Config::default();
        let mut set = Set::default();
        for member in 0..len {
            set.insert(format!("m{member}").as_bytes(), &config);
        }
        let mut keyspace = Keyspace::new(&config, Worker::thread("free"));
        at(&mut keyspace, 1).store(b"s", set, "sadd");
        keyspace
    }

    fn remove_unreported(len: usize) {
        let mut keyspace = keyspace_with_a_set(len);
        let mut db = at(&mut keyspace, 1);
        db.edit::<Set>(b"s").unwrap().unwrap().remove(b"m0");
    }

    fn see_consumer(is_reported: bool) -> Keyspace {
        let mut group = Group::new(StreamId::MIN, None);
        group.add_consumer(b"c", 1, None);
        let mut stream = Stream::default();
        stream.groups.insert(b"g"[..].into(), group);
        let mut keyspace = Keyspace::new(&Config::default(), Worker::thread("free"));
        let mut db = at(&mut keyspace, 1);
        db.store(b"x", stream, "xadd");

        let mut stream = db.edit::<Stream>(b"x").unwrap().unwrap();
        let group = stream.groups.get_mut(&b"g"[..]).unwrap();
        group.consumer_mut(b"c").unwrap().seen_at = 2;
        if is_reported {
            stream.changed_without_propagating();
        }
        drop(stream);
        keyspace
    }

    #[test]
    #[should_panic(expected = "the set at \"s\" was changed, and the change was not reported")]
    fn are_caught_in_an_inline_value() {
        remove_unreported(3);
    }

    #[test]
    #[should_panic(expected = "was not reported")]
    fn are_caught_in_a_table() {
        remove_unreported(200);
    }

    #[test]
    #[should_panic(expected = "was not reported")]
    fn are_caught_in_a_large_table() {
        remove_unreported(5000);
    }

    #[test]
    #[should_panic(expected = "was not reported")]
    fn are_caught_in_a_consumer_group() {
        see_consumer(false);
    }

    #[test]
    fn may_be_declared_deliberate() {
        assert_eq!(see_consumer(true).dirty(), 1);
    }

    #[test]
    fn do_not_include_a_change_of_encoding() {
        let config = Config::default();
        for len in [3, 100, 200, 5000] {
            let mut keyspace = keyspace_with_a_set(len);
            let mut db = at(&mut keyspace, 1);
            let mut set = db.edit::<Set>(b"s").unwrap().unwrap();
            set.anticipate(1000, &config);
            assert!(!set.insert(b"m0", &config));
        }
    }
}
