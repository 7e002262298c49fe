//! Loading the AOF.

use std::io;

use crate::config::PropagationErrors;
use crate::engine::command::flags::NOT_QUEUED;
use crate::engine::effects::Targets;
use crate::engine::session::{Role, Session};
use crate::engine::{Context, Core, Engine, Error, ErrorKind};
use crate::persistence::aof::{self, Folder, Item};
use crate::persistence::files::{self, Draft, During};
use crate::persistence::rdb::LoadOptions;
use crate::persistence::{Damage, Fault, pause_for_key};
use crate::resp::{ReplyBuffer, Request};
use crate::sys::describe;
use crate::sys::disk::{FileReader, Location};

const MAX_LOGGED_FAILURES: u64 = 10;
/// Nobody reads the replies.
const MAX_REPLY: usize = 64 << 10;
const CUT_IT: &str =
    "To keep what comes before that, back the files up and run respd --check-aof --fix <manifest>";
const RESTORE_IT: &str =
    "Cutting the file cannot repair that; restore it from a backup or a replica";

/// Why a file's replay ended early.
enum Stop {
    /// It ends inside a command or a transaction, which begins at this offset.
    Cut(u64),
    Damaged(Damage),
    /// The snapshot at its start cannot be read.
    BadSnapshot(Damage),
    /// A command that is well-formed, but cannot be run.
    Refused(String, u64),
}

impl Core<'_> {
    /// Loads the AOF at start-up and opens it for appending. Says whether there was one.
    pub(super) fn replay_and_open_log(&mut self) -> Result<bool, String> {
        let config = &self.engine.config;
        let found = match Folder::open(config, None) {
            Ok(folder) => Some(folder),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error.to_string()),
        };
        let old_style = Folder::old_style_file(config, found.as_ref());
        let files = match &old_style {
            Some(file) => vec![file.clone()],
            None => found.as_ref().map(Folder::files).unwrap_or_default(),
        };
        if files.is_empty() && found.as_ref().is_some_and(Folder::has_orphaned_increments) {
            let folder = config.locate(&config.appenddirname);
            return Err(format!(
                "{folder} has AOF files but no manifest: restore it, or move them away"
            ));
        }
        if files.is_empty() && config.locate(&config.dbfilename).metadata().is_ok() {
            let advice = "To use it, start without appendonly and run CONFIG SET appendonly yes";
            log::warn!(
                "Starting empty: appendonly is on, so {} is not loaded. {advice}",
                config.dbfilename
            );
        }
        self.replay_files(&files)?;
        let mut folder = Folder::create(&self.engine.config, found.as_ref())
            .map_err(|error| error.to_string())?;
        if let Some(file) = old_style {
            folder.adopt(&file).map_err(|error| error.to_string())?;
            log::info!("The single file {file} has moved into the AOF folder, as its base");
        }
        self.open_log(folder).map_err(|error| error.to_string())?;
        Ok(!files.is_empty())
    }

    /// Replaces the data with what the AOF holds, if that loads.
    pub fn reload_log(&mut self) -> Result<(), String> {
        self.write_log();
        let files = match Folder::open(&self.engine.config, self.engine.storage.log.folder.as_ref())
        {
            Ok(folder) => folder.files(),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            Err(error) => return Err(error.to_string()),
        };
        // What is replayed must not be fed again.
        let effects = &mut self.engine.effects;
        let (sink, muted) = (
            effects.aof.take(),
            std::mem::replace(&mut effects.muted, Targets::all()),
        );
        let outcome = self.replace_data(|core| core.replay_files(&files));
        self.engine.effects.aof = sink;
        self.engine.effects.muted = muted;
        outcome?;
        self.reopen_log().map_err(|error| error.to_string())
    }

    fn replay_files(&mut self, files: &[Location]) -> Result<(), String> {
        let open = |file: &Location| {
            files::open(file).map_err(|error| {
                format!("The AOF file {file} can't be opened: {}", describe(&error))
            })
        };
        let sizes = files
            .iter()
            .map(|file| Ok(open(file)?.1))
            .collect::<Result<Vec<u64>, String>>()?;
        self.engine.storage.progress.total_bytes = sizes.iter().sum();
        for (index, file) in files.iter().enumerate() {
            self.engine.storage.progress.loaded_bytes = sizes[..index].iter().sum();
            let is_last = index + 1 == files.len();
            let may_be_cut = self.engine.config.aof_load_truncated && is_last;
            let advice = if is_last { CUT_IT } else { RESTORE_IT };
            match self.replay_file(open(file)?) {
                Ok(()) => {}
                Err(Stop::Cut(offset)) if may_be_cut => {
                    cut_tail(file, offset).map_err(|error| error.to_string())?
                }
                Err(Stop::Cut(offset)) => {
                    let problem =
                        format!("Unexpected end of file reading the append only file {file}");
                    return Err(format!(
                        "{problem}: it is whole up to offset {offset}. {advice}"
                    ));
                }
                Err(Stop::Damaged(damage)) => {
                    return Err(format!(
                        "Bad file format reading the append only file {file}: {damage}. {advice}"
                    ));
                }
                Err(Stop::BadSnapshot(damage)) => {
                    return Err(format!(
                        "The snapshot that starts the AOF file {file} cannot be loaded: {damage}"
                    ));
                }
                Err(Stop::Refused(cause, offset)) => {
                    return Err(format!(
                        "{cause} reading the append only file {file}, before offset {offset}"
                    ));
                }
            }
        }
        Ok(())
    }

    fn replay_file(&mut self, (mut file, size): (FileReader, u64)) -> Result<(), Stop> {
        let (already_loaded, mut start) = (self.engine.storage.progress.loaded_bytes, 0);
        if aof::starts_with_snapshot(&*file.file) {
            let options = LoadOptions {
                size,
                keeps_expired: true,
                merges: false,
            };
            let loaded = self
                .load_snapshot(&mut file, options, None)
                .map_err(Stop::BadSnapshot)?;
            start = loaded.len;
            self.adopt_snapshot(loaded)
                .map_err(|cause| Stop::Refused(cause, start))?;
            file.offset = start;
        }
        let (mut reader, mut served_at) = (aof::Reader::new(file, start), start);
        let (mut session, mut reply, mut failures) =
            (Session::stand_in(Role::Aof), ReplyBuffer::new(), 0);
        loop {
            let outcome = match reader.next_item() {
                Ok(Some(Item::Command(request))) => self
                    .as_client(&mut session, &mut reply)
                    .replay(request, &mut failures),
                Ok(Some(Item::Annotation(_))) => Ok(()),
                Ok(None) => return Ok(()),
                Err(Damage {
                    fault: Fault::Truncated,
                    ..
                }) => {
                    return Err(Stop::Cut(reader.settled().offset));
                }
                Err(damage) => return Err(Stop::Damaged(damage)),
            };
            let offset = reader.offset();
            outcome.map_err(|cause| Stop::Refused(cause, offset))?;
            if offset - served_at >= self.engine.config.loading_process_events_interval_bytes as u64
            {
                (served_at, self.engine.storage.progress.loaded_bytes) =
                    (offset, already_loaded + offset);
                self.serve_while_loading()
                    .map_err(|fault| Stop::Refused(fault.to_string(), offset))?;
            }
        }
    }
}

