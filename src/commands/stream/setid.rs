//! `XSETID`.

use super::ids;
use crate::commands::prelude::*;
use crate::types::stream::{Stream, StreamId};

pub fn xsetid(cx: &mut Context, args: &mut Args) -> Outcome {
    let too_small = |what, than| {
        Error::from(format!(
            "ERR The {what} specified in XSETID is smaller than {than}"
        ))
    };
    let key = args.bytes()?;
    let last_id = ids::exact(args.bytes()?)?;
    let mut entries_added = None;
    let mut max_deleted_id = None;
    while let Some(option) = args.option() {
        match &*option {
            b"ENTRIESADDED" => {
                entries_added = Some(
                    u64::try_from(args.integer()?)
                        .map_err(|_| "ERR entries_added must be positive")?,
                );
            }
            b"MAXDELETEDID" => match ids::exact(args.bytes()?)? {
                id if id > last_id => {
                    return Err(too_small("ID", "the provided max_deleted_entry_id"));
                }
                StreamId::MIN => max_deleted_id = None,
                id => max_deleted_id = Some(id),
            },
            _ => return Err(Error::SYNTAX),
        }
    }
    let mut stream = cx.db.edit::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let log = &mut stream.log;
    if last_id < log.max_deleted_id() {
        return Err(too_small("ID", "current max_deleted_entry_id"));
    }
    if log.last().is_some_and(|last| last_id < last.id) {
        return Err(too_small("ID", "the target stream top item"));
    }
    let max_deleted_id = max_deleted_id.unwrap_or(log.max_deleted_id());
    let entries_added = entries_added.unwrap_or(log.entries_added());
    if log
        .set_history(last_id, max_deleted_id, entries_added)
        .is_none()
    {
        return Err(too_small("entries_added", "the target stream length"));
    }
    stream.changed_quietly(Some("xsetid"), 1);
    cx.reply.ok();
    Ok(())
}
