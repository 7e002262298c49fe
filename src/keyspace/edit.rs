//! Changing a value in place.

use std::ops::{Deref, DerefMut};

#[cfg(debug_assertions)]
use super::audit::Original;
use super::{Db, Entry, Event};
use crate::collections::table::Place;
use crate::types::{Payload, Stored, Value, WrongType};

/// The working copy of an inline value has this many spare bytes, so that most changes fit.
const ROOM_TO_GROW: usize = 128;
const TYPE_WAS_CHECKED: &str = "the type was checked on opening";

/// A value that may be changed. Whoever changes it must say so, with [`Edit::changed`] or one of
/// its variants. A debug build panics if that is forgotten.
///
/// Dropping it stores the value, or deletes the key if the value has become empty. A key that did
/// not exist is created only by a reported change.
pub struct Edit<'a, T: Value> {
    db: Db<'a>,
    key: &'a [u8],
    /// Where the key is, if it exists.
    place: Option<Place>,
    /// A new value, or the working copy of an inline one. A boxed value is changed where it is.
    copy: Option<T>,
    /// The size that a boxed value had on opening.
    boxed_size: Option<usize>,
    is_changed: bool,
    #[cfg(debug_assertions)]
    original: Option<Original>,
}

impl Db<'_> {
    /// Opens a key for changing, if it exists.
    #[inline]
    pub fn edit<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Option<Edit<'a, T>>, WrongType> {
        match self.place_and_touch(key) {
            Some(place) => self.edit_at(key, place).map(Some),
            None => Ok(None),
        }
    }

    /// Opens a key for changing. A missing one starts out empty.
    #[inline]
    pub fn edit_or_new<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Edit<'a, T>, WrongType> {
        match self.place_and_touch(key) {
            Some(place) => self.edit_at(key, place),
            None => Ok(Edit::new(self.reborrow(), key, None, Some(T::default()))),
        }
    }

    #[inline]
    fn edit_at<'a, T: Value>(
        &'a mut self,
        key: &'a [u8],
        place: Place,
    ) -> Result<Edit<'a, T>, WrongType> {
        let stored = self.database().keys.at(place).stored_as(T::KIND)?;
        let mut boxed_size = None;
        let copy = match stored {
            Stored::Boxed(object) => {
                boxed_size = Some(object.size());
                None
            }
            Stored::Packed(packing, packed) => {
                let mut bytes = Vec::with_capacity(packed.len() + ROOM_TO_GROW);
                bytes.extend_from_slice(packed);
                Some(T::unpack(packing, bytes))
            }
        };
        let mut edit = Edit::new(self.reborrow(), key, Some(place), copy);
        edit.boxed_size = boxed_size;
        Ok(edit)
    }
}

impl<'a, T: Value> Edit<'a, T> {
    #[inline]
    fn new(db: Db<'a>, key: &'a [u8], place: Option<Place>, copy: Option<T>) -> Self {
        Self {
            db,
            key,
            place,
            copy,
            boxed_size: None,
            is_changed: false,
            #[cfg(debug_assertions)]
            original: None,
        }
    }

    pub fn is_new(&self) -> bool {
        self.place.is_none()
    }

    /// Reports that `count` elements changed, under this notification. Zero reports nothing.
    #[inline]
    pub fn changed(&mut self, event: &'static str, count: usize) {
        self.changed_as(Event::new(T::EVENT_CLASS, event), count);
    }

    /// Like [`Edit::changed`], with a notification of any class, or none.
    #[inline]
    pub fn changed_as(&mut self, event: Event, count: usize) {
        if count > 0 {
            self.count_changes(count);
            self.db.report(self.key, event, 0);
        }
    }

    /// Like [`Edit::changed`], but reports zero too, which is then neither stored nor propagated.
    pub fn announce(&mut self, event: &'static str, count: usize) {
        if count > 0 {
            self.count_changes(count);
        }
        self.db
            .report(self.key, Event::new(T::EVENT_CLASS, event), 0);
    }

    /// Reports changes that must be stored and propagated, but that `WATCH` and blocked clients do
    /// not see, such as those to a consumer group.
    pub fn changed_quietly(&mut self, event: Option<&'static str>, count: usize) {
        if count == 0 {
            return;
        }
        self.count_changes(count);
        self.db.note_modified(self.key);
        if let Some(event) = event {
            self.db.notify(self.key, Event::new(T::EVENT_CLASS, event));
        }
    }

    /// Reports a deliberate change that replicas and the AOF need not see, such as the time at which
    /// a consumer was last seen. It is stored, but neither counted, propagated nor announced, and it
    /// does not create a key.
    pub fn changed_without_propagating(&mut self) {
        if !self.is_new() {
            self.is_changed = true;
        }
    }

    #[inline]
    fn count_changes(&mut self, count: usize) {
        if self.is_new() && !self.is_changed {
            self.db.notify(self.key, Event::NEW);
        }
        self.is_changed = true;
        self.db.keyspace.journal.dirty += count as u64;
    }

    #[inline]
    fn store(&mut self) {
        let value = &**self;
        let (size, is_empty) = (value.size(), value.is_empty());
        if let Some(old_size) = self.boxed_size {
            self.db.database_mut().sizes.resize(T::KIND, old_size, size);
        }
        if is_empty {
            if let Some(place) = self.place {
                self.db.database_mut().remove_at(place);
            }
            self.db.notify(self.key, Event::DEL);
            return;
        }
        let copy = self.copy.take();
        let Some(place) = self.place else {
            let value = copy.expect("a new key has a working copy");
            self.db.add(Entry::from_value(self.key, None, value));
            return;
        };
        let database = self.db.database_mut();
        if let Some(value) = copy {
            match Payload::inline(&value) {
                Some(payload) => database.set_payload(place, payload),
                None => database.set_payload(place, Payload::Boxed(Box::new(value))),
            };
        }
        database.sync_member_timer(place);
    }

    #[cfg(debug_assertions)]
    fn remember_original(&mut self) {
        if self.original.is_none() && !self.is_changed && !self.is_new() {
            self.original = Some(Original::of(&**self));
        }
    }

    #[cfg(debug_assertions)]
    fn assert_unchanged(&mut self) {
        if let Some(original) = self.original.take()
            && !std::thread::panicking()
        {
            assert!(
                !original.differs_from(&**self),
                "the {} at \"{}\" was changed, and the change was not reported",
                T::NAME,
                self.key.escape_ascii()
            );
        }
    }
}

impl<T: Value> Deref for Edit<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        if let Some(copy) = &self.copy {
            return copy;
        }
        let place = self.place.expect("a new key has a working copy");
        let object = self.db.database().keys.at(place).object();
        object
            .and_then(|object| object.downcast().ok())
            .expect(TYPE_WAS_CHECKED)
    }
}

impl<T: Value> DerefMut for Edit<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        #[cfg(debug_assertions)]
        self.remember_original();
        if let Some(copy) = &mut self.copy {
            return copy;
        }
        let place = self.place.expect("a new key has a working copy");
        let object = self.db.database_mut().keys.modify(place).object_mut();
        object
            .and_then(|object| object.downcast_mut().ok())
            .expect(TYPE_WAS_CHECKED)
    }
}

impl<T: Value> Drop for Edit<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_changed {
            self.store();
        } else {
            #[cfg(debug_assertions)]
            self.assert_unchanged();
        }
    }
}
