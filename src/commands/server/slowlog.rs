//! `SLOWLOG`.

use crate::commands::prelude::*;

const FLAGS: Flags = Flags::of(&[ADMIN, LOADING, STALE]);

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::container("slowlog", &[
        Command::new("get", -2, get).flags(&[FLAGS])
            .doc("2.2.12", "[count:int]", "Lists the latest slow commands; -1 for all.")
            .tips("request_policy:all_nodes nondeterministic_output"),
        Command::new("len", 2, len).flags(&[FLAGS])
            .doc("2.2.12", "", "Counts the slow commands on record.")
            .tips("request_policy:all_nodes response_policy:agg_sum nondeterministic_output"),
        Command::new("reset", 2, reset).flags(&[FLAGS])
            .doc("2.2.12", "", "Forgets the slow commands.")
            .tips(tips::EVERY_NODE),
    ]).doc("2.2.12", "", "Looks at the commands that took too long."),
]};

fn get(cx: &mut Context, args: &mut Args) -> Outcome {
    let wanted = match args.len() {
        0 => 10,
        1 => match args.integer_or(-1.., "ERR count should be greater than or equal to -1")? {
            -1 => usize::MAX,
            count => count as usize,
        },
        _ => return Err(Error::subcommand_syntax(args.request())),
    };
    let calls = cx.engine.observe.slowlog.calls().iter().take(wanted);
    cx.reply.array(calls.len());
    for call in calls {
        cx.reply.array(6);
        cx.reply.integer(call.id);
        cx.reply.integer(call.unix_seconds);
        cx.reply.integer(call.duration.as_micros() as i64);
        cx.reply.bulks(&call.arguments);
        cx.reply.bulk(&call.address);
        cx.reply.bulk(&call.client_name);
    }
    Ok(())
}

fn len(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply.count(cx.engine.observe.slowlog.calls().len());
    Ok(())
}

fn reset(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.engine.observe.slowlog.reset();
    cx.reply.ok();
    Ok(())
}
