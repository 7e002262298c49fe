//! Directives. One row in `directives.rs` drives the file, the flags and `CONFIG`.

mod choices;
mod compound;
mod data_dir;
mod directives;
mod events;
mod formats;
pub mod modules;
pub mod rewrite;
pub mod source;

pub use choices::*;
pub use compound::{ClientClass, ClientsMemory, OutputLimit, ShutdownFlags};
pub use data_dir::DataDir;
pub use directives::{Config, DIRECTIVES};
pub use events::EventClass;
pub use formats::parse_memory;

use crate::text::quoting;

/// One word of a directive's line.
pub type Word = Vec<u8>;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub struct Traits: u8 {
        /// Can be set only at start-up.
        const FIXED = 1;
        /// Tunes something that respd does not have. It is accepted, with a notice.
        const INERT = 1 << 1;
        /// Is kept out of logs, `MONITOR` and the slow log.
        const SECRET = 1 << 2;
        /// `CONFIG SET` needs `enable-protected-configs`.
        const PROTECTED = 1 << 3;
        /// `CONFIG GET` shows it only when asked by its exact name.
        const HIDDEN = 1 << 4;
        /// Takes several words, which `CONFIG SET` gets as one argument.
        const WORDS = 1 << 5;
    }
}

pub struct Directive {
    /// The current name, then older ones.
    pub names: &'static [&'static str],
    pub traits: Traits,
    /// The value when nothing sets it, as `CONFIG SET` would take it.
    pub default: &'static str,
    assign: fn(&mut Config, &[Word]) -> Result<(), String>,
    show: fn(&Config) -> Vec<u8>,
}

impl Directive {
    pub fn find(name: &[u8]) -> Option<&'static Self> {
        DIRECTIVES.iter().find(|directive| {
            directive
                .names
                .iter()
                .any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        })
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    /// Whether changing it means reading the certificates again.
    pub fn is_for_tls(&self) -> bool {
        self.name().starts_with("tls-")
    }

    /// The value as `CONFIG GET` gives it.
    pub fn get(&self, config: &Config) -> Vec<u8> {
        (self.show)(config)
    }

    /// Takes the value as `CONFIG SET` gives it.
    pub fn set(&self, config: &mut Config, value: &[u8]) -> Result<(), String> {
        let words = if self.traits.contains(Traits::WORDS) && !value.is_empty() {
            quoting::split(value).ok_or("Unbalanced quotes in the value")?
        } else {
            vec![value.to_vec()]
        };
        (self.assign)(config, &words)
    }

    /// Takes the words that follow the name in a file.
    pub fn set_words(&self, config: &mut Config, words: &[Word]) -> Result<(), String> {
        match words {
            [value] => self.set(config, value),
            _ if !self.traits.contains(Traits::WORDS) => Err("wrong number of arguments".into()),
            // A bare `save` means `save ""`.
            [] => self.set(config, b""),
            _ => (self.assign)(config, words),
        }
    }
}
