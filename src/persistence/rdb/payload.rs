//! What `DUMP` gives and `RESTORE` takes: one value, or for `FUNCTION` all libraries, then a version and a checksum.

use super::format::{CHECKSUM, Version, opcode};
use super::input::Input;
use super::output::Output;
use super::read_value::Values;
use super::write_value;
use super::writer::write_libraries;
use crate::config::Config;
use crate::keyspace::Entry;
use crate::persistence::Fault;
use crate::persistence::fault::ensure;
use crate::sys::clock::UnixMillis;

const MAX_BUFFER_SIZE: usize = 64 * 1024;
/// The bytes around the value: its type, the version and the checksum.
pub const OVERHEAD: usize = 1 + 2 + 8;

/// Fails if `rdb-version` pins a version that cannot hold the value.
pub fn dump(entry: &Entry, config: &Config) -> Result<Vec<u8>, &'static str> {
    let version =
        Version::pinned(config.rdb_version).unwrap_or_else(|| write_value::lowest_version(entry));
    let mut outcome = Ok(());
    let payload = sealed(version, config, |out| {
        outcome = write_value::write(out, entry, None, version)
    });
    outcome.and(Ok(payload))
}

pub fn dump_libraries(sources: &[&[u8]], config: &Config) -> Vec<u8> {
    let version = Version::pinned(config.rdb_version).unwrap_or(Version::V10);
    sealed(version, config, |out| write_libraries(out, sources))
}

fn sealed(version: Version, config: &Config, write: impl FnOnce(&mut Output)) -> Vec<u8> {
    let mut payload = Vec::new();
    let mut out = Output::new(&mut payload, config.rdbcompression);
    write(&mut out);
    out.bytes(&version.number().to_le_bytes());
    let checksum = out.flush().expect("a vector takes any bytes");
    payload.extend(checksum.to_le_bytes());
    payload
}

/// A payload whose end is in order. Its value has yet to be checked.
pub struct Payload<'a> {
    body: &'a [u8],
    version: Version,
}

impl<'a> Payload<'a> {
    pub fn open(bytes: &'a [u8], verifies_checksum: bool) -> Option<Self> {
        let (summed, checksum) = bytes.split_last_chunk()?;
        let (body, version) = summed.split_last_chunk()?;
        (!verifies_checksum
            || crc_fast::checksum(CHECKSUM, summed) == u64::from_le_bytes(*checksum))
        .then(|| Self {
            body,
            version: Version::from_payload(u16::from_le_bytes(*version)),
        })
    }

    /// The sources of its libraries, which together may not expand beyond `max_len`.
    pub fn libraries(&self, max_len: usize) -> Result<Vec<Vec<u8>>, Fault> {
        let mut input = Input::new(self.body, self.body.len().min(MAX_BUFFER_SIZE));
        input.max_expanded_len = max_len;
        let mut sources = Vec::new();
        while input.offset() < self.body.len() as u64 {
            ensure(
                input.byte()? == opcode::FUNCTION,
                "given type is not a function",
            )?;
            let source = input.string()?;
            ensure(source.starts_with(b"#!"), "Missing library metadata")?;
            input.max_expanded_len = input.max_expanded_len.saturating_sub(source.len());
            sources.push(source);
        }
        Ok(sources)
    }

    /// No compressed string may expand beyond `max_string_len`.
    pub fn restore(
        &self,
        key: &[u8],
        expiry: Option<UnixMillis>,
        config: &Config,
        max_string_len: usize,
    ) -> Result<Entry, Fault> {
        let mut input = Input::new(self.body, self.body.len().min(MAX_BUFFER_SIZE));
        input.max_expanded_len = max_string_len;
        let layout = input.byte()?;
        let mut values = Values::new(input, self.version, config);
        let entry = values
            .read(layout, key, expiry)?
            .ok_or("The collection is empty")?;
        ensure(
            values.input.offset() == self.body.len() as u64,
            "There are bytes after the value",
        )?;
        Ok(entry)
    }
}
