//! The wall clock steps, for the server's process alone.
#![cfg(target_os = "linux")]

use std::fs;

use crate::support::{Program, Reply, Server, wait_until};

const DAY: i64 = 24 * 3600;
/// Adds the seconds in the file `step` to the wall clock.
const LIBRARY: &str = r#"
#include <fcntl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t clock, struct timespec *time) {
    int outcome = syscall(SYS_clock_gettime, clock, time);
    int file = clock == CLOCK_REALTIME ? open("step", O_RDONLY) : -1;
    long long seconds;
    if (file < 0) return outcome;
    if (read(file, &seconds, sizeof seconds) == sizeof seconds) time->tv_sec += seconds;
    close(file);
    return outcome;
}
"#;

fn start(flags: &[&str]) -> Server {
    let mut server = Server::prepare(Program::Respd);
    let mut command = server.command(flags);
    command.env("LD_PRELOAD", server.compile_library(LIBRARY));
    server.spawn(command);
    server.wait_until_ready();
    server
}

fn set_offset(server: &Server, seconds: i64) {
    fs::write(server.path("next-step"), seconds.to_ne_bytes()).unwrap();
    fs::rename(server.path("next-step"), server.path("step")).unwrap();
}

#[test]
fn a_key_set_after_a_step_lives_its_whole_time() {
    let server = start(&[]);
    let mut client = server.client();
    client.check("SET old v EX 3600", "+OK");
    for offset in [DAY, -DAY, 2 * DAY, 0] {
        set_offset(&server, offset);
        client.check("SET fresh v EX 60", "+OK");
        // Background work must get its turn to look at the clock too.
        client.call("BLPOP nothing 0.25");
        let left = client.call("TTL fresh");
        assert!(
            matches!(left, Reply::Integer(30..=60)),
            "{left} at an offset of {offset}"
        );
        client.check("EXISTS old", "0");
    }
}

#[test]
fn a_step_back_delays_no_save_point() {
    let server = start(&["--save", "1 1"]);
    set_offset(&server, -DAY);
    server.client().check("SET k v", "+OK");
    wait_until("it has saved", || server.path("dump.rdb").exists());
}
