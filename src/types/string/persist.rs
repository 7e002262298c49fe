//! The saved forms of a string.

use super::Text;
use crate::codec::{CommandWriter, Digest, Fault, LongString, Output, Version};
use crate::collections::parts::Part;
use crate::text::Blob;
use crate::types::{Load, Outline, Packing, Payload, Persist, Source};

const STRING: u8 = 0;

/// A longer string keeps the buffer that it was read into, instead of being copied.
const MAX_COPIED_LEN: usize = 64 * 1024;

/// A string wherever its bytes are, so that an inline one need not be copied to be saved.
struct Contents<'a>(&'a [u8]);

/// The values of the parts are the string, in order.
struct TextOutline {
    len: usize,
    written: usize,
    rdb: Option<LongString>,
}

impl Persist for Contents<'_> {
    fn outline(&self) -> Box<dyn Outline> {
        Box::new(TextOutline {
            len: self.0.len(),
            written: 0,
            rdb: None,
        })
    }

    fn for_each_part(&self, visit: &mut dyn FnMut(Part)) {
        visit(Part {
            value: self.0,
            ..Part::default()
        });
    }

    fn digest(&self, digest: &mut Digest) {
        digest.add_ordered(self.0);
    }
}

impl Persist for Text {
    fn outline(&self) -> Box<dyn Outline> {
        Contents(self).outline()
    }

    fn for_each_part(&self, visit: &mut dyn FnMut(Part)) {
        Contents(self).for_each_part(visit);
    }

    fn digest(&self, digest: &mut Digest) {
        Contents(self).digest(digest);
    }
}

impl Outline for TextOutline {
    fn rdb_type(&self, _: Version) -> Result<u8, &'static str> {
        Ok(STRING)
    }

    fn save_start(&mut self, out: &mut Output, _: u8) {
        self.rdb = Some(LongString::start(out, self.len));
    }

    fn save_part(&mut self, out: &mut Output, _: u8, part: Part) {
        self.written += part.value.len();
        if let Some(string) = &mut self.rdb {
            string.add(out, part.value);
        }
    }

    fn save_end(&mut self, out: &mut Output, _: u8) {
        if let Some(string) = self.rdb.take() {
            string.end(out);
        }
    }

    fn write_part_commands(&mut self, out: &mut CommandWriter, key: &[u8], part: Part) {
        let command: &[u8] = if self.written == 0 { b"SET" } else { b"APPEND" };
        out.command(&[command, key, part.value]);
        self.written += part.value.len();
    }

    fn is_complete(&self, _: usize) -> bool {
        self.written == self.len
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
        let bytes = std::mem::take(buffer).into_boxed_slice();
        Ok(Some(Payload::Boxed(Box::new(Self::new(bytes)))))
    }

    fn packed_rdb_type(_: Packing, _: Version) -> Option<u8> {
        Some(STRING)
    }

    fn visit_packed(_: Packing, bytes: &[u8], visit: &mut dyn FnMut(&dyn Persist)) {
        visit(&Contents(bytes));
    }
}
