//! The keys that a command combines: for `SUNION`, `ZINTER`, `BITOP` and their like.

use super::prelude::*;
use super::range::zero_as_unlimited;

use crate::resp::Request;
use crate::sys::random::HashMap;

/// A command may go over its data this many times, and over `SPARE_BYTES` more.
const PASSES: usize = 64;
const SPARE_BYTES: usize = 2 << 30;
const SAMPLES: usize = 5;

/// Counts the keys as read, after which `Db::find_unexpired` gives their values. Refuses a
/// request that names large values so often that it would run for hours.
pub fn admit(cx: &mut Context, keys: Request) -> Outcome {
    cx.db.count_reads(keys.iter());
    if keys.len() <= PASSES || cx.session.is_from_primary_or_aof() {
        return Ok(());
    }
    let mut uses: HashMap<&[u8], usize> = HashMap::default();
    for key in keys.iter() {
        if cx.db.find_unexpired(key).is_some() {
            *uses.entry(key).or_default() += 1;
        }
    }
    let mut allowed = SPARE_BYTES;
    let mut total = 0usize;
    for (key, times) in uses {
        let Some(entry) = cx.db.find_unexpired(key) else {
            continue;
        };
        // Samples could miss one huge member.
        let size = entry.memory_usage(if times > PASSES { 0 } else { SAMPLES });
        allowed += PASSES * size;
        total = total.saturating_add(size.saturating_mul(times));
    }
    if total > allowed {
        Err("ERR the same keys are given too many times".into())
    } else {
        Ok(())
    }
}

/// Reads the `[LIMIT limit]` that ends `SINTERCARD` and `ZINTERCARD`.
pub fn parse_limit(args: &mut Args) -> Outcome<usize> {
    let mut limit = 0;
    while args.accept("LIMIT") {
        limit = args.integer_or(0.., "ERR LIMIT can't be negative")? as usize;
    }
    args.end()?;
    Ok(zero_as_unlimited(limit))
}
