//! Strings that are long, or are being changed in place. Others live inside their entry.

use bytes::Bytes;

use super::{Kind, Object, Packing, Value};
use crate::sys::alloc;

/// Growth doubles the buffer up to this much slack, so that repeated appends stay linear.
const MAX_SLACK: usize = 1 << 20;

#[derive(Clone, Default)]
pub struct Text(pub Bytes);

impl Text {
    /// Pads the string with zeros to at least `len` bytes and lets `change` at it. It is copied
    /// only if a reply still refers to it.
    pub fn modify<R>(&mut self, len: usize, change: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        let mut bytes = Vec::from(std::mem::take(&mut self.0));
        if len > bytes.capacity() {
            let slack = bytes.len().min(MAX_SLACK.max(len / 8));
            // No key is evicted for more slack than that.
            let slack = if alloc::is_within_budget(slack) {
                slack
            } else {
                slack.min(MAX_SLACK)
            };
            bytes.reserve_exact(len - bytes.len() + slack);
        }
        bytes.resize(len.max(bytes.len()), 0);
        let outcome = change(&mut bytes);
        self.0 = bytes.into();
        outcome
    }
}

impl std::ops::Deref for Text {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Object for Text {
    fn kind(&self) -> Kind {
        Self::KIND
    }

    fn encoding(&self) -> &'static str {
        "raw"
    }

    fn is_empty(&self) -> bool {
        false
    }

    fn duplicate(&self) -> Box<dyn Object> {
        Box::new(self.clone())
    }

    fn memory_usage(&self, _samples: usize) -> usize {
        alloc::footprint(self.len())
    }

    fn free_effort(&self) -> usize {
        self.len() >> 20
    }

    fn packed(&self) -> Option<(Packing, &[u8])> {
        Some((Packing::EditedText, self))
    }
}

impl Value for Text {
    const KIND: Kind = Kind::String;

    fn unpack(_: Packing, bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}
