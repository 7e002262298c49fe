//! What tests may see of a snapshot in progress.

use crate::collections::table::Item;
use crate::keyspace::Keyspace;
use crate::text::lossy;
use crate::types::Kind;

/// A key whose value a snapshot has frozen.
#[derive(Clone)]
pub struct FrozenKey {
    pub db: usize,
    pub name: Vec<u8>,
    pub kind: Kind,
    /// Some of its pieces may have been given out already.
    pub is_being_written: bool,
}

impl Keyspace {
    pub fn is_walking(&self) -> bool {
        self.walk.is_some()
    }

    /// Whether the snapshot still needs something of the database that has this number now.
    pub fn is_capturing(&self, db: usize) -> bool {
        self.databases[db].keys.capture().is_some()
    }

    pub fn frozen_keys(&self) -> Vec<FrozenKey> {
        let mut keys = Vec::new();
        for (db, database) in self.databases.iter().enumerate() {
            let Some(capture) = database.keys.capture() else {
                continue;
            };
            for (name, is_being_written) in capture.frozen_keys() {
                let entry = database.find(name).expect("a frozen value's key exists");
                keys.push(FrozenKey {
                    db,
                    name: name.to_vec(),
                    kind: entry.kind(),
                    is_being_written,
                });
            }
        }
        keys
    }

    /// A snapshot that has ended leaves no walk, no capture and no frozen value.
    pub fn assert_no_trace_of_snapshot(&mut self) {
        assert!(!self.is_walking(), "a walk has outlived its snapshot");
        for (db, database) in self.databases.iter_mut().enumerate() {
            assert!(database.keys.capture().is_none(), "db {db} has a capture");
            let places: Vec<_> = database.keys.places().collect();
            for place in places {
                let entry = database.keys.modify(place);
                assert!(!entry.is_frozen(), "{} stays frozen", lossy(entry.key()));
            }
        }
    }
}
