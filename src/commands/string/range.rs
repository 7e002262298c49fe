//! Commands on a part of a string.

use super::{check_length, check_padding};
use crate::commands::prelude::*;
use crate::commands::range::from_start;
use crate::config::EventClass;
use crate::keyspace::Event;
use crate::text::Blob;
use crate::types::{Expiry, Text};

pub fn length_of(cx: &mut Context, key: &[u8]) -> Outcome<Option<usize>> {
    Ok(cx.db.find_text_or_expire(key)?.map(|text| text.len()))
}

fn overwrite(
    cx: &mut Context,
    key: &[u8],
    offset: usize,
    bytes: &[u8],
    event: &'static str,
) -> Outcome {
    let end = offset.saturating_add(bytes.len());
    check_length(cx, end)?;
    check_padding(cx, key, end)?;
    let mut text = cx.db.edit_or_new::<Text>(key)?;
    text.modify(Some(offset..end), |text| {
        text[offset..end].copy_from_slice(bytes);
    });
    text.changed(event, 1);
    cx.reply.count(text.len());
    Ok(())
}

pub fn append(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let value = args.blob()?;
    if let Some(len) = length_of(cx, key)? {
        return overwrite(cx, key, len, &value, "append");
    }
    cx.db.set_text(
        key,
        value,
        Expiry::Never,
        Event::new(EventClass::STRING, "append"),
    );
    cx.reply.count(value.len());
    Ok(())
}

pub fn setrange(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let offset = usize::try_from(args.integer()?).map_err(|_| "ERR offset is out of range")?;
    let value = args.bytes()?;
    let len = length_of(cx, key)?;
    if value.is_empty() {
        cx.reply.count(len.unwrap_or(0));
        return Ok(());
    }
    overwrite(cx, key, offset, value, "setrange")
}

pub fn getrange(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let start = args.integer()?;
    let end = args.integer()?;
    let text = cx.db.read_text(key)?.unwrap_or(Blob::Plain(b""));
    let range = clamped_range(start, end, text.len());
    // A reply that shared a part would keep the whole string alive, and make the next write copy it.
    if range.len() == text.len() {
        cx.reply.blob(text);
    } else {
        cx.reply.bulk(&text[range]);
    }
    Ok(())
}

/// The part of `len` bytes or bits between two inclusive indexes, which count from the end if
/// negative. Unlike a list's, an end before the start of the string still selects the first item.
pub fn clamped_range(start: i64, end: i64, len: usize) -> std::ops::Range<usize> {
    if start < 0 && end < 0 && start > end {
        return 0..0;
    }
    let first = from_start(start, len).max(0) as usize;
    let last = from_start(end, len).max(0) as usize;
    let after = len.min(last + 1);
    if first < after { first..after } else { 0..0 }
}
