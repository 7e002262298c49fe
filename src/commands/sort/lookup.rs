//! The patterns of `BY` and `GET`, and the keys that they name.

use crate::commands::prelude::*;
use crate::keyspace::Db;
use crate::sys::alloc;

/// What `BY` or `GET` makes of an element.
#[derive(Clone, Copy)]
pub enum Pattern<'a> {
    /// `#`
    Element,
    /// `prefix*suffix`, which names a string, or `prefix*suffix->field`.
    Key {
        prefix: &'a [u8],
        suffix: &'a [u8],
        field: Option<&'a [u8]>,
    },
    /// Anything else.
    Nothing,
}

impl<'a> Pattern<'a> {
    pub fn parse(text: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', text) else {
            return if text == b"#" {
                Self::Element
            } else {
                Self::Nothing
            };
        };
        let prefix = &text[..star];
        let rest = &text[star + 1..];
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => Self::Key {
                prefix,
                suffix: &rest[..arrow],
                field: Some(&rest[arrow + 2..]),
            },
            None => Self::Key {
                prefix,
                suffix: rest,
                field: None,
            },
        }
    }

    /// The bytes in the names of the key and field that it gives for `element`.
    fn name_len(self, element: &[u8]) -> usize {
        let Self::Key {
            prefix,
            suffix,
            field,
        } = self
        else {
            return 0;
        };
        prefix.len() + element.len() + suffix.len() + field.map_or(0, <[u8]>::len)
    }

    /// A key of another type counts as missing.
    fn look_up(self, db: &mut Db, element: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Element => Some(element.to_vec()),
            Self::Nothing => None,
            Self::Key {
                prefix,
                suffix,
                field,
            } => {
                let key = [prefix, element, suffix].concat();
                match field {
                    Some(field) => Some(db.read_hash(&key).ok()??.get(field)?.to_vec()),
                    None => Some(db.read_text(&key).ok()??.to_vec()),
                }
            }
        }
    }
}

/// Each element can meet any number of patterns, and each of those a value of any size.
pub struct Lookups<'a> {
    db: Db<'a>,
    /// For the values found, which are kept as weights, sent or stored.
    bytes_left: usize,
    /// The most that may be allocated. A stored value can take more than its bytes.
    ceiling: usize,
    /// For the names that are looked up, in bytes.
    work_left: usize,
}

impl<'a> Lookups<'a> {
    /// What a look-up costs beyond its name.
    const OVERHEAD: usize = 64;
    /// However many elements there are, each may have a hundred short look-ups.
    const WORK_PER_ELEMENT: usize = 8 * 1024;
    const SPARE_WORK: usize = 1 << 30;
    const TOO_MUCH: Error = Error::too_large("OOM SORT would look up too much data");

    pub fn new(db: &'a mut Db, room: usize, elements: usize) -> Self {
        Self {
            db: db.reborrow(),
            bytes_left: room,
            ceiling: alloc::used_memory().saturating_add(room),
            work_left: Self::SPARE_WORK + elements * Self::WORK_PER_ELEMENT,
        }
    }

    pub fn get(&mut self, pattern: Pattern, element: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let found = pattern.look_up(&mut self.db, element);
        let name_len = pattern.name_len(element);
        self.work_left = self
            .work_left
            .checked_sub(Self::OVERHEAD + name_len)
            .ok_or(Self::TOO_MUCH)?;
        let found_len = found.as_ref().map_or(0, Vec::len);
        self.bytes_left = self
            .bytes_left
            .checked_sub(found_len)
            .ok_or(Self::TOO_MUCH)?;
        if alloc::used_memory() > self.ceiling {
            Err(Self::TOO_MUCH)
        } else {
            Ok(found)
        }
    }
}
