//! In debug builds, catches a command that changes a value and does not report it. Replicas, the
//! AOF and `WATCH` would all miss such a change.

use std::io;

use crate::codec::{Digest, Output, Version, VersionChoice};
use crate::types::{AnyValue, Packing, Stored, Value};

/// Reading a larger value for every write would make tests too slow.
const MAX_COMPARED_BYTES: usize = 16 * 1024;
const MEMORY_SAMPLES: usize = 5;

/// What a value was when it was first borrowed for changing.
pub enum Original {
    Packed(Packing, Vec<u8>),
    /// The checksum of its RDB form, which holds all of it.
    Checksum(u64),
    /// Of a large value only the number of its parts is compared.
    Large {
        encoding: &'static str,
        parts: usize,
    },
}

impl Original {
    pub fn of(value: &impl Value) -> Self {
        if value.memory_usage(MEMORY_SAMPLES) > MAX_COMPARED_BYTES
            || value
                .packed()
                .is_some_and(|(_, bytes)| bytes.len() > MAX_COMPARED_BYTES)
        {
            return Self::Large {
                encoding: value.encoding(),
                parts: value.free_effort(),
            };
        }
        match value.packed() {
            Some((packing, bytes)) => Self::Packed(packing, bytes.to_vec()),
            None => Self::Checksum(checksum(value)),
        }
    }

    /// A change of encoding alone is no change: `SADD` may convert a set and then add nothing.
    pub fn differs_from<T: Value>(self, value: &T) -> bool {
        match self {
            Self::Packed(packing, bytes) => {
                if value.packed() == Some((packing, &bytes)) {
                    return false;
                }
                digest(&T::unpack(packing, bytes)) != digest(value)
            }
            Self::Checksum(original) => checksum(value) != original,
            Self::Large { encoding, parts } => {
                value.encoding() == encoding && value.free_effort() != parts
            }
        }
    }
}

fn checksum(value: &impl Value) -> u64 {
    let mut sink = io::sink();
    let mut out = Output::new(&mut sink, false);
    let value = AnyValue {
        kind: value.kind(),
        stored: Stored::Boxed(value),
    };
    value
        .save(&mut out, None, VersionChoice::Pinned(Version::V13))
        .expect("the newest version holds any value");
    out.flush().expect("a sink takes any bytes").value()
}

fn digest(value: &impl Value) -> Digest {
    let mut digest = Digest::default();
    value.digest(&mut digest);
    digest
}
