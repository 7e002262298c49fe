//! The patterns of `BY` and `GET`, and the keys that they name.

use crate::commands::prelude::*;
use crate::keyspace::Keyspace;

/// What `BY` or `GET` makes of an element.
#[derive(Clone, Copy)]
pub enum Pattern<'a> {
    /// `#`
    Element,
    /// `prefix*suffix`, which names a string, or `prefix*suffix->field`.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
    /// Anything else.
    Nothing,
}

impl<'a> Pattern<'a> {
    pub fn parse(text: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', text) else {
            return if text == b"#" { Self::Element } else { Self::Nothing };
        };
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => Self::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) },
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    /// A key of another type counts as missing.
    fn look_up(self, db: &mut Keyspace, element: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Element => Some(element.to_vec()),
            Self::Nothing => None,
            Self::Key { prefix, suffix, field } => {
                let key = [prefix, element, suffix].concat();
                match field {
                    Some(field) => Some(db.read_hash(&key).ok()??.get(field)?.to_vec()),
                    None => Some(db.text(&key).ok()??.to_vec()),
                }
            }
        }
    }
}

/// Each element can meet any number of patterns, and each of those a value of any size.
pub struct Lookups<'a> {
    db: &'a mut Keyspace,
    bytes_left: usize,
}

impl<'a> Lookups<'a> {
    /// What a look-up costs beyond its bytes.
    const OVERHEAD: usize = 64;
    /// However many elements there are, each may have a few short look-ups.
    const PER_ELEMENT: usize = 512;

    pub fn new(db: &'a mut Keyspace, room: usize, elements: usize) -> Self {
        Self { db, bytes_left: room.saturating_add(elements * Self::PER_ELEMENT) }
    }

    pub fn get(&mut self, pattern: Pattern, element: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let found = pattern.look_up(self.db, element);
        let name_len = match pattern {
            Pattern::Key { prefix, suffix, field } => {
                prefix.len() + element.len() + suffix.len() + field.map_or(0, <[u8]>::len)
            }
            _ => 0,
        };
        let cost = Self::OVERHEAD + name_len + found.as_ref().map_or(0, Vec::len);
        self.bytes_left = self.bytes_left.checked_sub(cost).ok_or("OOM SORT would look up too much data")?;
        Ok(found)
    }
}
