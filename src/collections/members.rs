//! The table of a large hash or set. Anyone may read it, but every change passes this file, so that
//! it can be frozen.

use std::ops::Deref;

use super::freeze::{Freeze, Frozen, Spool, Terms};
use super::parts::Parts;
use super::record::Record;
use super::table::{Item, Place, Sweep, Table};
use crate::sys::alloc::Mover;
use crate::sys::clock::UnixMillis;
use crate::sys::gauge::Charge;

/// About how many members a step of a sweep looks at.
const MEMBERS_PER_STEP: usize = 16;

#[derive(Clone, Default)]
pub struct Members {
    table: Table<Record>,
    frozen: Frozen<Moment>,
}

struct Moment {
    terms: Terms,
    sweep: Sweep,
    kept: Spool,
    _sweep_memory: Charge,
}

impl Moment {
    #[cold]
    fn before_change(&mut self, table: &Table<Record>, name: &[u8]) {
        self.sweep.claim(table, table.hash(name), |record| {
            self.kept.push(record.as_part());
        });
    }
}

impl Deref for Members {
    type Target = Table<Record>;

    #[inline]
    fn deref(&self) -> &Table<Record> {
        &self.table
    }
}

/// These do what the table's methods of the same names do.
impl Members {
    pub fn reserve(&mut self, additional: usize) {
        self.table.reserve(additional);
    }

    #[inline]
    pub fn insert_new(&mut self, record: Record) {
        if let Some(moment) = &mut self.frozen.0 {
            moment.before_change(&self.table, record.key());
        }
        self.table.insert_new(record);
    }

    #[inline]
    pub fn at_mut(&mut self, place: Place) -> &mut Record {
        self.before_change_at(place);
        self.table.at_mut(place)
    }

    #[inline]
    pub fn replace_at(&mut self, place: Place, record: Record) -> Record {
        self.before_change_at(place);
        self.table.replace_at(place, record)
    }

    pub fn remove(&mut self, name: &[u8]) -> Option<Record> {
        let place = self.table.find(name)?;
        self.before_change_at(place);
        Some(self.table.remove_at(place))
    }

    pub fn remove_due(&mut self, now: UnixMillis, removed: &mut Vec<Record>) -> bool {
        self.table.remove_due_with(now, removed, |table, place| {
            if let Some(moment) = &mut self.frozen.0 {
                moment.before_change(table, table.at(place).key());
            }
        })
    }

    #[inline]
    pub fn forget_deadline(&mut self, former: Option<UnixMillis>) {
        self.table.forget_deadline(former);
    }

    pub fn defragment(&mut self, cursor: usize, mover: &mut Mover) -> Option<usize> {
        self.table.defragment_records(cursor, mover)
    }

    #[inline]
    fn before_change_at(&mut self, place: Place) {
        if let Some(moment) = &mut self.frozen.0 {
            moment.before_change(&self.table, self.table.at(place).key());
        }
    }
}

impl Freeze for Members {
    fn freeze(&mut self, terms: &Terms) {
        let sweep = Sweep::new(&self.table);
        self.frozen.0 = Some(Box::new(Moment {
            terms: terms.clone(),
            _sweep_memory: terms.copied.charge(sweep.memory_usage()),
            sweep,
            kept: Spool::new(terms),
        }));
    }

    fn is_frozen(&self) -> bool {
        self.frozen.0.is_some()
    }

    fn next_piece(&mut self) -> Option<Parts> {
        let Moment {
            terms, sweep, kept, ..
        } = self.frozen.0.as_deref_mut()?;
        if kept.has_full_piece() || sweep.is_done() {
            return kept.pop();
        }
        let mut piece = Parts::with_capacity(terms.piece_size);
        for _ in 0..terms.parts_per_piece().div_ceil(MEMBERS_PER_STEP) {
            sweep.advance(&self.table, |record| piece.push(record.as_part()));
            if sweep.is_done() || piece.fills(terms.piece_size) {
                break;
            }
        }
        Some(piece)
    }

    fn thaw(&mut self) {
        self.frozen.0 = None;
    }
}
