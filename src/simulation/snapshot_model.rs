//! What a snapshot must hold, and what its bytes turn out to hold when they are loaded.

use std::cell::Cell;
use std::io::Write;
use std::rc::Rc;
use std::time::Duration;

use super::disk::Disk;
use super::timeline::Timeline;
use super::world::{SimulatedWorld, WallClock};
use super::{checks, settings};
use crate::codec::Version;
use crate::commands;
use crate::config::{Config, DataDir};
use crate::engine::{Engine, Hosting};
use crate::keyspace::{Contents, Database, LoadTarget};
use crate::persistence::files::Draft;
use crate::persistence::rdb::{LoadOptions, Loader};
use crate::persistence::{Env, Job, Snapshot};
use crate::sys::clock::UnixMillis;
use crate::types::Kind;

pub struct Model {
    data: Data,
    now: UnixMillis,
    may_be_for_replicas: bool,
    /// For a base of commands: the one that is written in one go.
    commands: Option<Vec<u8>>,
}

struct Data {
    keys: Contents,
    /// Their sources, sorted.
    libraries: Vec<Vec<u8>>,
}

impl Data {
    fn new(databases: &[Database], libraries: &[impl AsRef<[u8]>]) -> Self {
        let mut libraries: Vec<_> = libraries.iter().map(|it| it.as_ref().to_vec()).collect();
        libraries.sort_unstable();
        Self {
            keys: Contents::of(databases),
            libraries,
        }
    }

    fn difference_from(&self, expected: &Self) -> Option<String> {
        if self.libraries != expected.libraries {
            return Some("it has other functions".into());
        }
        self.keys.difference_from(&expected.keys)
    }
}

impl Model {
    pub fn of(job: Job, env: &Env) -> Self {
        let snapshot = Snapshot {
            databases: env.keyspace.databases(),
            libraries: (env.libraries)(),
            config: env.config,
            version: env.config.rdb_version,
            now: env.clock.unix_millis(),
            replication_point: None,
            is_aof_base: true,
        };
        let mut commands = None;
        if job == Job::Rewrite && !env.config.aof_use_rdb_preamble {
            let bytes = commands.insert(Vec::new());
            snapshot.write(bytes, &mut || ()).unwrap();
        }
        Self {
            data: Data::new(snapshot.databases, &snapshot.libraries),
            now: snapshot.now,
            may_be_for_replicas: job != Job::Rewrite,
            commands,
        }
    }

    pub fn is_commands(&self) -> bool {
        self.commands.is_some()
    }

    /// The first way in which a snapshot is not that of the model's moment.
    pub fn difference_of(&self, bytes: &[u8]) -> Option<String> {
        match &self.commands {
            Some(undisturbed) => self.difference_of_commands(bytes, undisturbed),
            None => self.difference_of_rdb(bytes),
        }
    }

    fn difference_of_rdb(&self, bytes: &[u8]) -> Option<String> {
        let mut loaded = match load_rdb(bytes, self.now) {
            Ok(loaded) => loaded,
            Err(cause) => return Some(cause),
        };
        // A snapshot for replicas stays at this version, even if that loses these times.
        if self.may_be_for_replicas && bytes.starts_with(Version::V10.header().as_bytes()) {
            for (place, key) in &mut loaded.keys.0 {
                if let Some(original) = self.data.keys.0.get(place) {
                    key.active_times.clone_from(&original.active_times);
                }
            }
        }
        loaded.difference_from(&self.data)
    }

    /// Commands cannot give a stream all that it had, such as the times of its consumers. So a
    /// stream must be what the commands give that are written while nothing changes.
    fn difference_of_commands(&self, bytes: &[u8], undisturbed: &[u8]) -> Option<String> {
        let mut loaded = load_commands(bytes, self.now);
        if bytes != undisturbed {
            let undisturbed = load_commands(undisturbed, self.now);
            if let Some(difference) = loaded.difference_from(&undisturbed) {
                return Some(difference);
            }
        }
        for (place, key) in &mut loaded.keys.0 {
            if key.kind == Kind::Stream
                && let Some(original) = self.data.keys.0.get(place)
            {
                *key = original.clone();
            }
        }
        loaded.difference_from(&self.data)
    }
}

fn load_rdb(bytes: &[u8], now: UnixMillis) -> Result<Data, String> {
    let config = settings::defaults();
    let options = LoadOptions {
        size: bytes.len() as u64,
        keeps_expired: true,
        merges: false,
    };
    let mut databases = Vec::new();
    databases.resize_with(config.databases, Database::default);
    let mut loader = Loader::new(bytes, options, &config, now).map_err(|it| it.to_string())?;
    let outcome = loader.advance(LoadTarget::new(&mut databases), usize::MAX);
    outcome.map_err(|damage| damage.to_string())?;
    if loader.loaded.len != bytes.len() as u64 {
        return Err("there are bytes after its end".into());
    }
    Ok(Data::new(&databases, &loader.loaded.libraries))
}

/// Starts a server of its own on the base, in a world whose time stands still.
fn load_commands(bytes: &[u8], now: UnixMillis) -> Data {
    let timeline = Rc::new(Timeline::stopped());
    let mut config = settings::defaults();
    config.appendonly = true;
    config.dir = DataDir(Disk::new(timeline.fork_dice()).root());
    write_single_aof(&config, bytes);

    let origin = Cell::new(Duration::from_millis(now as u64));
    let world = SimulatedWorld::new(timeline, Rc::new(WallClock { origin }), Rc::default());
    let table = commands::table();
    let mut engine = Engine::new(config, table, Hosting::Simulated, Rc::new(world));
    let db = checks::load_alone(0, &mut engine);
    Data::new(db.databases(), &engine.scripts.library_sources())
}

/// A server takes over an AOF that is one file, as those before Redis 7 were.
fn write_single_aof(config: &Config, bytes: &[u8]) {
    let mut draft = Draft::create(config.locate(&config.appendfilename), false).unwrap();
    draft.write_all(bytes).unwrap();
    draft.keep().unwrap();
}
