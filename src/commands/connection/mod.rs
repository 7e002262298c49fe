//! Commands on the connection itself.

use super::keys::parse_database;
use super::prelude::*;

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "connection", categories: category::CONNECTION, commands: &[
    Command::new("ping", -1, ping).flags(FAST | SUBSCRIBER | HEALTH_CHECK)
        .doc("1.0.0", "[message]", "Checks that the server answers.")
        .tips("request_policy:all_shards response_policy:all_succeeded"),
    Command::new("select", 2, select).flags(LOADING | STALE | FAST)
        .doc("1.0.0", "index:int", "Switches to another database."),
]};

fn ping(cx: &mut Context, args: &mut Args) -> Outcome {
    let message = args.optional();
    args.end().map_err(|_| Error::wrong_arity("ping"))?;
    match message {
        _ if cx.session.subscriptions.is_some() && !cx.reply.is_resp3() => {
            cx.reply.bulks([b"pong", message.unwrap_or_default()])
        }
        Some(message) => cx.reply.bulk(message),
        None => cx.reply.raw(b"+PONG\r\n"),
    }
    Ok(())
}

fn select(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.session.db = parse_database(cx, args)?;
    cx.reply.ok();
    Ok(())
}
