//! The fingerprint of `DEBUG DIGEST`, with which the data of two servers is compared.
//!
//! It depends on no encoding, and equals Redis 7.4's. Of an expiry only the presence counts.

mod score;

use sha1::{Digest, Sha1};

use crate::collections::table::Item;
use crate::keyspace::{Database, Entry, View};

#[derive(Default)]
struct Fingerprint([u8; 20]);

impl Fingerprint {
    /// Takes in something whose order does not matter.
    fn add(&mut self, bytes: &[u8]) {
        self.0
            .iter_mut()
            .zip(Sha1::digest(bytes))
            .for_each(|(byte, other)| *byte ^= other);
    }

    /// Takes in something whose order does.
    fn chain(&mut self, bytes: &[u8]) {
        self.add(bytes);
        self.0 = Sha1::digest(self.0).into();
    }

    fn of_pair(first: &[u8], second: &[u8]) -> Self {
        let mut pair = Self::default();
        pair.chain(first);
        pair.chain(second);
        pair
    }

    fn chain_value(&mut self, entry: &Entry) {
        self.chain(&(entry.kind() as u32).to_be_bytes());
        match entry.view() {
            View::Text(text) => self.chain(text),
            View::List(list) => list.for_each(0..list.len(), |element| self.chain(element)),
            View::Set(set) => set.iter().for_each(|member| self.add(&member)),
            View::SortedSet(set) => {
                set.iter().for_each(|(member, score)| {
                    self.add(&Self::of_pair(&member, &score::text(score)).0)
                });
            }
            View::Hash(hash) => {
                for field in hash.iter() {
                    let mut pair = Self::of_pair(&field.name, &field.value);
                    if field.deadline.is_some() {
                        pair.add(b"!!hexpire!!");
                    }
                    self.add(&pair.0);
                }
            }
            View::Stream(stream) => {
                for entry in stream.log.iter() {
                    self.chain(format!("{}.{}", entry.id.millis, entry.id.sequence).as_bytes());
                    entry
                        .pairs()
                        .flat_map(<[_; 2]>::from)
                        .for_each(|element| self.chain(&element));
                }
            }
        }
        if entry.expiry().is_some() {
            self.add(b"!!expire!!");
        }
    }
}

pub fn of_value(entry: &Entry) -> [u8; 20] {
    let mut value = Fingerprint::default();
    value.chain_value(entry);
    value.0
}

pub fn of_databases(databases: &[Database]) -> [u8; 20] {
    let mut all = Fingerprint::default();
    for (index, database) in (0u32..)
        .zip(databases)
        .filter(|(_, database)| !database.is_empty())
    {
        all.chain(&index.to_be_bytes());
        for entry in database.iter() {
            let mut key = Fingerprint::default();
            key.chain(entry.key());
            key.chain_value(entry);
            all.add(&key.0);
        }
    }
    all.0
}
