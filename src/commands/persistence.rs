//! Commands that save.

use super::prelude::*;
use crate::engine::Hosting;
use crate::engine::session::Mode;
use crate::engine::storage::Job;

const SAVING: Error = Error::new("ERR Background save already in progress");

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::new("save", 1, save).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING, NO_MULTI])
        .doc("1.0.0", "", "Writes a snapshot while every client waits."),
    Command::new("bgsave", -1, bgsave).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING])
        .doc("1.0.0", "[SCHEDULE]", "Writes a snapshot from a child process."),
    Command::new("bgrewriteaof", 1, bgrewriteaof).flags(&[ADMIN, NO_SCRIPT, NO_ASYNC_LOADING])
        .doc("1.0.0", "", "Replaces the append-only files with a compact base, from a child process."),
    Command::new("lastsave", 1, lastsave).flags(&[LOADING, STALE, FAST]).acl(&[category::ADMIN, category::DANGEROUS])
        .doc("1.0.0", "", "Gives the Unix time of the last snapshot.").tips(tips::VARYING),
]};

fn save(cx: &mut Context, _: &mut Args) -> Outcome {
    if matches!(cx.engine.storage.job(), Some(Job::Save | Job::Transfer)) {
        return Err(SAVING);
    }
    cx.core().save().map_err(failure)?;
    cx.reply.ok();
    Ok(())
}

fn bgsave(cx: &mut Context, args: &mut Args) -> Outcome {
    let may_wait = args.accept("SCHEDULE");
    args.end()?;
    match (cx.engine.storage.job(), must_wait(cx)) {
        (Some(Job::Save | Job::Transfer), _) => return Err(SAVING),
        (Some(Job::Rewrite), false) if !may_wait => {
            return Err(
                "ERR Another child process is active (AOF?): only one runs at a time. BGSAVE \
                SCHEDULE saves once it has ended."
                    .into(),
            );
        }
        (Some(Job::Rewrite), _) | (None, true) => {
            cx.engine.storage.saves.is_scheduled = true;
            cx.reply.status("Background saving scheduled");
        }
        (None, false) => {
            cx.core().save_in_background().map_err(failure)?;
            cx.reply.status("Background saving started");
        }
    }
    Ok(())
}

fn bgrewriteaof(cx: &mut Context, _: &mut Args) -> Outcome {
    match (cx.engine.storage.job(), must_wait(cx)) {
        (Some(Job::Rewrite), _) => {
            return Err("ERR Background append only file rewriting already in progress".into());
        }
        (Some(_), _) | (None, true) => {
            cx.engine.storage.rewrites.is_scheduled = true;
            cx.reply
                .status("Background append only file rewriting scheduled");
        }
        (None, false) => {
            cx.core().start_rewrite().map_err(failure)?;
            cx.reply
                .status("Background append only file rewriting started");
        }
    }
    Ok(())
}

fn lastsave(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.integer(cx.engine.storage.saved_at);
    Ok(())
}

/// A child that started now would save half of a transaction. An embedded server, which starts none
/// at any time, had better say so at once.
fn must_wait(cx: &Context) -> bool {
    cx.session.mode.contains(Mode::NO_BLOCKING) && cx.engine.hosting == Hosting::OwnProcess
}

fn failure(error: std::io::Error) -> Error {
    format!("ERR {}", crate::sys::describe(&error)).into()
}
