//! An entry's value, for code that must handle every type.

use std::borrow::Cow;

use super::hash::Hash;
use super::list::List;
use super::set::Set;
use super::sorted_set::SortedSet;
use super::stream::Stream;
use super::{Entry, Kind, Packing, Stored};
use crate::text::Blob;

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
