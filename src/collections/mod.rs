//! Data structures. They know nothing of Redis's types or commands.

pub mod intset;
pub mod listpack;
pub mod record;
pub mod table;
