//! When files are written, and what a restart finds in them.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use super::data::{self, add_expiring_fields, assert_holds, contents, run, run_all};
use super::{
    AOF_FOLDER, FIRST_INCREMENT, MANIFEST, assert_survives_a_restart, names_in, refusal, rewrite,
    wait_for_jobs,
};
use crate::support::{Client, Method, Program, Server, encode, test_each_method, wait_until};

const FOREVER: &str = "100000000";

test_each_method!(a_save_point_and_a_signal_both_save);
fn a_save_point_and_a_signal_both_save(method: Method) {
    let mut server = Server::start_using(method, &["--save", "1 1"]);
    let mut client = server.client();
    run(&mut client, "SET first 1");
    wait_until("it has saved", || {
        client.info("rdb_changes_since_last_save") == "0"
    });
    server.launch(&["--save", "1000 1000"]);
    run(&mut server.client(), "SET second 2");
    server.signal(Signal::TERM);
    assert!(server.wait_for_exit().success());
    server.launch(&[]);
    server.client().check("MGET first second", "[\"1\", \"2\"]");
}

#[test]
fn a_second_interrupt_abandons_the_final_save() {
    let mut server = Server::start(&["--save", "1000 1000", "--rdb-key-save-delay", FOREVER]);
    run(&mut server.client(), "SET k v");
    server.signal(Signal::INT);
    wait_until("it is saving", || {
        server.path(&format!("temp-{}.rdb", server.pid())).exists()
    });
    server.signal(Signal::INT);
    assert_eq!(server.wait_for_exit().code(), Some(1));
    assert_eq!(names_in(&server.path("")), ["server.log"]);
}

test_each_method!(the_version_is_the_lowest_that_loses_nothing);
fn the_version_is_the_lowest_that_loses_nothing(method: Method) {
    let server = Server::start_using(method, &[]);
    let mut client = server.client();
    for (change, header) in [
        ("SADD set a b", "REDIS0010"),
        ("XGROUP CREATE stream group $ MKSTREAM", "REDIS0010"),
        (
            "XGROUP CREATECONSUMER stream group never-active",
            "REDIS0011",
        ),
        ("HSETEX hash EX 1000 FIELDS 1 a 1", "REDIS0012"),
        ("CONFIG SET rdb-version 80", "VALKEY080"),
        ("HPERSIST hash FIELDS 1 a", "VALKEY080"),
        ("CONFIG SET rdb-version auto", "REDIS0011"),
        ("CONFIG SET rdb-version 10", "REDIS0010"),
    ] {
        run(&mut client, change);
        for save in ["DEBUG RELOAD", "BGSAVE"] {
            run(&mut client, save);
            wait_for_jobs(&mut client);
            let file = fs::read(server.path("dump.rdb")).unwrap();
            assert!(file.starts_with(header.as_bytes()), "{change}; {save}");
            client.check("DEBUG RELOAD NOSAVE", "+OK");
            fs::remove_file(server.path("dump.rdb")).unwrap();
        }
    }
    add_expiring_fields(&mut client);
    client.check("SAVE", "-ERR a hash has fields that expire<any>");
    run(&mut client, "BGSAVE");
    wait_for_jobs(&mut client);
    assert_eq!(client.info("rdb_last_bgsave_status"), "err");
    assert_eq!(names_in(&server.path("")), ["server.log"]);
}

test_each_method!(flushall_stops_a_save_that_would_bring_the_data_back);
fn flushall_stops_a_save_that_would_bring_the_data_back(method: Method) {
    let mut server = Server::start_using(
        method,
        &["--save", "1000 1000", "--rdb-key-save-delay", FOREVER],
    );
    let mut client = server.client();
    run(&mut client, "SET k v");
    client.check("BGSAVE", "+Background saving started");
    client.check("BGSAVE", "-ERR Background save already in progress");
    client.check("FLUSHALL", "+OK");
    assert_eq!(client.info("rdb_bgsave_in_progress"), "0");
    assert_eq!(names_in(&server.path("")), ["dump.rdb", "server.log"]);
    server.launch(&[]);
    server.client().check("DBSIZE", "0");
}

#[test]
fn clients_are_answered_during_a_load_and_a_shutdown_spares_the_file() {
    let mut server = Server::start(&[]);
    run(&mut server.client(), "DEBUG POPULATE 100000");
    run(&mut server.client(), "SAVE");
    let saved = fs::read(server.path("dump.rdb")).unwrap();
    let slowly = [
        "--key-load-delay",
        "1000",
        "--loading-process-events-interval-bytes",
        "1024",
        "--save",
        "1 1",
    ];
    server.spawn(server.command(&slowly));
    wait_until("it listens", || {
        Client::try_connect(server.address()).is_ok()
    });
    let mut client = server.client();
    client.check("GET k", "-LOADING<any>");
    assert_eq!(client.info("loading_total_bytes"), saved.len().to_string());
    client.send("SHUTDOWN SAVE");
    assert!(server.wait_for_exit().success());
    assert!(fs::read(server.path("dump.rdb")).unwrap() == saved);
}

test_each_method!(the_aof_is_switched_on_within_a_transaction);
fn the_aof_is_switched_on_within_a_transaction(method: Method) {
    let mut server = Server::start_using(method, &[]);
    let mut client = server.client();
    run_all(
        &mut client,
        &[
            "MULTI",
            "INCR n",
            "CONFIG SET appendonly yes",
            "INCR n",
            "EXEC",
            "INCR n",
        ],
    );
    wait_for_jobs(&mut client);
    run_all(
        &mut client,
        &["INCR n", "CONFIG SET appendonly no", "INCR n"],
    );
    server.launch(&["--appendonly", "yes"]);
    server.client().check("GET n", "\"4\"");
}

