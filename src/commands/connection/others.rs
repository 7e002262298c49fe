//! The subcommands of `CLIENT` about other connections.

use super::filter::Filters;
use crate::commands::prelude::*;
use crate::engine::args::integer;
use crate::engine::clients::{Mode, PausePurpose, PauseScope, Reason};
use crate::sys::connection::Handle;
use crate::text::number::parse_i64;

const LIST_TOO_LONG: Error =
    Error::too_large("OOM the list of clients is too long for the server's memory");
const UNBLOCKED: Error = Error::new("UNBLOCKED client unblocked via CLIENT UNBLOCK");

pub fn list(cx: &mut Context, args: &mut Args) -> Outcome {
    let handles = listed_clients(cx, args)?;
    // The text doubles as it grows, and is then copied into the reply.
    let max_len = cx.room() / 3;
    let mut text = String::new();
    for handle in handles {
        let line = if handle == cx.session.handle {
            cx.describe_self()
        } else {
            cx.engine.describe(handle)
        };
        if text.len() > max_len || text.try_reserve(line.len() + 1).is_err() {
            return Err(LIST_TOO_LONG);
        }
        text += &line;
        text.push('\n');
    }
    cx.reply.text(text);
    Ok(())
}

fn listed_clients(cx: &Context, args: &mut Args) -> Outcome<Vec<Handle>> {
    if !names_only_ids(args) {
        return Ok(Filters::parse(cx, args, false)?.matching(cx));
    }
    args.skip();
    let mut handles = Vec::new();
    while !args.is_empty() {
        let id = args.integer_or(.., "ERR Invalid client ID")?;
        if let Some(handle) = cx.engine.clients.with_id(id as u64) {
            handles.push(handle);
        }
    }
    Ok(handles)
}

/// Redis's form, which takes any number and lists in the order given. A filter after the ids would
/// be a word and a value.
fn names_only_ids(args: &Args) -> bool {
    let mut args = args.clone();
    if !args.accept("ID") || args.is_empty() {
        return false;
    }
    while args.peek().and_then(parse_i64).is_some() {
        args.skip();
    }
    args.len() < 2
}

pub fn kill(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.len() == 1 {
        return kill_by_address(cx, args.bytes()?);
    }
    let handles = Filters::parse(cx, args, true)?.matching(cx);
    close_all(cx, &handles);
    cx.reply.count(handles.len());
    Ok(())
}

/// The old form, with nothing but an address.
fn kill_by_address(cx: &mut Context, address: &[u8]) -> Outcome {
    let handles = Filters::of_address(address).matching(cx);
    if handles.is_empty() {
        return Err("ERR No such client".into());
    }
    close_all(cx, &handles);
    cx.reply.ok();
    Ok(())
}

fn close_all(cx: &mut Context, handles: &[Handle]) {
    for &handle in handles {
        if handle == cx.session.handle {
            cx.session.mode |= Mode::CLOSE_AFTER_REPLY;
        } else {
            cx.engine.close(handle);
        }
    }
    cx.io.hang_up(cx.engine);
}

pub fn unblock(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.len() > 2 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    let id = args.bytes()?;
    let with_error = match args.option().as_deref() {
        None | Some(b"TIMEOUT") => false,
        Some(b"ERROR") => true,
        Some(_) => return Err("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR".into()),
    };
    let Some(handle) = blocked_client(cx, integer(id)? as u64) else {
        cx.reply.flag(false);
        return Ok(());
    };
    if with_error {
        cx.core().fail_waiter(handle, UNBLOCKED);
    } else {
        cx.core().time_out(handle);
    }
    cx.reply.flag(true);
    Ok(())
}

/// The client with this id, if its wait is of a kind that can time out.
fn blocked_client(cx: &Context, id: u64) -> Option<Handle> {
    let handle = cx.engine.clients.with_id(id)?;
    let wait = cx.engine.clients.get(handle)?.session.wait.as_ref()?;
    match wait.reason {
        Reason::Keys { .. } | Reason::Acks(_) => Some(handle),
        Reason::Freeing(_) | Reason::Paused | Reason::Shutdown => None,
    }
}

pub fn pause(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.len() > 2 {
        return Err(Error::subcommand_syntax(args.request()));
    }
    let millis = args.bytes()?;
    let scope = match args.option().as_deref() {
        None | Some(b"ALL") => PauseScope::All,
        Some(b"WRITE") => PauseScope::Writes,
        Some(_) => return Err("ERR CLIENT PAUSE mode must be WRITE or ALL".into()),
    };
    // Here zero means no time at all, not for ever.
    let timeout = Timeout::from_millis(millis, cx.db.now())?;
    let until = cx.engine.clock.now() + timeout.duration().unwrap_or_default();
    let pause = &mut cx.engine.clients.pause;
    pause.begin(PausePurpose::Command, scope, until);
    cx.reply.ok();
    Ok(())
}

pub fn unpause(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.engine.clients.pause.end(PausePurpose::Command);
    cx.reply.ok();
    Ok(())
}
