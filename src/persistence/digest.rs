//! The fingerprint of `DEBUG DIGEST`, with which the data of two servers is compared.
//!
//! It depends on no encoding, and equals Redis 7.4's. Of an expiry only the presence counts.

use crate::codec::Digest;
use crate::collections::table::Item;
use crate::keyspace::{Database, Entry};

fn add_value(digest: &mut Digest, entry: &Entry) {
    entry.any_value().digest(digest);
    if entry.expiry().is_some() {
        digest.add_unordered(b"!!expire!!");
    }
}

pub fn of_value(entry: &Entry) -> [u8; 20] {
    let mut digest = Digest::default();
    add_value(&mut digest, entry);
    digest.0
}

pub fn of_databases(databases: &[Database]) -> [u8; 20] {
    let mut all = Digest::default();
    for (index, database) in (0u32..).zip(databases) {
        if database.is_empty() {
            continue;
        }
        all.add_ordered(&index.to_be_bytes());
        for entry in database.iter() {
            let mut key = Digest::default();
            key.add_ordered(entry.key());
            add_value(&mut key, entry);
            all.add_unordered(&key.0);
        }
    }
    all.0
}
