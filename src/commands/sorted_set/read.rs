//! Looking members up by name, drawing them at random, and walking through them.

use super::Layout;
use crate::commands::prelude::*;
use crate::commands::sampling::{Draw, Pool};
use crate::commands::scan::{self, Scan};
use crate::resp::ReplyBuffer;
use crate::types::Object;
use crate::types::sorted_set::SortedSet;

fn write_score(reply: &mut ReplyBuffer, set: Option<&SortedSet>, member: &[u8]) {
    match set.and_then(|set| set.score(member)) {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

pub fn zcard(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<SortedSet>(args.bytes()?)?;
    cx.reply.count(set.map_or(0, |set| set.len()));
    Ok(())
}

pub fn zscore(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<SortedSet>(args.bytes()?)?;
    write_score(cx.reply, set.as_deref(), args.bytes()?);
    Ok(())
}

pub fn zmscore(cx: &mut Context, args: &mut Args) -> Outcome {
    let set = cx.db.read::<SortedSet>(args.bytes()?)?;
    cx.reply.array(args.len());
    for member in args.rest().iter() {
        write_score(cx.reply, set.as_deref(), member);
    }
    Ok(())
}

pub fn zrank(cx: &mut Context, args: &mut Args) -> Outcome {
    rank(cx, args, false)
}

pub fn zrevrank(cx: &mut Context, args: &mut Args) -> Outcome {
    rank(cx, args, true)
}

fn rank(cx: &mut Context, args: &mut Args, reverse: bool) -> Outcome {
    let key = args.bytes()?;
    let member = args.bytes()?;
    if args.len() > 1 {
        return Err(Error::wrong_arity(args.command_name()));
    }
    let with_score = args.accept("WITHSCORE");
    args.end()?;
    if let Some(set) = cx.db.read::<SortedSet>(key)?
        && let Some((from_lowest, score)) = set.rank(member)
    {
        let rank = if reverse {
            set.len() - 1 - from_lowest
        } else {
            from_lowest
        };
        if with_score {
            cx.reply.array(2);
            cx.reply.count(rank);
            cx.reply.double(score);
        } else {
            cx.reply.count(rank);
        }
    } else if with_score {
        cx.reply.null_array();
    } else {
        cx.reply.null();
    }
    Ok(())
}

pub fn zrandmember(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    if args.is_empty() {
        let set = cx.db.read::<SortedSet>(key)?;
        let drawn = set.as_deref().and_then(SortedSet::random);
        cx.reply.bulk_or_null(drawn.map(|(member, _)| member));
        return Ok(());
    }
    let draw = Draw::parse(cx, args)?;
    let with_scores = args.accept("WITHSCORES");
    args.end()?;
    let draw = if with_scores {
        draw.of_pairs(cx.reply)?
    } else {
        draw
    };
    let set = cx.db.read::<SortedSet>(key)?.unwrap_or_default();
    let layout = Layout::of(cx.reply, with_scores);
    let pool = Pool::new(set.members(), SortedSet::scored, set.iter());
    draw.reply(cx.reply, pool, |reply, (member, score)| {
        layout.write(reply, &member, score);
    })
}

pub fn zscan(cx: &mut Context, args: &mut Args) -> Outcome {
    let key = args.bytes()?;
    let cursor = scan::parse_cursor(args.bytes()?)?;
    let Some(set) = cx.db.read::<SortedSet>(key)? else {
        scan::begin_reply(cx.reply, 0, 0);
        return Ok(());
    };
    let scan = Scan::parse(cursor, args)?;
    let page = scan.members(
        set.members(),
        SortedSet::scored,
        set.iter(),
        |(member, _)| member,
    )?;
    let items_per_member = if scan.only_names { 1 } else { 2 };
    scan::begin_reply(cx.reply, page.cursor, page.items.len() * items_per_member);
    for (member, score) in page.items {
        cx.reply.bulk(member);
        if scan.only_names {
            continue;
        }

        if set.members().is_some() {
            cx.reply.bulk(seventeen_digits(score));
        } else {
            cx.reply.bulk(&*Numeral::double(score));
        }
    }
    Ok(())
}

/// C's `%.17g`, in which Redis gives the scores of a large set to ZSCAN and to no other command.
fn seventeen_digits(score: f64) -> String {
    fn trimmed(digits: &str) -> &str {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        }
    }
    let scientific = format!("{score:.16e}");
    // An infinity has no exponent.
    let Some((digits, exponent)) = scientific.split_once('e') else {
        return scientific;
    };
    match exponent.parse::<i32>() {
        Ok(exponent @ -4..17) => {
            let decimals = (16 - exponent) as usize;
            trimmed(&format!("{score:.decimals$}")).into()
        }
        Ok(exponent) => format!("{}e{exponent:+03}", trimmed(digits)),
        Err(_) => scientific,
    }
}
