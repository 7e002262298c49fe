//! The live recipe of docs/migrating.md, run as written but for its paths and ports.

use std::fs;
use std::process::Command;

use crate::support::{self, Certificates, Client, Program, Server, free_port, wait_until};

/// The shell blocks of the section.
fn recipe() -> Vec<&'static str> {
    let page = include_str!("../../../docs/migrating.md");
    let section = page
        .split("\n## ")
        .find(|section| section.starts_with("By live replication"))
        .unwrap();
    section
        .split("```sh\n")
        .skip(1)
        .map(|block| block.split_once("```").unwrap().0)
        .collect()
}

/// Stops the daemon on this port, however the test ends.
struct Daemon(u16);

impl Drop for Daemon {
    fn drop(&mut self) {
        if let Ok(mut client) = Client::try_connect(([127, 0, 0, 1], self.0).into()) {
            client.send("SHUTDOWN NOSAVE NOW FORCE");
            client.is_closed();
        }
    }
}

#[test]
fn the_live_recipe_leaves_the_old_server_what_is_its_own() {
    let mut old = Server::prepare(Program::Redis);
    let folder = old.path("").display().to_string();
    let certificates = Certificates::new();
    let config = format!(
        "bind 127.0.0.1\nport {0}\nreplica-announce-port {0}\ndaemonize yes\nappendonly yes\n\
        dir {folder}\nunixsocket {folder}socket\npidfile {folder}pid\nlogfile {folder}server.log\n\
        repl-diskless-sync-delay 0\n",
        old.port
    );
    let tls_flags = certificates.server_flags(free_port());
    let tls: String = tls_flags
        .chunks(2)
        .map(|pair| format!("{} {}\n", &pair[0][2..], pair[1]))
        .collect();
    fs::write(old.path("redis.conf"), config + &tls).unwrap();
    old.launch(&["redis.conf", "--daemonize", "no"]);
    old.client().check("SET k v", "+OK");

    let new = Daemon(free_port());
    let run = |block: &str| {
        let block = block
            .replace("6379", "$OLD_PORT")
            .replace("6380", "$NEW_PORT");
        let block = block
            .replace("/var/lib/respd", "${FOLDER}new")
            .replace("/etc/redis/", "${FOLDER}");
        let mut shell = Command::new("bash");
        shell
            .env("OLD_PORT", old.port.to_string())
            .env("NEW_PORT", new.0.to_string());
        shell
            .env("FOLDER", &folder)
            .env("RESPD", Program::Respd.path());
        // A person takes longer to type the next command than the daemon takes to be ready.
        let commands = r#"
            redis-cli() { command redis-cli -p $OLD_PORT "$@"; }
            respd() {
                "$RESPD" "$@"
                timeout 60 sh -c 'until grep -qs "Ready to accept" ${FOLDER}new/log; do sleep 0.01; done'
            }
        "#;
        support::run(shell.arg("-e"), format!("{commands}{block}").as_bytes())
    };
    let [start, fail_over] = recipe()[..] else {
        panic!("the recipe has two blocks")
    };
    assert!(run(start).contains("master_link_status"));
    let mut client = Client::connect(([127, 0, 0, 1], new.0).into());
    wait_until("the link is up", || {
        old.client().info("slave0").contains("state=online")
    });

    let info = support::run(
        Command::new("redis-cli")
            .arg("-s")
            .arg(old.path("socket"))
            .arg("INFO"),
        b"",
    );
    assert!(info.contains(&format!("process_id:{}\r", old.pid())));
    assert_eq!(
        fs::read_to_string(old.path("pid")).unwrap().trim(),
        old.pid().to_string()
    );
    assert!(!old.log().contains("respd"));

    assert!(run(fail_over).starts_with("OK"));
    wait_until("respd is the primary", || client.info("role") == "master");
    client.check("GET k", "\"v\"");
}
