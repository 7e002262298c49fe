//! respd is a drop-in replacement for `redis-server`. As a library it offers [`resp`], the protocol,
//! and [`EmbeddedServer`], a server to run inside tests.

mod acl;
mod codec;
mod collections;
mod commands;
mod config;
mod embedded;
mod engine;
#[cfg(fuzzing)]
pub mod fuzzing;
mod keyspace;
mod persistence;
mod program;
mod replication;
pub mod resp;
mod scripting;
mod server;
#[cfg(test)]
mod simulation;
mod sys;
mod text;
mod types;

pub use embedded::{EmbeddedServer, StartError};

/// What the `respd` binary is made of. It is no part of the library's interface.
#[doc(hidden)]
pub mod binary {
    pub use crate::program::main;
    pub use crate::sys::alloc::Allocator;
}

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingGuide;

/// The version of Redis whose behaviour clients may assume.
const REDIS_VERSION: &str = "8.6.0";
/// The version of Valkey whose additions we have.
const VALKEY_VERSION: &str = "9.1.0";
const VERSION: &str = env!("CARGO_PKG_VERSION");
