//! Loading the AOF.

use std::io::{self, ErrorKind};

use super::{Failure, FailureKind, Host, snapshot, take_break};
use crate::config::{Config, PropagationErrors};
use crate::persistence::aof::{self, Folder, Item};
use crate::persistence::files::{self, Draft, During};
use crate::persistence::key_delay::KeyDelay;
use crate::persistence::rdb::LoadOptions;
use crate::persistence::{Damage, Fault};
use crate::resp::Request;
use crate::sys::describe;
use crate::sys::disk::{FileReader, Location};

const MAX_LOGGED_FAILURES: u64 = 10;
const CUT_IT: &str =
    "To keep what comes before that, back the files up and run respd --check-aof --fix <manifest>";
const RESTORE_IT: &str =
    "Cutting the file cannot repair that; restore it from a backup or a replica";

/// Why a file's replay ended early.
enum Stop {
    /// It ends inside a command or a transaction, which begins at this offset.
    Cut(u64),
    /// The last whole command or transaction before the damage ends at this offset.
    Damaged(Damage, u64),
    /// The snapshot at its start cannot be read.
    BadSnapshot(Damage),
    /// Something before this offset is well-formed, but cannot be run.
    Refused(String, u64),
}

impl Stop {
    fn explain(self, file: &Location, is_last: bool) -> String {
        let advice = if is_last { CUT_IT } else { RESTORE_IT };
        match self {
            Self::Cut(offset) => format!(
                "Unexpected end of file reading the append only file {file}: it is whole up to \
                 offset {offset}. {advice}"
            ),
            Self::Damaged(damage, _) => {
                format!("Bad file format reading the append only file {file}: {damage}. {advice}")
            }
            Self::BadSnapshot(damage) => {
                format!("The snapshot that starts the AOF file {file} cannot be loaded: {damage}")
            }
            Self::Refused(cause, offset) => {
                format!("{cause} reading the append only file {file}, before offset {offset}")
            }
        }
    }
}

/// Loads the AOF at start-up and opens it for appending. Says whether there was one.
pub(super) fn replay_and_open(host: &mut impl Host) -> Result<bool, String> {
    let config = host.config();
    let found = find_folder(config, None)?;
    let old_style = Folder::old_style_file(config, found.as_ref());
    let files = match (&old_style, &found) {
        (Some(file), _) => vec![file.clone()],
        (None, Some(folder)) => folder.files(),
        (None, None) => Vec::new(),
    };
    if files.is_empty() {
        check_empty_start(config, found.as_ref())?;
    }
    replay_files(host, &files)?;

    let opened = host.with_env(|persistence, env| {
        let mut folder = Folder::create(env.config, found.as_ref())?;
        if let Some(file) = old_style {
            folder.adopt(&file)?;
            log::info!("The single file {file} has moved into the AOF folder, as its base");
        }
        persistence.open_aof(env, folder)
    });
    opened.map_err(|error| error.to_string())?;
    Ok(!files.is_empty())
}

/// The files of the AOF that the configuration names, in the order in which they are loaded.
pub(super) fn list_files(host: &mut impl Host) -> Result<Vec<Location>, String> {
    let found =
        host.with_env(|persistence, env| find_folder(env.config, persistence.aof.folder.as_ref()))?;
    Ok(found.as_ref().map(Folder::files).unwrap_or_default())
}

fn find_folder(config: &Config, held: Option<&Folder>) -> Result<Option<Folder>, String> {
    match Folder::open(config, held) {
        Ok(folder) => Ok(Some(folder)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error.to_string()),
    }
}

/// Looks for data that a start without an AOF would overwrite or pass over.
fn check_empty_start(config: &Config, folder: Option<&Folder>) -> Result<(), String> {
    if folder.is_some_and(Folder::has_orphaned_increments) {
        let folder = config.locate(&config.appenddirname);
        return Err(format!(
            "{folder} has AOF files but no manifest: restore it, or move them away"
        ));
    }
    if config.locate(&config.dbfilename).metadata().is_ok() {
        log::warn!(
            "Starting empty: appendonly is on, so {} is not loaded. To use it, start without \
             appendonly and run CONFIG SET appendonly yes",
            config.dbfilename
        );
    }
    Ok(())
}

pub(super) fn replay_files(host: &mut impl Host, files: &[Location]) -> Result<(), String> {
    let mut total_bytes = 0;
    for location in files {
        let (_, size) = open(location)?;
        total_bytes += size;
    }
    host.persistence().loads.set_total_bytes(total_bytes);

    let mut earlier_bytes = 0;
    for (index, location) in files.iter().enumerate() {
        host.persistence().loads.set_loaded_bytes(earlier_bytes);
        let later_files = &files[index + 1..];
        let is_increment = index > 0;
        let is_last = later_files.is_empty() || (is_increment && aof::ends_the_data(later_files));
        let may_be_cut = is_last && host.config().aof_load_truncated;
        let (file, size) = open(location)?;
        match replay_file(host, file, size, earlier_bytes) {
            Ok(()) => {}
            Err(Stop::Cut(offset)) if may_be_cut => {
                log::warn!("{location} ends in the middle of a command or a transaction");
                cut_tail(location, offset, "aof-load-truncated")
                    .map_err(|error| error.to_string())?;
            }
            Err(Stop::Damaged(damage, offset))
                if is_last
                    && is_tail_expendable(host.config(), &damage, size.saturating_sub(offset)) =>
            {
                log::warn!("{location} has a damaged tail: {damage}");
                cut_tail(location, offset, "aof-load-corrupt-tail-max-size")
                    .map_err(|error| error.to_string())?;
            }
            Err(stop) => return Err(stop.explain(location, is_last)),
        }
        earlier_bytes += size;
    }
    Ok(())
}

