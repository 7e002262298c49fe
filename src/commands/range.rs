//! Which items a command means: indexes that count from the end when they are negative, and limits.

use std::ops::Range;

/// The position that `index` names among `len` items, if there is one.
pub fn resolve_index(index: i64, len: usize) -> Option<usize> {
    usize::try_from(from_start(index, len))
        .ok()
        .filter(|&index| index < len)
}

/// Those of `len` items that lie between two inclusive indexes.
pub fn resolve_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let first = from_start(start, len).max(0);
    let last = from_start(stop, len).min(len as i64 - 1);
    if first > last {
        0..0
    } else {
        first as usize..last as usize + 1
    }
}

/// A limit for which zero means none.
pub fn zero_as_unlimited(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}

/// An index as counted from the start. It may lie outside the `len` items.
pub fn from_start(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}
