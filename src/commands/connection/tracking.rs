//! The subcommands of `CLIENT` for client-side caching.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Included, Unbounded};

use super::client::parse_switch;
use crate::commands::prelude::*;
use crate::engine::notify::{Selection, Tracker};

const CACHING_WITHOUT_TRACKING: &str = "ERR CLIENT CACHING can be called only when the client is \
    in tracking mode with OPTIN or OPTOUT mode enabled";
const YES_WITHOUT_OPTIN: &str =
    "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.";
const NO_WITHOUT_OPTOUT: &str =
    "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.";

#[derive(Default)]
struct Options<'a> {
    /// It has no prefixes until those given have been checked.
    tracker: Tracker,
    prefixes: Vec<&'a [u8]>,
    opts_in: bool,
    opts_out: bool,
}

pub fn tracking(cx: &mut Context, args: &mut Args) -> Outcome {
    let switch = args.keyword()?;
    let options = parse_options(cx, args)?;
    if parse_switch(&switch)? {
        enable(cx, options)?;
    } else {
        cx.engine.notify.tracking.disable(cx.session.handle);
    }
    cx.reply.ok();
    Ok(())
}

fn parse_options<'a>(cx: &Context, args: &mut Args<'a>) -> Outcome<Options<'a>> {
    let mut options = Options::default();
    let tracker = &mut options.tracker;
    while let Some(option) = args.option() {
        match &*option {
            b"REDIRECT" => {
                if tracker.redirect.is_some() {
                    return Err("ERR A client can only redirect to a single other client".into());
                }
                let Some(target) = cx.engine.clients.with_id(args.integer()? as u64) else {
                    return Err("ERR The client ID you want redirect to does not exist".into());
                };
                tracker.redirect = Some(target);
            }
            b"PREFIX" => options.prefixes.push(args.bytes()?),
            b"BCAST" => tracker.is_broadcast = true,
            b"NOLOOP" => tracker.ignores_own_writes = true,
            b"OPTIN" => {
                tracker.selection = Selection::OptIn;
                options.opts_in = true;
            }
            b"OPTOUT" => {
                tracker.selection = Selection::OptOut;
                options.opts_out = true;
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

fn enable(cx: &mut Context, options: Options) -> Outcome {
    let tracking = &mut cx.engine.notify.tracking;
    let current = tracking.of(cx.session.handle);
    check_modes(&options, current)?;
    let mut tracker = options.tracker;
    tracker.prefixes = checked_prefixes(&options.prefixes, current)?;
    if tracker.is_broadcast && tracker.prefixes.is_empty() {
        // Every key starts with the empty prefix.
        tracker.prefixes.insert(Vec::new());
    }
    tracking.enable(cx.session.handle, tracker);
    Ok(())
}

fn check_modes(options: &Options, current: Option<&Tracker>) -> Outcome {
    let wanted = &options.tracker;
    let is_selective = wanted.selection != Selection::All;
    if !options.prefixes.is_empty() && !wanted.is_broadcast {
        return Err("ERR PREFIX option requires BCAST mode to be enabled".into());
    }
    if current.is_some_and(|current| current.is_broadcast != wanted.is_broadcast) {
        return Err(cannot_switch("BCAST mode on/off"));
    }
    if wanted.is_broadcast && is_selective {
        return Err("ERR OPTIN and OPTOUT are not compatible with BCAST".into());
    }
    if options.opts_in && options.opts_out {
        return Err("ERR You can't use both OPTIN and OPTOUT".into());
    }
    if let Some(current) = current
        && is_selective
        && current.selection != Selection::All
        && current.selection != wanted.selection
    {
        return Err(cannot_switch("OPTIN/OPTOUT mode"));
    }
    Ok(())
}

fn cannot_switch(mode: &str) -> Error {
    let remedy = "disabling tracking for this client. Send CLIENT TRACKING OFF first.";
    format!("ERR You can't switch {mode} before {remedy}").into()
}

/// Overlapping prefixes would announce a key twice.
fn checked_prefixes(given: &[&[u8]], current: Option<&Tracker>) -> Outcome<BTreeSet<Vec<u8>>> {
    let mut accepted = BTreeSet::new();
    for &prefix in given {
        if let Some(current) = current
            && let Some(other) = overlapping(&current.prefixes, prefix)
        {
            return Err(overlap_error(prefix, "an existing", other));
        }
        if let Some(other) = overlapping(&accepted, prefix) {
            return Err(overlap_error(other, "another provided", prefix));
        }
        accepted.insert(prefix.to_vec());
    }
    Ok(accepted)
}

fn overlap_error(first: &[u8], which: &str, second: &[u8]) -> Error {
    Error::join(&[
        b"ERR Prefix '",
        first,
        b"' overlaps with ",
        which.as_bytes(),
        b" prefix '",
        second,
        b"'. A key that matches both would be announced twice.",
    ])
}

/// Among prefixes that do not overlap each other, only a neighbour in order can overlap another.
fn overlapping<'a>(prefixes: &'a BTreeSet<Vec<u8>>, prefix: &[u8]) -> Option<&'a Vec<u8>> {
    let mut earlier = prefixes.range::<[u8], _>((Unbounded, Included(prefix)));
    if let Some(before) = earlier.next_back()
        && prefix.starts_with(before)
    {
        return Some(before);
    }
    let mut later = prefixes.range::<[u8], _>((Excluded(prefix), Unbounded));
    later.next().filter(|after| after.starts_with(prefix))
}

pub fn caching(cx: &mut Context, args: &mut Args) -> Outcome {
    let Some(tracker) = cx.engine.notify.tracking.of_mut(cx.session.handle) else {
        return Err(CACHING_WITHOUT_TRACKING.into());
    };
    match (&*args.keyword()?, tracker.selection) {
        (b"YES", Selection::OptIn) | (b"NO", Selection::OptOut) => tracker.is_reversed = true,
        (b"YES", _) => return Err(YES_WITHOUT_OPTIN.into()),
        (b"NO", _) => return Err(NO_WITHOUT_OPTOUT.into()),
        _ => return Err(Error::SYNTAX),
    }
    cx.reply.ok();
    Ok(())
}

pub fn getredir(cx: &mut Context, _: &mut Args) -> Outcome {
    let id = cx.engine.notify.tracking.redirect_id(cx.session.handle);
    cx.reply.integer(id);
    Ok(())
}

pub fn trackinginfo(cx: &mut Context, _: &mut Args) -> Outcome {
    let tracking = &cx.engine.notify.tracking;
    let tracker = tracking.of(cx.session.handle);
    let flags = tracker.map_or(vec!["off"], flag_names);
    cx.reply.map(3);
    cx.reply.field("flags").set(flags.len());
    for flag in flags {
        cx.reply.bulk(flag);
    }
    let redirect = tracking.redirect_id(cx.session.handle);
    cx.reply.field("redirect").integer(redirect);
    cx.reply.field("prefixes");
    match tracker {
        Some(tracker) => cx.reply.bulks(&tracker.prefixes),
        None => cx.reply.array(0),
    }
    Ok(())
}

fn flag_names(tracker: &Tracker) -> Vec<&'static str> {
    let mut flags = vec!["on"];
    if tracker.is_broadcast {
        flags.push("bcast");
    }
    match tracker.selection {
        Selection::All => {}
        Selection::OptIn => flags.push("optin"),
        Selection::OptOut => flags.push("optout"),
    }
    if tracker.is_reversed {
        if tracker.selection == Selection::OptIn {
            flags.push("caching-yes");
        } else {
            flags.push("caching-no");
        }
    }
    if tracker.ignores_own_writes {
        flags.push("noloop");
    }
    if tracker.is_redirect_broken {
        flags.push("broken_redirect");
    }
    flags
}
