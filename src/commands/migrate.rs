//! `MIGRATE`: sending keys to another server as `RESTORE` requests.

use std::time::Duration;

use super::dump::serialize;
use super::prelude::*;
use crate::engine::args::{Keyword, integer};
use crate::engine::command::keys::{Begin, Extent, KeySpec};
use crate::persistence::migration::{Link, Reply, Target};
use crate::resp::{Request, encode_request};
use crate::sys::random::HashSet;
use crate::text::lossy;

const MOVED: KeyFlags = KeyFlags::of(&[RW, ACCESS, DELETE]);
const MIGRATE_KEY: usize = 3;
const MIGRATE_OPTIONS: usize = 6;
/// Requests sent before their replies are read, so that neither side's buffers can fill up.
const MIGRATE_WINDOW: usize = 512;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

const KEY_NOT_EMPTY: Error = Error::new(
    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string",
);
const CANNOT_CONNECT: Error = Error::new("IOERR error or timeout connecting to the client");
const CANNOT_WRITE: Error = Error::new("IOERR error or timeout writing to target instance");
const CANNOT_READ: Error = Error::new("IOERR error or timeout reading to target instance");

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "generic", categories: category::KEYSPACE, commands: &[
    Command::new("migrate", -6, migrate).flags(&[WRITE]).acl(&[category::DANGEROUS])
        .keys(&[key(MIGRATE_KEY, &[MOVED]), KeySpec {
            flags: KeyFlags::of(&[MOVED, INCOMPLETE]),
            begin: Begin::Keyword("KEYS", -2),
            extent: Extent::Range { last: -1, step: 1, limit: 0 },
        }])
        .key_finder(find_migrated_keys)
        .doc("2.6.0",
            "host port:int key destination-db:int timeout:int [COPY] [REPLACE] \
            [AUTH password | AUTH2 username password] [KEYS key...]",
            "Sends keys to another server, while every client waits.")
        .tips(tips::VARYING),
]};

fn find_migrated_keys(request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) {
    let mut index = MIGRATE_OPTIONS;
    while let Some(option) = request.get(index) {
        match &*Keyword::new(option) {
            b"KEYS" => {
                if request.get(MIGRATE_KEY) == Some(b"") {
                    for position in index + 1..request.len() {
                        visit(position, MOVED);
                    }
                }
                return;
            }
            b"AUTH" => index += 2,
            b"AUTH2" => index += 3,
            _ => index += 1,
        }
    }
    visit(MIGRATE_KEY, MOVED);
}

struct Migration<'a> {
    target: Target,
    db: i64,
    timeout: Duration,
    keeps_keys: bool,
    replaces: bool,
    credentials: Option<Request<'a>>,
    keys: Request<'a>,
}

enum Failure {
    /// The link is in an unknown state, and must be closed.
    LinkBroken(Error),
    /// Every request that was sent has been answered, so the link can be used again.
    Refused(Error),
}

fn parse_migration<'a>(cx: &mut Context, args: &mut Args<'a>) -> Outcome<Migration<'a>> {
    let host = args.bytes()?;
    let port = args.bytes()?;
    let mut keys = args.take(1)?;
    let db = args.bytes()?;
    let timeout = args.bytes()?;

    let mut keeps_keys = false;
    let mut replaces = false;
    let mut credentials = None;
    while let Some(option) = args.option() {
        match &*option {
            b"COPY" => keeps_keys = true,
            b"REPLACE" => replaces = true,
            b"AUTH" => credentials = Some(take_secrets(cx, args, 1)?),
            b"AUTH2" => credentials = Some(take_secrets(cx, args, 2)?),
            b"KEYS" if keys.get(0) == Some(b"") => keys = args.rest(),
            b"KEYS" => return Err(KEY_NOT_EMPTY),
            _ => return Err(Error::SYNTAX),
        }
    }

    let timeout = match integer(timeout)? {
        millis @ 1.. => Duration::from_millis(millis.unsigned_abs()),
        _ => DEFAULT_TIMEOUT,
    };
    let target = Target {
        host: lossy(host).into(),
        port: u16::try_from(integer(port)?).map_err(|_| Error::NOT_AN_INTEGER)?,
        uses_tls: cx.engine.config.tls_cluster,
    };
    Ok(Migration {
        target,
        db: integer(db)?,
        timeout,
        keeps_keys,
        replaces,
        credentials,
        keys,
    })
}

fn take_secrets<'a>(cx: &mut Context, args: &mut Args<'a>, count: usize) -> Outcome<Request<'a>> {
    for index in args.position()..args.position() + count {
        cx.redact(index);
    }
    args.take(count)
}

