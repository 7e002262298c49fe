//! What a data type must offer for the keyspace to store it.

use std::any::Any;

use crate::collections::record::Record;
use crate::collections::table::Table;
use crate::config::EventClass;
use crate::sys::clock::UnixMillis;

/// The numbers are Redis's, which `DEBUG DIGEST` depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    String = 0,
    List = 1,
    Set = 2,
    SortedSet = 3,
    Hash = 4,
    Stream = 6,
}

impl Kind {
    /// As `TYPE` gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
        }
    }

    pub fn event_class(self) -> EventClass {
        match self {
            Self::String => EventClass::STRING,
            Self::List => EventClass::LIST,
            Self::Set => EventClass::SET,
            Self::SortedSet => EventClass::SORTED_SET,
            Self::Hash => EventClass::HASH,
            Self::Stream => EventClass::STREAM,
        }
    }
}

/// The key holds another type than the command works on.
#[derive(Debug)]
pub struct WrongType;

/// The form of a value that is a single run of bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    /// A string as it was set.
    Text,
    /// A string that was changed in place, which `OBJECT ENCODING` calls raw.
    EditedText,
    Listpack,
    Intset,
}

/// The part of a data type that the keyspace uses without knowing which type it is.
pub trait Object: Any + Send {
    fn kind(&self) -> Kind;
    /// As `OBJECT ENCODING` gives it.
    fn encoding(&self) -> &'static str;
    /// Whether the key should go, because the last element has.
    fn is_empty(&self) -> bool;
    fn duplicate(&self) -> Box<dyn Object>;
    /// The heap bytes, estimated from `samples` elements, or from all if that is zero.
    fn memory_usage(&self, samples: usize) -> usize;
    /// About how many allocations dropping it frees.
    fn free_effort(&self) -> usize;

    /// The value as one run of bytes, if it is one. Short ones are stored inside the key's entry.
    fn packed(&self) -> Option<(Packing, &[u8])> {
        None
    }

    /// The table of members, if there is one, so that a pipeline can prefetch from it.
    fn members(&self) -> Option<&Table<Record>> {
        None
    }

    /// No member expires before this. A value that has such a time must not be `packed`.
    fn next_member_expiry(&self) -> Option<UnixMillis> {
        None
    }

    /// Removes the members whose time is before `now`, or about `limit` of them, and names them.
    fn expire_members(&mut self, _now: UnixMillis, _limit: usize) -> Vec<Vec<u8>> {
        Vec::new()
    }
}

/// A data type. Its default is the empty value.
pub trait Value: Object + Clone + Default {
    const KIND: Kind;

    /// The inverse of [`Object::packed`].
    fn unpack(packing: Packing, bytes: Vec<u8>) -> Self;
}

/// What a write does to the expiry of a key or a hash field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    Never,
    Keep,
    At(UnixMillis),
}

impl Expiry {
    #[inline]
    pub fn applied_to(self, current: Option<UnixMillis>) -> Option<UnixMillis> {
        match self {
            Self::Never => None,
            Self::Keep => current,
            Self::At(at) => Some(at),
        }
    }
}
