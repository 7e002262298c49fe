//! The options `KEEPREF`, `DELREF` and `ACKED`, and the older commands as which their effects on
//! groups are propagated.

use crate::commands::prelude::*;
use crate::types::stream::{Dropped, References, StreamId};

/// The most bytes that the copies of a key may take, when each group gets a command of its own.
const MAX_REPEATED_KEY_BYTES: usize = 1 << 20;

/// Takes the next argument into `chosen`, if it is the first of these options.
pub fn accept(chosen: &mut Option<References>, args: &mut Args) -> bool {
    if chosen.is_some() {
        return false;
    }
    *chosen = match args.peek_option().as_deref() {
        Some(b"KEEPREF") => Some(References::Keep),
        Some(b"DELREF") => Some(References::Delete),
        Some(b"ACKED") => Some(References::Acknowledged),
        _ => return false,
    };
    args.skip();
    true
}

/// Whether an `XACK` for each group would take too much memory, so that `DELREF` must travel as it is.
pub fn are_too_many(key: &[u8], dropped: &Dropped) -> bool {
    key.len().saturating_mul(dropped.len()) > MAX_REPEATED_KEY_BYTES
}

pub fn propagate_dropped(effects: &mut Effects, key: &[u8], dropped: &Dropped) {
    for (group, ids) in dropped {
        propagate_with_ids(effects, &[b"XACK", key, group], ids);
    }
}

/// Propagates `head` followed by the ids, if there are any.
pub fn propagate_with_ids(effects: &mut Effects, head: &[&[u8]], ids: &[StreamId]) {
    if ids.is_empty() || !effects.is_propagating() {
        return;
    }
    let texts: Vec<_> = ids.iter().map(|id| id.text()).collect();
    let tail = texts.iter().map(|text| &**text);
    effects.propagate_as_iter(head.iter().copied().chain(tail));
}
