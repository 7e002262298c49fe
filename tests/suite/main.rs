//! The integration tests, in one program so that they link once. `make test` gets the peers first.

mod access;
mod check_server;
mod compatibility;
mod configuration;
mod connections;
mod debugger;
mod defrag;
mod differential;
mod embedding;
mod eviction;
mod introspection;
mod limits;
mod migration;
mod operations;
mod persistence;
mod propagation;
mod protocol;
mod redis_rs;
mod replication;
mod scripting;
mod service;
mod snapshots;
mod structure;
mod support;
#[cfg(feature = "tls")]
mod tls;
mod tools;
mod transcripts;
