//! Calls to the operating system, and the allocator.
//!
//! A call that only Linux has is made under `cfg(linux_api)`, and has a fallback for other systems.
//! The build script sets that cfg on Linux, unless the `portable` feature is on.

pub mod alloc;
pub mod clock;
pub mod connection;
mod cycles;
pub mod daemon;
pub mod disk;
pub mod file;
pub mod fork;
pub mod gauge;
pub mod pipe;
mod prefetch;
pub mod process;
pub mod random;
pub mod settings_file;
pub mod socket;
mod title;
pub mod usage;
pub mod worker;
pub mod world;
pub mod zeroed;

pub use prefetch::prefetch;

/// Whether this build makes the calls that only Linux has.
pub const HAS_LINUX_API: bool = cfg!(linux_api);

/// Why the portable build refuses something.
pub const NEEDS_LINUX: &str = "it needs Linux, and this is the portable build of respd";

fn needs_linux() -> std::io::Error {
    std::io::Error::new(std::io::ErrorKind::Unsupported, NEEDS_LINUX)
}

/// An error in the C library's words, which is what tools match in replies and logs.
pub fn describe(error: &std::io::Error) -> String {
    let text = error.to_string();
    match text.split_once(" (os error") {
        Some((words, _)) => words.to_owned(),
        None => text,
    }
}
