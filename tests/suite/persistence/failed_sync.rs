//! The disk takes writes, and then fails to make them durable.

use std::fs;

use super::data::run;
use super::{
    FIRST_INCREMENT, assert_survives_a_restart, names_in, wait_for_jobs, wait_until_writable,
};
use crate::support::{Method, Program, Server, test_each_method, wait_until};

/// While this file exists, the preloaded library fails every sync.
const SWITCH: &str = "syncs-fail";
const LIBRARY: &str = r#"
#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>
static int sync_unless_switched(long call, int file) {
    if (access(SWITCH, F_OK) != 0) return syscall(call, file);
    errno = EIO;
    return -1;
}
int fsync(int file) { return sync_unless_switched(SYS_fsync, file); }
int fdatasync(int file) { return sync_unless_switched(SYS_fdatasync, file); }
"#;

fn start_and_fail_syncs(flags: &[&str]) -> Server {
    let mut server = Server::prepare(Program::Respd);
    let library = server.compile_library(&LIBRARY.replace("SWITCH", &format!("{SWITCH:?}")));
    let mut command = server.command(flags);
    command.env("LD_PRELOAD", library);
    server.spawn(command);
    server.wait_until_ready();
    run(&mut server.client(), "SET before 1");
    fs::write(server.path(SWITCH), "").unwrap();
    server
}

fn assert_recovers(mut server: Server, flags: &[&str]) {
    let mut client = server.client();
    client.check(
        "SET refused 1",
        "-MISCONF Errors writing to the AOF file: Input/output error",
    );
    client.check("GET before", "\"1\"");
    fs::remove_file(server.path(SWITCH)).unwrap();
    wait_until_writable(&mut client);
    wait_for_jobs(&mut client);
    assert_survives_a_restart(&mut server, &mut client, flags);
}

#[test]
fn a_write_whose_own_sync_fails_is_not_acknowledged() {
    let flags = ["--appendonly", "yes", "--appendfsync", "always"];
    let server = start_and_fail_syncs(&flags);
    let mut writer = server.client();
    writer.send("SET unsure 1");
    assert!(writer.is_closed());
    assert_recovers(server, &flags);
}

#[test]
fn a_failed_background_sync_gives_the_file_up() {
    let flags = ["--appendonly", "yes", "--appendfsync", "everysec"];
    let server = start_and_fail_syncs(&flags);
    let mut writer = server.client();
    writer.send("SET unsure 1");
    wait_until("the sync fails", || server.log().contains("Can't fsync"));
    // What the kernel may do with pages that it could not write.
    fs::write(server.path(FIRST_INCREMENT), "").unwrap();
    assert_recovers(server, &flags);
}

#[test]
fn a_snapshot_that_is_not_durable_replaces_nothing() {
    let server = start_and_fail_syncs(&[]);
    fs::write(server.path("dump.rdb"), "old").unwrap();
    server
        .client()
        .check("SAVE", "-ERR Can't fsync <any>: Input/output error");
    assert_eq!(fs::read(server.path("dump.rdb")).unwrap(), b"old");
}

test_each_method!(a_background_save_that_is_not_durable_replaces_nothing);
fn a_background_save_that_is_not_durable_replaces_nothing(method: Method) {
    let server = start_and_fail_syncs(&["--bgsave-default-method", method.name()]);
    fs::write(server.path("dump.rdb"), "old").unwrap();
    let names = names_in(&server.path(""));
    let mut client = server.client();
    run(&mut client, "BGSAVE");
    wait_for_jobs(&mut client);
    assert_eq!(client.info("rdb_last_bgsave_status"), "err");
    assert_eq!(fs::read(server.path("dump.rdb")).unwrap(), b"old");
    assert_eq!(names_in(&server.path("")), names);
}