#[test]
fn a_killed_rewrite_loses_nothing_and_the_next_tidies_up() {
    let mut server = Server::start_using(Method::Fork, &["--appendonly", "yes"]);
    let mut client = server.client();
    data::fill(&mut client, 3);
    run(
        &mut client,
        &format!("CONFIG SET rdb-key-save-delay {FOREVER}"),
    );
    run(&mut client, "BGREWRITEAOF");
    run(&mut client, "INCR meanwhile");
    let log = server.log();
    let child = log
        .split_once(" is rewriting the AOF")
        .unwrap()
        .0
        .rsplit(' ')
        .next()
        .unwrap();
    kill_process(Pid::from_raw(child.parse().unwrap()).unwrap(), Signal::KILL).unwrap();
    wait_for_jobs(&mut client);
    assert_eq!(client.info("aof_last_bgrewrite_status"), "err");
    client.check("GET meanwhile", "\"1\"");
    assert_survives_a_restart(&mut server, &mut client, &["--appendonly", "yes"]);
    rewrite(&mut server.client());
    let expected = [
        "appendonly.aof.2.base.rdb",
        "appendonly.aof.3.incr.aof",
        "appendonly.aof.manifest",
    ];
    assert_eq!(names_in(&server.path(AOF_FOLDER)), expected);
}

test_each_method!(a_plain_base_keeps_pending_entries_that_were_deleted);
fn a_plain_base_keeps_pending_entries_that_were_deleted(method: Method) {
    let server = Server::start_using(
        method,
        &["--appendonly", "yes", "--aof-use-rdb-preamble", "no"],
    );
    let mut client = server.client();
    data::fill(&mut client, 3);
    add_expiring_fields(&mut client);
    run_all(&mut client, &["XTRIM stream MINID 2", "XDEL stream 4-1"]);
    let expected = contents(&mut client);
    rewrite(&mut client);
    client.check("DEBUG LOADAOF", "+OK");
    assert_holds(&mut client, &expected);
}

#[test]
fn an_old_single_file_becomes_the_base() {
    let mut server = Server::prepare(Program::Respd);
    fs::write(
        server.path("appendonly.aof"),
        [encode(&["SET", "k", "v"]), encode(&["NONSENSE"])].concat(),
    )
    .unwrap();
    assert!(refusal(&mut server, &["--appendonly", "yes"]).contains("Unknown command 'NONSENSE'"));
    assert_eq!(names_in(&server.path("")), ["appendonly.aof", "server.log"]);

    fs::write(server.path("appendonly.aof"), encode(&["SET", "k", "v"])).unwrap();
    server.launch(&["--appendonly", "yes"]);
    server.client().check("GET k", "\"v\"");
    let manifest =
        "file appendonly.aof seq 1 type b\nfile appendonly.aof.1.incr.aof seq 1 type i\n";
    assert_eq!(fs::read_to_string(server.path(MANIFEST)).unwrap(), manifest);
}

test_each_method!(the_aof_follows_a_change_of_folder);
fn the_aof_follows_a_change_of_folder(method: Method) {
    let mut server = Server::start_using(
        method,
        &["--appendonly", "yes", "--enable-protected-configs", "yes"],
    );
    let mut client = server.client();
    fs::create_dir(server.path("new")).unwrap();
    run_all(&mut client, &["INCR n", "CONFIG SET dir new", "INCR n"]);
    wait_for_jobs(&mut client);
    server.launch(&["--appendonly", "yes", "--dir", "new"]);
    server.client().check("GET n", "\"2\"");
}

test_each_method!(a_plain_base_keeps_a_last_id_that_is_below_a_pending_one);
fn a_plain_base_keeps_a_last_id_that_is_below_a_pending_one(method: Method) {
    let server = Server::start_using(
        method,
        &["--appendonly", "yes", "--aof-use-rdb-preamble", "no"],
    );
    let mut client = server.client();
    let steps = "XADD x 9 f v; XGROUP CREATE x g 0; XREADGROUP GROUP g c STREAMS x >; XTRIM x MAXLEN 0; \
        XSETID x 1; XADD x 2 f v; BGREWRITEAOF";
    for step in steps.split("; ") {
        assert!(!client.call(step).matches("-<any>"), "{step}");
    }
    wait_until("the rewrite has ended", || {
        client.info("aof_rewrite_in_progress") == "0"
    });
    client.check("XADD x 3 f v", r#""3-0""#);
    client.check("DEBUG LOADAOF", "+OK");
    client.check("XLEN x", "2");
}

#[test]
fn a_reload_of_the_aof_adds_nothing_to_it_and_leaves_a_transaction_whole() {
    let mut server = Server::prepare(Program::Respd);
    let script = "redis.set_repl(redis.REPL_ALL); return redis.call('INCR', 'n')";
    let commands = [encode(&["INCR", "n"]), encode(&["EVAL", script, "0"])];
    fs::write(server.path("appendonly.aof"), commands.concat()).unwrap();
    server.launch(&["--appendonly", "yes"]);
    let mut client = server.client();
    run_all(
        &mut client,
        &["MULTI", "SET a 1", "DEBUG LOADAOF", "SET b 1", "EXEC"],
    );
    client.check("GET n", "\"2\"");
    let expected = [
        encode(&["MULTI"]),
        encode(&["SELECT", "0"]),
        encode(&["SET", "a", "1"]),
        // The reload has opened the file anew.
        encode(&["SELECT", "0"]),
        encode(&["SET", "b", "1"]),
        encode(&["EXEC"]),
    ];
    let appended = fs::read(server.path(FIRST_INCREMENT)).unwrap();
    assert_eq!(appended, expected.concat());
}
