//! A replica puts its primary's snapshot in the place of its own data.

use std::io::{self, ErrorKind, Read};

use super::snapshot::{self, Settings};
use super::{Host, Mode, take_break, while_loading};
use crate::keyspace::{Database, LoadTarget};
use crate::persistence::files::{self, Draft};
use crate::persistence::rdb::{LoadOptions, Loaded};
use crate::persistence::sync_files::{deletes_sync_files, disk_failure};
use crate::persistence::{Damage, Job};

/// The stream that follows may still refer to keys that have expired.
const OPTIONS: LoadOptions = LoadOptions {
    size: 0,
    keeps_expired: true,
    merges: false,
};

/// Loads the file that has been received. Gives the database that the stream has selected.
///
/// As in Redis, the old data goes first, so that memory never has to hold both.
pub fn load_incoming_file(host: &mut impl Host) -> Result<usize, String> {
    let incoming = host.persistence().incoming.take();
    let draft = incoming.ok_or("no snapshot was announced")?;
    if host.keyspace().key_count() > 0 || host.has_libraries() {
        while_loading(host, Mode::Async, |host| verify_file(host, &draft))?;
    }
    // The AOF starts again from whatever data we end up with, and an old snapshot must not land later.
    host.with_env(|persistence, env| {
        persistence.stop_aof(env);
        persistence.cancel_job(env, &[Job::Save, Job::Transfer]);
    });
    if draft.location().dir.id() != host.config().dir.id() {
        return Err("dir was changed during the transfer".into());
    }
    let (file, size) = files::open(draft.location()).map_err(disk_failure)?;

    replace_all_data(host, Vec::new());
    log::info!("Full sync: Loading DB in memory from the received file");
    match load_and_publish(host, file, size, draft) {
        Ok(loaded) => finish(host, &loaded),
        Err(cause) => {
            replace_all_data(host, Vec::new());
            Err(cause)
        }
    }
}

/// Reads the snapshot once without keeping it, so that the old data goes only for one that loads.
fn verify_file(host: &mut impl Host, draft: &Draft) -> Result<(), String> {
    let (file, size) = files::open(draft.location()).map_err(disk_failure)?;
    host.persistence().loads.set_total_bytes(size);
    let mut settings = Settings::of(host);
    settings.key_delay = None;
    let mut loader = settings.loader(file, OPTIONS).map_err(explain)?;
    loop {
        let mut scratch = empty_databases(host);
        let target = LoadTarget::new(&mut scratch);
        let outcome = loader.advance(target, settings.slice_len());
        if outcome.map_err(explain)? {
            return check_usable(host, &loader.loaded);
        }
        take_break(host)?;
    }
}

fn load_and_publish(
    host: &mut impl Host,
    file: impl Read,
    size: u64,
    draft: Draft,
) -> Result<Loaded, String> {
    let outcome = while_loading(host, Mode::Exclusive, |host| {
        host.persistence().loads.set_total_bytes(size);
        snapshot::load_keys(host, file, LoadOptions { size, ..OPTIONS }, 0)
    });
    let loaded = outcome.map_err(explain)?;
    check_usable(host, &loaded)?;
    let config = host.config();
    if !deletes_sync_files(config) {
        draft.publish(&config.dbfilename).map_err(disk_failure)?;
    }
    Ok(loaded)
}

/// Loads the snapshot as it arrives. Gives the database that the stream has selected.
///
/// The old data stays until the new is whole, and with `keeps_serving` it is served meanwhile.
pub fn load_from_link(
    host: &mut impl Host,
    total_bytes: Option<u64>,
    keeps_serving: bool,
) -> Result<usize, String> {
    // The AOF starts again from whatever data we end up with.
    host.with_env(|persistence, env| persistence.stop_aof(env));
    log::info!("Full sync: Loading DB in memory as the snapshot arrives");
    let mode = if keeps_serving {
        Mode::Async
    } else {
        Mode::Exclusive
    };
    let mut fresh = empty_databases(host);
    let outcome = while_loading(host, mode, |host| {
        let loads = &mut host.persistence().loads;
        loads.set_total_bytes(total_bytes.unwrap_or(0));
        let loaded = read_link_into(host, &mut fresh)?;
        check_usable(host, &loaded)?;
        Ok(loaded)
    });
    match outcome {
        Ok(loaded) => {
            replace_all_data(host, fresh);
            finish(host, &loaded)
        }
        Err(cause) => {
            host.keyspace().free_in_background(fresh, 1);
            Err(cause)
        }
    }
}

/// The snapshot straight from the primary.
struct LinkReader<'a, H> {
    host: &'a mut H,
    received_bytes: u64,
}

impl<H: Host> Read for LinkReader<'_, H> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.host.read_from_primary(buffer)?;
        self.received_bytes += count as u64;
        let loads = &mut self.host.persistence().loads;
        loads.set_loaded_bytes(self.received_bytes);
        Ok(count)
    }
}

fn read_link_into(host: &mut impl Host, databases: &mut [Database]) -> Result<Loaded, String> {
    let settings = Settings::of(host);
    let link = LinkReader {
        host,
        received_bytes: 0,
    };
    let mut loader = settings.loader(link, OPTIONS).map_err(explain)?;
    loop {
        let outcome = loader.advance(LoadTarget::new(databases), settings.slice_len());
        if outcome.map_err(explain)? {
            break;
        }
        take_break(loader.reader.source().host)?;
    }
    if !loader.reader.surplus().is_empty() || !is_at_end(loader.reader.source())? {
        return Err("it does not end where the primary said that it would".into());
    }
    Ok(loader.loaded)
}

/// This also takes the end mark off the link.
fn is_at_end(link: &mut impl Read) -> Result<bool, String> {
    match link.read(&mut [0]) {
        Ok(count) => Ok(count == 0),
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(false),
        Err(error) => Err(error.to_string()),
    }
}

/// Checks what a snapshot holds besides its keys.
fn check_usable(host: &mut impl Host, loaded: &Loaded) -> Result<(), String> {
    let db = stream_db(loaded);
    if db >= host.keyspace().databases().len() {
        return Err(format!(
            "the stream goes on in database {db}, which we do not have"
        ));
    }
    host.check_libraries(&loaded.libraries)
}

/// Databases beyond those given become empty.
fn replace_all_data(host: &mut impl Host, mut databases: Vec<Database>) {
    log::info!("Full sync: discarding the data held so far");
    host.before_discarding_data();
    let frees_lazily = host.config().replica_lazy_flush;
    databases.resize_with(host.keyspace().databases().len(), Database::default);
    for (db, contents) in databases.into_iter().enumerate() {
        host.install_database(db, contents, frees_lazily);
    }
}

/// Replaces the libraries, and starts the AOF again if it is wanted.
fn finish<H: Host>(host: &mut H, loaded: &Loaded) -> Result<usize, String> {
    host.swap_libraries(H::Libraries::default());
    snapshot::finish(host, loaded)?;
    host.with_env(|persistence, env| persistence.follow_appendonly(env));
    Ok(stream_db(loaded))
}

fn stream_db(loaded: &Loaded) -> usize {
    loaded.replication_point().map_or(0, |point| point.db)
}

fn empty_databases(host: &mut impl Host) -> Vec<Database> {
    let databases = host.keyspace().databases();
    databases.iter().map(|_| Database::default()).collect()
}

fn explain(damage: Damage) -> String {
    damage.to_string()
}
