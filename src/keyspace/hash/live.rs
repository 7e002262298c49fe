//! A hash as its readers see it.
//!
//! A replica keeps an expired field until its primary deletes it, as does a primary whose writes are
//! paused. Reads step over such fields.

use std::borrow::Cow;

use super::{Field, Hash};
use crate::collections::listpack::ElementBytes;
use crate::keyspace::{Expired, Keyspace, Object, WrongType};
use crate::sys::clock::UnixMillis;

#[derive(Default)]
pub struct LiveHash<'a> {
    /// With the fields that are hidden.
    pub stored: Cow<'a, Hash>,
    /// Fields with an earlier deadline are hidden. It is `None` unless there is one.
    pub hidden_before: Option<UnixMillis>,
}

impl Keyspace {
    /// A read, as [`Keyspace::read`] is for the types whose members do not expire.
    #[inline]
    pub fn read_hash(&mut self, key: &[u8]) -> Result<Option<LiveHash<'_>>, WrongType> {
        let now = (self.access.expired == Expired::Hidden).then_some(self.now());
        Ok(self.read::<Hash>(key)?.map(|stored| {
            let hidden_before = now.filter(|&now| stored.next_member_expiry().is_some_and(|at| at < now));
            LiveHash { stored, hidden_before }
        }))
    }
}

impl LiveHash<'_> {
    /// It takes time in proportion to the hidden fields.
    #[inline]
    pub fn len(&self) -> usize {
        let hidden = self.hidden_before.and_then(|now| Some(self.stored.members()?.count_due(now - 1)));
        self.stored.len() - hidden.unwrap_or(0)
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<ElementBytes<'_>> {
        self.stored.get(name).filter(|_| self.hidden_before.is_none() || self.deadline(name).is_some())
    }

    /// As [`Hash::deadline`].
    pub fn deadline(&self, name: &[u8]) -> Option<Option<UnixMillis>> {
        self.stored.deadline(name).filter(|&deadline| self.shows(deadline))
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        self.stored.iter().filter(|field| self.shows(field.deadline))
    }

    #[inline]
    pub fn shows(&self, deadline: Option<UnixMillis>) -> bool {
        self.hidden_before.zip(deadline).is_none_or(|(now, at)| at >= now)
    }
}
