//! The integration tests, in one program so that they link once. `make test` gets the peers first.

mod support;
mod transcripts;
