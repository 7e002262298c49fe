//! What a load needs of the server.

use std::io;

use crate::config::Config;
use crate::keyspace::{Database, Keyspace};
use crate::persistence::{Env, Persistence};
use crate::resp::Request;
use crate::sys::clock::Clock;

pub trait Host {
    /// A set of libraries of functions. The default is empty.
    type Libraries: Default;
    /// A client without a connection, whose commands are not propagated.
    type StandIn: Default;

    fn config(&self) -> &Config;
    fn clock(&mut self) -> &mut Clock;
    fn keyspace(&mut self) -> &mut Keyspace;
    fn persistence(&mut self) -> &mut Persistence;

    /// Calls a method of `Persistence` that takes an `Env`, and acts on the events that follow.
    fn with_env<T>(&mut self, call: impl FnOnce(&mut Persistence, &mut Env) -> T) -> T;

    /// Answers the clients that have sent something, without waiting for any.
    fn serve_others(&mut self);
    fn is_shut_down(&self) -> bool;

    /// Replaces a database, and tells the clients that watch or wait for its keys.
    fn install_database(&mut self, db: usize, contents: Database, frees_lazily: bool);

    fn has_libraries(&self) -> bool;
    /// Puts `libraries` in use, and returns those that were.
    fn swap_libraries(&mut self, libraries: Self::Libraries) -> Self::Libraries;
    /// Adds all of the libraries to those in use, or none.
    fn add_libraries(&mut self, sources: &[Vec<u8>], may_replace: bool) -> Result<(), String>;
    /// Checks that libraries would load, without putting them in use.
    fn check_libraries(&self, sources: &[Vec<u8>]) -> Result<(), String>;

    /// Runs or queues a command of the AOF, and lists what failed: `EXEC` can have many failures.
    /// An error means that the command is not understood. Without `checks_syntax`, it is enough
    /// that its name and its number of arguments are.
    fn replay_command(
        &mut self,
        client: &mut Self::StandIn,
        request: Request,
        checks_syntax: bool,
    ) -> Result<Vec<Failure>, String>;

    /// Reads more of the snapshot that the primary is sending, and serves clients while it waits.
    /// It gives zero only at the announced end.
    fn read_from_primary(&mut self, buffer: &mut [u8]) -> io::Result<usize>;
    /// All the data is about to be replaced by the primary's, so whatever followed it must stop.
    fn before_discarding_data(&mut self);
}

/// A command of the AOF that answered with an error.
pub struct Failure {
    pub command: String,
    pub error: String,
    pub kind: FailureKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FailureKind {
    /// It failed on the data, as it would in Redis.
    Ordinary,
    NoSuchDatabase,
    /// It needs a feature or memory that this server lacks.
    BeyondThisServer,
}
