//! The list of data types. It is the only place that names them all.

use super::hash::Hash;
use super::list::List;
use super::set::Set;
use super::sorted_set::SortedSet;
use super::stream::Stream;
use super::{Load, Object, Packing, Payload, Persist, Source, Text};
use crate::codec::{Fault, Version};
use crate::config::EventClass;

/// Makes `Kind`, with a variant for each line, and the table that leads from a kind to its type.
macro_rules! register {
    ($($kind:ident => $value:ty,)*) => {
        /// Which data type a value has.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Kind {
            $($kind,)*
        }

        impl Kind {
            /// Every kind, in the order of their codes.
            pub const ALL: &[Self] = &[$(Self::$kind,)*];
        }

        const DESCRIPTORS: &[Descriptor] = &[$(Descriptor::of::<$value>(Kind::$kind),)*];
    };
}

register! {
    String => Text,
    List => List,
    Set => Set,
    SortedSet => SortedSet,
    Hash => Hash,
    Stream => Stream,
}

type Visit<'a> = &'a mut dyn FnMut(&dyn Persist);

/// The constants and functions of a type that need no value of it.
pub(super) struct Descriptor {
    name: &'static str,
    event_class: EventClass,
    pub digest_tag: u32,
    pub packed_rdb_type: fn(Packing, Version) -> Option<u8>,
    pub visit_packed: fn(Packing, &[u8], Visit),
    pub rebox: fn(&mut dyn Object) -> Box<dyn Object>,
    pub can_load: fn(u8, Version) -> bool,
    pub load: fn(Source<'_>, u8) -> Result<Option<Payload<'_>>, Fault>,
}

impl Descriptor {
    const fn of<T: Load>(kind: Kind) -> Self {
        assert!(
            T::KIND.code() == kind.code(),
            "a type is registered under its own kind"
        );
        Self {
            name: T::NAME,
            event_class: T::EVENT_CLASS,
            digest_tag: T::DIGEST_TAG,
            packed_rdb_type: T::packed_rdb_type,
            visit_packed: T::visit_packed,
            rebox: |object| {
                let value = object.downcast_mut::<T>().expect("a kind has one type");
                Box::new(std::mem::take(value))
            },
            can_load: T::can_load,
            load: T::load,
        }
    }
}

impl Kind {
    /// The number that stands for it in an entry. It is never saved or shown.
    #[inline]
    pub const fn code(self) -> u8 {
        self as u8
    }

    #[inline]
    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.get(usize::from(code)).copied()
    }

    /// The name that `TYPE` gives.
    pub fn name(self) -> &'static str {
        self.descriptor().name
    }

    #[inline]
    pub fn event_class(self) -> EventClass {
        self.descriptor().event_class
    }

    #[inline]
    pub(super) fn descriptor(self) -> &'static Descriptor {
        &DESCRIPTORS[usize::from(self.code())]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_gives_its_own_kind_or_none() {
        for code in 0..=u8::MAX {
            let is_registered = usize::from(code) < Kind::ALL.len();
            assert_eq!(
                Kind::from_code(code).map(Kind::code),
                is_registered.then_some(code)
            );
        }
    }

    #[test]
    fn no_two_types_claim_one_rdb_type() {
        for version in [Version::V10, Version::V13, Version::VALKEY_80] {
            for rdb_type in 0..=u8::MAX {
                let claims = |kind: &&Kind| (kind.descriptor().can_load)(rdb_type, version);
                let owners: Vec<_> = Kind::ALL.iter().filter(claims).collect();
                assert!(
                    owners.len() <= 1,
                    "type {rdb_type} of {version}: {owners:?}"
                );
            }
        }
    }
}
