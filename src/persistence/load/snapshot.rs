//! Loading a snapshot into the databases that are in use.

use std::io::{ErrorKind, Read};

use super::{Host, take_break};
use crate::config::Config;
use crate::persistence::key_delay::KeyDelay;
use crate::persistence::rdb::{LoadOptions, Loaded, Loader};
use crate::persistence::{Damage, Fault, files};
use crate::sys::clock::UnixMillis;
use crate::sys::describe;

/// The settings of one load. They are copied, since clients are served while it runs.
pub(super) struct Settings {
    config: Config,
    now: UnixMillis,
    skips_checksums: bool,
    pub key_delay: Option<KeyDelay>,
}

impl Settings {
    pub fn of(host: &mut impl Host) -> Self {
        let config = host.config().clone();
        let now = host.clock().unix_millis();
        let persistence = host.persistence();
        Self {
            now,
            skips_checksums: persistence.skips_checksums(),
            key_delay: Some(KeyDelay::new(&persistence.world, config.key_load_delay)),
            config,
        }
    }

    /// The bytes that are loaded between two breaks for other clients.
    pub fn slice_len(&self) -> usize {
        self.config.loading_process_events_interval_bytes
    }

    pub fn loader<R: Read>(
        &self,
        source: R,
        options: LoadOptions,
    ) -> Result<Loader<'_, R>, Damage> {
        let mut loader = Loader::new(source, options, &self.config, self.now)?;
        loader.key_delay = self.key_delay.clone();
        if self.skips_checksums {
            loader.reader.verifies_checksum = false;
        }
        Ok(loader)
    }
}

/// Adds the keys and libraries of `dbfilename` to the data. Gives `None` if there is no such file.
pub(super) fn load_file(
    host: &mut impl Host,
    options: LoadOptions,
) -> Result<Option<Loaded>, String> {
    let config = host.config();
    let location = config.locate(&config.dbfilename);
    let fatal = |cause: String| format!("Fatal error loading the DB from {location}: {cause}");
    let (file, size) = match files::open(&location) {
        Ok(opened) => opened,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(fatal(describe(&error))),
    };
    host.persistence().loads.set_total_bytes(size);
    let loaded = load_snapshot(host, file, LoadOptions { size, ..options }).map_err(fatal)?;
    Ok(Some(loaded))
}

/// Adds a snapshot's keys and libraries to the data.
pub fn load_snapshot(
    host: &mut impl Host,
    source: impl Read,
    options: LoadOptions,
) -> Result<Loaded, String> {
    let loaded = load_keys(host, source, options, 0).map_err(|damage| damage.to_string())?;
    finish(host, &loaded)?;
    Ok(loaded)
}

/// Adds a snapshot's keys to the data, and serves other clients on the way. `finish` must follow.
/// `earlier_bytes` are those of the files that this load has read before.
pub(super) fn load_keys(
    host: &mut impl Host,
    source: impl Read,
    options: LoadOptions,
    earlier_bytes: u64,
) -> Result<Loaded, Damage> {
    let settings = Settings::of(host);
    let mut loader = settings.loader(source, options)?;
    let version = loader.reader.version();
    if !version.is_known() {
        log::warn!("Loading {version}, which is newer than respd; any unknown record is an error");
    }
    while !loader.advance(host.keyspace().load_target(), settings.slice_len())? {
        let offset = loader.loaded.len;
        let loads = &mut host.persistence().loads;
        loads.set_loaded_bytes(earlier_bytes + offset);
        loads.set_used_memory(loader.loaded.used_memory);
        take_break(host).map_err(|cause| Fault::from(cause).at(offset))?;
    }
    Ok(loader.loaded)
}

/// Takes over what a snapshot held besides its keys, and reports the load.
pub(super) fn finish(host: &mut impl Host, loaded: &Loaded) -> Result<(), String> {
    for remark in &loaded.remarks {
        log::info!("{remark}");
    }
    host.add_libraries(&loaded.libraries, loaded.merges)?;

    let skipped = match loaded.empty_keys {
        0 => String::new(),
        count => format!(", empty keys skipped: {count}"),
    };
    log::info!(
        "The snapshot gave {} keys, without {} that had expired{skipped}",
        loaded.keys,
        loaded.expired_keys
    );
    let loads = &mut host.persistence().loads;
    loads.last_keys = loaded.keys;
    loads.last_expired_keys = loaded.expired_keys;
    Ok(())
}
