//! Saving and digesting a value, whatever its type.

use super::{Kind, Stored};
use crate::codec::{CommandWriter, Digest, Output, Version};

/// The saved forms of a value.
pub trait Persist {
    /// The oldest RDB version that holds the value without loss.
    fn lowest_version(&self) -> Version {
        Version::V10
    }

    /// The type byte under which it is saved in `version`, or why that version cannot hold it.
    fn rdb_type(&self, version: Version) -> Result<u8, &'static str>;

    /// Writes what follows the type byte and the key.
    fn save(&self, out: &mut Output, rdb_type: u8);

    /// Adds the contents to a digest as Redis does, whatever their encoding.
    fn digest(&self, digest: &mut Digest);

    /// Writes the commands that rebuild the value under `key`.
    fn write_commands(&self, out: &mut CommandWriter, key: &[u8]);
}

/// A stored value, for code that works on every type alike.
#[derive(Clone, Copy)]
pub struct AnyValue<'a> {
    pub kind: Kind,
    pub stored: Stored<'a>,
}

impl AnyValue<'_> {
    /// The oldest RDB version that holds the value without loss.
    pub fn lowest_version(self) -> Version {
        match self.stored {
            Stored::Packed(..) => Version::V10,
            Stored::Boxed(object) => object.lowest_version(),
        }
    }

    /// Writes the type byte, the key if one is given, and the value. It fails, having written
    /// nothing, if `version` cannot hold the value.
    #[inline]
    pub fn save(
        self,
        out: &mut Output,
        key: Option<&[u8]>,
        version: Version,
    ) -> Result<(), &'static str> {
        if let Some((packing, bytes)) = self.stored.packed()
            && let Some(rdb_type) = (self.kind.descriptor().packed_rdb_type)(packing, version)
        {
            begin_record(out, rdb_type, key);
            out.string(bytes);
            return Ok(());
        }
        let mut outcome = Ok(());
        self.visit(|value| match value.rdb_type(version) {
            Ok(rdb_type) => {
                begin_record(out, rdb_type, key);
                value.save(out, rdb_type);
            }
            Err(cause) => outcome = Err(cause),
        });
        outcome
    }

    /// Adds the type and the contents to a digest.
    pub fn digest(self, digest: &mut Digest) {
        digest.add_ordered(&self.kind.descriptor().digest_tag.to_be_bytes());
        self.visit(|value| value.digest(digest));
    }

    /// Writes the commands that rebuild the value under `key`.
    pub fn write_commands(self, out: &mut CommandWriter, key: &[u8]) {
        self.visit(|value| value.write_commands(out, key));
        out.end_command();
    }

    /// Lends the value to `visit`. An inline one is unpacked for the time of the call.
    fn visit(self, mut visit: impl FnMut(&dyn Persist)) {
        match self.stored {
            Stored::Packed(packing, bytes) => {
                (self.kind.descriptor().visit_packed)(packing, bytes, &mut visit);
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
