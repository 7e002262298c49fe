//! Loading a value of any RDB type that Redis or Valkey has ever written.

use std::io::Read;

use super::hash::Templates;
use super::{Kind, Packing, Payload, Persist, Value};
use crate::codec::{Fault, Input, Version, legacy, module_name};
use crate::collections::listpack::Listpack;
use crate::config::Config;

/// The two RDB types of values that belong to a module. The module's id follows them.
const MODULE_TYPES: [u8; 2] = [6, 7];
/// Redis 8.8 added this type, which we lack.
const ARRAY: u8 = 28;

/// How many elements a collection may claim and have room made for.
const MAX_RESERVED: u64 = 1 << 16;

/// The part of a type's saved forms that needs no value of the type.
pub trait Load: Value {
    /// Redis's number for the type, with which its digest begins.
    const DIGEST_TAG: u32;

    /// Whether this RDB type belongs to it. Redis and Valkey give some numbers different meanings.
    fn can_load(rdb_type: u8, version: Version) -> bool;

    /// Reads a value and checks it in depth. A collection ends with [`Source::finish`].
    fn load(source: Source<'_>, rdb_type: u8) -> Result<Option<Payload<'_>>, Fault>;

    /// The RDB type that consists of just the packed bytes, if `version` has one. Such a value is
    /// saved without being unpacked.
    fn packed_rdb_type(_packing: Packing, _version: Version) -> Option<u8> {
        None
    }

    /// Lends `visit` the value that these bytes stand for.
    fn visit_packed(packing: Packing, bytes: &[u8], visit: &mut dyn FnMut(&dyn Persist)) {
        visit(&Self::unpack(packing, bytes.to_vec()));
    }
}

/// What is kept between the values of a file: buffers, so that reading an element allocates
/// nothing, and the templates to which hashes refer.
#[derive(Default)]
pub struct Scratch {
    pub(super) name: Vec<u8>,
    pub(super) value: Vec<u8>,
    pub templates: Templates,
}

/// Where one value is loaded from.
pub struct Source<'a> {
    pub input: &'a mut Input<dyn Read + 'a>,
    pub version: Version,
    pub config: &'a Config,
    pub scratch: &'a mut Scratch,
}

impl<'a> Source<'a> {
    /// Reads a value of this RDB type. It gives `None` for a collection without elements.
    #[inline]
    pub fn load(self, rdb_type: u8) -> Result<Option<Payload<'a>>, Fault> {
        for kind in Kind::ALL {
            let descriptor = kind.descriptor();
            if (descriptor.can_load)(rdb_type, self.version) {
                return (descriptor.load)(self, rdb_type);
            }
        }
        let version = self.version;
        let cause = if MODULE_TYPES.contains(&rdb_type) {
            let name = module_name(self.input.length()?);
            format!("Found a module's value in {version}, and respd lacks its type '{name}'")
        } else if rdb_type == ARRAY && !version.is_valkey() {
            format!("Found a value in {version}, and respd lacks its type 'array'")
        } else {
            format!("Unknown value type {rdb_type} in {version}")
        };
        Err(cause.into())
    }

    /// Turns a loaded collection into what an entry takes, unless it is empty.
    pub(super) fn finish(self, value: impl Value) -> Option<Payload<'a>> {
        if value.is_empty() {
            return None;
        }
        let Some(Payload::Packed(kind, packing, bytes)) = Payload::inline(&value) else {
            return Some(Payload::Boxed(Box::new(value)));
        };
        let buffer = &mut self.scratch.value;
        buffer.clear();
        buffer.extend_from_slice(bytes);
        Some(Payload::Packed(kind, packing, buffer))
    }

    /// Reads a string into `scratch.name`.
    #[inline]
    pub(super) fn read_name(&mut self) -> Result<(), Fault> {
        self.input.string_into(&mut self.scratch.name)
    }

    /// Reads a string into `scratch.value`.
    #[inline]
    pub(super) fn read_value(&mut self) -> Result<(), Fault> {
        self.input.string_into(&mut self.scratch.value)
    }

    /// `type_name` is for the error.
    pub(super) fn read_listpack(&mut self, type_name: &str) -> Result<Listpack, Fault> {
        Listpack::validated(self.input.string()?).ok_or_else(|| integrity(type_name, "listpack"))
    }

    /// `type_name` is for the error.
    pub(super) fn read_ziplist(&mut self, type_name: &str) -> Result<Listpack, Fault> {
        self.read_value()?;
        legacy::ziplist(&self.scratch.value).ok_or_else(|| integrity(type_name, "ziplist"))
    }
}

/// How many elements to make room for, when a file claims that `count` follow.
pub(super) fn believable(count: u64) -> usize {
    count.min(MAX_RESERVED) as usize
}

#[cold]
pub(super) fn integrity(type_name: &str, encoding: &str) -> Fault {
    format!("{type_name} {encoding} integrity check failed").into()
}
