//! `redis-check-rdb`: reads a snapshot as a start-up would, without keeping the values.

use std::process::ExitCode;

use crate::collections::table::Item;
use crate::config::{Config, Word};
use crate::persistence::rdb::{Reader, Record};
use crate::persistence::{Damage, Fault, files};
use crate::sys::clock::Clock;
use crate::sys::disk::{FileReader, Location};
use crate::sys::random::HashSet;

#[derive(Default)]
struct Counts {
    keys: u64,
    expiring: u64,
    expired: u64,
}

pub fn main(arguments: &[Word]) -> ExitCode {
    let [path] = arguments else {
        eprintln!("Usage: respd --check-rdb FILE");
        return ExitCode::FAILURE;
    };
    if check(&super::locate(path)).is_some() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

/// Prints a report, and gives the snapshot's length if it is sound.
pub fn check(location: &Location) -> Option<u64> {
    println!("[offset 0] Checking RDB file {location}");
    let mut counts = Counts::default();
    let opened = files::open(location).map_err(|error| Fault::from(error).at(0));
    let outcome = opened.and_then(|(file, _)| scan(file, &mut counts));
    match &outcome {
        Ok(len) => println!("[offset {len}] \\o/ RDB looks OK! \\o/"),
        Err(Damage { fault, offset, key }) => {
            println!("--- RDB ERROR DETECTED ---\n[offset {offset}] {fault}");
            if let Some(key) = key {
                println!("[additional info] Reading key {key}");
            }
        }
    }
    let Counts {
        keys,
        expiring,
        expired,
    } = counts;
    println!(
        "[info] {keys} keys read\n[info] {expiring} expires\n[info] {expired} already expired"
    );
    outcome.ok()
}

fn scan(file: FileReader, counts: &mut Counts) -> Result<u64, Damage> {
    let config = Config {
        rdb_skip_module_aux: true,
        ..Config::default()
    };
    let now = Clock::system().unix_millis();
    let mut reader = Reader::new(file, &config)?;
    println!("[offset {}] {}", reader.offset(), reader.version());
    let mut seen = HashSet::default();
    let mut selected = 0;
    loop {
        let remark = match reader.next_record()? {
            Record::Key { entry, .. } => {
                if !seen.insert((selected, Box::<[u8]>::from(entry.key()))) {
                    let key = Some(reader.show(entry.key()));
                    return Err(Damage {
                        fault: "Duplicate key".into(),
                        offset: reader.offset(),
                        key,
                    });
                }
                counts.keys += 1;
                if let Some(expiry) = entry.expiry() {
                    counts.expiring += 1;
                    if expiry < now {
                        counts.expired += 1;
                    }
                }
                continue;
            }
            Record::SizeHint(_) => continue,
            Record::Aux { name, value } => {
                format!(
                    "AUX FIELD {} = '{}'",
                    name.escape_ascii(),
                    value.escape_ascii()
                )
            }
            Record::Select(db) => {
                selected = db;
                format!("Selecting DB ID {db}")
            }
            Record::Library(source) => format!("A library of functions, of {} bytes", source.len()),
            Record::SkippedModule(record) => {
                let note = if record.is_empty {
                    "it holds nothing"
                } else {
                    "loading needs rdb-skip-module-aux yes"
                };
                format!("MODULE AUX for: {} ({note})", record.name)
            }
            Record::EmptyKey(key) => format!(
                "The key {} is empty, and will be skipped",
                reader.show(&key)
            ),
            Record::End { is_verified } => {
                let remark = if is_verified {
                    "Checksum OK"
                } else {
                    "The file has no checksum"
                };
                println!("[offset {}] {remark}", reader.offset());
                return Ok(reader.offset());
            }
        };
        println!("[offset {}] {remark}", reader.offset());
    }
}
