//! Commands on the connection itself.

mod client;
mod filter;
mod handshake;
mod others;
mod tracking;

use super::prelude::*;
use super::server::databases::parse_database;
use crate::config::Config;
use crate::engine::clients::Mode;
use crate::resp::Protocol;

const OPENING: Flags = Flags::of(&[NO_SCRIPT, LOADING, STALE, FAST, NO_AUTH, ALLOW_BUSY]);
const OWN: Flags = Flags::of(&[NO_SCRIPT, LOADING, STALE]);

/// The syntax of the filters of `CLIENT LIST` and `CLIENT KILL`.
macro_rules! filters {
    () => {
        "ID id:int... | TYPE (NORMAL | MASTER | PRIMARY | SLAVE | REPLICA | PUBSUB) | USER username \
         | ADDR address | LADDR address | SKIPME (YES | NO) | MAXAGE seconds:int | IDLE seconds:int \
         | NAME name | FLAGS letters | LIB-NAME name | LIB-VER version | DB db:int | CAPA letters \
         | IP ip | NOT-ID id:int... | NOT-TYPE type | NOT-USER username | NOT-ADDR address \
         | NOT-LADDR address | NOT-NAME name | NOT-FLAGS letters | NOT-LIB-NAME name \
         | NOT-LIB-VER version | NOT-DB db:int | NOT-CAPA letters | NOT-IP ip"
    };
}

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "connection", categories: category::CONNECTION, commands: &[
    Command::new("ping", -1, ping).flags(&[FAST, SUBSCRIBER, HEALTH_CHECK])
        .doc("1.0.0", "[message]", "Checks that the server answers.")
        .tips(tips::EVERY_SHARD),
    Command::new("echo", 2, echo).flags(&[LOADING, STALE, FAST])
        .doc("1.0.0", "message", "Sends a message back."),
    Command::new("select", 2, select).precheck(check_database).flags(&[LOADING, STALE, FAST])
        .databases(Databases::Selects)
        .doc("1.0.0", "index:int", "Switches to another database."),
    Command::new("quit", -1, quit).flags(&[OPENING, SUBSCRIBER, NOT_QUEUED])
        .doc("1.0.0", "", "Closes the connection.").deprecated("7.2.0", "closing the socket"),
    Command::new("reset", 1, reset).flags(&[OPENING, SUBSCRIBER, NOT_QUEUED])
        .doc("6.2.0", "", "Makes the connection like a new one."),
    Command::new("auth", -2, handshake::auth).flags(&[OPENING])
        .doc("1.0.0", "[username] password", "Logs in."),
    Command::new("hello", -1, handshake::hello).flags(&[OPENING])
        .doc("6.0.0", "[version:int [AUTH username password] [SETNAME name]]",
            "Picks the protocol's version, and describes the server."),
    Command::container("client", &[
        Command::new("id", 2, client::id).flags(&[OWN])
            .doc("5.0.0", "", "Gives this connection's number."),
        Command::new("info", 2, client::info).flags(&[OWN])
            .doc("6.2.0", "", "Describes this connection.").tips(tips::VARYING),
        Command::new("getname", 2, client::getname).flags(&[OWN])
            .doc("2.6.9", "", "Gives this connection's name."),
        Command::new("setname", 3, client::setname).flags(&[OWN])
            .doc("2.6.9", "name", "Names this connection.").tips(tips::EVERY_NODE),
        Command::new("setinfo", 4, client::setinfo).flags(&[OWN])
            .doc("7.2.0", "(LIB-NAME name | LIB-VER version)", "Says which library is connected.").tips(tips::EVERY_NODE),
        Command::new("reply", 3, client::reply).flags(&[OWN])
            .doc("3.2.0", "(ON | OFF | SKIP)", "Turns replies off, for good or for one command."),
        Command::new("no-evict", 3, |cx, args| client::switch(cx, args, Mode::NO_EVICT)).flags(&[ADMIN, OWN])
            .doc("7.0.0", "(ON | OFF)", "Exempts this connection from maxmemory-clients."),
        Command::new("no-touch", 3, |cx, args| client::switch(cx, args, Mode::NO_TOUCH)).flags(&[OWN])
            .doc("7.2.0", "(ON | OFF)", "Keeps this connection's reads from counting as uses of keys."),
        Command::new("capa", -3, client::capa).flags(&[OWN, ALLOW_BUSY])
            .doc("8.0.0", "capability...", "Says what this client understands, such as redirect."),
        Command::new("import-source", 3, client::import_source).flags(&[OWN])
            .doc("8.1.0", "(ON | OFF)", "Under import-mode, lets this connection see keys that have expired."),
        Command::new("list", -2, others::list).flags(&[ADMIN, OWN])
            .doc("2.4.0", concat!("[", filters!(), "]..."), "Describes the connections that match every filter.")
            .tips(tips::VARYING),
        Command::new("kill", -3, others::kill).flags(&[ADMIN, OWN])
            .doc("2.4.0", concat!("(address | (", filters!(), ")...)"), "Closes the connections that match every filter."),
        Command::new("unblock", -3, others::unblock).flags(&[ADMIN, OWN])
            .doc("5.0.0", "id:int [TIMEOUT | ERROR]", "Ends another connection's wait."),
        Command::new("pause", -3, others::pause).flags(&[ADMIN, OWN])
            .doc("3.0.0", "milliseconds:int [WRITE | ALL]", "Holds commands back for a while."),
        Command::new("unpause", 2, others::unpause).flags(&[ADMIN, OWN])
            .doc("6.2.0", "", "Ends a pause early."),
        Command::new("tracking", -3, tracking::tracking).flags(&[OWN])
            .doc("6.0.0", "(ON | OFF) [REDIRECT id:int] [PREFIX prefix]... [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
                "Asks to be told when keys that this connection may have cached change."),
        Command::new("caching", 3, tracking::caching).flags(&[OWN, STEERS_TRACKING])
            .doc("6.0.0", "(YES | NO)", "Says whether to track the next command's keys."),
        Command::new("getredir", 2, tracking::getredir).flags(&[OWN])
            .doc("6.0.0", "", "Gives the connection that receives this one's invalidations."),
        Command::new("trackinginfo", 2, tracking::trackinginfo).flags(&[OWN])
            .doc("6.2.0", "", "Describes this connection's tracking."),
    ]).doc("2.4.0", "", "Looks at and controls connections."),
]};

