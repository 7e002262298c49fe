//! Snapshots whose steps have random writes between them.

use std::io;

use super::contents::Contents;
use super::{Pace, SavedKey, Sink, Step};
use crate::codec::{Input, Output, Version, VersionChoice};
use crate::collections::parts::{Part, Parts};
use crate::config::{Config, EvictionPolicy};
use crate::keyspace::{Access, Database, Db, Entry, Event, Keyspace, UsagePolicy};
use crate::sys::clock::UnixMillis;
use crate::sys::random;
use crate::sys::worker::{Job, JobQueue, Worker};
use crate::text::Blob;
use crate::types::hash::Hash;
use crate::types::list::List;
use crate::types::samples::{self, pick};
use crate::types::set::Set;
use crate::types::sorted_set::SortedSet;
use crate::types::stream::Stream;
use crate::types::{AnyValue, Expiry, Kind, Outline, RdbValue, Scratch, Source, Text, Value};

const DATABASES: usize = 3;
const VERSION: VersionChoice = VersionChoice::Pinned(Version::V13);

struct AtOnce;

impl JobQueue for AtOnce {
    fn push(&mut self, job: Job) {
        job();
    }
}

/// Saves each value that it is given, and loads it again.
struct Reloader<'a> {
    config: &'a Config,
    contents: Contents,
    open: Option<OpenKey>,
}

struct OpenKey {
    db: usize,
    name: Vec<u8>,
    expiry: Option<UnixMillis>,
    outline: Box<dyn Outline>,
    parts: Parts,
}

impl Reloader<'_> {
    fn reload(&mut self, key: SavedKey, save: impl FnOnce(&mut Output)) {
        let mut bytes = Vec::new();
        let mut out = Output::new(&mut bytes, false);
        save(&mut out);
        out.flush().unwrap();
        let mut input = Input::new(&bytes[1..], bytes.len().max(64));
        let source = Source {
            input: &mut input,
            version: Version::V13,
            config: self.config,
            scratch: &mut Scratch::default(),
        };
        let Ok(Some(payload)) = source.load(bytes[0]) else {
            panic!("{} does not load", key.name.escape_ascii());
        };
        let entry = Entry::new(key.name, key.expiry, payload);
        self.contents.add(key.db, &entry);
    }
}

impl Sink for Reloader<'_> {
    fn add_key(&mut self, key: SavedKey, value: AnyValue) -> io::Result<()> {
        assert!(self.open.is_none(), "a key comes within another");
        self.reload(key, |out| {
            value.save(out, None, VERSION).unwrap();
        });
        Ok(())
    }

    fn start_key(&mut self, key: SavedKey, outline: Box<dyn Outline>) -> io::Result<()> {
        assert!(self.open.is_none(), "a key comes within another");
        self.open = Some(OpenKey {
            db: key.db,
            name: key.name.to_vec(),
            expiry: key.expiry,
            outline,
            parts: Parts::default(),
        });
        Ok(())
    }

    fn add_part(&mut self, part: Part) {
        self.open.as_mut().unwrap().parts.push(part);
    }

    fn end_key(&mut self) -> io::Result<()> {
        let open = self.open.take().unwrap();
        let key = SavedKey {
            db: open.db,
            name: &open.name,
            expiry: open.expiry,
            usage: 0,
        };
        self.reload(key, |out| {
            let mut value = RdbValue::start(open.outline, out, None, VERSION).unwrap();
            for part in open.parts.iter() {
                value.add(out, part);
            }
            value.end(out).unwrap();
        });
        Ok(())
    }
}

struct Scene {
    keyspace: Keyspace,
    config: Config,
    now: UnixMillis,
    /// How many names there are for keys of each database.
    names: usize,
}

impl Scene {
    fn new(defaults: &Config) -> Self {
        let mut config = samples::small_limits(defaults);
        config.databases = DATABASES;
        Self {
            keyspace: Keyspace::new(&config, Worker::new(AtOnce)),
            config,
            now: 1,
            names: pick(&[2, 8, 60]),
        }
    }

    /// Half of the time it is one that is frozen.
    fn pick_key(&self) -> (usize, Vec<u8>) {
        if random::usize(..2) == 0
            && let Some(key) = random::choice(self.keyspace.frozen_keys())
        {
            return (key.db, key.name);
        }
        let name = format!("key-{}", random::usize(..self.names));
        (random::usize(..DATABASES), name.into_bytes())
    }

    fn edit(&mut self, db: usize, key: &[u8]) {
        let mut db = self.keyspace.open(Access::new(db, self.now));
        let kind = db.find_or_expire(key).map_or(pick(Kind::ALL), Entry::kind);
        let edit = match kind {
            Kind::String => edit_as::<Text>,
            Kind::List => edit_as::<List>,
            Kind::Set => edit_as::<Set>,
            Kind::SortedSet => edit_as::<SortedSet>,
            Kind::Hash => edit_as::<Hash>,
            Kind::Stream => edit_as::<Stream>,
        };
        edit(&mut db, key, &self.config);
    }

