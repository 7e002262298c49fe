//! A frozen string gives out its pages in order.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Text;
use crate::collections::freeze::{Freeze, Terms};
use crate::collections::parts::{Part, Parts};
use crate::sys::gauge::Charge;

/// Pages are smaller than pieces, so that scattered writes copy little.
const PAGES_PER_PIECE: usize = 16;

pub(super) struct Moment {
    terms: Terms,
    page_size: usize,
    /// The bytes that are still to be given out. They start at a page.
    unsaved: Range<usize>,
    /// The pages among them that have changed, as they were, by their offsets.
    kept: BTreeMap<usize, (Box<[u8]>, Charge)>,
}

impl Moment {
    /// It must precede a change to `changed` of `text`, or its removal.
    #[cold]
    pub fn before_change(&mut self, text: &[u8], changed: Range<usize>) {
        // After the last page the range no longer starts at one, and the text may have shrunk.
        if self.unsaved.is_empty() {
            return;
        }
        let start = changed.start.max(self.unsaved.start) / self.page_size * self.page_size;
        for offset in (start..changed.end.min(self.unsaved.end)).step_by(self.page_size) {
            if !self.kept.contains_key(&offset) {
                let page = &text[self.page_at(offset)];
                let charge = self.terms.copied.charge(page.len());
                self.kept.insert(offset, (page.into(), charge));
            }
        }
    }

    fn page_at(&self, offset: usize) -> Range<usize> {
        offset..self.unsaved.end.min(offset + self.page_size)
    }
}

impl Freeze for Text {
    fn freeze(&mut self, terms: &Terms) {
        self.frozen.0 = Some(Box::new(Moment {
            terms: terms.clone(),
            page_size: terms.piece_size.div_ceil(PAGES_PER_PIECE),
            unsaved: 0..self.len(),
            kept: BTreeMap::new(),
        }));
    }

    fn is_frozen(&self) -> bool {
        self.frozen.0.is_some()
    }

    fn next_piece(&mut self) -> Option<Parts> {
        let moment = self.frozen.0.as_deref_mut()?;
        if moment.unsaved.is_empty() {
            return None;
        }
        let mut piece = Parts::with_capacity(moment.terms.piece_size);
        while !moment.unsaved.is_empty() && !piece.fills(moment.terms.piece_size) {
            let page = moment.page_at(moment.unsaved.start);
            moment.unsaved.start = page.end;
            let kept = moment.kept.remove(&page.start);
            let value = match &kept {
                Some((bytes, _)) => bytes,
                None => &self.bytes[page],
            };
            piece.push(Part {
                value,
                ..Part::default()
            });
        }
        Some(piece)
    }

    fn thaw(&mut self) {
        self.frozen.0 = None;
    }
}
