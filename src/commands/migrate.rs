//! `MIGRATE`: sending keys to another server as `RESTORE` requests.

use std::collections::HashSet;
use std::io;
use std::time::Duration;

use super::dump::serialize;
use super::prelude::*;
use crate::engine::args::{Keyword, integer};
use crate::engine::command::keys::{Begin, Extent, KeySpec};
use crate::persistence::migration::{Link, Target};
use crate::resp::{Request, encode_request};
use crate::text::lossy;

const MOVED: KeyFlags = KeyFlags::of(&[RW, ACCESS, DELETE]);
const MIGRATE_KEY: usize = 3;
const MIGRATE_OPTIONS: usize = 6;
/// Requests sent before their replies are read, so that neither side's buffers can fill up.
const MIGRATE_WINDOW: usize = 512;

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
        index += match &*Keyword::new(option) {
            b"KEYS" if request.get(MIGRATE_KEY) != Some(b"") => return,
            b"KEYS" => return (index + 1..request.len()).for_each(|index| visit(index, MOVED)),
            b"AUTH" => 2,
            b"AUTH2" => 3,
            _ => 1,
        };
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

fn parse_migration<'a>(cx: &mut Context, args: &mut Args<'a>) -> Outcome<Migration<'a>> {
    let (host, port, mut keys, db, timeout) = (
        args.bytes()?,
        args.bytes()?,
        args.take(1)?,
        args.bytes()?,
        args.bytes()?,
    );
    let (mut keeps_keys, mut replaces, mut credentials) = (false, false, None);
    while let Some(option) = args.option() {
        match &*option {
            b"COPY" => keeps_keys = true,
            b"REPLACE" => replaces = true,
            name @ (b"AUTH" | b"AUTH2") => {
                let secrets =
                    args.position()..args.position() + if name == b"AUTH" { 1 } else { 2 };
                secrets.clone().for_each(|index| cx.redact(index));
                credentials = Some(args.take(secrets.len())?);
            }
            b"KEYS" if keys.get(0) == Some(b"") => keys = args.rest(),
            b"KEYS" => {
                return Err(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string"
                        .into(),
                );
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let timeout = Duration::from_millis(
        integer(timeout)?
            .try_into()
            .ok()
            .filter(|&millis| millis > 0)
            .unwrap_or(1000),
    );
    let port = integer(port)?
        .try_into()
        .map_err(|_| Error::NOT_AN_INTEGER)?;
    let target = Target {
        host: lossy(host).into(),
        port,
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

fn migrate(cx: &mut Context, args: &mut Args) -> Outcome {
    let migration = parse_migration(cx, args)?;
    let mut seen = HashSet::new();
    let keys: Vec<&[u8]> = migration
        .keys
        .iter()
        .filter(|&key| seen.insert(key) && cx.db.read_entry(key).is_some())
        .collect();
    if keys.is_empty() {
        cx.reply.status("NOKEY");
        return Ok(());
    }
    let mut link = match cx.engine.storage.migration_links.take(&migration.target) {
        Some(link) => link,
        None => connect(cx, &migration)
            .map_err(|_| "IOERR error or timeout connecting to the client")?,
    };
    let mut arrived = Vec::new();
    let outcome = prepare(&mut link, &migration)
        .and_then(|()| send_keys(cx, &mut link, &migration, &keys, &mut arrived));
    if outcome
        .as_ref()
        .err()
        .is_none_or(|error| !error.as_bytes().starts_with(b"IOERR"))
    {
        let capacity = cx.engine.connection_pool_size();
        cx.engine.storage.migration_links.keep(
            migration.target,
            link,
            capacity,
            cx.engine.clock.millis(),
        );
    }
    // The keys that arrived go even if others did not.
    if !migration.keeps_keys && !arrived.is_empty() {
        let lazily = cx.engine.config.lazyfree_lazy_server_del;
        arrived.iter().for_each(|key| _ = cx.db.delete(key, lazily));
        cx.engine
            .effects
            .propagate_as_iter([&b"DEL"[..]].iter().chain(&arrived));
    }
    outcome.map(|()| cx.reply.ok())
}

fn connect(cx: &mut Context, migration: &Migration) -> io::Result<Link> {
    let socket = migration.target.connect(migration.timeout)?;
    if migration.target.uses_tls {
        Ok(Link::new(
            cx.io.start_tls(socket, cx.engine.clock.millis())?,
        ))
    } else {
        Ok(Link::new(Box::new(socket)))
    }
}

/// Authenticates and selects, before any key is sent: else a failure could put keys in the wrong database.
fn prepare(link: &mut Link, migration: &Migration) -> Outcome {
    let mut call = |arguments: &[&[u8]]| {
        let mut request = Vec::new();
        encode_request(&mut request, arguments.iter());
        send(link, &request, migration)?;
        receive(link)?
    };
    if let Some(credentials) = migration.credentials {
        call(
            &[&b"AUTH"[..]]
                .into_iter()
                .chain(credentials.iter())
                .collect::<Vec<_>>(),
        )?;
    }
    call(&[b"SELECT", &Numeral::integer(migration.db)])
}

fn send_keys<'k>(
    cx: &mut Context,
    link: &mut Link,
    migration: &Migration,
    keys: &[&'k [u8]],
    arrived: &mut Vec<&'k [u8]>,
) -> Outcome {
    let mut outcome = Ok(());
    for window in keys.chunks(MIGRATE_WINDOW) {
        let mut requests = Vec::new();
        for &key in window {
            let (now, entry) = (
                cx.db.now(),
                cx.db.find_or_expire(key).ok_or(Error::NO_SUCH_KEY)?,
            );
            let ttl =
                Numeral::integer(entry.expiry().map_or(0, |at| at.saturating_sub(now).max(1)));
            let payload = serialize(entry, &cx.engine.config)?;
            let arguments = [b"RESTORE", key, &ttl, &payload, b"REPLACE"];
            encode_request(
                &mut requests,
                arguments[..4 + usize::from(migration.replaces)].iter(),
            );
        }
        send(link, &requests, migration)?;
        for &key in window {
            outcome = outcome.and(receive(link)?.map(|()| arrived.push(key)));
        }
    }
    outcome
}

fn send(link: &mut Link, requests: &[u8], migration: &Migration) -> Outcome {
    link.send(requests, migration.timeout)
        .map_err(|_| "IOERR error or timeout writing to target instance".into())
}

/// The outer error is the connection's, and the inner one the target's.
fn receive(link: &mut Link) -> Outcome<Outcome> {
    let reply = link
        .receive()
        .map_err(|_| "IOERR error or timeout reading to target instance")?;
    Ok(reply.map_err(|error| Error::join(&[b"ERR Target instance replied with error: ", &error])))
}
