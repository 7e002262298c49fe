//! A request's way from its bytes to its reply.

pub mod args;
pub mod command;
