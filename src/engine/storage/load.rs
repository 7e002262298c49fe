//! Loading, with other clients answered meanwhile.

use std::io::{ErrorKind, Read};
use std::mem;

use super::Phase;
use crate::engine::Core;
use crate::keyspace::{Database, LoadTarget};
use crate::persistence::rdb::{LoadOptions, Loaded, Loader};
use crate::persistence::{Damage, Fault, files};
use crate::sys::describe;

/// How far the load in progress has come.
#[derive(Default)]
pub struct Progress {
    /// A Unix second.
    pub started_at: i64,
    pub total_bytes: u64,
    pub loaded_bytes: u64,
    /// The memory that the snapshot's data took when it was saved.
    pub used_memory: u64,
}

impl Core<'_> {
    /// Loads the data at start-up. An error stops the server.
    pub fn load_data(&mut self) -> Result<(), String> {
        let (started, config) = (self.engine.clock.tick(), &self.engine.config);
        let source = if config.appendonly { "AOF" } else { "snapshot" };
        let outcome = if config.appendonly {
            self.while_loading(Self::replay_and_open_log)
        } else {
            let options = LoadOptions {
                keeps_expired: config.replicaof.is_some(),
                ..LoadOptions::default()
            };
            self.while_loading(|core| core.load_snapshot_file(options))
        };
        if !self.engine.shutdown.is_done && outcome? {
            let seconds = (self.engine.clock.tick() - started) as f64 / 1e9;
            log::info!("Loading the {source} took {seconds:.3} seconds");
        }
        self.engine.storage.loaded_point = self
            .engine
            .storage
            .last_load
            .replication_point()
            .filter(|_| self.engine.storage.log.phase == Phase::Off);
        self.engine.storage.saved_changes = self.db.dirty();
        Ok(())
    }

    /// Loads `dbfilename` again: beside the present data, or in its place if that succeeds.
    pub fn reload_snapshot(
        &mut self,
        options: LoadOptions,
        keeps_data: bool,
    ) -> Result<(), String> {
        let load = |core: &mut Self| match core.load_snapshot_file(options)? {
            true => Ok(()),
            false => Err(format!("There is no {}", core.engine.config.dbfilename)),
        };
        if keeps_data {
            self.while_loading(load)
        } else {
            self.replace_data(load)
        }
    }

    /// Runs `load` with clients refused whatever touches the data.
    pub fn while_loading<T>(&mut self, load: impl FnOnce(&mut Self) -> T) -> T {
        self.engine.storage.progress = Progress {
            started_at: self.engine.clock.unix_seconds(),
            ..Progress::default()
        };
        self.engine.status.loading = true;
        let outcome = load(self);
        self.engine.status.loading = false;
        outcome
    }

    /// Runs `load` without keys or libraries. The old ones come back if it fails.
    pub(super) fn replace_data(
        &mut self,
        load: impl FnOnce(&mut Self) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut spare: Vec<Database> = self.db.take_databases();
        let libraries = mem::take(&mut self.engine.scripts.libraries);
        let outcome = self.while_loading(load);
        self.db.exchange_databases(&mut spare);
        if outcome.is_err() {
            self.engine.scripts.libraries = libraries;
            return outcome;
        }
        for (db, contents) in spare.into_iter().enumerate() {
            self.replace_database(db, contents, false);
        }
        self.engine.storage.saved_changes = self.db.dirty();
        Ok(())
    }

    /// Adds the keys of `dbfilename` to the data, and says whether there is such a file.
    pub fn load_snapshot_file(&mut self, options: LoadOptions) -> Result<bool, String> {
        let location = self.engine.config.locate(&self.engine.config.dbfilename);
        let fatal = |cause: String| format!("Fatal error loading the DB from {location}: {cause}");
        let (file, size) = match files::open(&location) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            outcome => outcome.map_err(|error| fatal(describe(&error)))?,
        };
        self.engine.storage.progress.total_bytes = size;
        let loaded = self.load_snapshot(file, LoadOptions { size, ..options }, None);
        loaded
            .map_err(|damage| damage.to_string())
            .and_then(|loaded| self.adopt_snapshot(loaded))
            .map_err(fatal)?;
        Ok(true)
    }

    /// Reads a snapshot's keys into `spare`, or else into the live databases, and serves other clients
    /// on the way. Follow it with `adopt_snapshot`. A shutdown ends it with an error.
    pub fn load_snapshot(
        &mut self,
        source: impl Read,
        options: LoadOptions,
        mut spare: Option<&mut [Database]>,
    ) -> Result<Loaded, Damage> {
        let (config, already_loaded) = (
            self.engine.config.clone(),
            self.engine.storage.progress.loaded_bytes,
        );
        let mut loader = Loader::new(source, options, &config, self.engine.clock.unix_millis())?;
        loader.reader.verifies_checksum &= !self.engine.storage.skips_checksums;
        if !loader.reader.version().is_known() {
            log::warn!(
                "Loading {}, which is newer than respd; any unknown record is an error",
                loader.reader.version()
            );
        }
        let interval = config.loading_process_events_interval_bytes;
        while !loader.advance(
            spare
                .as_deref_mut()
                .map_or(self.db.load_target(), LoadTarget::new),
            interval,
        )? {
            let progress = &mut self.engine.storage.progress;
            progress.loaded_bytes = already_loaded + loader.loaded.len;
            progress.used_memory = loader.loaded.used_memory;
            self.serve_while_loading()
                .map_err(|fault| fault.at(loader.loaded.len))?;
        }
        Ok(loader.loaded)
    }

    /// Takes over what a snapshot held besides its keys. Its counts go to `storage.last_load`.
    pub fn adopt_snapshot(&mut self, mut loaded: Loaded) -> Result<(), String> {
        for remark in loaded.remarks.drain(..) {
            log::info!("{remark}");
        }
        self.load_libraries(&mut loaded)?;
        let Loaded {
            keys,
            expired_keys,
            empty_keys,
            ..
        } = loaded;
        let skipped = if empty_keys > 0 {
            format!(", empty keys skipped: {empty_keys}")
        } else {
            String::new()
        };
        log::info!(
            "The snapshot gave {keys} keys, without {expired_keys} that had expired{skipped}"
        );
        self.engine.storage.last_load = loaded;
        Ok(())
    }

    pub(super) fn serve_while_loading(&mut self) -> Result<(), Fault> {
        self.serve_while_busy();
        if self.engine.shutdown.is_done {
            Err("Stopped by a shutdown".into())
        } else {
            Ok(())
        }
    }
}
