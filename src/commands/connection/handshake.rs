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
    for index in 1..args.request().len() {
        cx.redact(index);
    }
    let name = if args.len() > 1 {
        args.bytes()?
    } else if cx.engine.acl.default_user().borrow().needs_no_password {
        return Err(NO_PASSWORD.into());
    } else {
        DEFAULT_USER
    };
    let password = args.bytes()?;
    args.end()?;
    cx.log_in(name, password)?;
    cx.reply.ok();
    Ok(())
}

/// Hides a user's name at `index`, and the password after it.
fn redact_credentials(cx: &mut Context, index: usize) {
    cx.redact(index);
    cx.redact(index + 1);
}

pub fn hello(cx: &mut Context, args: &mut Args) -> Outcome {
    // This comes first, since a request that is refused is shown to monitors too.
    let is_auth = |word: &[u8]| word.eq_ignore_ascii_case(b"AUTH");
    if let Some(index) = args.request().iter().position(is_auth) {
        redact_credentials(cx, index + 1);
    }
    let protocol = if args.is_empty() {
        cx.reply.protocol()
    } else {
        parse_protocol(args)?
    };
    let mut credentials = None;
    let mut name = None;
    while let Some(option) = args.option() {
        match &*option {
            b"AUTH" if args.len() >= 2 => {
                redact_credentials(cx, args.position());
                credentials = Some((args.bytes()?, args.bytes()?));
            }
            b"SETNAME" if !args.is_empty() => name = Some(checked_name(args.bytes()?)?),
            _ => {
                let problem = b"ERR Syntax error in HELLO option '";
                return Err(Error::join(&[problem, option.raw, b"'"]));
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
    describe_server(cx);
    Ok(())
}

fn parse_protocol(args: &mut Args) -> Outcome<Protocol> {
    match args.integer_or(.., "ERR Protocol version is not an integer or out of range")? {
        2 => Ok(Protocol::Resp2),
        3 => Ok(Protocol::Resp3),
        _ => Err("NOPROTO unsupported protocol version".into()),
    }
}

fn describe_server(cx: &mut Context) {
    let version = if cx.reply.is_resp3() { 3 } else { 2 };
    let role = if cx.engine.replication.is_replica() {
        "replica"
    } else {
        "master"
    };
    let has_zone = !cx.engine.config.availability_zone.is_empty();
    cx.reply.map(7 + usize::from(has_zone));
    cx.reply.field("server").bulk("redis");
    cx.reply.field("version").bulk(crate::REDIS_VERSION);
    cx.reply.field("proto").integer(version);
    cx.reply.field("id").integer(cx.session.handle.id as i64);
    cx.reply.field("mode").bulk("standalone");
    cx.reply.field("role").bulk(role);
    cx.reply.field("modules").array(0);
    if has_zone {
        cx.reply
            .field("availability_zone")
            .bulk(&cx.engine.config.availability_zone);
    }
}