fn open(file: &Location) -> Result<(FileReader, u64), String> {
    files::open(file)
        .map_err(|error| format!("The AOF file {file} can't be opened: {}", describe(&error)))
}

fn replay_file<H: Host>(
    host: &mut H,
    mut file: FileReader,
    size: u64,
    earlier_bytes: u64,
) -> Result<(), Stop> {
    if aof::starts_with_snapshot(&*file.file) {
        let options = LoadOptions {
            size,
            keeps_expired: true,
            merges: false,
        };
        let loaded = snapshot::load_keys(host, &mut file, options, earlier_bytes)
            .map_err(Stop::BadSnapshot)?;
        snapshot::finish(host, &loaded).map_err(|cause| Stop::Refused(cause, loaded.len))?;
        file.offset = loaded.len;
    }

    let mut last_break = file.offset;
    let mut reader = aof::Reader::new(file, last_break);
    let mut replayer = Replayer::new(host);
    loop {
        let outcome = match reader.next_item() {
            Ok(Some(Item::Command(request))) => replayer.replay(host, request),
            Ok(Some(Item::Annotation(_))) => Ok(()),
            Ok(None) => return Ok(()),
            Err(damage) if matches!(damage.fault, Fault::Truncated) => {
                return Err(Stop::Cut(reader.settled().offset));
            }
            Err(damage) => return Err(Stop::Damaged(damage, reader.settled().offset)),
        };
        let offset = reader.offset();
        outcome.map_err(|cause| Stop::Refused(cause, offset))?;

        if offset - last_break >= host.config().loading_process_events_interval_bytes as u64 {
            last_break = offset;
            let loads = &mut host.persistence().loads;
            loads.set_loaded_bytes(earlier_bytes + offset);
            take_break(host).map_err(|cause| Stop::Refused(cause.into(), offset))?;
            // A client may have changed the setting.
            replayer.key_delay = key_delay(host);
        }
    }
}

fn key_delay(host: &mut impl Host) -> KeyDelay {
    let setting = host.config().key_load_delay;
    KeyDelay::new(&host.persistence().world, setting)
}

/// Runs the commands of one file.
struct Replayer<H: Host> {
    client: H::StandIn,
    key_delay: KeyDelay,
    failures: u64,
}

impl<H: Host> Replayer<H> {
    fn new(host: &mut H) -> Self {
        Self {
            client: H::StandIn::default(),
            key_delay: key_delay(host),
            failures: 0,
        }
    }

    fn replay(&mut self, host: &mut H, request: Request) -> Result<(), String> {
        self.key_delay.pause();
        let behavior = host.config().propagation_error_behavior;
        // Redis runs a command of which it knows the name and the arity, and ignores its error.
        let checks_syntax = behavior != PropagationErrors::Ignore;
        for failure in host.replay_command(&mut self.client, request, checks_syntax)? {
            let Failure {
                command,
                error,
                kind,
            } = failure;
            let message = format!("Command '{command}' failed with '{error}'");
            if is_fatal(kind, behavior) {
                return Err(message);
            }
            self.failures += 1;
            if self.failures <= MAX_LOGGED_FAILURES {
                log::warn!("{message} while loading the AOF");
            }
        }
        Ok(())
    }
}

fn is_fatal(kind: FailureKind, behavior: PropagationErrors) -> bool {
    match behavior {
        PropagationErrors::Panic => true,
        // After a failed SELECT, the commands that follow would change the wrong database.
        PropagationErrors::Ignore => kind == FailureKind::NoSuchDatabase,
        PropagationErrors::Stop | PropagationErrors::PanicOnReplicas => {
            kind != FailureKind::Ordinary
        }
    }
}

/// Bytes that could not be read may be sound, so only those that are malformed can go.
fn is_tail_expendable(config: &Config, damage: &Damage, tail_len: u64) -> bool {
    matches!(damage.fault, Fault::Invalid(_))
        && (1..=config.aof_load_corrupt_tail_max_size).contains(&tail_len)
}

/// A damaged length looks just like a cut, so the tail is set aside instead of being destroyed.
fn cut_tail(file: &Location, offset: u64, directive: &str) -> io::Result<()> {
    let copy = file.sibling(format!("{}.cut-at-{offset}", file.name.display()));
    match copy_tail(file, offset, &copy) {
        Ok(len) => log::warn!("The last {len} bytes are kept in {copy}"),
        Err(error) => log::warn!("The last bytes are not kept: {error}"),
    }
    files::truncate(file, offset)?;
    log::warn!("The file is cut at offset {offset}, as {directive} allows");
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
