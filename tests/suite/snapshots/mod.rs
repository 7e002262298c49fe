//! Snapshots in the background, while the data changes.

pub mod churn;
mod endings;
mod memory;
mod moment;
pub mod raw_replica;
mod slow_replica;

use std::fs;
use std::path::Path;

use crate::support::{Client, Program, Server};

/// As `rdb-key-save-delay`, it keeps a job from ending.
pub const FOREVER: &str = "100000000";

fn start_on_snapshot(program: Program, file: &Path) -> Server {
    let mut server = Server::prepare(program);
    fs::copy(file, server.path("dump.rdb")).unwrap();
    server.launch(&[]);
    server
}

/// Whether a reply to `INFO persistence` shows a job.
fn shows_job(info: &str) -> bool {
    info.contains("_in_progress:1")
}

fn number(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}
