//! The subcommands of `CLIENT` for client-side caching.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use super::client::parse_switch;
use crate::commands::prelude::*;
use crate::engine::tracking::{Selection, Tracker};

pub fn tracking(cx: &mut Context, args: &mut Args) -> Outcome {
    let switch = args.keyword()?;
    let (mut tracker, mut prefixes, mut opts_in, mut opts_out) =
        (Tracker::default(), Vec::new(), false, false);
    while let Some(option) = args.option() {
        match &*option {
            b"REDIRECT" if tracker.redirect.is_some() => {
                return Err("ERR A client can only redirect to a single other client".into());
            }
            b"REDIRECT" => {
                let target = cx.engine.clients.with_id(args.integer()? as u64);
                tracker.redirect =
                    Some(target.ok_or("ERR The client ID you want redirect to does not exist")?);
            }
            b"PREFIX" => prefixes.push(args.bytes()?),
            b"BCAST" => tracker.is_broadcast = true,
            b"NOLOOP" => tracker.ignores_own_writes = true,
            b"OPTIN" => (tracker.selection, opts_in) = (Selection::OptIn, true),
            b"OPTOUT" => (tracker.selection, opts_out) = (Selection::OptOut, true),
            _ => return Err(Error::SYNTAX),
        }
    }
    if parse_switch(&switch)? {
        let current = cx.engine.tracking.of(cx.session.handle);
        check_modes(&tracker, current, !prefixes.is_empty(), opts_in && opts_out)?;
        tracker.prefixes = checked_prefixes(
            &prefixes,
            current.map_or(&BTreeSet::new(), |current| &current.prefixes),
        )?;
        if tracker.is_broadcast && prefixes.is_empty() {
            tracker.prefixes.insert(Vec::new());
        }
        cx.engine.tracking.enable(cx.session.handle, tracker);
    } else {
        cx.engine.tracking.disable(cx.session.handle);
    }
    cx.reply.ok();
    Ok(())
}

fn check_modes(
    wanted: &Tracker,
    current: Option<&Tracker>,
    has_prefixes: bool,
    opts_both: bool,
) -> Outcome {
    let switch = |mode: &str| {
        let remedy = "disabling tracking for this client. Send CLIENT TRACKING OFF first.";
        Err(format!("ERR You can't switch {mode} before {remedy}").into())
    };
    let is_selective = |tracker: &Tracker| tracker.selection != Selection::All;
    if has_prefixes && !wanted.is_broadcast {
        Err("ERR PREFIX option requires BCAST mode to be enabled".into())
    } else if current.is_some_and(|current| current.is_broadcast != wanted.is_broadcast) {
        switch("BCAST mode on/off")
    } else if wanted.is_broadcast && is_selective(wanted) {
        Err("ERR OPTIN and OPTOUT are not compatible with BCAST".into())
    } else if opts_both {
        Err("ERR You can't use both OPTIN and OPTOUT".into())
    } else if is_selective(wanted)
        && current
            .is_some_and(|current| is_selective(current) && current.selection != wanted.selection)
    {
        switch("OPTIN/OPTOUT mode")
    } else {
        Ok(())
    }
}

/// Overlapping prefixes would announce a key twice.
fn checked_prefixes(given: &[&[u8]], existing: &BTreeSet<Vec<u8>>) -> Outcome<BTreeSet<Vec<u8>>> {
    let overlap = |first: &[u8], which: &str, second: &[u8]| {
        let rule = b"'. A key that matches both would be announced twice.";
        Err(Error::join(&[
            b"ERR Prefix '",
            first,
            b"' overlaps with ",
            which.as_bytes(),
            b" prefix '",
            second,
            rule,
        ]))
    };
    let mut accepted = BTreeSet::new();
    for &prefix in given {
        if let Some(other) = overlapping(existing, prefix) {
            return overlap(prefix, "an existing", other);
        }
        if let Some(other) = overlapping(&accepted, prefix) {
            return overlap(other, "another provided", prefix);
        }
        accepted.insert(prefix.to_vec());
    }
    Ok(accepted)
}

/// Among prefixes that do not overlap each other, only a neighbour in order can overlap another.
fn overlapping<'a>(prefixes: &'a BTreeSet<Vec<u8>>, prefix: &[u8]) -> Option<&'a Vec<u8>> {
    let prefix = prefix.to_vec();
    let before = prefixes
        .range::<Vec<u8>, _>(..=&prefix)
        .next_back()
        .filter(|before| prefix.starts_with(before));
    before.or(prefixes
        .range::<Vec<u8>, _>((Excluded(&prefix), Unbounded))
        .next()
        .filter(|after| after.starts_with(&prefix)))
}

pub fn caching(cx: &mut Context, args: &mut Args) -> Outcome {
    let tracker = cx.engine.tracking.of_mut(cx.session.handle).ok_or(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    )?;
    match (&*args.keyword()?, tracker.selection) {
        (b"YES", Selection::OptIn) | (b"NO", Selection::OptOut) => tracker.is_reversed = true,
        (b"YES", _) => {
            return Err(
                "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode."
                    .into(),
            );
        }
        (b"NO", _) => {
            return Err(
                "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode."
                    .into(),
            );
        }
        _ => return Err(Error::SYNTAX),
    }
    cx.reply.ok();
    Ok(())
}

pub fn getredir(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply
        .integer(cx.engine.tracking.redirect_id(cx.session.handle));
    Ok(())
}

pub fn trackinginfo(cx: &mut Context, _: &mut Args) -> Outcome {
    let tracker = cx.engine.tracking.of(cx.session.handle);
    let flags = tracker.map_or(vec!["off"], |tracker| {
        let flags = [
            ("on", true),
            ("bcast", tracker.is_broadcast),
            ("optin", tracker.selection == Selection::OptIn),
            ("optout", tracker.selection == Selection::OptOut),
            (
                if tracker.selection == Selection::OptIn {
                    "caching-yes"
                } else {
                    "caching-no"
                },
                tracker.is_reversed,
            ),
            ("noloop", tracker.ignores_own_writes),
            ("broken_redirect", tracker.is_redirect_broken),
        ];
        flags
            .iter()
            .filter(|flag| flag.1)
            .map(|flag| flag.0)
            .collect()
    });
    cx.reply.map(3);
    cx.reply.field("flags").set(flags.len());
    flags.iter().for_each(|flag| cx.reply.bulk(flag));
    cx.reply
        .field("redirect")
        .integer(cx.engine.tracking.redirect_id(cx.session.handle));
    cx.reply.field("prefixes").bulks(
        tracker
            .map(|tracker| tracker.prefixes.iter())
            .unwrap_or_default(),
    );
    Ok(())
}
