//! `redis-check-aof`: checks an AOF, and can cut it at its first damage or at a point in time.

use std::fs::OpenOptions;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::process::ExitCode;

use super::check_rdb;
use crate::config::Word;
use crate::persistence::aof::{self, Item, Manifest, Reader};
use crate::persistence::files::{self, During};
use crate::text::number::parse_i64;

const USAGE: &str = "Usage: respd --check-aof [--fix | --truncate-to-timestamp SECONDS] (MANIFEST | FILE)";

#[derive(Clone, Copy)]
enum Task {
    Check,
    Fix,
    /// Drop the commands from after this Unix second.
    Rewind(i64),
}

pub fn main(arguments: &[Word]) -> ExitCode {
    let task = match &arguments.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
        [_] => Some(Task::Check),
        [b"--fix", _] => Some(Task::Fix),
        [b"--truncate-to-timestamp", seconds, _] => parse_i64(seconds).map(Task::Rewind),
        _ => None,
    };
    let Some((task, path)) = task.zip(arguments.last()) else {
        eprintln!("{USAGE}");
        return ExitCode::FAILURE;
    };
    match check(super::path_of(path), task) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            println!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn check(path: &Path, task: Task) -> io::Result<()> {
    if !is_manifest(path)? {
        println!("Start checking Old-Style AOF");
        return check_file("AOF", path, task, true);
    }
    println!("Start checking Multi Part AOF");
    let manifest = Manifest::read(path)?;
    if let Some(base) = &manifest.base {
        let path = path.with_file_name(&base.name);
        let is_snapshot = aof::starts_with_snapshot(&files::open(&path).during("open", &path)?.0);
        println!("Start to check BASE AOF ({} format).", if is_snapshot { "RDB" } else { "RESP" });
        check_file("BASE AOF", &path, task, manifest.increments.is_empty())?;
    }
    if let Some(last) = manifest.increments.last() {
        println!("Start to check INCR files.");
        for part in &manifest.increments {
            check_file("INCR AOF", &path.with_file_name(&part.name), task, part == last)?;
        }
    }
    println!("All AOF files and manifest are valid");
    Ok(())
}

fn is_manifest(path: &Path) -> io::Result<bool> {
    let (file, _) = files::open(path).during("open", path)?;
    let mut lines = BufReader::new(file.take(1 << 20)).split(b'\n').map_while(Result::ok);
    Ok(path.extension().is_some_and(|extension| extension == "manifest")
        || lines.find(|line| !line.starts_with(b"#")).is_some_and(|line| line.starts_with(b"file ")))
}

fn check_file(kind: &str, path: &Path, task: Task, is_last: bool) -> io::Result<()> {
    let (name, (mut file, size)) = (path.display(), files::open(path).during("open", path)?);
    let mut start = 0;
    if aof::starts_with_snapshot(&file) {
        start = check_rdb::check(path)
            .ok_or_else(|| io::Error::other("RDB preamble of AOF file is not sane, aborting."))?;
        println!("RDB preamble is OK, proceeding with AOF tail...");
        file.seek(SeekFrom::Start(start))?;
    }
    let mut reader = Reader::new(file, start);
    let damage = loop {
        let before = reader.settled().offset;
        match (reader.next_item(), task) {
            (Ok(Some(Item::Annotation(Some(written)))), Task::Rewind(limit)) if written > limit => {
                return rewind(path, before, limit, is_last);
            }
            (Ok(Some(_)), _) => {}
            (outcome, _) => break outcome.err(),
        }
    };
    let (sound, line) = (reader.settled().offset, reader.settled().line);
    let lost = size.saturating_sub(sound);
    damage.iter().for_each(|damage| println!("{damage}"));
    println!(
        "AOF analyzed: filename={name}, size={size}, ok_up_to={sound}, ok_up_to_line={line}, diff={lost}"
    );
    match (damage, task) {
        (None, _) => println!("{kind} {name} is valid"),
        (_, Task::Fix) if is_last => {
            confirm(&format!(
                "This will shrink the AOF {name} from {size} bytes, with {lost} bytes, to {sound} bytes"
            ))?;
            truncate(path, sound)?;
        }
        (_, Task::Fix) => {
            return failure(format!("Failed to truncate AOF {name} because it is not the last file"));
        }
        _ => return failure(format!("AOF {name} is not valid. Use the --fix option to try fixing it.")),
    }
    Ok(())
}

fn rewind(path: &Path, offset: u64, limit: i64, is_last: bool) -> io::Result<()> {
    let name = path.display();
    match (offset, is_last) {
        (0, _) => failure(format!("AOF {name} has nothing before timestamp {limit}, aborting...")),
        (_, false) => failure(format!(
            "Failed to truncate AOF {name} to timestamp {limit} to offset {offset} because it is not the last file. \
            Remove the later files from the manifest first."
        )),
        (_, true) => truncate(path, offset),
    }
}

fn confirm(consequence: &str) -> io::Result<()> {
    print!("{consequence}\nContinue? [y/N]: ");
    io::stdout().flush()?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    if answer.starts_with(['y', 'Y']) { Ok(()) } else { failure("Aborting...".into()) }
}

fn truncate(path: &Path, len: u64) -> io::Result<()> {
    let file = OpenOptions::new().write(true).open(path).during("open", path)?;
    file.set_len(len).and_then(|()| file.sync_data()).during("truncate", path)?;
    println!("Successfully truncated AOF {}", path.display());
    Ok(())
}

fn failure(message: String) -> io::Result<()> {
    Err(io::Error::other(message))
}
