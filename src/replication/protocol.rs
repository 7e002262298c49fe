//! What both sides of the protocol speak of.

use std::fmt;

use crate::resp::encode_request;

/// The length of the random mark that ends a snapshot whose size was not known in advance.
pub const MARK_LEN: usize = 40;

/// A place in a replication stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Point {
    pub id: String,
    pub offset: u64,
    /// The database that the stream has selected there.
    pub db: usize,
}

/// Where a server listens.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.host, self.port)
    }
}

/// How far our own AOF has come, in its own offsets.
#[derive(Clone, Copy, Default)]
pub struct AofProgress {
    pub written: u64,
    /// How much of that is durable. `None` while there is no complete AOF.
    pub synced: Option<u64>,
}

pub fn request(words: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_request(&mut bytes, words.iter());
    bytes
}
