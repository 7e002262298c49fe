//! The build with the `portable` feature, which runs on the fallbacks for Linux-only calls.

#[allow(dead_code, unused_imports, reason = "the main suite uses the rest")]
#[path = "suite/support/mod.rs"]
mod support;

use support::{Client, Method, Program, Server, test_each_method, wait_until};

fn wait_for_jobs(client: &mut Client) {
    wait_until("the jobs are done", || {
        let info = client.call("INFO persistence").text();
        !info.contains("_in_progress:1") && !info.contains("_scheduled:1")
    });
}

test_each_method!(snapshots_survive_a_restart);
fn snapshots_survive_a_restart(method: Method) {
    let mut server = Server::start_using(method, &[]);
    let mut client = server.client();
    client.check("SET saved 1", "+OK");
    client.check("SAVE", "+OK");

    server.launch(&[]);
    let mut client = server.client();
    assert_eq!(client.call("GET saved").text(), "1");
    client.check("SET saved 2", "+OK");
    client.check("BGSAVE", "+Background saving started");
    wait_for_jobs(&mut client);
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");

    server.launch(&[]);
    assert_eq!(server.client().call("GET saved").text(), "2");
}

test_each_method!(the_aof_survives_a_rewrite_and_a_restart);
fn the_aof_survives_a_rewrite_and_a_restart(method: Method) {
    let flags = ["--appendonly", "yes"];
    let mut server = Server::start_using(method, &flags);
    let mut client = server.client();
    client.check("SET before 1", "+OK");
    client.call("BGREWRITEAOF");
    wait_for_jobs(&mut client);
    assert_eq!(client.info("aof_rewrites"), "1");
    assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
    client.check("SET after 2", "+OK");

    server.launch(&flags);
    let mut client = server.client();
    assert_eq!(client.call("GET before").text(), "1");
    assert_eq!(client.call("GET after").text(), "2");
}

test_each_method!(a_replica_gets_its_sync);
fn a_replica_gets_its_sync(method: Method) {
    let primary = Server::start_using(method, &["--repl-diskless-sync-delay", "0"]);
    primary.client().check("SET key value", "+OK");
    let replica = Server::start(&["--replicaof", "127.0.0.1", &primary.port.to_string()]);
    let mut client = replica.client();
    wait_until("the link is up", || {
        client.info("master_link_status") == "up"
    });
    assert_eq!(client.call("GET key").text(), "value");
}

#[test]
fn info_reports_memory_and_processor_time() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for field in [
        "used_memory_rss",
        "total_system_memory",
        "used_cpu_user_main_thread",
    ] {
        let value: f64 = client.info(field).parse().unwrap();
        assert!(value > 0.0, "{field} is {value}");
    }
}

#[test]
fn directives_that_need_linux_are_refused() {
    for flags in [
        ["--oom-score-adj", "yes"],
        ["--set-proc-title", "yes"],
        ["--socket-mark-id", "7"],
    ] {
        let mut server = Server::prepare(Program::Respd);
        server.spawn(server.command(&flags));
        assert_eq!(server.wait_for_exit().code(), Some(1), "{flags:?}");
        assert!(server.log().contains("it needs Linux"), "{flags:?}");
    }

    let server = Server::start(&[]);
    let mut client = server.client();
    let reply = client.call("CONFIG SET oom-score-adj yes").to_string();
    assert!(reply.contains("it needs Linux"), "{reply}");
    client.check("CONFIG SET oom-score-adj no", "+OK");
}
