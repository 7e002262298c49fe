//! Sets: an intset while all members are integers, a listpack while they are few and short, and
//! otherwise a table. A set never goes back to a smaller form.

mod persist;
#[cfg(test)]
mod tests;

use super::{Cursor, Kind, Object, Packing, Value};
use crate::collections::freeze::Freeze;
use crate::collections::intset::{self, Intset};
use crate::collections::listpack::{self, Element, ElementBytes, Listpack};
use crate::collections::members::Members;
use crate::collections::record::{self, Record};
use crate::collections::table::{Item, Table};
use crate::config::{Config, EventClass};
use crate::sys::alloc::Mover;
use crate::sys::random;
use crate::text::number::parse_i64;

#[derive(Clone)]
pub struct Set(Form);

#[derive(Clone)]
enum Form {
    Integers(Intset),
    Packed(Listpack),
    Table(Members),
}

impl Default for Set {
    fn default() -> Self {
        Self(Form::Integers(Intset::default()))
    }
}

/// The members of a set in any form.
enum Iter<'a, I, R> {
    Integers(I),
    Packed(listpack::Iter<'a>),
    Table(R),
}

impl<'a, I, R> Iterator for Iter<'a, I, R>
where
    I: Iterator<Item = i64>,
    R: Iterator<Item = &'a Record>,
{
    type Item = ElementBytes<'a>;

    #[inline]
    fn next(&mut self) -> Option<ElementBytes<'a>> {
        match self {
            Self::Integers(integers) => Some(Element::Integer(integers.next()?).bytes()),
            Self::Packed(elements) => Some(elements.next()?.bytes()),
            Self::Table(records) => records.next().map(Set::member),
        }
    }
}

fn max_integers(config: &Config) -> usize {
    config.set_max_intset_entries.min(intset::MAX_LEN)
}

impl Set {
    pub fn from_intset(integers: Intset, config: &Config) -> Self {
        let mut set = Self(Form::Integers(integers));
        if set.len() > max_integers(config) {
            set.become_table(0);
        }
        set
    }

    /// It gives `None` if a member is there twice.
    pub fn from_listpack(pack: Listpack, config: &Config) -> Option<Self> {
        if !pack.is_distinct(1) {
            return None;
        }
        let mut set = Self(Form::Packed(pack));
        if !set.suits_listpack(set.len(), config) {
            set.become_table(0);
        }
        Some(set)
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Integers(integers) => integers.len(),
            Form::Packed(pack) => pack.len(),
            Form::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn contains(&self, member: &[u8]) -> bool {
        match &self.0 {
            Form::Integers(integers) => {
                parse_i64(member).is_some_and(|number| integers.contains(number))
            }
            Form::Packed(pack) => pack.find(Element::of(member), 1).is_some(),
            Form::Table(table) => table.find(member).is_some(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = ElementBytes<'_>> {
        match &self.0 {
            Form::Integers(integers) => Iter::Integers(integers.iter()),
            Form::Packed(pack) => Iter::Packed(pack.iter()),
            Form::Table(table) => Iter::Table(table.iter()),
        }
    }

    pub fn random(&self) -> Option<ElementBytes<'_>> {
        let index = || random::usize(..self.len().max(1));
        let element = match &self.0 {
            Form::Integers(integers) => Element::Integer(integers.get(index())?),
            Form::Packed(pack) => pack.read(pack.seek(index()))?.0,
            Form::Table(table) => Element::Text(table.random()?.key()),
        };
        Some(element.bytes())
    }

    /// What a record of [`Object::members`] stands for.
    pub fn member(record: &Record) -> ElementBytes<'_> {
        ElementBytes::Stored(record.key())
    }

    /// Takes the form that `count` members will need. They may be repeats, so it makes no room for
    /// them: a table that stayed nearly empty would be slow to draw from.
    #[inline]
    pub fn anticipate(&mut self, count: usize, config: &Config) {
        self.take_form(count, 0, config);
    }

    /// Also makes room, for members that are distinct. The number must be real, never a claim.
    pub fn reserve(&mut self, count: usize, config: &Config) {
        self.take_form(count, count, config);
    }

    #[inline]
    fn take_form(&mut self, count: usize, room: usize, config: &Config) {
        let fits_listpack = count <= config.set_max_listpack_entries;
        match &self.0 {
            Form::Integers(_) if count <= max_integers(config) => {}
            Form::Integers(_) if fits_listpack && self.is_empty() => {
                self.0 = Form::Packed(Listpack::default());
            }
            Form::Packed(_) if fits_listpack => {}
            Form::Table(_) => {}
            _ => self.become_table(room),
        }
    }

    /// Says whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8], config: &Config) -> bool {
        match &mut self.0 {
            Form::Table(table) => {
                if table.find(member).is_some() {
                    return false;
                }
                table.insert_new(Record::new(member, &[], None));
                return true;
            }
            Form::Integers(integers) => match parse_i64(member) {
                Some(number) if integers.len() < max_integers(config) => {
                    return integers.insert(number);
                }
                Some(number) if integers.contains(number) => return false,
                Some(_) if integers.len() > 0 => self.become_table(1),
                _ => self.leave_intset(config),
            },
            Form::Packed(pack) => {
                let element = Element::of(member);
                if pack.find(element, 1).is_some() {
                    return false;
                }
                if pack.len() < config.set_max_listpack_entries
                    && member.len() <= config.set_max_listpack_value
                    && pack.end() + member.len() < listpack::MAX_BYTES
                {
                    pack.push(element);
                    return true;
                }
                self.become_table(1);
            }
        }
        // The set has taken a larger form.
        self.insert(member, config)
    }

