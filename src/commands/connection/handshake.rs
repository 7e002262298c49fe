//! `AUTH` and `HELLO`.

use super::client::checked_name;
use crate::acl::DEFAULT_USER;
use crate::commands::prelude::*;
use crate::resp::Protocol;

const NO_PASSWORD: &str = "ERR AUTH <password> called without any password configured for the default user. \
    Are you sure your configuration is correct?";
const NOT_AUTHENTICATED: &str = "NOAUTH HELLO must be called with the client already authenticated, otherwise \
    the HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP \
    protocol version at the same time";

pub fn auth(cx: &mut Context, args: &mut Args) -> Outcome {
    (1..args.request().len()).for_each(|index| cx.redact(index));
    let (name, password) = match (args.bytes()?, args.optional()) {
        (name, Some(password)) => (name, password),
        _ if cx.engine.acl.default_user().borrow().needs_no_password => {
            return Err(NO_PASSWORD.into());
        }
        (password, None) => (DEFAULT_USER, password),
    };
    args.end()?;
    cx.log_in(name, password)?;
    cx.reply.ok();
    Ok(())
}

pub fn hello(cx: &mut Context, args: &mut Args) -> Outcome {
    // This comes first, since a request that is refused is shown to monitors too.
    let after_auth = args
        .request()
        .iter()
        .position(|word| word.eq_ignore_ascii_case(b"AUTH"));
    after_auth.inspect(|&auth| (auth + 1..auth + 3).for_each(|index| cx.redact(index)));
    let version = match args.peek() {
        Some(_) => args.integer_or(.., "ERR Protocol version is not an integer or out of range")?,
        None => 2 + i64::from(cx.reply.is_resp3()),
    };
    let protocol = match version {
        2 => Protocol::Resp2,
        3 => Protocol::Resp3,
        _ => return Err("NOPROTO unsupported protocol version".into()),
    };
    let (mut credentials, mut name) = (None, None);
    while let Some(option) = args.option() {
        match &*option {
            b"AUTH" if args.len() >= 2 => {
                (args.position()..args.position() + 2).for_each(|index| cx.redact(index));
                credentials = Some((args.bytes()?, args.bytes()?));
            }
            b"SETNAME" if !args.is_empty() => name = Some(checked_name(args.bytes()?)?),
            _ => {
                return Err(Error::join(&[
                    b"ERR Syntax error in HELLO option '",
                    option.raw,
                    b"'",
                ]));
            }
        }
    }
    if let Some((username, password)) = credentials {
        cx.log_in(username, password)?;
    }
    if !cx.engine.is_authenticated(cx.session) {
        return Err(NOT_AUTHENTICATED.into());
    }
    if let Some(name) = name {
        cx.session.labels.get_or_insert_default().name = name;
    }
    cx.reply.set_protocol(protocol);
    cx.reply.map(7);
    cx.reply.field("server").bulk("redis");
    cx.reply.field("version").bulk(crate::REDIS_VERSION);
    cx.reply.field("proto").integer(version);
    cx.reply.field("id").integer(cx.session.handle.id as i64);
    cx.reply.field("mode").bulk("standalone");
    cx.reply.field("role").bulk(if cx.engine.status.is_replica {
        "replica"
    } else {
        "master"
    });
    cx.reply.field("modules").array(0);
    Ok(())
}
