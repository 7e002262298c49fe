//! An entry's value, for code that must handle every type.

use std::borrow::Cow;

use super::{Entry, Stored};
use crate::text::Blob;
use crate::types::hash::Hash;
use crate::types::list::List;
use crate::types::set::Set;
use crate::types::sorted_set::SortedSet;
use crate::types::stream::Stream;
use crate::types::{Kind, Packing};

pub enum View<'a> {
    Text(&'a [u8]),
    List(Cow<'a, List>),
    Set(Cow<'a, Set>),
    SortedSet(Cow<'a, SortedSet>),
    Hash(Cow<'a, Hash>),
    Stream(Cow<'a, Stream>),
}

impl Entry {
    pub fn view(&self) -> View<'_> {
        let view = match self.kind() {
            Kind::String => self.text().map(Blob::as_slice).map(View::Text),
            Kind::List => self.value().map(View::List),
            Kind::Set => self.value().map(View::Set),
            Kind::SortedSet => self.value().map(View::SortedSet),
            Kind::Hash => self.value().map(View::Hash),
            Kind::Stream => self.value().map(View::Stream),
        };
        view.expect("each kind has one type")
    }

    /// The value as one run of bytes, if it is one.
    #[inline]
    pub fn packed(&self) -> Option<(Packing, &[u8])> {
        match self.stored() {
            Stored::Packed(packing, bytes) => Some((packing, bytes)),
            Stored::Boxed(object) => object.packed(),
        }
    }
}
