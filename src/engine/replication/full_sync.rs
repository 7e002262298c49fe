//! A replica receives its primary's snapshot, and puts it in the place of its own data.

use std::io::{self, Read, Write};
use std::mem;
use std::time::Duration;

use super::link::Stage;
use crate::config::{Config, DisklessLoad};
use crate::engine::storage::{Job, Progress};
use crate::engine::{Core, Error, Hosting};
use crate::keyspace::{Database, LoadTarget};
use crate::persistence::files::{self, Draft};
use crate::persistence::rdb::{LoadOptions, Loaded, Loader};
use crate::replication::{Deframer, History};
use crate::scripting::Libraries;

const POLL: Duration = Duration::from_millis(100);

pub(super) struct Transfer {
    id: String,
    offset: u64,
    deframer: Option<Deframer>,
    file: Option<Draft>,
}

impl super::Link {
    /// The announced size of the snapshot being received, and the bytes so far.
    pub fn transfer_progress(&self) -> (Option<u64>, u64) {
        let deframer = if let Stage::Transfer(transfer) = &self.stage {
            transfer.deframer.as_ref()
        } else {
            None
        };
        deframer.map_or((None, 0), |deframer| (deframer.total, deframer.taken))
    }
}

/// The snapshot straight from the link. While it waits for bytes, other clients are served.
struct Inflow<'a> {
    core: Core<'a>,
    deframer: &'a mut Deframer,
    piece: io::Cursor<Vec<u8>>,
}

impl Read for Inflow<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = self.core.engine.clock.tick();
        let mut patience = Duration::ZERO;
        loop {
            let count = self.piece.read(buffer)?;
            if count > 0 || self.deframer.is_complete {
                return Ok(count);
            }
            self.core
                .serve_while_waiting(mem::replace(&mut patience, POLL));
            let engine = &mut *self.core.engine;
            let link = engine
                .replication
                .link
                .as_mut()
                .filter(|_| !engine.shutdown.is_done)
                .ok_or(io::ErrorKind::ConnectionAborted)?;
            self.piece = io::Cursor::new(self.deframer.take(&mut link.inbox));
            engine.storage.progress.loaded_bytes = self.deframer.taken;
            if self.piece.get_ref().is_empty() && link.client.is_none() {
                return Ok(0);
            }
            if (engine.clock.nanos() - started) / 1_000_000_000 > engine.config.repl_timeout {
                if let Some(client) = link.client {
                    engine.close(client);
                }
                return Err(io::ErrorKind::TimedOut.into());
            }
        }
    }
}

