//! What `DUMP` gives and `RESTORE` takes: one value, or for `FUNCTION` all libraries, and then a
//! version and a checksum.

use super::format::opcode;
use super::modules;
use super::writer::write_libraries;
use crate::codec::{CHECKSUM, Fault, Input, Output, Version, VersionChoice, ensure};
use crate::config::Config;
use crate::keyspace::Entry;
use crate::sys::clock::UnixMillis;
use crate::types::{Scratch, Source};

const MAX_BUFFER_SIZE: usize = 64 * 1024;
/// The bytes around the value: its type, the version and the checksum.
pub const OVERHEAD: usize = 1 + 2 + 8;

/// Fails if `rdb-version` pins a version that cannot hold the value.
pub fn dump(entry: &Entry, config: &Config) -> Result<Vec<u8>, &'static str> {
    let choice = VersionChoice::new(config.rdb_version, Version::V10);
    let mut payload = Vec::new();
    let mut out = Output::new(&mut payload, config.rdbcompression);
    let version = entry.any_value().save(&mut out, None, choice)?;
    let checksum = finish(out, version);
    payload.extend_from_slice(&checksum);
    Ok(payload)
}

pub fn dump_libraries(sources: &[&[u8]], config: &Config) -> Vec<u8> {
    let version = VersionChoice::new(config.rdb_version, Version::V10).lowest();
    let mut payload = Vec::new();
    let mut out = Output::new(&mut payload, config.rdbcompression);
    write_libraries(&mut out, sources);
    let checksum = finish(out, version);
    payload.extend_from_slice(&checksum);
    payload
}

/// Writes the version, and returns the checksum that must follow it.
fn finish(mut out: Output, version: Version) -> [u8; 8] {
    out.bytes(&version.number().to_le_bytes());
    let checksum = out.flush().expect("a vector takes any bytes");
    checksum.value().to_le_bytes()
}

/// Redis 8.10 leaves the checksum at zero in some payloads that it propagates.
pub fn has_checksum(bytes: &[u8]) -> bool {
    !bytes.ends_with(&[0; 8])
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
        if verifies_checksum
            && crc_fast::checksum(CHECKSUM, summed) != u64::from_le_bytes(*checksum)
        {
            return None;
        }
        Some(Self {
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
        let mut rdb_type = input.byte()?;
        if rdb_type == opcode::KEY_METADATA && !self.version.is_valkey() {
            if let Some(refusal) = modules::skip_key_metadata(&mut input)? {
                return Err(refusal);
            }
            rdb_type = input.byte()?;
        }
        let mut scratch = Scratch::default();
        let source = Source {
            input: &mut input,
            version: self.version,
            config,
            scratch: &mut scratch,
        };
        let payload = source.load(rdb_type)?.ok_or("The collection is empty")?;
        let entry = Entry::new(key, expiry, payload);
        ensure(
            input.offset() == self.body.len() as u64,
            "There are bytes after the value",
        )?;
        Ok(entry)
    }
}
