//! Commands that save.

use super::prelude::*;
use crate::engine::clients::Mode;
use crate::persistence::Job;

const SAVING: Error = Error::new("ERR Background save already in progress");
const REWRITING: Error =
    Error::new("ERR Background append only file rewriting already in progress");
const OTHER_CHILD: Error = Error::new(
    "ERR Another child process is active (AOF?): only one runs at a time. BGSAVE SCHEDULE saves \
     once it has ended.",
);

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::new("save", 1, save).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING, NO_MULTI])
        .doc("1.0.0", "", "Writes a snapshot while every client waits."),
    Command::new("bgsave", -1, bgsave).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING])
        .doc("1.0.0", "[SCHEDULE | CANCEL]", "Writes a snapshot in the background, or calls that off."),
    Command::new("bgrewriteaof", 1, bgrewriteaof).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING])
        .doc("1.0.0", "", "Replaces the append-only files with a compact base, in the background."),
    Command::new("lastsave", 1, lastsave).flags(&[LOADING, STALE, FAST]).acl(&[category::ADMIN, category::DANGEROUS])
        .doc("1.0.0", "", "Gives the Unix time of the last snapshot.").tips(tips::VARYING),
]};

fn save(cx: &mut Context, _: &mut Args) -> Outcome {
    check_not_saving(cx)?;
    cx.core().save().map_err(failure)?;
    cx.reply.ok();
    Ok(())
}

fn bgsave(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.accept("CANCEL") {
        args.end()?;
        return cancel_bgsave(cx);
    }
    let may_wait = args.accept("SCHEDULE");
    args.end()?;
    check_not_saving(cx)?;
    let has_job = cx.engine.persistence.has_job();
    if must_wait(cx) || (has_job && may_wait) {
        cx.engine.persistence.schedule_save();
        cx.reply.status("Background saving scheduled");
        return Ok(());
    }
    if has_job {
        return Err(OTHER_CHILD);
    }
    cx.core().start_save().map_err(failure)?;
    cx.reply.status("Background saving started");
    Ok(())
}

fn cancel_bgsave(cx: &mut Context) -> Outcome {
    if matches!(cx.engine.persistence.job(), Some(Job::Save | Job::Transfer)) {
        cx.core().cancel_snapshot_job();
        cx.reply.status("Background saving cancelled");
    } else if cx.engine.persistence.unschedule_save() {
        cx.reply.status("Scheduled background saving cancelled");
    } else {
        return Err("ERR Background saving is currently not in progress or scheduled".into());
    }
    Ok(())
}

fn bgrewriteaof(cx: &mut Context, _: &mut Args) -> Outcome {
    if cx.engine.persistence.job() == Some(Job::Rewrite) {
        return Err(REWRITING);
    }
    if must_wait(cx) || cx.engine.persistence.has_job() {
        cx.engine.persistence.schedule_rewrite();
        cx.reply
            .status("Background append only file rewriting scheduled");
        return Ok(());
    }
    cx.core().start_rewrite().map_err(failure)?;
    cx.reply
        .status("Background append only file rewriting started");
    Ok(())
}

fn lastsave(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.integer(cx.engine.persistence.last_save_time());
    Ok(())
}

fn check_not_saving(cx: &Context) -> Outcome {
    match cx.engine.persistence.job() {
        Some(Job::Save | Job::Transfer) => Err(SAVING),
        Some(Job::Rewrite) | None => Ok(()),
    }
}

/// A snapshot that started now would hold half of a transaction.
fn must_wait(cx: &Context) -> bool {
    cx.session.mode.contains(Mode::NO_BLOCKING)
}

fn failure(error: std::io::Error) -> Error {
    format!("ERR {}", crate::sys::describe(&error)).into()
}