    fn write(&mut self) {
        let (index, key) = self.pick_key();
        let (other_index, other) = self.pick_key();
        let now = self.now;
        let mut db = self.keyspace.open(Access::new(index, now));
        match random::usize(..100) {
            0..58 => self.edit(index, &key),
            58..70 if (index, &key) != (other_index, &other) => {
                db.relocate(&key, other_index, &other, [Event::SILENT; 2]);
            }
            70..74 => {
                if let Some(copy) = db.read_entry(&key).map(|it| it.duplicate_as(&other)) {
                    db.in_database(other_index).insert(copy, Event::SILENT);
                }
            }
            74..77 => db.set_text(&key, Blob::Plain(b"short"), Expiry::Keep, Event::SET),
            77..80 => {
                db.delete(&key, pick(&[false, true]));
            }
            80..86 => db.set_expiry(&key, pick(&[None, Some(now + random::i64(0..20))])),
            86..91 => {
                self.now += random::i64(0..10);
                self.keyspace.expire_some(index, self.now);
            }
            91 => db.expire_all_members(&key),
            92 => {
                let policy = pick(&[EvictionPolicy::AllKeysLru, EvictionPolicy::VolatileTtl]);
                self.keyspace.evict_one(policy, 5, now);
            }
            93..96 => self.keyspace.swap_databases(index, other_index),
            96 => resize_table(&mut db),
            97 => {
                self.keyspace.resize_step();
            }
            98 if random::usize(..3) == 0 => {
                let (empty, lazily) = (Database::default(), pick(&[false, true]));
                self.keyspace.replace_database(index, empty, lazily);
            }
            _ => {}
        }
        self.keyspace.clear_changes();
    }

    /// Gives the difference between a whole snapshot and its moment, unless it is given up.
    fn take_snapshot(&mut self, most_steps: usize) -> Option<String> {
        let expected = Contents::of(self.keyspace.databases());
        let config = self.config.clone();
        let mut reloader = Reloader {
            config: &config,
            contents: Contents::default(),
            open: None,
        };
        let most_writes = pick(&[1, 3, 20]);
        let mut writes_left = 400;
        self.keyspace.begin_snapshot(pick(&[32, 100, 512, 4096]));
        for _ in 0..most_steps {
            for _ in 0..random::usize(..=most_writes.min(writes_left)) {
                self.write();
                writes_left -= 1;
            }
            let pace = pick(&[Pace::Wait, Pace::Slow, Pace::Full]);
            match self.keyspace.step_snapshot(pace) {
                Step::Batch(mut batch) => batch.replay(&mut reloader).unwrap(),
                Step::Again => {}
                Step::Idle => assert!(pace == Pace::Wait),
                Step::Done => return reloader.contents.difference_from(&expected),
            }
        }
        self.give_up();
        None
    }

    /// That may come while a load has set the databases aside.
    fn give_up(&mut self) {
        if random::usize(..2) == 0 {
            self.keyspace.abandon_snapshot();
            return;
        }
        let mut set_aside = self.keyspace.take_databases();
        self.keyspace.abandon_snapshot();
        self.keyspace.exchange_databases(&mut set_aside);
    }
}

fn edit_as<T: Value>(db: &mut Db, key: &[u8], config: &Config) {
    let mut value = db.edit_or_new::<T>(key).unwrap();
    if value.is_new() {
        for _ in 0..pick(&[1, 8, 40, 130]) {
            samples::grow(&mut *value, config);
        }
    } else {
        samples::change(&mut *value, config);
    }
    value.changed("change", 1);
}

/// Adds many keys, or removes them again.
fn resize_table(db: &mut Db) {
    let is_full = db.find_or_expire(b"0").is_some();
    for number in 0..200 {
        let key = number.to_string().into_bytes();
        if is_full {
            db.delete(&key, false);
        } else {
            db.set_text(&key, Blob::Plain(&key), Expiry::Never, Event::SET);
        }
    }
}

#[test]
fn a_snapshot_holds_its_first_moment_and_leaves_no_trace() {
    let defaults = Config::default();
    for seed in 0..150 {
        random::seed(seed);
        let mut scene = Scene::new(&defaults);
        for most_steps in [usize::MAX, random::usize(..40), usize::MAX] {
            for _ in 0..80 {
                scene.write();
            }
            assert_eq!(scene.take_snapshot(most_steps), None, "seed {seed}");
            scene.keyspace.assert_no_trace_of_snapshot();
            assert_eq!(scene.keyspace.snapshot_memory(), 0, "seed {seed}");
        }
    }
}

#[test]
fn writers_wait_while_the_copies_are_over_their_limit() {
    let mut keyspace = Keyspace::new(&Config::default(), Worker::new(AtOnce));
    let set_all = |keyspace: &mut Keyspace| {
        let mut db = keyspace.open(Access::new(0, 1));
        for number in 0..1000_u32 {
            let value = Blob::Plain(&[b'v'; 100]);
            db.set_text(&number.to_be_bytes(), value, Expiry::Never, Event::SET);
        }
    };
    set_all(&mut keyspace);
    keyspace.begin_snapshot(128);
    assert!(!keyspace.is_snapshot_behind());
    set_all(&mut keyspace);
    assert!(keyspace.is_snapshot_behind());
    // Handing on the copies is enough, without any step of the walk itself.
    while let Step::Batch(_) = keyspace.step_snapshot(Pace::Wait) {}
    assert!(keyspace.is_walking() && !keyspace.is_snapshot_behind());
}

/// A read does not have the key copied, so its usage may be newer than the snapshot's moment.
#[test]
fn a_key_that_is_read_during_a_snapshot_is_not_saved_as_unused() {
    let moment = 1_800_000_000_000;
    let later = moment + 5 * 60_000;
    let mut config = Config::default();
    let lru = UsagePolicy::new(&config);
    assert_eq!(lru.idle_millis(lru.fresh(later), moment), 0);

    config.maxmemory_policy = EvictionPolicy::AllKeysLfu;
    let lfu = UsagePolicy::new(&config);
    let usage = lfu.restored(None, Some(200), later);
    assert_eq!(lfu.frequency(usage, moment), 200);
    assert_eq!(lfu.frequency(usage, later + 3 * 60_000), 197);
}