fn migrate(cx: &mut Context, args: &mut Args) -> Outcome {
    let migration = parse_migration(cx, args)?;
    let keys = existing_keys(cx, migration.keys);
    if keys.is_empty() {
        cx.reply.status("NOKEY");
        return Ok(());
    }

    let mut link = open_link(cx, &migration)?;
    let mut arrived = Vec::new();
    let outcome = transfer(cx, &mut link, &migration, &keys, &mut arrived);
    if !matches!(outcome, Err(Failure::LinkBroken(_))) {
        let capacity = cx.engine.connection_pool_size();
        let links = cx.engine.persistence.migration_links();
        links.keep(migration.target, link, capacity, cx.engine.clock.now());
    }

    // The keys that arrived go even if others did not.
    if !migration.keeps_keys && !arrived.is_empty() {
        let lazily = cx.engine.config.lazyfree_lazy_server_del;
        for key in &arrived {
            cx.db.delete(key, lazily);
        }
        cx.engine
            .effects
            .propagate_as_iter([&b"DEL"[..]].iter().chain(&arrived));
    }
    if let Err(Failure::LinkBroken(error) | Failure::Refused(error)) = outcome {
        return Err(error);
    }
    cx.reply.ok();
    Ok(())
}

/// Each of them once, in the order in which they were named.
fn existing_keys<'a>(cx: &mut Context, named: Request<'a>) -> Vec<&'a [u8]> {
    let mut seen = HashSet::default();
    let mut keys = Vec::new();
    for key in named.iter() {
        if seen.insert(key) && cx.db.read_entry(key).is_some() {
            keys.push(key);
        }
    }
    keys
}

fn open_link(cx: &mut Context, migration: &Migration) -> Outcome<Link> {
    let target = &migration.target;
    if let Some(link) = cx.engine.persistence.migration_links().take(target) {
        return Ok(link);
    }
    let now = cx.engine.clock.now();
    let stream = cx.io.connect_blocking(
        &target.host,
        target.port,
        target.uses_tls,
        migration.timeout,
        now,
    );
    stream.map(Link::new).map_err(|_| CANNOT_CONNECT)
}

/// Sends every key even if the target refuses some, and then fails with the first refusal.
fn transfer<'k>(
    cx: &mut Context,
    link: &mut Link,
    migration: &Migration,
    keys: &[&'k [u8]],
    arrived: &mut Vec<&'k [u8]>,
) -> Result<(), Failure> {
    // These are answered before any key is sent: else a failure could put keys in the wrong database.
    if let Some(credentials) = migration.credentials {
        let mut arguments = vec![&b"AUTH"[..]];
        arguments.extend(credentials.iter());
        call(link, &arguments, migration.timeout)?;
    }
    call(
        link,
        &[b"SELECT", &Numeral::integer(migration.db)],
        migration.timeout,
    )?;

    let mut first_refusal = None;
    for window in keys.chunks(MIGRATE_WINDOW) {
        let mut requests = Vec::new();
        for key in window {
            encode_restore(cx, &mut requests, key, migration.replaces).map_err(Failure::Refused)?;
        }
        send(link, &requests, migration.timeout)?;
        for key in window {
            match receive(link) {
                Ok(()) => arrived.push(key),
                Err(broken @ Failure::LinkBroken(_)) => return Err(broken),
                Err(refusal) => first_refusal = first_refusal.or(Some(refusal)),
            }
        }
    }
    first_refusal.map_or(Ok(()), Err)
}

fn encode_restore(cx: &mut Context, requests: &mut Vec<u8>, key: &[u8], replaces: bool) -> Outcome {
    let now = cx.db.now();
    let entry = cx.db.find_or_expire(key).ok_or(Error::NO_SUCH_KEY)?;
    let ttl = Numeral::integer(entry.expiry().map_or(0, |at| at.saturating_sub(now).max(1)));
    let payload = serialize(entry, &cx.engine.config)?;
    let mut arguments = vec![&b"RESTORE"[..], key, &ttl, &payload];
    if replaces {
        arguments.push(b"REPLACE");
    }
    encode_request(requests, arguments.iter());
    Ok(())
}

fn call(link: &mut Link, arguments: &[&[u8]], timeout: Duration) -> Result<(), Failure> {
    let mut request = Vec::new();
    encode_request(&mut request, arguments.iter());
    send(link, &request, timeout)?;
    receive(link)
}

fn send(link: &mut Link, requests: &[u8], timeout: Duration) -> Result<(), Failure> {
    link.send(requests, timeout)
        .map_err(|_| Failure::LinkBroken(CANNOT_WRITE))
}

fn receive(link: &mut Link) -> Result<(), Failure> {
    match link.receive() {
        Ok(Reply::Status) => Ok(()),
        Ok(Reply::Error(text)) => {
            let error = Error::join(&[b"ERR Target instance replied with error: ", &text]);
            Err(Failure::Refused(error))
        }
        Err(_) => Err(Failure::LinkBroken(CANNOT_READ)),
    }
}
