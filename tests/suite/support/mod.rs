//! Servers to test, and a client to test them with.

mod certificates;
mod client;
mod method;
mod reply;
mod server;

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

pub use certificates::Certificates;
pub use client::{Client, encode};
pub use method::Method;
pub(crate) use method::test_each_method;
pub use reply::Reply;
pub use server::{Program, Server, free_port};

/// Generous, because tests share the machine. It is a limit on hangs, never a measure of speed.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A number from the environment, with which a seeded test is made longer or replayed.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} must be a number"))
    })
}

/// Runs a program that must succeed, and returns what it printed.
#[track_caller]
pub fn run(command: &mut Command, input: &[u8]) -> String {
    let spawned = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();
    let mut process =
        spawned.unwrap_or_else(|error| panic!("{command:?}: {error}; `make test` installs it"));
    process.stdin.take().unwrap().write_all(input).unwrap();
    let output = process.wait_with_output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}
