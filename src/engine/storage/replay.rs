//! Loading the AOF.

use std::fs::{File, OpenOptions};
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::{Job, Phase};
use crate::config::PropagationErrors;
use crate::engine::command::flags::NOT_QUEUED;
use crate::engine::feed::Targets;
use crate::engine::session::{Role, Session};
use crate::engine::{Context, Core};
use crate::persistence::aof::{self, Folder, Item};
use crate::persistence::files::{self, During};
use crate::persistence::rdb::LoadOptions;
use crate::persistence::{Damage, Fault, pause_for_key};
use crate::resp::{ReplyBuffer, Request};
use crate::sys::describe;
use crate::text::lossy;

const MAX_LOGGED_FAILURES: u64 = 10;
/// Replies are only searched for errors.
const MAX_REPLY: usize = 256 << 20;
const REPAIR: &str =
    "To keep what comes before that, back the files up and run respd --check-aof --fix <manifest>";

/// Why a file's replay ended early.
enum Stop {
    /// It ends inside a command or a transaction, which begins at this offset.
    Cut(u64),
    Damaged(Damage),
    /// A command that is well-formed, but cannot be run.
    Refused(String, u64),
}

impl Core<'_> {
    /// Loads the AOF at start-up and opens it for appending. Says whether there was one.
    pub(super) fn replay_and_open_log(&mut self) -> Result<bool, String> {
        let mut folder = Folder::open(&self.engine.config).map_err(|error| error.to_string())?;
        let old_style = folder.old_style_file();
        let files = old_style.clone().map_or_else(|| folder.files(), |file| vec![file]);
        let config = &self.engine.config;
        if files.is_empty() && folder.has_orphaned_increments() {
            let path = config.path(&config.appenddirname);
            return Err(format!(
                "{} has AOF files but no manifest: restore it, or move them away",
                path.display()
            ));
        }
        if files.is_empty() && config.path(&config.dbfilename).exists() {
            let advice = "To use it, start without appendonly and run CONFIG SET appendonly yes";
            log::warn!("Starting empty: appendonly is on, so {} is not loaded. {advice}", config.dbfilename);
        }
        self.replay_files(&files)?;
        folder.create().map_err(|error| error.to_string())?;
        if let Some(file) = old_style {
            folder.adopt(&file).map_err(|error| error.to_string())?;
            log::info!("Successfully migrated an old-style AOF into the AOF directory");
        }
        self.open_log(folder).map_err(|error| error.to_string())?;
        Ok(!files.is_empty())
    }

    /// Replaces the data with what the AOF holds, if that loads.
    pub fn reload_log(&mut self) -> Result<(), String> {
        self.write_log();
        let folder = Folder::open(&self.engine.config).map_err(|error| error.to_string())?;
        let files = folder.files();
        // What is replayed must not be fed again.
        let feed = &mut self.engine.feed;
        let (sink, muted) = (feed.aof.take(), std::mem::replace(&mut feed.muted, Targets::all()));
        let outcome = self.replace_data(|core| core.replay_files(&files));
        (self.engine.feed.aof, self.engine.feed.muted) = (sink, muted);
        // A cut tail has been removed, so the file may end elsewhere now.
        if self.engine.storage.log.phase == Phase::On && self.engine.storage.job() != Some(Job::Rewrite) {
            outcome?;
            return self.open_log(folder).map_err(|error| error.to_string());
        }
        outcome
    }

    fn replay_files(&mut self, paths: &[PathBuf]) -> Result<(), String> {
        let open = |path: &PathBuf| {
            files::open(path).map_err(|error| {
                format!("The AOF file {} can't be opened: {}", path.display(), describe(&error))
            })
        };
        let sizes = paths.iter().map(|path| Ok(open(path)?.1)).collect::<Result<Vec<u64>, String>>()?;
        self.engine.storage.progress.total_bytes = sizes.iter().sum();
        for (index, path) in paths.iter().enumerate() {
            self.engine.storage.progress.loaded_bytes = sizes[..index].iter().sum();
            let may_be_cut = self.engine.config.aof_load_truncated && index + 1 == paths.len();
            let name = path.display();
            match self.replay_file(open(path)?) {
                Ok(()) => {}
                Err(Stop::Cut(offset)) if may_be_cut => {
                    cut_tail(path, offset).map_err(|error| error.to_string())?
                }
                Err(Stop::Cut(offset)) => {
                    let problem = format!("Unexpected end of file reading the append only file {name}");
                    return Err(format!("{problem}: it is whole up to offset {offset}. {REPAIR}"));
                }
                Err(Stop::Damaged(damage)) => {
                    return Err(format!(
                        "Bad file format reading the append only file {name}: {damage}. {REPAIR}"
                    ));
                }
                Err(Stop::Refused(cause, offset)) => {
                    return Err(format!(
                        "{cause} reading the append only file {name}, before offset {offset}"
                    ));
                }
            }
        }
        Ok(())
    }

    fn replay_file(&mut self, (mut file, size): (File, u64)) -> Result<(), Stop> {
        let (already_loaded, mut start) = (self.engine.storage.progress.loaded_bytes, 0);
        if aof::starts_with_snapshot(&file) {
            let options = LoadOptions { size, keeps_expired: true, merges: false };
            let loaded = self.load_snapshot(&file, options, None).map_err(Stop::Damaged)?;
            start = loaded.len;
            self.adopt_snapshot(loaded).map_err(|cause| Stop::Refused(cause, start))?;
            file.seek(SeekFrom::Start(start)).map_err(|error| Stop::Damaged(Fault::from(error).at(start)))?;
        }
        let (mut reader, mut served_at) = (aof::Reader::new(file, start), start);
        let (mut session, mut reply, mut failures) = (Session::stand_in(Role::Log), ReplyBuffer::new(), 0);
        loop {
            let outcome = match reader.next_item() {
                Ok(Some(Item::Command(request))) => {
                    self.as_client(&mut session, &mut reply).replay(request, &mut failures)
                }
                Ok(Some(Item::Annotation(_))) => Ok(()),
                Ok(None) => return Ok(()),
                Err(Damage { fault: Fault::Truncated, .. }) => {
                    return Err(Stop::Cut(reader.settled().offset));
                }
                Err(damage) => return Err(Stop::Damaged(damage)),
            };
            let offset = reader.offset();
            outcome.map_err(|cause| Stop::Refused(cause, offset))?;
            if offset - served_at >= self.engine.config.loading_process_events_interval_bytes as u64 {
                (served_at, self.engine.storage.progress.loaded_bytes) = (offset, already_loaded + offset);
                self.serve_while_loading().map_err(|fault| Stop::Refused(fault.to_string(), offset))?;
            }
        }
    }
}