impl Context<'_> {
    fn replay(&mut self, request: Request, failures: &mut u64) -> Result<(), String> {
        let Engine {
            commands, config, ..
        } = &*self.engine;
        let behavior = config.propagation_error_behavior;
        let command = match commands.understand(None, request) {
            Ok(command) => command,
            Err(error) => {
                // Redis runs a command of which it knows the name and the arity, and ignores its error.
                let known = commands
                    .resolve_original(request)
                    .filter(|known| known.accepts(request.len()));
                known
                    .filter(|_| behavior == PropagationErrors::Ignore)
                    .ok_or_else(|| error.to_string())?
            }
        };
        pause_for_key(config.key_load_delay);
        let start = self.reply.defer();
        self.reply.chunks.set_limit(Some(MAX_REPLY));
        if self.session.transaction.is_some() && !command.has(NOT_QUEUED) {
            self.queue(command, request);
        } else {
            self.run(command, request);
        }
        self.reply.take_back_excess(&start);
        for error in std::mem::take(&mut self.engine.calls.replay_failures) {
            let failure = format!(
                "Command '{}' failed with '{error}'",
                self.engine.commands.name(command)
            );
            let is_fatal = match behavior {
                PropagationErrors::Panic => true,
                // After a failed SELECT, the commands that follow would change the wrong database.
                PropagationErrors::Ignore => error == Error::DB_OUT_OF_RANGE,
                PropagationErrors::Stop | PropagationErrors::PanicOnReplicas => {
                    error.kind() != ErrorKind::Other
                }
            };
            if is_fatal {
                return Err(failure);
            }
            *failures += 1;
            if *failures <= MAX_LOGGED_FAILURES {
                log::warn!("{failure} while loading the AOF");
            }
        }
        Ok(())
    }
}

/// A damaged length looks just like a cut, so the tail is set aside instead of being destroyed.
fn cut_tail(file: &Location, offset: u64) -> io::Result<()> {
    log::warn!("{file} ends in the middle of a command or a transaction");
    let copy = file.sibling(format!("{}.cut-at-{offset}", file.name.display()));
    match copy_tail(file, offset, &copy) {
        Ok(len) => log::warn!("The last {len} bytes are kept in {copy}"),
        Err(error) => log::warn!("The last bytes are not kept: {error}"),
    }
    files::truncate(file, offset)?;
    log::warn!("The file is cut at offset {offset}, as aof-load-truncated allows");
    Ok(())
}

fn copy_tail(file: &Location, offset: u64, copy: &Location) -> io::Result<u64> {
    let (mut tail, _) = files::open(file).during("open", file)?;
    tail.offset = offset;
    let mut draft = Draft::create(copy.clone(), false)?;
    let len = io::copy(&mut tail, &mut draft)?;
    draft.keep()?;
    Ok(len)
}
