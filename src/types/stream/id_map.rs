//! An ordered map by id, for a stream's blocks and a group's pending entries. Anyone may read it,
//! but every change passes this file, so that it can be frozen.

use std::collections::BTreeMap;
use std::ops::{Bound, Deref, RangeBounds};

use super::{StreamId, map_slot};
use crate::collections::freeze::{Frozen, Terms};
use crate::sys::gauge::{Charge, Gauge};

pub trait Mapped: Clone {
    /// The bytes that it owns on the heap.
    fn memory_usage(&self) -> usize;
}

#[derive(Clone)]
pub struct IdMap<V> {
    map: BTreeMap<StreamId, V>,
    frozen: Frozen<Moment<V>>,
}

struct Moment<V> {
    terms: Terms,
    /// The ids that are still to be given out.
    unsaved: (Bound<StreamId>, Bound<StreamId>),
    /// What those of them had that have changed since: a value, or none.
    kept: BTreeMap<StreamId, (Option<V>, Charge)>,
}

impl<V: Mapped> Moment<V> {
    fn needs(&self, id: StreamId) -> bool {
        self.unsaved.contains(&id) && !self.kept.contains_key(&id)
    }

    #[cold]
    fn before_change(&mut self, id: StreamId, value: Option<&V>) {
        if self.needs(id) {
            let charge = charge(&self.terms.copied, value);
            self.kept.insert(id, (value.cloned(), charge));
        }
    }
}

fn charge<V: Mapped>(gauge: &Gauge, value: Option<&V>) -> Charge {
    gauge.charge(map_slot::<StreamId, (V, Charge)>() + value.map_or(0, V::memory_usage))
}

impl<V> Default for IdMap<V> {
    fn default() -> Self {
        Self {
            map: BTreeMap::new(),
            frozen: Frozen::default(),
        }
    }
}

impl<V> Deref for IdMap<V> {
    type Target = BTreeMap<StreamId, V>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.map
    }
}

impl<V: Mapped> IdMap<V> {
    #[inline]
    pub fn get_mut(&mut self, id: StreamId) -> Option<&mut V> {
        self.before_change(id);
        self.map.get_mut(&id)
    }

    #[inline]
    pub fn last_mut(&mut self) -> Option<(StreamId, &mut V)> {
        let (&id, value) = self.map.iter_mut().next_back()?;
        if let Some(moment) = &mut self.frozen.0 {
            moment.before_change(id, Some(value));
        }
        Some((id, value))
    }

    #[inline]
    pub fn insert(&mut self, id: StreamId, value: V) -> Option<V> {
        self.before_change(id);
        self.map.insert(id, value)
    }

    #[inline]
    pub fn remove(&mut self, id: StreamId) -> Option<V> {
        self.before_change(id);
        self.map.remove(&id)
    }

    /// Removes a value that nobody else wants, so that it need not be copied.
    pub fn discard(&mut self, id: StreamId) {
        let value = self.map.remove(&id);
        if let Some(moment) = &mut self.frozen.0
            && moment.needs(id)
        {
            let charge = charge(&moment.terms.retained, value.as_ref());
            moment.kept.insert(id, (value, charge));
        }
    }

    /// A map that has been emptied still has a node.
    pub fn free_if_empty(&mut self) {
        if self.map.is_empty() {
            self.map = BTreeMap::new();
        }
    }

    pub fn freeze(&mut self, terms: &Terms) {
        if let Some((&last, _)) = self.map.last_key_value() {
            self.frozen.0 = Some(Box::new(Moment {
                terms: terms.clone(),
                unsaved: (Bound::Unbounded, Bound::Included(last)),
                kept: BTreeMap::new(),
            }));
        }
    }

    /// Moves on by one id, and shows the value that it had when the map was frozen, if any. After
    /// the last, it thaws and returns false.
    pub fn step_frozen(&mut self, visit: impl FnOnce(StreamId, &V)) -> bool {
        let Some(moment) = &mut self.frozen.0 else {
            return false;
        };
        let live = self.map.range(moment.unsaved).next();
        let kept = moment.kept.first_entry();
        let kept = kept.filter(|kept| live.is_none_or(|(id, _)| kept.key() <= id));
        if let Some(kept) = kept {
            let (id, (value, _)) = kept.remove_entry();
            moment.unsaved.0 = Bound::Excluded(id);
            if let Some(value) = &value {
                visit(id, value);
            }
        } else if let Some((&id, value)) = live {
            moment.unsaved.0 = Bound::Excluded(id);
            visit(id, value);
        } else {
            self.thaw();
            return false;
        }
        true
    }

    pub fn thaw(&mut self) {
        self.frozen.0 = None;
    }

    #[inline]
    fn before_change(&mut self, id: StreamId) {
        if let Some(moment) = &mut self.frozen.0 {
            moment.before_change(id, self.map.get(&id));
        }
    }
}
