//! `redis-check-aof`: checks an AOF, and can cut it at its first damage or at a point in time.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::ExitCode;

use super::check_rdb;
use crate::config::{Config, Word};
use crate::persistence::Damage;
use crate::persistence::aof::{self, Item, Manifest, Reader};
use crate::persistence::files::{self, During};
use crate::sys::disk::{FileReader, Location};
use crate::text::number::parse_i64;

const USAGE: &str =
    "Usage: respd --check-aof [--fix | --truncate-to-timestamp SECONDS] (MANIFEST | FILE)";

#[derive(Clone, Copy)]
enum Task {
    Check,
    Fix,
    /// Drop the commands from after this Unix second.
    Rewind(i64),
}

/// Where the reading of a file's commands stopped.
enum ScanEnd {
    Complete,
    Damaged(Damage),
    /// What follows `offset` was written after the Unix second `limit`.
    PastLimit {
        offset: u64,
        limit: i64,
    },
}

pub fn main(arguments: &[Word]) -> ExitCode {
    let task = match &arguments.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
        [_] => Some(Task::Check),
        [b"--fix", _] => Some(Task::Fix),
        [b"--truncate-to-timestamp", seconds, _] => parse_i64(seconds).map(Task::Rewind),
        _ => None,
    };
    let (Some(task), Some(path)) = (task, arguments.last()) else {
        eprintln!("{USAGE}");
        return ExitCode::FAILURE;
    };
    match check(&super::locate(path), task) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            println!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn check(location: &Location, task: Task) -> io::Result<()> {
    if !is_manifest(location)? {
        println!("Start checking Old-Style AOF");
        return check_file("AOF", location, task, true);
    }
    println!("Start checking Multi Part AOF");
    let manifest = Manifest::read(location)?;
    if let Some(base) = &manifest.base {
        let location = location.sibling(&base.name);
        let (reader, _) = files::open(&location).during("open", &location)?;
        let is_snapshot = aof::starts_with_snapshot(&*reader.file);
        println!(
            "Start to check BASE AOF ({} format).",
            if is_snapshot { "RDB" } else { "RESP" }
        );
        check_file("BASE AOF", &location, task, manifest.increments.is_empty())?;
    }
    let increments = manifest.increments.iter();
    let increments: Vec<_> = increments
        .map(|part| location.sibling(&part.name))
        .collect();
    if !increments.is_empty() {
        println!("Start to check INCR files.");
    }
    for (index, increment) in increments.iter().enumerate() {
        let is_last = aof::ends_the_data(&increments[index + 1..]);
        check_file("INCR AOF", increment, task, is_last)?;
    }
    println!("All AOF files and manifest are valid");
    Ok(())
}

fn is_manifest(location: &Location) -> io::Result<bool> {
    let (file, _) = files::open(location).during("open", location)?;
    if location.name.extension() == Some("manifest".as_ref()) {
        return Ok(true);
    }
    let first_line = BufReader::new(file.take(1 << 20))
        .split(b'\n')
        .map_while(Result::ok)
        .find(|line| !line.starts_with(b"#"));
    Ok(first_line.is_some_and(|line| line.starts_with(b"file ")))
}

fn check_file(kind: &str, location: &Location, task: Task, is_last: bool) -> io::Result<()> {
    // A running server's file may end in half a command at any moment, and must not be cut.
    let may_truncate = is_last && !matches!(task, Task::Check);
    let _lock = if may_truncate {
        aof::lock_owner_of(&Location::of_path(&location.path()).during("open", location)?)?
    } else {
        None
    };
    let (mut file, size) = files::open(location).during("open", location)?;
    let mut start = 0;
    if aof::starts_with_snapshot(&*file.file) {
        start = check_rdb::check(location).ok_or_else(|| {
            io::Error::other(
                "The snapshot at the start of the file is damaged, which --fix cannot repair",
            )
        })?;
        println!("RDB preamble is OK, proceeding with AOF tail...");
        file.offset = start;
    }
    let mut reader = Reader::new(file, start);
    let damage = match scan(&mut reader, location, task)? {
        ScanEnd::Complete => None,
        ScanEnd::Damaged(damage) => Some(damage),
        ScanEnd::PastLimit { offset, limit } => return rewind(location, offset, limit, is_last),
    };

    let sound = reader.settled().offset;
    let line = reader.settled().line;
    let lost = size.saturating_sub(sound);
    if let Some(damage) = &damage {
        println!("{damage}");
    }
    println!(
        "AOF analyzed: filename={location}, size={size}, ok_up_to={sound}, ok_up_to_line={line}, diff={lost}"
    );
    match (damage, task) {
        (None, _) => println!("{kind} {location} is valid"),
        (_, Task::Fix) if is_last => {
            confirm(&format!(
                "This drops the last {lost} of the {size} bytes of {location}, and keeps {sound}"
            ))?;
            truncate(location, sound)?;
        }
        (_, Task::Fix) => {
            return failure(format!(
                "Failed to truncate AOF {location} because it is not the last file"
            ));
        }
        _ if !is_last => {
            return failure(format!(
                "AOF {location} is not valid. It is not the last file, so cutting it cannot help."
            ));
        }
        _ => {
            return failure(format!(
                "AOF {location} is not valid. --fix would keep its first {sound} bytes."
            ));
        }
    }
    Ok(())
}

/// Fails on a command that respd would refuse to load.
fn scan(reader: &mut Reader<FileReader>, location: &Location, task: Task) -> io::Result<ScanEnd> {
    let commands = crate::commands::table();
    // The server that loads the file may have any number of databases.
    let config = Config {
        databases: i32::MAX as usize,
        ..Config::default()
    };
    loop {
        let offset = reader.settled().offset;
        match reader.next_item() {
            Ok(Some(Item::Command(request))) => {
                let understood = commands.understand(None, request);
                let checked =
                    understood.and_then(|command| commands.precheck(command, request, &config));
                if let Err(error) = checked {
                    return failure(format!(
                        "AOF {location} cannot be loaded by respd: {error}, after offset {offset}. \
                         The file is not damaged, and is left as it is. Load it with the server \
                         that wrote it."
                    ));
                }
            }
            Ok(Some(Item::Annotation(timestamp))) => {
                if let Task::Rewind(limit) = task
                    && timestamp.is_some_and(|written| written > limit)
                {
                    return Ok(ScanEnd::PastLimit { offset, limit });
                }
            }
            Ok(None) => return Ok(ScanEnd::Complete),
            Err(damage) => return Ok(ScanEnd::Damaged(damage)),
        }
    }
}

fn rewind(location: &Location, offset: u64, limit: i64, is_last: bool) -> io::Result<()> {
    if offset == 0 {
        return failure(format!(
            "AOF {location} was written wholly after {limit}; aborting, since nothing would be left"
        ));
    }
    if !is_last {
        return failure(format!(
            "Failed to truncate AOF {location} to timestamp {limit} to offset {offset} because it is not the last file. \
            Remove the later files from the manifest first."
        ));
    }
    truncate(location, offset)
}

fn confirm(consequence: &str) -> io::Result<()> {
    print!("{consequence}\nContinue? [y/N]: ");
    io::stdout().flush()?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    if answer.starts_with(['y', 'Y']) {
        Ok(())
    } else {
        failure("Aborting...".into())
    }
}

fn truncate(location: &Location, len: u64) -> io::Result<()> {
    files::truncate(location, len)?;
    println!("Successfully truncated AOF {location}");
    Ok(())
}

fn failure<T>(message: String) -> io::Result<T> {
    Err(io::Error::other(message))
}