impl Context<'_> {
    fn replay(&mut self, request: Request, failures: &mut u64) -> Result<(), String> {
        let name =
            || request.get(0).unwrap_or_default().iter().take(128).flat_map(|byte| byte.escape_ascii());
        let name = || name().map(char::from).collect::<String>();
        let command = self
            .engine
            .commands
            .resolve_original(request)
            .ok_or_else(|| format!("Unknown command '{}'", name()))?;
        if !command.accepts(request.len()) {
            return Err(format!("Wrong number of arguments for '{}'", name()));
        }
        pause_for_key(self.engine.config.key_load_delay);
        let (start, errors) = (self.reply.defer(), self.engine.stats.error_replies);
        self.reply.chunks.set_limit(Some(MAX_REPLY));
        if self.session.transaction.is_some() && !command.has(NOT_QUEUED) {
            self.queue(command, request);
        } else {
            self.run(command, request);
        }
        if self.reply.exceeded_limit() {
            self.reply.take_back_excess(&start);
        }
        if self.engine.stats.error_replies == errors {
            self.reply.abandon(start);
            return Ok(());
        }
        let reply = self.reply.take();
        let Some(error) = reply.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"-")) else {
            return Ok(());
        };
        let failure = format!("Command '{}' failed with '{}'", name(), lossy(error.trim_ascii_end()));
        // After a failed SELECT, the commands that follow would change the wrong database.
        let is_misdirected = error.starts_with(crate::engine::Error::DB_OUT_OF_RANGE.as_bytes());
        if is_misdirected || self.engine.config.propagation_error_behavior == PropagationErrors::Panic {
            return Err(failure);
        }
        *failures += 1;
        if *failures <= MAX_LOGGED_FAILURES {
            log::warn!("{failure} while loading the AOF");
        }
        Ok(())
    }
}

/// A damaged length looks just like a cut, so the tail is set aside instead of being destroyed.
fn cut_tail(path: &Path, offset: u64) -> io::Result<()> {
    log::warn!("!!! Warning: short read while loading the AOF file {}!!!", path.display());
    let mut file = OpenOptions::new().read(true).write(true).open(path).during("open", path)?;
    let mut copy = path.as_os_str().to_owned();
    copy.push(format!(".cut-at-{offset}"));
    file.seek(SeekFrom::Start(offset))?;
    match File::create(&copy).and_then(|mut target| io::copy(&mut file, &mut target)) {
        Ok(len) => log::warn!("The last {len} bytes are kept in {}", copy.display()),
        Err(error) => log::warn!("Can't keep the last bytes in {}: {}", copy.display(), describe(&error)),
    }
    file.set_len(offset).and_then(|()| file.sync_data()).during("truncate", path)?;
    log::warn!("AOF loaded anyway because aof-load-truncated is enabled, and truncated at offset {offset}");
    Ok(())
}
