//! Hashes: a listpack of names and values while they are few and short, and otherwise a table.
//!
//! The first deadline also makes a hash a table, which can find the fields that are due. So hashes
//! without deadlines pay nothing for them.

mod live;
mod persist;
mod template;
#[cfg(test)]
mod tests;

pub use live::LiveHash;
use live::Unexpired;
pub use template::Templates;

use super::{Cursor, Expiry, Kind, Object, Packing, Value};
use crate::collections::freeze::Freeze;
use crate::collections::listpack::{self, Element, ElementBytes, Listpack};
use crate::collections::members::Members;
use crate::collections::record::{self, Record};
use crate::collections::table::{Item, Table};
use crate::config::{Config, EventClass};
use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;

/// The latest deadline that a field can have, in Redis and its files.
pub const MAX_DEADLINE: UnixMillis = (1 << 48) - 1;

#[derive(Clone)]
pub struct Hash(Form);

#[derive(Clone)]
enum Form {
    Packed(Listpack),
    Table {
        table: Members,
        /// Only deadlines have made it a table, so to clients it still acts as a compact hash.
        is_small: bool,
        unexpired: Unexpired,
    },
}

#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub name: ElementBytes<'a>,
    pub value: ElementBytes<'a>,
    pub deadline: Option<UnixMillis>,
}

impl<'a> From<&'a Record> for Field<'a> {
    #[inline]
    fn from(record: &'a Record) -> Self {
        Self {
            name: ElementBytes::Stored(record.key()),
            value: ElementBytes::Stored(record.value()),
            deadline: record.deadline(),
        }
    }
}

/// The fields of a hash in either form.
enum Fields<'a, R> {
    Packed(listpack::Iter<'a>),
    Table(R),
}

impl<'a, R: Iterator<Item = &'a Record>> Iterator for Fields<'a, R> {
    type Item = Field<'a>;

    #[inline]
    fn next(&mut self) -> Option<Field<'a>> {
        match self {
            Self::Packed(elements) => Some(Field {
                name: elements.next()?.bytes(),
                value: elements.next()?.bytes(),
                deadline: None,
            }),
            Self::Table(records) => records.next().map(Field::from),
        }
    }
}

impl Default for Hash {
    fn default() -> Self {
        Self(Form::Packed(Listpack::default()))
    }
}

#[inline]
fn is_short(name: &[u8], value: &[u8], config: &Config) -> bool {
    name.len().max(value.len()) <= config.hash_max_listpack_value
}

/// The position of a field's value.
#[inline]
fn find_value(pack: &Listpack, name: &[u8]) -> Option<usize> {
    pack.find(Element::of(name), 2).map(|at| pack.skip(at, 1))
}

impl Hash {
    /// Takes names and values in turn. It gives `None` if a name is there twice or has no value.
    pub fn from_listpack(pack: Listpack, config: &Config) -> Option<Self> {
        if !pack.len().is_multiple_of(2) || !pack.is_distinct(2) {
            return None;
        }
        let mut hash = Self(Form::Packed(pack));
        let fits = hash.len() <= config.hash_max_listpack_entries
            && hash
                .iter()
                .all(|field| is_short(&field.name, &field.value, config));
        if !fits {
            hash.become_table(0, false);
        }
        Some(hash)
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Packed(pack) => pack.len() / 2,
            Form::Table { table, .. } => table.len(),
        }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<ElementBytes<'_>> {
        match &self.0 {
            Form::Packed(pack) => Some(pack.read(find_value(pack, name)?)?.0.bytes()),
            Form::Table { table, .. } => Some(ElementBytes::Stored(table.get(name)?.value())),
        }
    }

    /// It gives `None` if there is no such field, and `Some(None)` if it has no deadline.
    pub fn deadline(&self, name: &[u8]) -> Option<Option<UnixMillis>> {
        match &self.0 {
            Form::Packed(pack) => find_value(pack, name).map(|_| None),
            Form::Table { table, .. } => table.get(name).map(Record::deadline),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        match &self.0 {
            Form::Packed(pack) => Fields::Packed(pack.iter()),
            Form::Table { table, .. } => Fields::Table(table.iter()),
        }
    }

    /// The table to walk with a cursor, unless the hash is small enough to be given whole.
    pub fn large_table(&self) -> Option<&Table<Record>> {
        match &self.0 {
            Form::Table {
                table, is_small, ..
            } if !is_small => Some(table),
            _ => None,
        }
    }

    /// Takes the form that `count` fields will need. They may be repeats, so it makes no room for
    /// them: a table that stayed nearly empty would be slow to draw from.
    #[inline]
    pub fn anticipate(&mut self, count: usize, config: &Config) {
        self.take_form(count, 0, config);
    }

    /// Also makes room, for fields that are distinct. The number must be real, never a claim.
    pub fn reserve(&mut self, count: usize, config: &Config) {
        self.take_form(count, count, config);
    }

    #[inline]
    fn take_form(&mut self, count: usize, room: usize, config: &Config) {
        if count > config.hash_max_listpack_entries && matches!(self.0, Form::Packed(_)) {
            self.become_table(room, false);
        }
    }

    /// Sets a field, and says whether it is new.
    #[inline]
    pub fn insert(&mut self, name: &[u8], value: &[u8], expiry: Expiry, config: &Config) -> bool {
        match &mut self.0 {
            Form::Table {
                table,
                is_small,
                unexpired,
            } => {
                unexpired.clear();
                let is_new = insert_record(table, name, value, expiry);
                *is_small = *is_small
                    && table.len() <= config.hash_max_listpack_entries
                    && is_short(name, value, config);
                is_new
            }
            Form::Packed(pack) => {
                let found = find_value(pack, name);
                let fits = is_short(name, value, config)
                    && pack.len() / 2 + usize::from(found.is_none())
                        <= config.hash_max_listpack_entries
                    && pack.end() + name.len() + value.len() < listpack::MAX_BYTES;
                if !fits || matches!(expiry, Expiry::At(_)) {
                    self.become_table(1, fits);
                    return self.insert(name, value, expiry, config);
                }
                match found {
                    Some(at) => pack.splice(at, 1, &[Element::of(value)]),
                    None => pack.splice(pack.end(), 0, &[Element::of(name), Element::of(value)]),
                }
                found.is_none()
            }
        }
    }

    /// Gives a field a deadline or takes it away, if the field exists.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<UnixMillis>) {
        if deadline.is_some()
            && matches!(&self.0, Form::Packed(pack) if find_value(pack, name).is_some())
        {
            self.become_table(0, true);
        }
        if let Form::Table {
            table, unexpired, ..
        } = &mut self.0
            && let Some(place) = table.find(name)
        {
            unexpired.clear();
            let replaced =
                table.replace_at(place, Record::new(name, table.at(place).value(), deadline));
            table.forget_deadline(replaced.deadline());
        }
    }

    /// Says whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Form::Packed(pack) => {
                let Some(at) = pack.find(Element::of(name), 2) else {
                    return false;
                };
                pack.splice(at, 2, &[]);
            }
            Form::Table {
                table, unexpired, ..
            } => {
                unexpired.clear();
                let Some(removed) = table.remove(name) else {
                    return false;
                };
                table.forget_deadline(removed.deadline());
            }
        }
        true
    }

    #[cold]
    fn become_table(&mut self, additional: usize, is_small: bool) {
        let mut table = Members::default();
        table.reserve(self.len() + additional);
        for field in self.iter() {
            table.insert_new(Record::new(&field.name, &field.value, None));
        }
        self.0 = Form::Table {
            table,
            is_small,
            unexpired: Unexpired::default(),
        };
    }
}

