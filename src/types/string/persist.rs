//! The saved forms of a string.

use bytes::Bytes;

use super::Text;
use crate::codec::{CommandWriter, Digest, Fault, Output, Version};
use crate::text::Blob;
use crate::types::{Load, Packing, Payload, Persist, Source};

const STRING: u8 = 0;

/// A longer string keeps the buffer that it was read into, instead of being copied.
const MAX_COPIED_LEN: usize = 64 * 1024;

/// A string wherever its bytes are, so that an inline one need not be copied to be saved.
struct Contents<'a>(&'a [u8]);

impl Persist for Contents<'_> {
    fn rdb_type(&self, _: Version) -> Result<u8, &'static str> {
        Ok(STRING)
    }

    fn save(&self, out: &mut Output, _: u8) {
        out.string(self.0);
    }

    fn digest(&self, digest: &mut Digest) {
        digest.add_ordered(self.0);
    }

    fn write_commands(&self, out: &mut CommandWriter, key: &[u8]) {
        out.command(&[b"SET", key, self.0]);
    }
}

impl Persist for Text {
    fn rdb_type(&self, version: Version) -> Result<u8, &'static str> {
        Contents(self).rdb_type(version)
    }

    fn save(&self, out: &mut Output, rdb_type: u8) {
        Contents(self).save(out, rdb_type);
    }

    fn digest(&self, digest: &mut Digest) {
        Contents(self).digest(digest);
    }

    fn write_commands(&self, out: &mut CommandWriter, key: &[u8]) {
        Contents(self).write_commands(out, key);
    }
}

impl Load for Text {
    const DIGEST_TAG: u32 = 0;

    #[inline]
    fn can_load(rdb_type: u8, _: Version) -> bool {
        rdb_type == STRING
    }

    #[inline]
    fn load(mut source: Source<'_>, _: u8) -> Result<Option<Payload<'_>>, Fault> {
        source.read_value()?;
        let buffer = &mut source.scratch.value;
        if buffer.len() <= MAX_COPIED_LEN {
            return Ok(Some(Payload::text(Blob::Plain(buffer))));
        }
        let bytes = Bytes::from(std::mem::take(buffer).into_boxed_slice());
        Ok(Some(Payload::Boxed(Box::new(Self(bytes)))))
    }

    fn packed_rdb_type(_: Packing, _: Version) -> Option<u8> {
        Some(STRING)
    }

    fn visit_packed(_: Packing, bytes: &[u8], visit: &mut dyn FnMut(&dyn Persist)) {
        visit(&Contents(bytes));
    }
}
