//! A hash as its readers see it.
//!
//! An expired field stays until a command names it or active expiry reaches it, and on a replica
//! until the primary deletes it. Reads step over such fields.

use std::borrow::Cow;
use std::cell::Cell;

use super::{Field, Form, Hash};
use crate::collections::listpack::ElementBytes;
use crate::collections::record::Record;
use crate::collections::table::{Item, Place, Table};
use crate::sys::clock::UnixMillis;
use crate::sys::random::{self, HashSet};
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
    /// The whole hash, including the fields that are hidden.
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

    /// Draws `count` such fields, or all if there are fewer. It takes time in proportion to `count`,
    /// except for the first time after a change to a hash in which most fields are hidden.
    pub fn random_distinct(&self, count: usize) -> Vec<&Record> {
        let Form::Table {
            table, unexpired, ..
        } = &self.stored.0
        else {
            return Vec::new();
        };
        if count <= table.len() / 4
            && let Some(found) = self.draw_from_all(table, count)
        {
            return found;
        }
        self.draw_from_unexpired(table, unexpired, count)
    }

    /// Draws from the whole table, and gives up if too many draws are hidden or repeated.
    fn draw_from_all<'t>(&self, table: &'t Table<Record>, count: usize) -> Option<Vec<&'t Record>> {
        let mut seen = HashSet::default();
        let mut found = Vec::new();
        for _ in 0..DRAWS_PER_FIELD * (count + 4) {
            if found.len() == count {
                break;
            }
            let place = table.random_place()?;
            let record = table.at(place);
            if self.shows(record.deadline()) && seen.insert(place) {
                found.push(record);
            }
        }
        (found.len() == count).then_some(found)
    }

    /// Draws from a list of the unexpired fields, which it makes if need be and keeps for next time.
    fn draw_from_unexpired<'t>(
        &self,
        table: &'t Table<Record>,
        unexpired: &Unexpired,
        count: usize,
    ) -> Vec<&'t Record> {
        let now = self.hidden_before.unwrap_or(UnixMillis::MIN);
        let mut known = match unexpired.0.take() {
            Some(known) if known.as_of <= now => known,
            _ => {
                let is_shown = |&place: &Place| self.shows(table.at(place).deadline());
                Box::new(Places {
                    as_of: now,
                    places: table.places().filter(is_shown).collect(),
                })
            }
        };
        known.as_of = now;
        // The fields that have been drawn move to the front, and those that have expired since go.
        let mut found = Vec::new();
        while found.len() < count.min(known.places.len()) {
            let index = random::usize(found.len()..known.places.len());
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

    /// Like [`Hash::deadline`], but a hidden field is missing.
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
        match (self.hidden_before, deadline) {
            (Some(now), Some(at)) => at >= now,
            _ => true,
        }
    }
}
