//! What a script declares about itself, and the `#!` line in which it does so.

use super::ErrorText;
use crate::text::quoting;

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

const NAMES: [&str; 5] = ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];

impl ScriptFlags {
    pub(super) fn named(name: &[u8]) -> Option<Self> {
        NAMES.iter().position(|known| known.as_bytes() == name).map(|bit| Self::from_bits_retain(1 << bit))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> + Clone {
        NAMES
            .into_iter()
            .enumerate()
            .filter(move |(bit, _)| self.bits() >> bit & 1 == 1)
            .map(|(_, name)| name)
    }

    /// The flags of a script for `EVAL`, if it has a `#!` line, and its code.
    #[inline]
    pub fn of_script(source: &[u8]) -> Result<(Option<Self>, &[u8]), ErrorText> {
        if !source.starts_with(b"#!") {
            return Ok((None, source));
        }
        let (line, code) = split_first_line(source).ok_or("ERR Invalid script shebang")?;
        let words = quoting::split(line).unwrap_or_default();
        let (engine, options) = words.split_first().ok_or("ERR Invalid engine in script shebang")?;
        if engine != b"#!lua" {
            return Err([b"ERR Unexpected engine in script shebang: ", &engine[..]].concat());
        }
        let mut flags = Self::empty();
        for option in options {
            let names = option.strip_prefix(b"flags=");
            let names = names.ok_or_else(|| [b"ERR Unknown lua shebang option: ", &option[..]].concat())?;
            for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
                flags |= Self::named(name)
                    .ok_or_else(|| [b"ERR Unexpected flag in script shebang: ", name].concat())?;
            }
        }
        Ok((Some(flags), code))
    }
}

/// The line end stays with the code, so that errors have the right line numbers.
pub(super) fn split_first_line(source: &[u8]) -> Option<(&[u8], &[u8])> {
    /// Splitting a line into words takes many times its size.
    const MAX_LINE_LEN: usize = 64 * 1024;
    memchr::memchr(b'\n', source).filter(|&end| end <= MAX_LINE_LEN).map(|end| source.split_at(end))
}