    /// Says whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Integers(integers) => {
                parse_i64(member).is_some_and(|number| integers.remove(number))
            }
            Form::Packed(pack) => {
                let Some(at) = pack.find(Element::of(member), 1) else {
                    return false;
                };
                pack.splice(at, 1, &[]);
                true
            }
            Form::Table(table) => table.remove(member).is_some(),
        }
    }

    fn suits_listpack(&self, len: usize, config: &Config) -> bool {
        const MAX_PACKED_INTEGER: usize = 10;
        len <= config
            .set_max_listpack_entries
            .min(listpack::MAX_BYTES / MAX_PACKED_INTEGER)
            && self
                .iter()
                .all(|member| member.len() <= config.set_max_listpack_value)
    }

    fn leave_intset(&mut self, config: &Config) {
        match &self.0 {
            Form::Integers(integers) if self.suits_listpack(integers.len() + 1, config) => {
                self.0 = Form::Packed(integers.iter().map(Element::Integer).collect());
            }
            _ => self.become_table(1),
        }
    }

    #[cold]
    fn become_table(&mut self, additional: usize) {
        let mut table = Members::default();
        table.reserve(self.len() + additional);
        for member in self.iter() {
            table.insert_new(Record::new(&member, &[], None));
        }
        self.0 = Form::Table(table);
    }
}

impl Object for Set {
    fn kind(&self) -> Kind {
        Self::KIND
    }

    fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Integers(_) => "intset",
            Form::Packed(_) => "listpack",
            Form::Table(_) => "hashtable",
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
            Form::Integers(integers) => integers.memory_usage(),
            Form::Packed(pack) => pack.memory_usage(),
            Form::Table(table) => record::estimate_memory(table, samples),
        }
    }

    fn free_effort(&self) -> usize {
        self.members().map_or(1, Table::len)
    }

    #[inline]
    fn packed(&self) -> Option<(Packing, &[u8])> {
        match &self.0 {
            Form::Integers(integers) => Some((Packing::Intset, integers.as_bytes())),
            Form::Packed(pack) => Some((Packing::Listpack, pack.as_bytes())),
            Form::Table(_) => None,
        }
    }

    fn defragment(&mut self, cursor: Cursor, mover: &mut Mover) -> Option<Cursor> {
        match &mut self.0 {
            Form::Integers(integers) => integers.defragment(mover),
            Form::Packed(pack) => pack.defragment(mover),
            Form::Table(table) => return Some(cursor.at(table.defragment(cursor.index(), mover)?)),
        }
        None
    }

    fn freezable(&mut self) -> Option<&mut dyn Freeze> {
        match &mut self.0 {
            Form::Table(table) => Some(table),
            Form::Integers(_) | Form::Packed(_) => None,
        }
    }

    #[inline]
    fn members(&self) -> Option<&Table<Record>> {
        if let Form::Table(table) = &self.0 {
            Some(table)
        } else {
            None
        }
    }
}

impl Value for Set {
    const KIND: Kind = Kind::Set;
    const NAME: &'static str = "set";
    const EVENT_CLASS: EventClass = EventClass::SET;

    #[inline]
    fn unpack(packing: Packing, bytes: Vec<u8>) -> Self {
        Self(match packing {
            Packing::Intset => Form::Integers(Intset::from_trusted(bytes)),
            _ => Form::Packed(Listpack::from_trusted(bytes)),
        })
    }
}