fn ping(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.len() > 1 {
        return Err(Error::wrong_arity("ping"));
    }
    let message = args.optional();
    if cx.session.subscriptions.is_some() && !cx.reply.is_resp3() {
        cx.reply.bulks([b"pong", message.unwrap_or_default()]);
    } else if let Some(message) = message {
        cx.reply.bulk(message);
    } else {
        cx.reply.raw(b"+PONG\r\n");
    }
    Ok(())
}

fn echo(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.reply.blob(args.blob()?);
    Ok(())
}

/// A primary may have more databases than we do.
fn check_database(config: &Config, args: &mut Args) -> Outcome {
    args.integer_or(0..config.databases as i64, Error::DB_OUT_OF_RANGE)?;
    Ok(())
}

fn select(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.session.db = parse_database(cx, args)?;
    cx.reply.ok();
    Ok(())
}

fn quit(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.session.mode |= Mode::CLOSE_AFTER_REPLY;
    cx.reply.ok();
    Ok(())
}

fn reset(cx: &mut Context, _: &mut Args) -> Outcome {
    if cx.session.role != Role::Client {
        return Err("ERR can only reset normal client connections".into());
    }
    cx.engine.reset_modes(cx.session);
    cx.engine.log_out(cx.session);
    cx.session.db = 0;
    if let Some(labels) = &mut cx.session.labels {
        labels.name.clear();
    }
    cx.reply.set_protocol(Protocol::Resp2);
    cx.reply.status("RESET");
    Ok(())
}
