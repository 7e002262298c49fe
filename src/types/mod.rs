//! The data types, one folder each. They know nothing of keys, databases or clients.

pub mod hash;
pub mod list;
pub mod set;
pub mod sorted_set;
pub mod stream;
pub mod string;
mod value;

pub use string::Text;
pub use value::{Expiry, Kind, Object, Packing, Value, WrongType};
