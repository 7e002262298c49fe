//! A hash as its readers see it.
//!
//! A replica keeps an expired field until its primary deletes it, as does a primary whose writes are
//! paused. Reads step over such fields.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::HashSet;

use super::{Field, Form, Hash};
use crate::collections::listpack::ElementBytes;
use crate::collections::record::Record;
use crate::collections::table::{Item, Place};
use crate::sys::clock::UnixMillis;
use crate::types::Object;

/// If so many draws do not find enough fields, most must be hidden.
const DRAWS_PER_FIELD: usize = 8;

/// Where a table's unexpired fields are, once a read has had to look for them. Any change to the
/// table must clear it.
#[derive(Default)]
pub(super) struct Unexpired(Cell<Option<Box<Places>>>);

struct Places {
    as_of: UnixMillis,
    places: Vec<Place>,
}

impl Unexpired {
    #[inline]
    pub(super) fn clear(&mut self) {
        *self.0.get_mut() = None;
    }
}

/// A copy of a table has its items in other places.
impl Clone for Unexpired {
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[derive(Default)]
pub struct LiveHash<'a> {
    /// With the fields that are hidden.
    pub stored: Cow<'a, Hash>,
    /// Fields with an earlier deadline are hidden. It is `None` unless there is one.
    pub hidden_before: Option<UnixMillis>,
}

impl<'a> LiveHash<'a> {
    /// With a time, hides the fields that had expired by then.
    #[inline]
    pub fn new(stored: Cow<'a, Hash>, now: Option<UnixMillis>) -> Self {
        let hidden_before =
            now.filter(|&now| stored.next_member_expiry().is_some_and(|at| at < now));
        Self {
            stored,
            hidden_before,
        }
    }

    /// As in Redis, fields count until they are removed.
    #[inline]
    pub fn stored_len(&self) -> usize {
        self.stored.len()
    }

    /// The number of items that `iter` gives. If some are hidden, it walks them all.
    #[inline]
    pub fn count(&self) -> usize {
        if self.hidden_before.is_some() {
            self.iter().count()
        } else {
            self.stored.len()
        }
    }

    /// A field that is not hidden, of a hash that is a table.
    pub fn random(&self) -> Option<&Record> {
        self.random_distinct(1).pop()
    }

    /// `count` such fields, or all if there are fewer. It takes time in proportion to `count`, but
    /// for the first time after a change to a hash in which most fields are hidden.
    pub fn random_distinct(&self, count: usize) -> Vec<&Record> {
        let Form::Table {
            table, unexpired, ..
        } = &self.stored.0
        else {
            return Vec::new();
        };
        if count <= table.len() / 4 {
            let mut seen = HashSet::new();
            let draws = (0..DRAWS_PER_FIELD * (count + 4)).filter_map(|_| table.random());
            let shown = draws.filter(|record| self.shows(record.deadline()));
            let found: Vec<_> = shown
                .filter(|&record| seen.insert(std::ptr::from_ref(record)))
                .take(count)
                .collect();
            if found.len() == count {
                return found;
            }
        }
        let now = self.hidden_before.unwrap_or(UnixMillis::MIN);
        let mut known = unexpired
            .0
            .take()
            .filter(|known| known.as_of <= now)
            .unwrap_or_else(|| {
                let places = table
                    .places()
                    .filter(|&place| self.shows(table.at(place).deadline()));
                Box::new(Places {
                    as_of: now,
                    places: places.collect(),
                })
            });
        known.as_of = now;
        // The fields that have been drawn move to the front, and those that have expired since go.
        let mut found = Vec::new();
        while found.len() < count.min(known.places.len()) {
            let index = fastrand::usize(found.len()..known.places.len());
            let record = table.at(known.places[index]);
            if self.shows(record.deadline()) {
                known.places.swap(found.len(), index);
                found.push(record);
            } else {
                known.places.swap_remove(index);
            }
        }
        unexpired.0.set(Some(known));
        found
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<ElementBytes<'_>> {
        self.stored
            .get(name)
            .filter(|_| self.hidden_before.is_none() || self.deadline(name).is_some())
    }

    /// As [`Hash::deadline`].
    pub fn deadline(&self, name: &[u8]) -> Option<Option<UnixMillis>> {
        self.stored
            .deadline(name)
            .filter(|&deadline| self.shows(deadline))
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        self.stored
            .iter()
            .filter(|field| self.shows(field.deadline))
    }

    #[inline]
    pub fn shows(&self, deadline: Option<UnixMillis>) -> bool {
        self.hidden_before
            .zip(deadline)
            .is_none_or(|(now, at)| at >= now)
    }
}
