//! What a data type must offer for the keyspace to store it.

use std::any::Any;

use super::{Kind, Packing, Persist};
use crate::collections::freeze::Freeze;
use crate::collections::record::Record;
use crate::collections::table::Table;
use crate::config::EventClass;
use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;

/// The key holds another type than the command works on.
#[derive(Debug)]
pub struct WrongType;

/// Where the defragmentation of a value goes on. It starts at zero, and means what the type likes.
/// The value may have changed or been replaced since, so any cursor must be harmless.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    pub stage: usize,
    pub position: u128,
}

impl Cursor {
    pub fn index(self) -> usize {
        self.position as usize
    }

    /// Another place in the same stage.
    pub fn at(self, index: usize) -> Self {
        Self {
            position: index as u128,
            ..self
        }
    }
}

/// The part of a data type that the keyspace uses without knowing which type it is.
pub trait Object: Persist + Any + Send {
    fn kind(&self) -> Kind;

    /// The name that `OBJECT ENCODING` gives.
    fn encoding(&self) -> &'static str;

    /// Whether the key should be deleted, because its last element has been.
    fn is_empty(&self) -> bool;

    /// What `INFO keysizes` goes by: a string's bytes, or a collection's items. It must be cheap.
    fn size(&self) -> usize {
        0
    }

    fn duplicate(&self) -> Box<dyn Object>;

    /// The heap bytes, estimated from `samples` elements, or from all if that is zero.
    fn memory_usage(&self, samples: usize) -> usize;

    /// About how many allocations dropping it frees.
    fn free_effort(&self) -> usize;

    /// Moves those of its blocks that the mover wants moved, a step's worth of them, and says where
    /// to go on if there are more. Its contents must stay as they are.
    fn defragment(&mut self, cursor: Cursor, mover: &mut Mover) -> Option<Cursor>;

    /// The value as one run of bytes, if it is one. Short ones are stored inside the key's entry.
    fn packed(&self) -> Option<(Packing, &[u8])> {
        None
    }

    /// Lets a snapshot copy a large value piece by piece. A value that is frozen must keep that
    /// structure until it thaws.
    fn freezable(&mut self) -> Option<&mut dyn Freeze>;

    /// Whether `freezable` gives a structure. If not, the value is copied at once.
    fn can_freeze(&self) -> bool {
        self.packed().is_none()
    }

    /// The table of members, if there is one, so that a pipeline can prefetch from it.
    fn members(&self) -> Option<&Table<Record>> {
        None
    }

    /// No member expires before this. A value that has such a time must not be `packed`.
    fn next_member_expiry(&self) -> Option<UnixMillis> {
        None
    }

    /// Removes a member if its time is before `now`, and says whether it did.
    fn expire_member(&mut self, _name: &[u8], _now: UnixMillis) -> bool {
        false
    }

    /// Removes the members whose time is before `now`, or about `limit` of them, and names them.
    fn expire_members(&mut self, _now: UnixMillis, _limit: usize) -> Vec<Vec<u8>> {
        Vec::new()
    }
}

impl dyn Object {
    /// Moves the value to a new box, and leaves an empty one.
    pub fn rebox(&mut self) -> Box<dyn Object> {
        (self.kind().descriptor().rebox)(self)
    }

    pub fn frozen(&mut self) -> Option<&mut dyn Freeze> {
        self.freezable().filter(|structure| structure.is_frozen())
    }

    #[inline]
    pub fn downcast<T: Value>(&self) -> Result<&T, WrongType> {
        (self as &dyn Any).downcast_ref().ok_or(WrongType)
    }

    #[inline]
    pub fn downcast_mut<T: Value>(&mut self) -> Result<&mut T, WrongType> {
        (self as &mut dyn Any).downcast_mut().ok_or(WrongType)
    }
}

/// A data type. Its default is the empty value.
pub trait Value: Object + Clone + Default {
    const KIND: Kind;
    /// The name that `TYPE` gives.
    const NAME: &'static str;
    /// The class of its keyspace notifications.
    const EVENT_CLASS: EventClass;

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
