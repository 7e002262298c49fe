//! Scripts that run long or grow large, and what they leave in files and on replicas.

mod hashing;
mod limits;
mod survival;

use rustix::process::Signal;

use crate::support::{Client, Program, Reply, Server, encode, wait_until};

const SOON_BUSY: [&str; 2] = ["--busy-reply-threshold", "10"];
/// Makes `t` a table of 31 elements and a length of 2^29.
const SPARSE: &str = "local fields = '' for bit = 0, 29 do fields = fields .. '[' .. 2^bit .. '] = 1, ' end \
    local t = loadstring('return {' .. fields .. '[3] = 1}')() assert(#t == 2^29)";
const OUT_OF_MEMORY: &str = "-ERR Script needed more memory than lua-memory-limit allows.";
const LIBRARY: &str = "#!lua name=lib\nredis.register_function('bump', function(keys) return redis.call('incr', keys[1]) end)";

#[track_caller]
fn check_script(client: &mut Client, script: &str, expected: &str) {
    let reply = client.call_args(&["EVAL", script, "0"]);
    assert!(reply.matches(expected), "{script} gave {reply}");
}

/// Sends a request, and returns its client once others are told that the server is busy.
fn start_slow(server: &Server, observer: &mut Client, request: &[&str]) -> Client {
    let mut client = server.client();
    client.send_raw(&encode(request));
    wait_until(request[1], || observer.call("PING").matches("-BUSY <any>"));
    client
}

#[test]
fn no_endless_script_escapes_kill() {
    let server = Server::start(&SOON_BUSY);
    let mut observer = server.client();
    for script in [
        "while true do end",
        "while true do pcall(function() while true do redis.call('ping') end end) end",
        "local function spin() while true do end end while true do xpcall(spin, spin) end",
        "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
        "local function fork() for _ = 1, 2 do coroutine.resume(coroutine.create(fork)) end end fork()",
        "string.find(string.rep('a', 100), string.rep('a*', 50) .. 'b')",
        "string.gsub(string.rep('a', 1e6), '.-b', '')",
        "local text = string.rep('a', 1e7) while true do text:upper() end",
        "while true do collectgarbage() end",
        "load(function() return ' ' end)",
        "loadstring('return a' .. string.rep(' and a', 5e6))",
        "local t = {} for _ = 1, 100 do t = {t, t} end return t",
        "local t = {} for _ = 1, 100 do t = {t, t} end cjson.encode(t)",
        &format!("{SPARSE} table.insert(t, 1, 1) while true do end"),
        &format!("{SPARSE} table.remove(t, 1) while true do end"),
        &format!("{SPARSE} table.sort(t, rawequal) while true do end"),
        &format!("{SPARSE} table.foreachi(t, getmetatable) while true do end"),
    ] {
        let mut client = start_slow(&server, &mut observer, &["EVAL", script, "0"]);
        observer.check("FUNCTION KILL", "-BUSY <any>SCRIPT KILL<any>");
        observer.check("SCRIPT KILL", "+OK");
        let reply = client.read();
        assert!(
            reply.matches("-ERR Script killed by user with SCRIPT KILL...<any>"),
            "{script} gave {reply}"
        );
        check_script(&mut client, "return 1", "1");
    }
}

