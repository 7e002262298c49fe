//! Data structures. They know nothing of Redis's types or commands.

pub mod counted_tree;
pub mod estimate;
pub mod freeze;
pub mod geohash;
pub mod hyperloglog;
pub mod intset;
pub mod listpack;
pub mod lzf;
pub mod members;
pub mod parts;
pub mod polygon;
pub mod ranked;
pub mod record;
pub mod table;
