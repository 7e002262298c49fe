//! `OBJECT`: how a value is held, and how much it is used.

use super::prelude::*;
use crate::keyspace::Entry;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "generic", categories: category::KEYSPACE, commands: &[
    Command::container("object", &[
        Command::new("encoding", 3, encoding).flags(&[READONLY]).keys(&[key(2, &[RO])])
            .doc("2.2.3", "key", "Names the form in which a value is held.").tips(tips::VARYING),
        Command::new("freq", 3, freq).flags(&[READONLY]).keys(&[key(2, &[RO])])
            .doc("4.0.0", "key", "Gives a key's logarithmic count of uses.").tips(tips::VARYING),
        Command::new("idletime", 3, idletime).flags(&[READONLY]).keys(&[key(2, &[RO])])
            .doc("2.2.3", "key", "Gives the seconds since a key was used.").tips(tips::VARYING),
        Command::new("refcount", 3, refcount).flags(&[READONLY]).keys(&[key(2, &[RO])])
            .doc("2.2.3", "key", "Counts the keys that share a value: always one.").tips(tips::VARYING),
    ]).doc("2.2.3", "", "Looks at how values are held."),
]};

fn encoding(cx: &mut Context, args: &mut Args) -> Outcome {
    let entry = cx.db.read_entry_no_touch(args.bytes()?);
    cx.reply.bulk_or_null(entry.map(Entry::encoding));
    Ok(())
}

fn freq(cx: &mut Context, args: &mut Args) -> Outcome {
    let policy = cx.db.usage_policy();
    let now = cx.db.now();
    reply_about_usage(cx, args, |usage| {
        if !policy.counts_frequency {
            return Err(untracked(
                "An LFU maxmemory policy is not selected, access frequency",
            ));
        }
        Ok(policy.frequency(usage, now).into())
    })
}

fn idletime(cx: &mut Context, args: &mut Args) -> Outcome {
    let policy = cx.db.usage_policy();
    let now = cx.db.now();
    reply_about_usage(cx, args, |usage| {
        if policy.counts_frequency {
            return Err(untracked("An LFU maxmemory policy is selected, idle time"));
        }
        Ok((policy.idle_millis(usage, now) / 1000) as usize)
    })
}

fn refcount(cx: &mut Context, args: &mut Args) -> Outcome {
    reply_about_usage(cx, args, |_| Ok(1))
}

fn reply_about_usage(
    cx: &mut Context,
    args: &mut Args,
    measure: impl Fn(u32) -> Outcome<usize>,
) -> Outcome {
    match cx.db.read_entry_no_touch(args.bytes()?) {
        Some(entry) => cx.reply.count(measure(entry.usage())?),
        None => cx.reply.null(),
    }
    Ok(())
}

fn untracked(what: &str) -> Error {
    let note =
        "The maxmemory-policy decides whether keys record their frequency or their idle time.";
    format!("ERR {what} not tracked. {note}").into()
}
