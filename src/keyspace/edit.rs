//! Changing a value in place.

use std::any::Any;
use std::ops::{Deref, DerefMut};

use super::typed::downcast;
use super::{Entry, Event, Keyspace, Payload, Stored, Value, WrongType};
use crate::collections::table::Place;

/// A value that may be changed. After changing it, say so with [`Edit::changed`].
///
/// Dropping it stores the value, or deletes the key if the value has become empty. A key that did
/// not exist is created only by a change.
pub struct Edit<'a, T: Value> {
    keyspace: &'a mut Keyspace,
    key: &'a [u8],
    place: Option<Place>,
    /// A new value, or the working copy of an inline one. A boxed value is changed where it is.
    copy: Option<T>,
    is_changed: bool,
}

impl Keyspace {
    /// Opens a key for changing, if it exists.
    #[inline]
    pub fn edit<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Option<Edit<'a, T>>, WrongType> {
        self.locate_and_touch(key)
            .map(|place| self.open(key, place))
            .transpose()
    }

    /// Opens a key for changing; a missing one starts out empty.
    #[inline]
    pub fn edit_or_new<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Edit<'a, T>, WrongType> {
        match self.locate_and_touch(key) {
            Some(place) => self.open(key, place),
            None => Ok(Edit {
                keyspace: self,
                key,
                place: None,
                copy: Some(T::default()),
                is_changed: false,
            }),
        }
    }

    #[inline]
    fn open<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
        place: Place,
    ) -> Result<Edit<'a, T>, WrongType> {
        const ROOM_TO_GROW: usize = 128;
        let entry = self.selected().keys.at(place);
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
            keyspace: self,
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
            self.keyspace
                .journal
                .changed(self.keyspace.access.db, self.key, event, 0);
        }
    }

    /// Like [`Edit::changed`], but reports zero too, which is then neither stored nor fed.
    pub fn announce(&mut self, event: &'static str, count: usize) {
        self.count_change(count);
        let event = Event::new(T::KIND.event_class(), event);
        self.keyspace
            .journal
            .changed(self.keyspace.access.db, self.key, event, 0);
    }

    /// Reports changes that must be stored and fed, but that WATCH and blocked clients do not see,
    /// such as those to a consumer group.
    pub fn changed_quietly(&mut self, event: Option<&'static str>, count: usize) {
        if let (true, Some(event)) = (self.count_change(count), event) {
            self.keyspace
                .notify(self.key, Event::new(T::KIND.event_class(), event));
        }
    }

    #[inline]
    fn count_change(&mut self, count: usize) -> bool {
        if count > 0 && !std::mem::replace(&mut self.is_changed, true) && self.is_new() {
            self.keyspace.notify(self.key, Event::NEW);
        }
        self.keyspace.journal.dirty += count as u64;
        count > 0
    }
}

impl<T: Value> Deref for Edit<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        let boxed = || downcast(self.keyspace.selected().keys.at(self.place?).object()?).ok();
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
                let object = self.keyspace.selected_mut().keys.at_mut(place).object_mut();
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
        if self.is_spent() {
            self.place
                .map(|place| self.keyspace.selected_mut().remove_at(place));
            return self.keyspace.notify(self.key, Event::DEL);
        }
        let Some(place) = self.place else {
            return self.keyspace.add(Entry::from_value(
                self.key,
                None,
                self.copy.take().unwrap_or_default(),
            ));
        };
        let database = self.keyspace.selected_mut();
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
