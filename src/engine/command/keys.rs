//! Which arguments of a command are keys.

use std::iter::StepBy;
use std::ops::Range;

use super::flags::KeyFlags;
use crate::resp::Request;
use crate::text::number::parse_i64;

#[derive(Clone, Copy)]
pub enum Begin {
    Index(usize),
    /// After this word, looked for from an index; backwards from the end if that is negative.
    Keyword(&'static str, isize),
    /// Only the command's own key finder can tell.
    Unknown,
}

#[derive(Clone, Copy)]
pub enum Extent {
    /// Up to `last`: relative to the first key, or to the end if negative. With a `limit`, only that
    /// fraction of the remaining arguments.
    Range {
        last: isize,
        step: usize,
        limit: usize,
    },
    /// The argument at the start is the number of keys, which follow it.
    Counted { step: usize },
}

#[derive(Clone, Copy)]
pub struct KeySpec {
    pub flags: KeyFlags,
    pub begin: Begin,
    pub extent: Extent,
}

/// The argument at `index`.
pub const fn key(index: usize, flags: &[KeyFlags]) -> KeySpec {
    key_range(index, 0, 1, flags)
}

/// Every `step`-th argument from `first` on. See [`Extent::Range`] for `last`.
pub const fn key_range(first: usize, last: isize, step: usize, flags: &[KeyFlags]) -> KeySpec {
    KeySpec {
        flags: KeyFlags::of(flags),
        begin: Begin::Index(first),
        extent: Extent::Range {
            last,
            step,
            limit: 0,
        },
    }
}

/// As many arguments as the one at `index` says.
pub const fn counted_keys(index: usize, flags: &[KeyFlags]) -> KeySpec {
    KeySpec {
        flags: KeyFlags::of(flags),
        begin: Begin::Index(index),
        extent: Extent::Counted { step: 1 },
    }
}

impl KeySpec {
    /// The indexes of the keys, or `None` if the request cannot hold what it claims.
    #[inline]
    pub fn positions(&self, request: Request<'_>) -> Option<StepBy<Range<usize>>> {
        let Some(start) = self.start(request) else {
            return Some((0..0).step_by(1));
        };
        let (indexes, step) = match self.extent {
            Extent::Range {
                last: last @ 0..,
                step,
                ..
            } => (start..start + last.unsigned_abs() + 1, step),
            Extent::Range { last, step, limit } => {
                let share = request.len().checked_sub(start)? / limit.max(1);
                let end = (start + share + 1).checked_add_signed(last)?;
                (start..end, step)
            }
            Extent::Counted { step } => {
                let count = usize::try_from(parse_i64(request.get(start)?)?).ok()?;
                let first = start + 1;
                let end = count.checked_mul(step)?.checked_add(first)?;
                (first..end, step)
            }
        };
        if indexes.end > request.len() {
            return None;
        }
        Some(indexes.step_by(step))
    }

    #[inline]
    fn start(&self, request: Request<'_>) -> Option<usize> {
        match self.begin {
            Begin::Index(index) => Some(index),
            Begin::Unknown => None,
            Begin::Keyword(word, from) => {
                let is_word = |index: &usize| {
                    request
                        .get(*index)
                        .is_some_and(|argument| argument.eq_ignore_ascii_case(word.as_bytes()))
                };
                let found = match usize::try_from(from) {
                    Ok(from) => (from..request.len().saturating_sub(1)).find(is_word),
                    Err(_) => (1..=request.len().checked_add_signed(from)?).rfind(is_word),
                };
                found.map(|index| index + 1)
            }
        }
    }
}
