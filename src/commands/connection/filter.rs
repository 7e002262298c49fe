//! How `CLIENT LIST` and `CLIENT KILL` pick connections.

use std::collections::BTreeSet;
use std::mem::discriminant;
use std::rc::Rc;
use std::time::Duration;

use crate::acl::UserRef;
use crate::commands::prelude::*;
use crate::config::ClientClass;
use crate::engine::Engine;
use crate::engine::clients::{Mode, Session};
use crate::sys::connection::{Endpoints, Handle};
use crate::text::number::parse_i64;

/// Every flag that Valkey can show, though no client of ours has some of them.
const FLAG_LETTERS: &[u8] = b"AbBcdeEiIMNOPrRStTuUx";
const CAPABILITY_LETTERS: &[u8] = b"r";

/// A client must pass all of them.
pub struct Filters<'a> {
    filters: Vec<Filter<'a>>,
    skips_caller: bool,
}

struct Filter<'a> {
    condition: Condition<'a>,
    is_negated: bool,
}

enum Condition<'a> {
    Id(BTreeSet<u64>),
    Type(ClientType),
    User(UserRef),
    Address(&'a [u8]),
    LocalAddress(&'a [u8]),
    Ip(&'a [u8]),
    MinAge(Duration),
    MinIdle(Duration),
    Name(&'a [u8]),
    Library(&'a [u8]),
    LibraryVersion(&'a [u8]),
    Database(usize),
    /// It has all of these.
    Flags(BTreeSet<u8>),
    Capabilities(BTreeSet<u8>),
}

#[derive(PartialEq)]
enum ClientType {
    Primary,
    Class(ClientClass),
}

impl<'a> Filters<'a> {
    /// `skips_caller` holds unless there is a `SKIPME`.
    pub fn parse(cx: &Context, args: &mut Args<'a>, skips_caller: bool) -> Outcome<Self> {
        let mut parsed = Self {
            filters: Vec::new(),
            skips_caller,
        };
        while let Some(option) = args.option() {
            match &*option {
                b"SKIPME" => parsed.skips_caller = parse_yes_or_no(args)?,
                b"NOT-MAXAGE" | b"NOT-IDLE" => return Err(Error::SYNTAX),
                name => {
                    let negated = name.strip_prefix(b"NOT-");
                    let condition = Condition::parse(cx, negated.unwrap_or(name), args)?;
                    parsed.add(condition, negated.is_some());
                }
            }
        }
        Ok(parsed)
    }

    pub fn of_address(address: &'a [u8]) -> Self {
        let mut only = Self {
            filters: Vec::new(),
            skips_caller: false,
        };
        only.add(Condition::Address(address), false);
        only
    }

    /// Of several filters of one kind, the last one counts.
    fn add(&mut self, condition: Condition<'a>, is_negated: bool) {
        self.filters.retain(|earlier| {
            earlier.is_negated != is_negated
                || discriminant(&earlier.condition) != discriminant(&condition)
        });
        self.filters.push(Filter {
            condition,
            is_negated,
        });
    }

    /// Oldest first.
    pub fn matching(&self, cx: &Context) -> Vec<Handle> {
        let engine = &*cx.engine;
        let mut found = Vec::new();
        for handle in engine.clients.handles() {
            // The caller is checked out of the table while its command runs.
            let session = match engine.clients.get(handle) {
                Some(client) => &client.session,
                None if handle == cx.session.handle && !self.skips_caller => &*cx.session,
                None => continue,
            };
            let passes =
                |filter: &Filter| filter.condition.holds(session, engine) != filter.is_negated;
            if self.filters.iter().all(passes) {
                found.push(handle);
            }
        }
        found
    }
}

impl<'a> Condition<'a> {
    /// Reads the value that follows `option`.
    fn parse(cx: &Context, option: &[u8], args: &mut Args<'a>) -> Outcome<Self> {
        Ok(match option {
            b"ID" => Self::Id(parse_ids(args)?),
            b"TYPE" => Self::Type(ClientType::parse(args.bytes()?)?),
            b"USER" => Self::User(parse_user(cx, args.bytes()?)?),
            b"ADDR" => Self::Address(args.bytes()?),
            b"LADDR" => Self::LocalAddress(args.bytes()?),
            b"IP" => Self::Ip(args.bytes()?),
            b"MAXAGE" => Self::MinAge(parse_seconds(args, "maxage")?),
            b"IDLE" => Self::MinIdle(parse_seconds(args, "idle")?),
            b"NAME" => Self::Name(args.bytes()?),
            b"LIB-NAME" => Self::Library(args.bytes()?),
            b"LIB-VER" => Self::LibraryVersion(args.bytes()?),
            b"DB" => Self::Database(parse_database(cx, args)?),
            b"FLAGS" => Self::Flags(parse_letters(args, FLAG_LETTERS, "flags")?),
            b"CAPA" => Self::Capabilities(parse_letters(args, CAPABILITY_LETTERS, "capa")?),
            _ => return Err(Error::SYNTAX),
        })
    }

    fn holds(&self, session: &Session, engine: &Engine) -> bool {
        let now = engine.clock.now();
        let labels = session.labels.as_deref();
        // An empty label is one that was never set, and matches nothing.
        let is_label = |label: &[u8], wanted: &[u8]| !label.is_empty() && label == wanted;
        match self {
            Self::Id(ids) => ids.contains(&session.handle.id),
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
            Self::Ip(wanted) => match session.socket.endpoints {
                Endpoints::Tcp { peer, .. } => peer.ip().to_string().as_bytes() == *wanted,
                Endpoints::Unix | Endpoints::None => false,
            },
            Self::MinAge(age) => now - session.connected_at >= *age,
            Self::MinIdle(idle) => now - session.active_at >= *idle,
            Self::Name(wanted) => is_label(session.name(), wanted),
            Self::Library(wanted) => labels.is_some_and(|labels| is_label(&labels.library, wanted)),
            Self::LibraryVersion(wanted) => {
                labels.is_some_and(|labels| is_label(&labels.library_version, wanted))
            }
            Self::Database(db) => session.db == *db,
            Self::Flags(wanted) => {
                let letters = engine.flag_letters(session).into_bytes();
                wanted.iter().all(|letter| letters.contains(letter))
            }
            Self::Capabilities(wanted) => {
                wanted.is_empty() || session.mode.contains(Mode::TAKES_REDIRECTS)
            }
        }
    }
}

impl ClientType {
    fn parse(word: &[u8]) -> Outcome<Self> {
        if word.eq_ignore_ascii_case(b"master") || word.eq_ignore_ascii_case(b"primary") {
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

fn parse_yes_or_no(args: &mut Args) -> Outcome<bool> {
    match &*args.keyword()? {
        b"YES" => Ok(true),
        b"NO" => Ok(false),
        _ => Err(Error::SYNTAX),
    }
}

/// Reads one id, and then any further numbers.
fn parse_ids(args: &mut Args) -> Outcome<BTreeSet<u64>> {
    if args.is_empty() {
        return Err(Error::SYNTAX);
    }
    let mut ids = BTreeSet::new();
    while ids.is_empty() || args.peek().and_then(parse_i64).is_some() {
        let id = args.integer_or(1.., "ERR client-id should be greater than 0")?;
        ids.insert(id as u64);
    }
    Ok(ids)
}

fn parse_user(cx: &Context, name: &[u8]) -> Outcome<UserRef> {
    let user = cx.engine.acl.user(name).cloned();
    user.ok_or_else(|| Error::join(&[b"ERR No such user '", name, b"'"]))
}

fn parse_seconds(args: &mut Args, name: &str) -> Outcome<Duration> {
    let seconds = args.integer_or(.., format!("ERR {name} is not an integer or out of range"))?;
    if seconds <= 0 {
        return Err(format!("ERR {name} should be greater than 0").into());
    }
    Ok(Duration::from_secs(seconds as u64))
}

fn parse_database(cx: &Context, args: &mut Args) -> Outcome<usize> {
    let db = args.integer_or(.., "ERR DB is not an integer or out of range")?;
    let last = cx.engine.config.databases - 1;
    match usize::try_from(db) {
        Ok(db) if db <= last => Ok(db),
        _ => Err(format!("ERR DB number should be between 0 and {last}").into()),
    }
}

fn parse_letters(args: &mut Args, known: &[u8], what: &str) -> Outcome<BTreeSet<u8>> {
    let given = args.bytes()?;
    let mut letters = BTreeSet::new();
    for letter in given {
        if !known.contains(letter) {
            let problem = format!("ERR Unknown {what} found in the provided filter: ");
            return Err(Error::join(&[problem.as_bytes(), given]));
        }
        letters.insert(*letter);
    }
    Ok(letters)
}
