//! Writes a base as the commands that rebuild the data, for `aof-use-rdb-preamble no`.

use std::io::{self, Write};

use crate::codec::CommandWriter;
use crate::collections::table::Item;
use crate::keyspace::Entry;
use crate::persistence::rdb::Snapshot;
use crate::text::number::Numeral;

/// Calls `after_key` once for each key.
pub fn write(
    snapshot: &Snapshot,
    target: &mut dyn Write,
    after_key: &mut dyn FnMut(),
) -> io::Result<()> {
    let mut out = CommandWriter::new(target);
    if snapshot.config.aof_timestamp_enabled {
        out.annotation(super::timestamp(snapshot.now / 1000).as_bytes());
    }
    for source in &snapshot.libraries {
        out.command(&[b"FUNCTION", b"LOAD", source]);
    }
    for (index, database) in snapshot.databases.iter().enumerate() {
        if database.is_empty() {
            continue;
        }
        out.command(&[b"SELECT", &Numeral::integer(index)]);
        for entry in database.iter() {
            write_entry(&mut out, entry);
            out.check()?;
            after_key();
        }
    }
    out.finish()
}

fn write_entry(out: &mut CommandWriter, entry: &Entry) {
    entry.any_value().write_commands(out, entry.key());
    if let Some(at) = entry.expiry() {
        out.command(&[b"PEXPIREAT", entry.key(), &Numeral::integer(at)]);
    }
}
