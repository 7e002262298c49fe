//! Calls to the operating system, and the allocator.

pub mod alloc;
pub mod clock;
mod cycles;
pub mod daemon;
pub mod disk;
pub mod file;
pub mod fork;
mod prefetch;
pub mod process;
pub mod random;
pub mod settings_file;
pub mod socket;
pub mod usage;
pub mod worker;
pub mod zeroed;

pub use prefetch::prefetch;

/// An error in the C library's words, which is what tools match in replies and logs.
pub fn describe(error: &std::io::Error) -> String {
    let text = error.to_string();
    text.split_once(" (os error")
        .map_or(&*text, |(words, _)| words)
        .to_owned()
}
