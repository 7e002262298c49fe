//! Changing a value in place.

use std::any::Any;
use std::ops::{Deref, DerefMut};

use super::typed::downcast;
use super::{Db, Entry, Event, Payload, Stored};
use crate::collections::table::Place;
use crate::types::{Value, WrongType};

/// A value that may be changed. After changing it, say so with [`Edit::changed`].
///
/// Dropping it stores the value, or deletes the key if the value has become empty. A key that did
/// not exist is created only by a change.
pub struct Edit<'a, T: Value> {
    db: Db<'a>,
    key: &'a [u8],
    place: Option<Place>,
    /// A new value, or the working copy of an inline one. A boxed value is changed where it is.
    copy: Option<T>,
    is_changed: bool,
}

impl Db<'_> {
    /// Opens a key for changing, if it exists.
    #[inline]
    pub fn edit<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Option<Edit<'a, T>>, WrongType> {
        self.place_and_touch(key)
            .map(|place| self.edit_at(key, place))
            .transpose()
    }

    /// Opens a key for changing; a missing one starts out empty.
    #[inline]
    pub fn edit_or_new<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Edit<'a, T>, WrongType> {
        match self.place_and_touch(key) {
            Some(place) => self.edit_at(key, place),
            None => Ok(Edit {
                db: self.reborrow(),
                key,
                place: None,
                copy: Some(T::default()),
                is_changed: false,
            }),
        }
    }

    #[inline]
    fn edit_at<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
        place: Place,
    ) -> Result<Edit<'a, T>, WrongType> {
        const ROOM_TO_GROW: usize = 128;
        let entry = self.database().keys.at(place);
        let copy = match entry.stored() {
            _ if entry.kind() != T::KIND => return Err(WrongType),
            Stored::Boxed(_) => None,
            Stored::Packed(packing, packed) => {
                let mut bytes = Vec::with_capacity(packed.len() + ROOM_TO_GROW);
                bytes.extend_from_slice(packed);
                Some(T::unpack(packing, bytes))
            }
        };
        Ok(Edit {
            db: self.reborrow(),
            key,
            place: Some(place),
            copy,
            is_changed: false,
        })
    }
}

impl<T: Value> Edit<'_, T> {
    pub fn is_new(&self) -> bool {
        self.place.is_none()
    }

    /// Reports that `count` elements changed, under this notification. Zero reports nothing.
    #[inline]
    pub fn changed(&mut self, event: &'static str, count: usize) {
        self.changed_as(Event::new(T::KIND.event_class(), event), count);
    }

    /// Likewise, with a notification of any class, or none.
    #[inline]
    pub fn changed_as(&mut self, event: Event, count: usize) {
        if self.count_change(count) {
            self.db
                .keyspace
                .journal
                .changed(self.db.access.db, self.key, event, 0);
        }
    }

    /// Like [`Edit::changed`], but reports zero too, which is then neither stored nor fed.
    pub fn announce(&mut self, event: &'static str, count: usize) {
        self.count_change(count);
        let event = Event::new(T::KIND.event_class(), event);
        self.db
            .keyspace
            .journal
            .changed(self.db.access.db, self.key, event, 0);
    }

    /// Reports changes that must be stored and fed, but that WATCH and blocked clients do not see,
    /// such as those to a consumer group.
    pub fn changed_quietly(&mut self, event: Option<&'static str>, count: usize) {
        if let (true, Some(event)) = (self.count_change(count), event) {
            self.db
                .notify(self.key, Event::new(T::KIND.event_class(), event));
        }
    }

    /// Reports a deliberate change that replicas and the AOF need not see, such as the time at which
    /// a consumer was last seen. It is stored, but neither counted, propagated nor announced.
    pub fn changed_without_propagating(&mut self) {
        self.is_changed |= !self.is_new();
    }

    #[inline]
    fn count_change(&mut self, count: usize) -> bool {
        if count > 0 && !std::mem::replace(&mut self.is_changed, true) && self.is_new() {
            self.db.notify(self.key, Event::NEW);
        }
        self.db.keyspace.journal.dirty += count as u64;
        count > 0
    }
}

impl<T: Value> Deref for Edit<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        let boxed = || downcast(self.db.database().keys.at(self.place?).object()?).ok();
        self.copy
            .as_ref()
            .or_else(boxed)
            .expect("the type was checked on opening")
    }
}

impl<T: Value> DerefMut for Edit<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        let value = match (&mut self.copy, self.place) {
            (None, Some(place)) => {
                let object = self.db.database_mut().keys.at_mut(place).object_mut();
                object.and_then(|object| (object as &mut dyn Any).downcast_mut())
            }
            (copy, _) => copy.as_mut(),
        };
        value.expect("the type was checked on opening")
    }
}

impl<T: Value> Drop for Edit<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if !self.is_changed {
            return;
        }
        if self.is_empty() {
            self.place
                .map(|place| self.db.database_mut().remove_at(place));
            return self.db.notify(self.key, Event::DEL);
        }
        let Some(place) = self.place else {
            return self.db.add(Entry::from_value(
                self.key,
                None,
                self.copy.take().unwrap_or_default(),
            ));
        };
        let database = self.db.database_mut();
        if let Some(value) = self.copy.take() {
            match Payload::inline(&value) {
                Some(payload) => database.keys.at_mut(place).set_payload(payload),
                None => database
                    .keys
                    .at_mut(place)
                    .set_payload(Payload::Boxed(Box::new(value))),
            };
        }
        database.sync_member_timer(place);
    }
}