#[inline]
fn insert_record(table: &mut Members, name: &[u8], value: &[u8], expiry: Expiry) -> bool {
    let Some(place) = table.find(name) else {
        table.insert_new(Record::new(name, value, expiry.applied_to(None)));
        return true;
    };
    let record = table.at_mut(place);
    let deadline = expiry.applied_to(record.deadline());
    if deadline == record.deadline() && value.len() == record.value().len() {
        record.value_mut().copy_from_slice(value);
    } else {
        let replaced = table.replace_at(place, Record::new(name, value, deadline));
        table.forget_deadline(replaced.deadline());
    }
    false
}

impl Object for Hash {
    fn kind(&self) -> Kind {
        Self::KIND
    }

    fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Packed(_) => "listpack",
            Form::Table { is_small: true, .. } => "listpackex",
            Form::Table { .. } => "hashtable",
        }
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn size(&self) -> usize {
        self.len()
    }

    fn duplicate(&self) -> Box<dyn Object> {
        Box::new(self.clone())
    }

    fn memory_usage(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Packed(pack) => pack.memory_usage(),
            Form::Table { table, .. } => record::estimate_memory(table, samples),
        }
    }

    fn free_effort(&self) -> usize {
        self.members().map_or(1, Table::len)
    }

    #[inline]
    fn packed(&self) -> Option<(Packing, &[u8])> {
        if let Form::Packed(pack) = &self.0 {
            Some((Packing::Listpack, pack.as_bytes()))
        } else {
            None
        }
    }

    fn defragment(&mut self, cursor: Cursor, mover: &mut Mover) -> Option<Cursor> {
        match &mut self.0 {
            Form::Packed(pack) => {
                pack.defragment(mover);
                None
            }
            Form::Table {
                table, unexpired, ..
            } => {
                unexpired.clear();
                Some(cursor.at(table.defragment(cursor.index(), mover)?))
            }
        }
    }

    fn freezable(&mut self) -> Option<&mut dyn Freeze> {
        match &mut self.0 {
            Form::Table { table, .. } => Some(table),
            Form::Packed(_) => None,
        }
    }

    #[inline]
    fn members(&self) -> Option<&Table<Record>> {
        if let Form::Table { table, .. } = &self.0 {
            Some(table)
        } else {
            None
        }
    }

    /// It is kept exact: a replica, which may not expire fields, filters its reads once it is past.
    #[inline]
    fn next_member_expiry(&self) -> Option<UnixMillis> {
        self.members()?.earliest_deadline()
    }

    fn expire_member(&mut self, name: &[u8], now: UnixMillis) -> bool {
        self.deadline(name).flatten().is_some_and(|at| at < now) && self.remove(name)
    }

    fn expire_members(&mut self, now: UnixMillis, limit: usize) -> Vec<Vec<u8>> {
        let mut due = Vec::new();
        if let Form::Table {
            table, unexpired, ..
        } = &mut self.0
        {
            unexpired.clear();
            loop {
                let has_more = table.remove_due(now - 1, &mut due);
                if !has_more || due.len() >= limit {
                    break;
                }
            }
            table.forget_deadline(due.iter().filter_map(Record::deadline).min());
        }
        due.into_iter()
            .map(|record| record.key().to_vec())
            .collect()
    }
}

impl Value for Hash {
    const KIND: Kind = Kind::Hash;
    const NAME: &'static str = "hash";
    const EVENT_CLASS: EventClass = EventClass::HASH;

    #[inline]
    fn unpack(_: Packing, bytes: Vec<u8>) -> Self {
        Self(Form::Packed(Listpack::from_trusted(bytes)))
    }
}
