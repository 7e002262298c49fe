//! Two servers are given one AOF.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use super::data::{run, run_all};
use super::{AOF_FOLDER, names_in, refusal, rewrite, wait_for_jobs};
use crate::support::{Method, Program, Server, test_each_method, wait_until};

const AOF: [&str; 2] = ["--appendonly", "yes"];
const IN_USE: &str = "is in use by another respd process";

fn folder_of(server: &Server) -> String {
    server.path("").to_str().unwrap().into()
}

test_each_method!(a_second_server_is_refused_until_the_first_is_killed);
fn a_second_server_is_refused_until_the_first_is_killed(method: Method) {
    let mut first = Server::start_using(method, &AOF);
    run(&mut first.client(), "SET k v");
    rewrite(&mut first.client());
    let flags = ["--appendonly", "yes", "--dir", &folder_of(&first)];
    let mut second = Server::prepare(Program::Respd);
    assert!(refusal(&mut second, &flags).contains(IN_USE));
    let files = [
        "appendonly.aof.2.base.rdb",
        "appendonly.aof.2.incr.aof",
        "appendonly.aof.manifest",
    ];
    assert_eq!(names_in(&first.path(AOF_FOLDER)), files);
    first.kill();
    second.launch(&flags);
    second.client().check("GET k", "\"v\"");
}

test_each_method!(the_lock_comes_and_goes_with_appendonly);
fn the_lock_comes_and_goes_with_appendonly(method: Method) {
    let first = Server::start_using(method, &AOF);
    let second = Server::start(&["--dir", &folder_of(&first)]);
    let mut owner = first.client();
    let mut other = second.client();
    other.check(
        "CONFIG SET appendonly yes",
        &format!("-ERR CONFIG SET failed <any>{IN_USE}"),
    );
    other.check("BGREWRITEAOF", &format!("-ERR <any>{IN_USE}"));
    run(&mut owner, "CONFIG SET appendonly no");
    rewrite(&mut owner);
    other.check("CONFIG SET appendonly yes", "+OK");
    owner.check("CONFIG SET appendonly yes", &format!("-ERR <any>{IN_USE}"));
}

#[test]
fn a_refused_move_leaves_the_aof_as_it_was() {
    let first = Server::start(&AOF);
    let mut second = Server::start(&["--appendonly", "yes", "--enable-protected-configs", "yes"]);
    let mut client = second.client();
    client.check(
        &format!("CONFIG SET dir {}", folder_of(&first)),
        &format!("-ERR <any>{IN_USE}"),
    );
    run(&mut client, "SET k v");
    wait_for_jobs(&mut client);
    assert_eq!(client.info("aof_rewrites"), "0");
    second.launch(&AOF);
    second.client().check("GET k", "\"v\"");
}

#[test]
#[cfg(target_os = "linux")]
fn servers_with_their_own_file_names_share_a_folder() {
    let first = Server::start(&AOF);
    let flags = [
        "--appendonly",
        "yes",
        "--appendfilename",
        "second.aof",
        "--dir",
        &folder_of(&first),
    ];
    let mut second = Server::start(&flags);
    run(&mut second.client(), "SET k v");
    rewrite(&mut first.client());
    second.launch(&flags);
    second.client().check("GET k", "\"v\"");
}

#[test]
#[cfg(target_os = "linux")]
fn a_child_does_not_keep_the_lock() {
    let first = Server::start_using(Method::Fork, &AOF);
    let mut client = first.client();
    run_all(
        &mut client,
        &[
            "SET k v",
            "CONFIG SET rdb-key-save-delay 100000000",
            "BGSAVE",
        ],
    );
    let children = fs::read_to_string(format!("/proc/{0}/task/{0}/children", first.pid())).unwrap();
    let child = children.trim();
    wait_until("the child is saving", || {
        first.path(&format!("temp-{child}.rdb")).exists()
    });
    run(&mut client, "CONFIG SET appendonly no");
    let second = Server::start(&["--appendonly", "yes", "--dir", &folder_of(&first)]);
    second.client().check("GET k", "\"v\"");
    kill_process(Pid::from_raw(child.parse().unwrap()).unwrap(), Signal::KILL)
        .expect("a living child");
}
