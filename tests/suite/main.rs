//! The integration tests, in one program so that they link once. `make test` gets the peers first.

mod access;
mod configuration;
mod connections;
mod embedding;
mod eviction;
mod persistence;
mod protocol;
mod replication;
mod scripting;
mod service;
mod structure;
mod support;
mod tls;
mod tools;
mod transcripts;
