//! Adding, replacing and removing elements.

use std::ops::ControlFlow;

use super::push_event;
use crate::commands::prelude::*;
use crate::commands::range::{resolve_index, resolve_range, zero_as_unlimited};
use crate::config::Config;
use crate::keyspace::Edit;
use crate::resp::Request;
use crate::types::list::{End, List};

#[inline]
pub fn push(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let list = cx.db.edit_or_new(args.bytes()?)?;
    let len = push_all(list, end, args.rest(), &cx.engine.config);
    cx.reply.count(len);
    Ok(())
}

pub fn pushx(cx: &mut Context, args: &mut Args, end: End) -> Outcome {
    let len = match cx.db.edit(args.bytes()?)? {
        Some(list) => push_all(list, end, args.rest(), &cx.engine.config),
        None => 0,
    };
    cx.reply.count(len);
    Ok(())
}

/// Returns the new length.
#[inline]
fn push_all(mut edit: Edit<List>, end: End, elements: Request, config: &Config) -> usize {
    edit.changed(push_event(end), elements.len());
    let list = &mut *edit;
    for element in elements.iter() {
        list.push(end, element, config);
    }
    list.len()
}

pub fn linsert(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let offset = match &*args.keyword()? {
        b"BEFORE" => 0,
        b"AFTER" => 1,
        _ => return Err(Error::SYNTAX),
    };
    let pivot = args.bytes()?;
    let element = args.bytes()?;
    let Some(mut list) = cx.db.edit::<List>(key)? else {
        cx.reply.count(0);
        return Ok(());
    };
    match list.find(pivot, End::Front, usize::MAX, ControlFlow::Break) {
        ControlFlow::Break(index) => {
            list.insert(index + offset, element, &cx.engine.config);
            list.changed("linsert", 1);
            cx.reply.count(list.len());
        }
        ControlFlow::Continue(()) => cx.reply.integer(-1),
    }
    Ok(())
}

pub fn lset(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut list = cx
        .db
        .edit::<List>(args.bytes()?)?
        .ok_or(Error::NO_SUCH_KEY)?;
    let index = resolve_index(args.integer()?, list.len()).ok_or("ERR index out of range")?;
    list.set(index, args.bytes()?, &cx.engine.config);
    list.changed("lset", 1);
    cx.reply.ok();
    Ok(())
}

pub fn lrem(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let count = args.integer_in(-i64::MAX..=i64::MAX)?;
    let element = args.bytes()?;
    let from = if count < 0 { End::Back } else { End::Front };
    let limit = zero_as_unlimited(count.unsigned_abs() as usize);
    let mut removed = 0;
    if let Some(mut list) = cx.db.edit::<List>(key)? {
        removed = list.remove_equal(element, from, limit, &cx.engine.config);
        list.changed("lrem", removed);
    }
    cx.reply.count(removed);
    Ok(())
}

pub fn ltrim(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let start = args.integer()?;
    let stop = args.integer()?;
    if let Some(mut list) = cx.db.edit::<List>(key)? {
        let kept = resolve_range(start, stop, list.len());
        let removed = list.len() - kept.len();
        list.keep(kept, &cx.engine.config);
        // Watchers and subscribers hear even of a trim that removed nothing.
        list.announce("ltrim", removed);
    }
    cx.reply.ok();
    Ok(())
}
