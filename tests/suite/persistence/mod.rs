//! Snapshots, the AOF and the checkers, on real processes and files.

mod checkers;
mod crashes;
mod damage;
pub mod data;
mod failed_sync;
mod fixtures;
pub mod full_disk;
mod locking;
mod lost_aof;
mod peers;
mod renamed_folder;
mod saving;

use std::fs;
use std::path::Path;

use crate::support::{Client, Reply, Server, wait_until};

pub const AOF_FOLDER: &str = "appendonlydir";
const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";
const FIRST_BASE: &str = "appendonlydir/appendonly.aof.1.base.rdb";
const FIRST_INCREMENT: &str = "appendonlydir/appendonly.aof.1.incr.aof";

/// Waits until no job runs and no rewrite is scheduled.
pub fn wait_for_jobs(client: &mut Client) {
    wait_until("the jobs are done", || {
        let info = client.call("INFO persistence").text();
        !info.contains("_in_progress:1") && !info.contains("_scheduled:1")
    });
}

fn wait_until_writable(client: &mut Client) {
    wait_until("writes are accepted", || {
        !matches!(client.call("SET after 1"), Reply::Error(_))
    });
}

fn assert_survives_a_restart(server: &mut Server, client: &mut Client, flags: &[&str]) {
    let digest = client.call("DEBUG DIGEST");
    server.launch(flags);
    assert_eq!(server.client().call("DEBUG DIGEST"), digest);
}

pub fn rewrite(client: &mut Client) {
    client.check(
        "BGREWRITEAOF",
        "+Background append only file rewriting started",
    );
    wait_for_jobs(client);
    assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
}

/// Copies a file, or a folder of files.
pub fn copy(from: &Path, to: &Path) {
    let Ok(files) = fs::read_dir(from) else {
        fs::copy(from, to).unwrap();
        return;
    };
    fs::create_dir_all(to).unwrap();
    for file in files.map(Result::unwrap) {
        copy(&file.path(), &to.join(file.file_name()));
    }
}

pub fn names_in(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// Starts a server that must refuse to, and gives the last line of its log.
fn refusal(server: &mut Server, flags: &[&str]) -> String {
    server.spawn(server.command(flags));
    assert_eq!(server.wait_for_exit().code(), Some(1));
    server.log().lines().last().unwrap().into()
}
