//! Valkey's aids to operating that need real processes: redirects, imports and cancelled saves.

use crate::support::{Server, wait_until};

#[test]
fn a_failover_redirects_the_clients_that_wait_and_those_that_come() {
    let old = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let new = Server::start(&["--replicaof", "127.0.0.1", &old.port.to_string()]);
    let mut operator = old.client();
    operator.check("SET k v", "+OK");
    operator.check("WAIT 1 0", "1");
    let mut client = old.client();
    client.check("CLIENT CAPA redirect", "+OK");
    client.send("BLPOP list 0");
    wait_until("it waits", || operator.info("blocked_clients") == "1");

    operator.check("FAILOVER", "+OK");
    let redirect = format!("-REDIRECT 127.0.0.1:{}", new.port);
    assert!(client.read().matches(&redirect));
    client.check("GET k", &redirect);
    new.client().check("SET k w", "+OK");
}

#[test]
fn import_mode_evicts_nothing() {
    let server = Server::start(&["--import-mode", "yes", "--maxmemory-policy", "allkeys-lru"]);
    let mut client = server.client();
    client.check("SET a 1", "+OK");
    client.check("CONFIG SET maxmemory 1", "+OK");
    client.check("SET b 1", "-OOM <any>");
    client.check("DBSIZE", "1");
    client.check("CONFIG SET import-mode no", "+OK");
    client.check("DBSIZE", "0");
}

#[test]
fn a_cancelled_save_leaves_no_file_and_is_no_failure() {
    let server = Server::start(&["--rdb-key-save-delay", "100000000"]);
    let mut client = server.client();
    client.check("SET k v", "+OK");
    client.check("BGSAVE", "+Background saving started");
    client.check("BGSAVE CANCEL", "+Background saving cancelled");
    assert_eq!(client.info("rdb_bgsave_in_progress"), "0");
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
    let files = std::fs::read_dir(server.path("")).unwrap();
    let names: Vec<_> = files.map(|file| file.unwrap().file_name()).collect();
    assert_eq!(names, ["server.log"]);

    for line in ["MULTI", "BGSAVE", "BGSAVE CANCEL"] {
        client.call(line);
    }
    client.check(
        "EXEC",
        "[+Background saving scheduled, +Scheduled background saving cancelled]",
    );
    client.check(
        "BGSAVE CANCEL",
        "-ERR Background saving is currently not in progress or scheduled",
    );
}
