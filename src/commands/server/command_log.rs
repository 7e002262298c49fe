//! `SLOWLOG`, and Valkey's `COMMANDLOG`, which has the slow log and two more.

use crate::commands::prelude::*;
use crate::engine::observe::command_log::LogKind;

const FLAGS: Flags = Flags::of(&[ADMIN, LOADING, STALE]);

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::container("slowlog", &[
        Command::new("get", -2, get_slow).flags(&[FLAGS])
            .doc("2.2.12", "[count:int]", "Lists the latest slow commands; -1 for all.")
            .tips("request_policy:all_nodes nondeterministic_output"),
        Command::new("len", 2, |cx, _| len(cx, LogKind::Slow)).flags(&[FLAGS])
            .doc("2.2.12", "", "Counts the slow commands on record.")
            .tips("request_policy:all_nodes response_policy:agg_sum nondeterministic_output"),
        Command::new("reset", 2, |cx, _| reset(cx, LogKind::Slow)).flags(&[FLAGS])
            .doc("2.2.12", "", "Forgets the slow commands.")
            .tips(tips::EVERY_NODE),
    ]).doc("2.2.12", "", "Looks at the commands that took too long."),
    Command::container("commandlog", &[
        Command::new("get", 4, get).flags(&[FLAGS])
            .doc("8.1.0", "count:int (SLOW | LARGE-REQUEST | LARGE-REPLY)", "Lists the latest commands of one log; -1 for all.")
            .tips("request_policy:all_nodes nondeterministic_output"),
        Command::new("len", 3, |cx, args| len(cx, parse_kind(args)?)).flags(&[FLAGS])
            .doc("8.1.0", "(SLOW | LARGE-REQUEST | LARGE-REPLY)", "Counts the commands in one log.")
            .tips("request_policy:all_nodes response_policy:agg_sum nondeterministic_output"),
        Command::new("reset", 3, |cx, args| reset(cx, parse_kind(args)?)).flags(&[FLAGS])
            .doc("8.1.0", "(SLOW | LARGE-REQUEST | LARGE-REPLY)", "Empties one log.")
            .tips(tips::EVERY_NODE),
    ]).doc("8.1.0", "", "Looks at the commands that were slow, or had a large request or reply."),
]};

fn parse_kind(args: &mut Args) -> Outcome<LogKind> {
    match &*args.keyword()? {
        b"SLOW" => Ok(LogKind::Slow),
        b"LARGE-REQUEST" => Ok(LogKind::LargeRequest),
        b"LARGE-REPLY" => Ok(LogKind::LargeReply),
        _ => {
            Err("ERR type should be one of the following: slow, large-request, large-reply".into())
        }
    }
}

fn parse_count(args: &mut Args) -> Outcome<usize> {
    match args.integer_or(-1.., "ERR count should be greater than or equal to -1")? {
        -1 => Ok(usize::MAX),
        count => Ok(count as usize),
    }
}

fn get_slow(cx: &mut Context, args: &mut Args) -> Outcome {
    let count = match args.len() {
        0 => 10,
        1 => parse_count(args)?,
        _ => return Err(Error::subcommand_syntax(args.request())),
    };
    write_calls(cx, LogKind::Slow, count);
    Ok(())
}

fn get(cx: &mut Context, args: &mut Args) -> Outcome {
    let count = parse_count(args)?;
    write_calls(cx, parse_kind(args)?, count);
    Ok(())
}

fn write_calls(cx: &mut Context, kind: LogKind, count: usize) {
    let calls = cx
        .engine
        .observe
        .command_log(kind)
        .calls()
        .iter()
        .take(count);
    cx.reply.array(calls.len());
    for call in calls {
        cx.reply.array(6);
        cx.reply.integer(call.id);
        cx.reply.integer(call.unix_seconds);
        cx.reply.integer(call.measure as i64);
        cx.reply.bulks(&call.arguments);
        cx.reply.bulk(&call.address);
        cx.reply.bulk(&call.client_name);
    }
}

fn len(cx: &mut Context, kind: LogKind) -> Outcome {
    cx.reply
        .count(cx.engine.observe.command_log(kind).calls().len());
    Ok(())
}

fn reset(cx: &mut Context, kind: LogKind) -> Outcome {
    cx.engine.observe.command_log(kind).reset();
    cx.reply.ok();
    Ok(())
}
