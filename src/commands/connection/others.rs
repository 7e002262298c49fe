//! The subcommands of `CLIENT` about other connections.

use std::mem::discriminant;
use std::rc::Rc;

use crate::acl::UserRef;
use crate::commands::prelude::*;
use crate::config::ClientClass;
use crate::engine::Engine;
use crate::engine::blocking::{Reason, Timeout};
use crate::engine::clients::Handle;
use crate::engine::pause::{Purpose, Scope};
use crate::engine::session::{Mode, Role, Session};

enum Filter<'a> {
    Id(u64),
    /// `None` is the link to our primary.
    Class(Option<ClientClass>),
    User(UserRef),
    Address(&'a [u8]),
    LocalAddress(&'a [u8]),
    MinAgeSeconds(u64),
}

impl<'a> Filter<'a> {
    fn parse(cx: &Context, option: &[u8], args: &mut Args<'a>) -> Outcome<Self> {
        Ok(match option {
            b"ID" => {
                Self::Id(args.integer_or(1.., "ERR client-id should be greater than 0")? as u64)
            }
            b"TYPE" => Self::class(args.bytes()?)?,
            b"ADDR" => Self::Address(args.bytes()?),
            b"LADDR" => Self::LocalAddress(args.bytes()?),
            b"USER" => {
                let name = args.bytes()?;
                let unknown = || Error::join(&[b"ERR No such user '", name, b"'"]);
                Self::User(cx.engine.acl.user(name).ok_or_else(unknown)?.clone())
            }
            b"MAXAGE" => {
                match args.integer_or(.., "ERR maxage is not an integer or out of range")? {
                    ..=0 => return Err("ERR maxage should be greater than 0".into()),
                    age => Self::MinAgeSeconds(age as u64),
                }
            }
            _ => return Err(Error::SYNTAX),
        })
    }

    fn class(word: &[u8]) -> Outcome<Self> {
        match ClientClass::parse(word) {
            None if !word.eq_ignore_ascii_case(b"master") => {
                Err(Error::join(&[b"ERR Unknown client type '", word, b"'"]))
            }
            class => Ok(Self::Class(class)),
        }
    }

    fn matches(&self, session: &Session, engine: &Engine) -> bool {
        match self {
            Self::Id(id) => session.handle.id == *id,
            Self::Class(class) => {
                *class == (session.role != Role::Primary).then(|| session.class())
            }
            Self::User(user) => session
                .user
                .as_ref()
                .is_some_and(|own| Rc::ptr_eq(own, user)),
            Self::Address(address) => session.addresses(&engine.config).0.as_bytes() == *address,
            Self::LocalAddress(address) => {
                session.addresses(&engine.config).1.as_bytes() == *address
            }
            Self::MinAgeSeconds(age) => {
                (engine.clock.millis() - session.connected_at) / 1000 >= *age
            }
        }
    }
}

/// The clients that pass every filter, the caller included, oldest first.
fn matching(cx: &Context, filters: &[Filter]) -> Vec<Handle> {
    let session_of = |handle| {
        if handle == cx.session.handle {
            Some(&*cx.session)
        } else {
            cx.engine.clients.get(handle).map(|client| &client.session)
        }
    };
    let passes = |session: &Session| {
        filters
            .iter()
            .all(|filter| filter.matches(session, cx.engine))
    };
    cx.engine
        .clients
        .handles()
        .filter(|&handle| session_of(handle).is_some_and(passes))
        .collect()
}

pub fn list(cx: &mut Context, args: &mut Args) -> Outcome {
    let mut handles = Vec::new();
    if args.len() == 2 && args.accept("TYPE") {
        handles = matching(cx, &[Filter::class(args.bytes()?)?]);
    } else if args.len() >= 2 && args.accept("ID") {
        while !args.is_empty() {
            let id = args.integer_or(.., "ERR Invalid client ID")?;
            handles.extend(cx.engine.clients.with_id(id as u64));
        }
    } else {
        args.end()?;
        handles = matching(cx, &[]);
    }
    // The text doubles as it grows, and is then copied into the reply.
    let room = cx.room();
    let mut text = String::new();
    for handle in handles {
        let line = if handle == cx.session.handle {
            cx.describe_self()
        } else {
            cx.engine.describe(handle)
        };
        if text.len() > room / 3 || text.try_reserve(line.len() + 1).is_err() {
            return Err(Error::too_large(
                "OOM the list of clients is too long for the server's memory",
            ));
        }
        text += &line;
        text.push('\n');
    }
    cx.reply.text(text);
    Ok(())
}

pub fn kill(cx: &mut Context, args: &mut Args) -> Outcome {
    if args.len() == 1 {
        if close_matching(cx, &[Filter::Address(args.bytes()?)], false) == 0 {
            return Err("ERR No such client".into());
        }
        cx.reply.ok();
        return Ok(());
    }
    let (mut filters, mut spares_self) = (Vec::new(), true);
    while let Some(option) = args.option() {
        if &*option == b"SKIPME" {
            spares_self = args.accept("YES");
            if !spares_self && !args.accept("NO") {
                return Err(Error::SYNTAX);
            }
        } else {
            // Of several filters of one kind, the last one counts.
            let filter = Filter::parse(cx, &option, args)?;
            filters.retain(|earlier| discriminant(earlier) != discriminant(&filter));
            filters.push(filter);
        }
    }
    let count = close_matching(cx, &filters, spares_self);
    cx.reply.count(count);
    Ok(())
}

fn close_matching(cx: &mut Context, filters: &[Filter], spares_self: bool) -> usize {
    let mut handles = matching(cx, filters);
    handles.retain(|&handle| !spares_self || handle != cx.session.handle);
    for &handle in &handles {
        if handle == cx.session.handle {
            cx.session.mode |= Mode::CLOSE_AFTER_REPLY
        } else {
            cx.engine.close(handle)
        }
    }
    cx.io.hang_up(cx.engine);
    handles.len()
}

pub fn unblock(cx: &mut Context, args: &mut Args) -> Outcome {
    let id = args.bytes()?;
    let with_error = match args.option().as_deref() {
        _ if !args.is_empty() => return Err(Error::subcommand_syntax(args.request())),
        None | Some(b"TIMEOUT") => false,
        Some(b"ERROR") => true,
        _ => return Err("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR".into()),
    };
    let clients = &cx.engine.clients;
    let is_blocked = |handle: &Handle| {
        let wait = clients
            .get(*handle)
            .and_then(|client| client.session.wait.as_ref());
        wait.is_some_and(|wait| !matches!(wait.reason, Reason::Paused | Reason::Shutdown))
    };
    let blocked = clients
        .with_id(crate::engine::args::integer(id)? as u64)
        .filter(is_blocked);
    match blocked {
        Some(handle) if with_error => cx.core().fail_waiter(
            handle,
            "UNBLOCKED client unblocked via CLIENT UNBLOCK".into(),
        ),
        Some(handle) => cx.core().time_out(handle),
        None => {}
    }
    cx.reply.flag(blocked.is_some());
    Ok(())
}

pub fn pause(cx: &mut Context, args: &mut Args) -> Outcome {
    let duration = args.bytes()?;
    let scope = match args.option().as_deref() {
        _ if !args.is_empty() => return Err(Error::subcommand_syntax(args.request())),
        None | Some(b"ALL") => Scope::All,
        Some(b"WRITE") => Scope::Writes,
        _ => return Err("ERR CLIENT PAUSE mode must be WRITE or ALL".into()),
    };
    let until = cx.engine.clock.millis() + Timeout::from_millis(duration, cx.db.now())?.millis();
    cx.engine.pause.begin(Purpose::Command, scope, until);
    cx.reply.ok();
    Ok(())
}

pub fn unpause(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.engine.pause.end(Purpose::Command);
    cx.reply.ok();
    Ok(())
}