impl Core<'_> {
    pub(super) fn expect_snapshot(&mut self, id: String, offset: u64) {
        log::info!(
            "Full sync: the primary will send a snapshot of history {id} at offset {offset}"
        );
        let transfer = Box::new(Transfer {
            id,
            offset,
            deframer: None,
            file: None,
        });
        if let Some(link) = &mut self.engine.replication.link {
            link.stage = Stage::Transfer(transfer);
        }
    }

    /// An error is one of the connection, which is worth trying again soon.
    pub(super) fn receive_snapshot(&mut self) -> Result<(), String> {
        let Err(cause) = self.take_snapshot_bytes() else {
            return Ok(());
        };
        let is_connected = self
            .engine
            .replication
            .link
            .as_ref()
            .is_some_and(|link| link.client.is_some());
        if !is_connected || self.engine.shutdown.is_done {
            return Err(format!(
                "Full sync failed: the transfer was cut short ({cause})"
            ));
        }
        self.engine.note_unloadable_snapshot(&cause);
        Ok(())
    }

    fn take_snapshot_bytes(&mut self) -> Result<(), String> {
        let engine = &mut *self.engine;
        let is_diskless = match engine.config.repl_diskless_load {
            _ if engine.hosting == Hosting::Embedded => true,
            DisklessLoad::Disabled => false,
            DisklessLoad::OnEmptyDb => self.db.key_count() == 0,
            DisklessLoad::SwapDb => true,
        };
        let Some(link) = &mut engine.replication.link else {
            return Ok(());
        };
        let Stage::Transfer(transfer) = &mut link.stage else {
            return Ok(());
        };
        if transfer.deframer.is_none() {
            let Some(deframer) = Deframer::open(&mut link.inbox)? else {
                return Ok(());
            };
            log::info!(
                "Full sync: receiving the snapshot into {}",
                if is_diskless {
                    "memory"
                } else {
                    "a temporary file"
                }
            );
            transfer.deframer = Some(deframer);
            if !is_diskless {
                let location = engine.config.locate(format!(
                    "temp-{}.{}.rdb",
                    engine.clock.unix_seconds(),
                    std::process::id()
                ));
                transfer.file = Some(Draft::create(location, true).map_err(disk_failure)?);
            }
        }
        if let Some((deframer, draft)) = transfer.deframer.as_mut().zip(transfer.file.as_mut()) {
            draft
                .write_all(&deframer.take(&mut link.inbox))
                .map_err(disk_failure)?;
            if !deframer.is_complete {
                return Ok(());
            }
        }
        let Stage::Transfer(transfer) = mem::replace(&mut link.stage, Stage::Loading) else {
            return Ok(());
        };
        self.load_transfer(*transfer)?;
        log::info!("Full sync: Finished with success, and the primary's stream follows");
        self.begin_streaming();
        Ok(())
    }

    fn load_transfer(
        &mut self,
        Transfer {
            id,
            offset,
            deframer,
            file,
        }: Transfer,
    ) -> Result<(), String> {
        let has_data =
            self.db.key_count() > 0 || !self.engine.scripts.libraries.sources().is_empty();
        if let Some(draft) = file.as_ref().filter(|_| has_data) {
            self.engine.status.async_loading = true;
            let outcome = self.verify_file(draft);
            self.engine.status.async_loading = false;
            outcome?;
        }
        // The AOF starts again from whatever data we end up with, and an old snapshot must not land later.
        self.stop_log();
        if self.engine.storage.job() == Some(Job::Save) && file.is_some() {
            self.cancel_child();
        }
        let loaded = match (file, deframer) {
            (Some(draft), _) => self.load_from_file(draft)?,
            (None, Some(mut deframer)) => self.load_from_link(&mut deframer, &id)?,
            (None, None) => return Err("no snapshot was announced".into()),
        };
        let db = loaded.replication_point().map_or(0, |point| point.db);
        self.forget_libraries();
        self.adopt_snapshot(loaded)?;
        (
            self.engine.replication.history,
            self.engine.replication.stream_db,
        ) = (History::following(id, offset), db);
        self.follow_appendonly();
        Ok(())
    }

    /// Reads the snapshot once without keeping it, so that the old data is dropped only for one that loads.
    fn verify_file(&mut self, draft: &Draft) -> Result<(), String> {
        let (file, size) = files::open(draft.location()).map_err(disk_failure)?;
        let config = Config {
            key_load_delay: 0,
            ..self.engine.config.clone()
        };
        let started_at = self.engine.clock.unix_seconds();
        self.engine.storage.progress = Progress {
            started_at,
            total_bytes: size,
            ..Progress::default()
        };
        let options = LoadOptions {
            keeps_expired: true,
            ..LoadOptions::default()
        };
        let mut loader =
            Loader::new(file, options, &config, 0).map_err(|damage| damage.to_string())?;
        loader.reader.verifies_checksum &= !self.engine.storage.skips_checksums;
        loop {
            let mut scratch: Vec<_> = self
                .db
                .databases()
                .iter()
                .map(|_| Database::default())
                .collect();
            let is_done = loader.advance(
                LoadTarget::new(&mut scratch),
                config.loading_process_events_interval_bytes,
            );
            if is_done.map_err(|damage| damage.to_string())? {
                return self.check_usable(&loader.loaded);
            }
            self.serve_while_busy();
            if self.engine.shutdown.is_done {
                return Err("Stopped by a shutdown".into());
            }
        }
    }

    /// Checks what a snapshot holds besides its keys.
    fn check_usable(&self, loaded: &Loaded) -> Result<(), String> {
        let db = loaded.replication_point().map_or(0, |point| point.db);
        if db >= self.db.databases().len() {
            return Err(format!(
                "the stream goes on in database {db}, which we do not have"
            ));
        }
        Libraries::default()
            .restore(&loaded.libraries, false, self.engine.library_limits(true))
            .map_err(|error| format!("Failed loading a library: {}", Error::from(error)))
    }

    /// As in Redis, the old data goes first, so that memory never has to hold both.
    fn load_from_file(&mut self, draft: Draft) -> Result<Loaded, String> {
        if draft.location().dir.id() != self.engine.config.dir.id() {
            return Err("dir was changed during the transfer".into());
        }
        let (file, size) = files::open(draft.location()).map_err(disk_failure)?;
        self.replace_all_data(Vec::new());
        log::info!("Full sync: Loading DB in memory from the received file");
        let loaded = self.while_loading(|core| {
            core.engine.storage.progress.total_bytes = size;
            core.load_snapshot(
                file,
                LoadOptions {
                    size,
                    keeps_expired: true,
                    merges: false,
                },
                None,
            )
        });
        let loaded = loaded
            .map_err(|damage| damage.to_string())
            .and_then(|loaded| {
                self.check_usable(&loaded)?;
                if !self.engine.keeps_no_sync_files() {
                    draft
                        .publish(&self.engine.config.dbfilename)
                        .map_err(disk_failure)?;
                }
                Ok(loaded)
            });
        loaded.inspect_err(|_| self.replace_all_data(Vec::new()))
    }

    /// The old data stays until the new is whole. If both are of one stream, it is served meanwhile.
    fn load_from_link(&mut self, deframer: &mut Deframer, id: &str) -> Result<Loaded, String> {
        log::info!("Full sync: Loading DB in memory as the snapshot arrives");
        let engine = &mut *self.engine;
        let keeps_serving = engine.config.repl_diskless_load == DisklessLoad::SwapDb
            && engine.replication.history.id == id;
        (engine.status.async_loading, engine.status.loading) = (keeps_serving, !keeps_serving);
        let (started_at, total_bytes) = (engine.clock.unix_seconds(), deframer.total.unwrap_or(0));
        engine.storage.progress = Progress {
            started_at,
            total_bytes,
            ..Progress::default()
        };
        let mut fresh: Vec<_> = self
            .db
            .databases()
            .iter()
            .map(|_| Database::default())
            .collect();
        let outcome = self.read_link_into(deframer, &mut fresh);
        let outcome = outcome.and_then(|loaded| self.check_usable(&loaded).and(Ok(loaded)));
        (self.engine.status.async_loading, self.engine.status.loading) = (false, false);
        match outcome {
            Ok(_) => self.replace_all_data(fresh),
            Err(_) => self.db.free_in_background(fresh, 1),
        }
        outcome
    }

    fn read_link_into(
        &mut self,
        deframer: &mut Deframer,
        databases: &mut [Database],
    ) -> Result<Loaded, String> {
        let (config, now) = (self.engine.config.clone(), self.engine.clock.unix_millis());
        let inflow = Inflow {
            core: Core {
                db: self.db,
                engine: self.engine,
                io: self.io,
            },
            deframer,
            piece: Default::default(),
        };
        let options = LoadOptions {
            keeps_expired: true,
            ..LoadOptions::default()
        };
        let mut loader =
            Loader::new(inflow, options, &config, now).map_err(|damage| damage.to_string())?;
        while !loader
            .advance(
                LoadTarget::new(databases),
                config.loading_process_events_interval_bytes,
            )
            .map_err(|damage| damage.to_string())?
        {
            loader.reader.source().core.serve_while_busy();
        }
        // This also takes the end mark off the link.
        let has_excess = !loader.reader.surplus().is_empty()
            || loader
                .reader
                .source()
                .read(&mut [0])
                .map_err(|error| error.to_string())?
                > 0;
        if has_excess || !loader.reader.source().deframer.is_complete {
            return Err("it does not end where the primary said that it would".into());
        }
        Ok(loader.loaded)
    }

    /// Databases beyond those given become empty. Whatever followed the old data is cut off.
    fn replace_all_data(&mut self, databases: Vec<Database>) {
        log::info!("Full sync: discarding the data held so far");
        let engine = &mut *self.engine;
        engine.forget_history();
        engine.replication.own_expiring_keys.clear();
        engine
            .replication
            .link
            .iter_mut()
            .for_each(super::Link::forget_checkpoints);
        engine.invalidate_everything();
        let (lazily, mut databases) = (engine.config.replica_lazy_flush, databases.into_iter());
        (0..self.db.databases().len())
            .for_each(|db| self.replace_database(db, databases.next().unwrap_or_default(), lazily));
    }
}

fn disk_failure(error: io::Error) -> String {
    format!("it cannot be kept on disk: {error}")
}
