//! Saving and digesting a value, whatever its type.
//!
//! A value is saved as an [`Outline`] that is given the value's parts one at a time. So the same
//! code serves a value that is at hand, and one whose copy reaches another thread in pieces.

use super::{Kind, Stored};
use crate::codec::{CommandWriter, Digest, Output, Version, VersionChoice};
use crate::collections::parts::Part;

const INCOMPLETE: &str = "some of a value's parts are missing";

/// What a value gives to be saved or digested.
pub trait Persist {
    /// It must be cheap, however many parts there are.
    fn outline(&self) -> Box<dyn Outline>;

    /// Shows the parts, in the form and order that the outline expects.
    fn for_each_part(&self, visit: &mut dyn FnMut(Part));

    /// Adds the contents to a digest as Redis does, whatever their encoding.
    fn digest(&self, digest: &mut Digest);
}

/// All that a value's saved forms need besides its parts. It writes one of the two forms, once.
pub trait Outline: Send {
    /// The oldest RDB version that holds the value without loss.
    fn lowest_version(&self) -> Version {
        Version::V10
    }

    /// The type byte under which it is saved in `version`, or why that version cannot hold it.
    fn rdb_type(&self, version: Version) -> Result<u8, &'static str>;

    /// Writes what comes between the key and the first part.
    fn save_start(&mut self, out: &mut Output, rdb_type: u8);

    fn save_part(&mut self, out: &mut Output, rdb_type: u8, part: Part);

    fn save_end(&mut self, _out: &mut Output, _rdb_type: u8) {}

    /// Writes the commands that rebuild one part of the value under `key`.
    fn write_part_commands(&mut self, out: &mut CommandWriter, key: &[u8], part: Part);

    fn write_final_commands(&mut self, _out: &mut CommandWriter, _key: &[u8]) {}

    /// Whether it has been given the whole value, having been given so many parts.
    fn is_complete(&self, parts: usize) -> bool;
}

/// A value whose RDB form is being written.
pub struct RdbValue {
    outline: Box<dyn Outline>,
    rdb_type: u8,
    version: Version,
    parts: usize,
}

impl RdbValue {
    /// Writes the type byte, the key if one is given, and the start of the value. It fails, having
    /// written nothing, if no version that it may choose can hold the value.
    pub fn start(
        mut outline: Box<dyn Outline>,
        out: &mut Output,
        key: Option<&[u8]>,
        choice: VersionChoice,
    ) -> Result<Self, &'static str> {
        let version = choice.for_value(outline.lowest_version());
        let rdb_type = outline.rdb_type(version)?;
        begin_record(out, rdb_type, key);
        outline.save_start(out, rdb_type);
        Ok(Self {
            outline,
            rdb_type,
            version,
            parts: 0,
        })
    }

    #[inline]
    pub fn add(&mut self, out: &mut Output, part: Part) {
        self.parts += 1;
        self.outline.save_part(out, self.rdb_type, part);
    }

    /// Gives the version that it chose.
    pub fn end(mut self, out: &mut Output) -> Result<Version, &'static str> {
        if !self.outline.is_complete(self.parts) {
            return Err(INCOMPLETE);
        }
        self.outline.save_end(out, self.rdb_type);
        Ok(self.version)
    }
}

/// A value that is being written as the commands that rebuild it. Each call takes the same key.
pub struct CommandValue {
    outline: Box<dyn Outline>,
    parts: usize,
}

impl CommandValue {
    pub fn start(outline: Box<dyn Outline>) -> Self {
        Self { outline, parts: 0 }
    }

    #[inline]
    pub fn add(&mut self, out: &mut CommandWriter, key: &[u8], part: Part) {
        self.parts += 1;
        self.outline.write_part_commands(out, key, part);
    }

    pub fn end(mut self, out: &mut CommandWriter, key: &[u8]) -> Result<(), &'static str> {
        if !self.outline.is_complete(self.parts) {
            return Err(INCOMPLETE);
        }
        self.outline.write_final_commands(out, key);
        out.end_command();
        Ok(())
    }
}

/// A stored value, for code that works on every type alike.
#[derive(Clone, Copy)]
pub struct AnyValue<'a> {
    pub kind: Kind,
    pub stored: Stored<'a>,
}

impl AnyValue<'_> {
    /// Writes all of it as an [`RdbValue`] does, and gives the version that it chose.
    #[inline]
    pub fn save(
        self,
        out: &mut Output,
        key: Option<&[u8]>,
        choice: VersionChoice,
    ) -> Result<Version, &'static str> {
        let version = choice.lowest();
        if let Some((packing, bytes)) = self.stored.packed()
            && let Some(rdb_type) = (self.kind.descriptor().packed_rdb_type)(packing, version)
        {
            begin_record(out, rdb_type, key);
            out.string(bytes);
            return Ok(version);
        }
        self.visit(|value| {
            let mut saved = RdbValue::start(value.outline(), out, key, choice)?;
            value.for_each_part(&mut |part| saved.add(out, part));
            saved.end(out)
        })
    }

    /// Adds the type and the contents to a digest.
    pub fn digest(self, digest: &mut Digest) {
        digest.add_ordered(&self.kind.descriptor().digest_tag.to_be_bytes());
        self.visit(|value| value.digest(digest));
    }

    /// Writes the commands that rebuild the value under `key`.
    pub fn write_commands(self, out: &mut CommandWriter, key: &[u8]) -> Result<(), &'static str> {
        self.visit(|value| {
            let mut written = CommandValue::start(value.outline());
            value.for_each_part(&mut |part| written.add(out, key, part));
            written.end(out, key)
        })
    }

    /// Lends the value to `visit`. An inline one is unpacked for the time of the call.
    fn visit<R>(self, mut visit: impl FnMut(&dyn Persist) -> R) -> R {
        match self.stored {
            Stored::Packed(packing, bytes) => {
                let mut outcome = None;
                (self.kind.descriptor().visit_packed)(packing, bytes, &mut |value| {
                    outcome = Some(visit(value));
                });
                outcome.expect("a type lends its value")
            }
            Stored::Boxed(object) => visit(object),
        }
    }
}

#[inline]
fn begin_record(out: &mut Output, rdb_type: u8, key: Option<&[u8]>) {
    out.byte(rdb_type);
    if let Some(key) = key {
        out.string(key);
    }
}
