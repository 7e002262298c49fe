//! What `tests/fuzz` runs. Only cargo-fuzz builds it, so it is no part of the library's interface.

mod files;
mod grammar;
mod lua;
mod protocol;
mod sandbox;
mod sessions;
mod settings;
mod values;

/// One thing to fuzz.
pub struct Target {
    /// What `scripts/fuzz` calls it.
    pub name: &'static str,
    /// Panics if the input shows a fault.
    pub run: fn(&[u8]),
    /// Inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Changes an input with knowledge of its form, or leaves that to the fuzzer.
    pub mutate: fn(&[u8], u32) -> Option<Vec<u8>>,
}

const fn target(name: &'static str, run: fn(&[u8]), seeds: fn() -> Vec<Vec<u8>>) -> Target {
    Target {
        name,
        run,
        seeds,
        mutate: |_, _| None,
    }
}

/// Every target.
pub static TARGETS: [Target; 9] = [
    target("requests", protocol::requests, protocol::request_seeds),
    target("replies", protocol::replies, protocol::reply_seeds),
    target("rdb", files::rdb, files::rdb_seeds),
    target("aof", files::aof, files::aof_seeds),
    target("settings", settings::run, settings::seeds),
    target("glob", values::glob, values::glob_seeds),
    target(
        "hyperloglog",
        values::hyperloglog,
        values::hyperloglog_seeds,
    ),
    target("lua", lua::run, lua::seeds),
    Target {
        mutate: grammar::mutate,
        ..target("commands", sessions::run, sessions::seeds)
    },
];

/// The files in one of the project's folders.
fn files_in(folder: &str) -> Vec<Vec<u8>> {
    let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    std::fs::read_dir(path)
        .unwrap()
        .filter_map(|entry| std::fs::read(entry.unwrap().path()).ok())
        .collect()
}
