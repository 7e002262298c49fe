//! Lua scripts and functions. They reach commands through [`Server`], which the engine implements.
//!
//! [`Scripts`] holds all of their state.
//! `vm` wraps Lua 5.1 in a safe interface, and `globals` builds on that what a script can see.

mod arguments;
mod cache;
mod debugger;
mod flags;
mod from_lua;
mod globals;
mod host;
mod libraries;
mod limits;
mod program;
mod scripts;
pub mod shebang;
mod slow;
mod to_lua;
mod vm;

use sha1::{Digest, Sha1};

pub use cache::Cache;
pub use debugger::{Connection, DebugHost, DebugMode, DebuggedRun, Debugger, Terminal};
pub use flags::ScriptFlags;
pub use host::{Host, Server};
pub use libraries::{Libraries, Library, LoadError};
pub use limits::LoadLimits;
pub use program::{Invocation, Origin, Program};
pub use scripts::Scripts;
pub use slow::{BusyTimer, SlowScript, Unkillable};
pub use vm::MemoryLimit;

/// An error reply, starting with its code.
pub type ErrorText = Vec<u8>;

fn sha1_hex(bytes: &[u8]) -> String {
    crate::text::hex(&Sha1::digest(bytes))
}
