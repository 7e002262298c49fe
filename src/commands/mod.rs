//! One module per family of commands: its rows of the table, and their handlers.

mod acl;
mod bitmap;
mod cluster;
mod connection;
mod deadline;
mod debug;
mod dump;
mod expire;
mod function;
mod geo;
mod hash;
mod hyperloglog;
mod keys;
mod list;
mod migrate;
mod multi_pop;
mod object;
mod persistence;
mod pubsub;
mod range;
mod replication;
mod sampling;
mod scan;
mod script;
mod server;
mod set;
mod sort;
mod sorted_set;
mod sources;
mod stream;
mod string;
mod tips;
mod transaction;

use crate::engine::command::CommandTable;

pub fn table() -> CommandTable {
    CommandTable::new(&[
        &string::FAMILY,
        &bitmap::FAMILY,
        &keys::FAMILY,
        &object::FAMILY,
        &expire::FAMILY,
        &sort::FAMILY,
        &dump::FAMILY,
        &migrate::FAMILY,
        &list::FAMILY,
        &hash::FAMILY,
        &set::FAMILY,
        &sorted_set::FAMILY,
        &stream::FAMILY,
        &hyperloglog::FAMILY,
        &geo::FAMILY,
        &transaction::FAMILY,
        &script::FAMILY,
        &function::FAMILY,
        &pubsub::FAMILY,
        &connection::FAMILY,
        &server::FAMILY,
        &server::config::FAMILY,
        &server::command::FAMILY,
        &server::command_log::FAMILY,
        &server::hot_keys::FAMILY,
        &server::latency::FAMILY,
        &server::memory::FAMILY,
        &cluster::FAMILY,
        &acl::FAMILY,
        &persistence::FAMILY,
        &replication::FAMILY,
        &replication::WAITING,
        &debug::FAMILY,
    ])
}

/// What nearly every family needs.
mod prelude {
    pub(super) use super::tips;
    pub use crate::acl::category::{self, Categories};
    pub use crate::engine::clients::{KeyWait, Role, Timeout};
    pub use crate::engine::command::flags::*;
    pub use crate::engine::command::keys::{counted_keys, key, key_range};
    pub use crate::engine::command::{Command, Databases, Family};
    pub use crate::engine::dispatch::Effects;
    pub use crate::engine::{Args, Context, Error, Outcome, check_delivery};
    pub use crate::text::number::Numeral;
}
