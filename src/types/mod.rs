//! The data types, one folder each. They know nothing of keys, databases or clients.
//!
//! A type implements [`Object`] and [`Value`] in its `mod.rs`, and [`Persist`], [`Outline`] and
//! [`Load`] in its `persist.rs`. One line in `registry.rs` makes it known to the rest of the server.

pub mod hash;
pub mod list;
pub mod set;
pub mod sorted_set;
pub mod stream;
pub mod string;

mod load;
mod persist;
mod registry;
#[cfg(test)]
pub mod samples;
mod stored;
#[cfg(test)]
mod tests;
mod value;

pub use load::{Load, Scratch, Source};
pub use persist::{AnyValue, CommandValue, Outline, Persist, RdbValue};
pub use registry::Kind;
pub use stored::{Packing, Payload, Stored};
pub use string::Text;
pub use value::{Cursor, Expiry, Object, Value, WrongType};