#[test]
fn a_request_that_arrives_in_the_same_turn_as_a_slow_script_is_answered() {
    let server = Server::start(&SOON_BUSY);
    let mut client = server.client();
    let mut observer = server.client();
    observer.check("PING", "+PONG");
    client.check("PING", "+PONG");
    server.signal(Signal::STOP);
    client.send(r#"EVAL "while true do end" 0"#);
    observer.send("SCRIPT KILL");
    server.signal(Signal::CONT);
    assert!(observer.read().matches("+OK"));
    assert!(client.read().matches("-ERR Script killed <any>"));
}

#[test]
fn a_slow_function_is_described_and_killed() {
    let server = Server::start(&SOON_BUSY);
    let mut observer = server.client();
    observer.check(
        r##"FUNCTION LOAD "#!lua name=l\nredis.register_function('spin', function() while 1 do end end)""##,
        r#""l""#,
    );
    let mut client = start_slow(&server, &mut observer, &["FCALL", "spin", "0", "x"]);
    observer.check(
        "FUNCTION STATS",
        r#"["running_script", ["name", "spin", "command", ["FCALL", "spin", "0", "x"], <any>"#,
    );
    observer.check("SCRIPT KILL", "-BUSY <any>FUNCTION KILL<any>");
    observer.check("FUNCTION KILL", "+OK");
    assert!(
        client
            .read()
            .matches("-ERR Script killed <any> script: spin, on @user_function:2.")
    );
}

#[test]
fn only_a_shutdown_ends_a_script_that_has_written_and_none_of_it_is_kept() {
    let flags = [SOON_BUSY, ["--appendonly", "yes"]].concat();
    let mut server = Server::start(&flags);
    let mut observer = server.client();
    observer.check("SET before 1", "+OK");
    let script =
        "redis.call('set', 'half', 1) while true do pcall(function() while true do end end) end";
    let _client = start_slow(&server, &mut observer, &["EVAL", script, "0"]);
    observer.check("SCRIPT KILL", "-UNKILLABLE <any>");
    observer.check("SHUTDOWN", "-BUSY <any>");
    observer.send("SHUTDOWN NOSAVE");
    assert!(server.wait_for_exit().success());
    server.launch(&flags);
    server.client().check("MGET before half", r#"["1", nil]"#);
}

#[test]
fn above_maxmemory_a_script_grows_the_data_only_if_it_has_begun_or_says_so() {
    let server = Server::start(&["--maxmemory", "1"]);
    let mut client = server.client();
    check_script(&mut client, "#!lua\nreturn 1", "-OOM <any>");
    check_script(
        &mut client,
        "return redis.pcall('set', 'k', 1)",
        "-OOM <any>",
    );
    check_script(
        &mut client,
        "redis.call('del', 'k') return redis.call('set', 'k', 1)",
        "+OK",
    );
    check_script(
        &mut client,
        "#!lua flags=allow-oom\nreturn redis.call('set', 'k', 1)",
        "+OK",
    );
}

#[test]
fn a_table_that_contains_itself_ends_in_an_error() {
    let server = Server::start(&[]);
    let mut client = server.client();
    // The reply is deeper than the tests' parser goes, so it is skipped and only its error is counted.
    client.send("CLIENT REPLY SKIP");
    client.send(r#"EVAL "local t = {} t[1] = t return t" 0"#);
    assert_eq!(client.info("total_error_replies"), "1");
}

#[test]
fn only_scripts_that_came_by_eval_are_evicted_and_the_least_used_first() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let sha_of = |client: &mut Client, script| {
        client
            .call_args(&["EVAL", "return redis.sha1hex(ARGV[1])", "0", script])
            .text()
    };
    let cold = sha_of(&mut client, "return 0");
    let hot = sha_of(&mut client, "return 'hot'");
    let loaded = client.call(r#"SCRIPT LOAD "return 'loaded'""#).text();
    for number in 0..600 {
        check_script(&mut client, "return 'hot'", r#""hot""#);
        check_script(
            &mut client,
            &format!("return {number}"),
            &number.to_string(),
        );
    }
    client.check(&format!("SCRIPT EXISTS {loaded} {hot} {cold}"), "[1, 1, 0]");
    assert_eq!(
        (
            client.info("number_of_cached_scripts"),
            client.info("evicted_scripts")
        ),
        ("501".into(), "102".into())
    );
}

#[test]
fn libraries_and_effects_survive_a_restart() {
    for (flags, save) in [
        (&["--appendonly", "no"][..], "SAVE"),
        (&["--appendonly", "yes"], "PING"),
        (&["--appendonly", "yes"], "BGREWRITEAOF"),
        (
            &["--appendonly", "yes", "--aof-use-rdb-preamble", "no"],
            "BGREWRITEAOF",
        ),
    ] {
        let mut server = Server::start(flags);
        let mut client = server.client();
        client.call_args(&["FUNCTION", "LOAD", LIBRARY]);
        client.check("FCALL bump 1 n", "1");
        client.check(save, "+<any>");
        wait_until("the rewrite", || {
            client.info("aof_rewrite_in_progress") == "0"
                && client.info("aof_rewrite_scheduled") == "0"
        });
        server.launch(flags);
        server.client().check("FCALL bump 1 n", "2");
    }
}

#[test]
fn a_script_is_propagated_as_one_transaction_of_the_effects_that_it_chooses() {
    let server = Server::start(&["--appendonly", "yes"]);
    let script = "redis.call('set', 'a', 1) redis.set_repl(redis.REPL_REPLICA) redis.call('set', 'b', 2) \
        redis.set_repl(redis.REPL_ALL) redis.call('get', 'a') redis.call('incrbyfloat', 'a', 1) error('late')";
    check_script(
        &mut server.client(),
        script,
        "-ERR user_script:1: late <any>",
    );
    let aof =
        std::fs::read_to_string(server.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
    let words: Vec<_> = aof
        .lines()
        .filter(|line| !line.starts_with(['*', '$']))
        .collect();
    assert_eq!(
        words.join(" ").to_uppercase(),
        "MULTI SELECT 0 SET A 1 SET A 2 KEEPTTL EXEC"
    );
}

#[test]
fn a_replica_ends_with_its_primarys_libraries() {
    let primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
    let replica = Server::start(&[]);
    let mut writer = primary.client();
    let mut reader = replica.client();
    writer.call_args(&["FUNCTION", "LOAD", LIBRARY]);
    reader.call_args(&["FUNCTION", "LOAD", &LIBRARY.replace("=lib", "=own")]);
    reader.check(
        &format!("REPLICAOF 127.0.0.1 {}", primary.address().port()),
        "+OK",
    );
    writer.check("FCALL bump 1 n", "1");
    wait_until("the sync", || reader.call("GET n").matches(r#""1""#));
    assert_eq!(
        reader.call("FUNCTION LIST").to_string(),
        writer.call("FUNCTION LIST").to_string()
    );
    reader.check("FCALL bump 1 n", "-READONLY <any>");
    writer.check("FUNCTION DELETE lib", "+OK");
    wait_until("the deletion", || {
        reader.call("FUNCTION LIST").matches("[]")
    });
}

#[test]
fn dumps_of_libraries_go_both_ways_with_redis() {
    let servers = [
        Server::start(&[]),
        Server::start_program(Program::Redis, &[]),
    ];
    for (from, to) in [(0, 1), (1, 0)] {
        let mut source = servers[from].client();
        let mut target = servers[to].client();
        source.call_args(&["FUNCTION", "LOAD", "REPLACE", LIBRARY]);
        let payload = source.call("FUNCTION DUMP");
        let mut restore = |policy: &str| {
            target.call_args(&[
                b"FUNCTION",
                &b"RESTORE"[..],
                payload.bytes(),
                policy.as_bytes(),
            ])
        };
        assert!(matches!(restore("FLUSH"), Reply::Status(_)));
        assert!(restore("APPEND").matches("-ERR Library lib already exists"));
        assert!(matches!(restore("REPLACE"), Reply::Status(_)));
        target.check("FCALL bump 1 n", "1");
    }
}
