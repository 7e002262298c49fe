//! How `CLIENT LIST` and `CLIENT KILL` pick connections.

use std::rc::Rc;
use std::time::Duration;

use crate::acl::UserRef;
use crate::commands::prelude::*;
use crate::config::ClientClass;
use crate::engine::Engine;
use crate::engine::clients::Session;
use crate::sys::connection::Handle;

pub enum Filter<'a> {
    Id(u64),
    Type(ClientType),
    User(UserRef),
    Address(&'a [u8]),
    LocalAddress(&'a [u8]),
    MinAge(Duration),
}

#[derive(PartialEq)]
pub enum ClientType {
    Primary,
    Class(ClientClass),
}

impl ClientType {
    pub fn parse(word: &[u8]) -> Outcome<Self> {
        if word.eq_ignore_ascii_case(b"master") {
            return Ok(Self::Primary);
        }
        match ClientClass::parse(word) {
            Some(class) => Ok(Self::Class(class)),
            None => Err(Error::join(&[b"ERR Unknown client type '", word, b"'"])),
        }
    }

    fn of(session: &Session) -> Self {
        match session.role {
            Role::Primary => Self::Primary,
            _ => Self::Class(session.class()),
        }
    }
}

impl<'a> Filter<'a> {
    /// Reads the value that follows `option`.
    pub fn parse(cx: &Context, option: &[u8], args: &mut Args<'a>) -> Outcome<Self> {
        match option {
            b"ID" => {
                let id = args.integer_or(1.., "ERR client-id should be greater than 0")?;
                Ok(Self::Id(id as u64))
            }
            b"TYPE" => Ok(Self::Type(ClientType::parse(args.bytes()?)?)),
            b"ADDR" => Ok(Self::Address(args.bytes()?)),
            b"LADDR" => Ok(Self::LocalAddress(args.bytes()?)),
            b"USER" => {
                let name = args.bytes()?;
                match cx.engine.acl.user(name) {
                    Some(user) => Ok(Self::User(user.clone())),
                    None => Err(Error::join(&[b"ERR No such user '", name, b"'"])),
                }
            }
            b"MAXAGE" => {
                let seconds =
                    args.integer_or(.., "ERR maxage is not an integer or out of range")?;
                if seconds <= 0 {
                    return Err("ERR maxage should be greater than 0".into());
                }
                Ok(Self::MinAge(Duration::from_secs(seconds as u64)))
            }
            _ => Err(Error::SYNTAX),
        }
    }

    fn matches(&self, session: &Session, engine: &Engine) -> bool {
        match self {
            Self::Id(id) => session.handle.id == *id,
            Self::Type(wanted) => ClientType::of(session) == *wanted,
            Self::User(wanted) => {
                let user = session.user.as_ref();
                user.is_some_and(|user| Rc::ptr_eq(user, wanted))
            }
            Self::Address(wanted) => {
                let (peer, _) = session.addresses(&engine.config);
                peer.as_bytes() == *wanted
            }
            Self::LocalAddress(wanted) => {
                let (_, local) = session.addresses(&engine.config);
                local.as_bytes() == *wanted
            }
            Self::MinAge(age) => engine.clock.now() - session.connected_at >= *age,
        }
    }
}

/// The clients that pass every filter, the caller included, oldest first.
pub fn matching(cx: &Context, filters: &[Filter]) -> Vec<Handle> {
    let engine = &*cx.engine;
    let mut found = Vec::new();
    for handle in engine.clients.handles() {
        // The caller is checked out of the table while its command runs.
        let session = match engine.clients.get(handle) {
            Some(client) => &client.session,
            None if handle == cx.session.handle => &*cx.session,
            None => continue,
        };
        if filters.iter().all(|filter| filter.matches(session, engine)) {
            found.push(handle);
        }
    }
    found
}
