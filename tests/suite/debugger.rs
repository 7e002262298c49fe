//! The Lua debugger, through redis-cli and on the wire.

use std::fs;

use respd::EmbeddedServer;
use rustix::process::Signal;

use crate::support::{
    Certificates, Client, Method, Program, Reply, Server, encode, free_port, run, wait_until,
};

const SCRIPT: &str = "local a, t = 1, {1, {x = true}, 's\\n'}
local function add(x)
  local y = x + a
  return y
end
redis.call('set', KEYS[1], ARGV[1])
local sum = add(2)
redis.debug('sum', sum, t, nil)
redis.breakpoint()
redis.pcall('lpush', KEYS[1], 'x')
return {sum, redis.call('get', KEYS[1])}
";
const WRITES_TWICE: &str = "redis.call('set', 'first', 1)\nredis.call('set', 'second', 2)";
const ENDED: &str = "[+<endsession>]";

/// A client whose script has stopped at its first line.
#[track_caller]
fn start(mut client: Client, mode: &str, script: &str) -> Client {
    client.check(&format!("SCRIPT DEBUG {mode}"), "+OK");
    let log = client.call_args(&["EVAL", script, "1", "k", "v"]);
    assert!(
        log.matches("[+* Stopped at 1, stop reason = step over, +-> 1   <any>]"),
        "{log}"
    );
    client
}

#[track_caller]
fn check_end(mut client: Client, command: &str, expected: &str) {
    client.check(command, "[<any>+<endsession>]");
    let reply = client.read();
    assert!(reply.matches(expected), "{reply}");
    assert!(client.is_closed());
}

/// Those that have exited count until they are reaped.
fn children(server: &Server) -> Vec<String> {
    let is_child = |id: &String| {
        let status = fs::read_to_string(format!("/proc/{id}/status")).unwrap_or_default();
        status.contains(&format!("\nPPid:\t{}\n", server.pid()))
    };
    let names = fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok());
    names
        .filter(|name| name.parse::<u32>().is_ok())
        .filter(is_child)
        .collect()
}

/// A log without what may differ from Redis's: a function's address, or the advice after a first clause.
fn shared_part(log: &str) -> &str {
    let ends = [
        "@0x",
        "Unknown Redis Lua debugger command",
        "No breakpoints set.",
    ];
    ends.iter()
        .find_map(|end| Some(&log[..log.find(end)? + end.len()]))
        .unwrap_or(log)
}

#[test]
fn a_session_goes_as_with_redis() {
    const COMMANDS: &str = "p;s;n;p;p t;p KEYS;p ARGV;p none;p redis;l;l 9;l 9 1;l 0 1;l 99;l 3 -1;w;b;b 4;b 4 7;\
        b 99;b x;b -5;b;b -7;s;s;c;t;p;p a;p sum;e 1 + 1;e a;e local x = 1;e x =;e error('x');e KEYS;e;\
        e redis.call('get','k');r get k;r;r nope;r lpush k 1;r mget k none;r mset a 1 b 2 c 3 d 4;m;m 10;\
        m 0;b 0;what;T;c;s;e redis.setresp(3);r hset h f v;r hgetall h;r zadd z 1.5 m;r zscore z m;r get none;\
        r sadd s m;r smembers s;step";
    let servers = [
        Server::start(&[]),
        Server::start_program(Program::Redis, &[]),
    ];
    for mode in ["YES", "SYNC"] {
        let [mut ours, mut theirs] = servers
            .each_ref()
            .map(|server| start(server.client(), mode, SCRIPT));
        for command in COMMANDS.split(';') {
            let words: Vec<_> = command.split(' ').collect();
            let [ours, theirs] =
                [&mut ours, &mut theirs].map(|client| client.call_args(&words).to_string());
            assert_eq!(
                shared_part(&ours),
                shared_part(&theirs),
                "{mode}: {command}"
            );
        }
        assert_eq!(ours.read(), theirs.read());
        assert!(ours.is_closed());
    }
}

#[test]
fn redis_cli_debugs_in_both_modes_and_over_tls() {
    let certificates = Certificates::new();
    let tls_port = free_port();
    let server = Server::start(
        &certificates
            .server_flags(tls_port)
            .iter()
            .map(String::as_str)
            .collect::<Vec<_>>(),
    );
    fs::write(server.path("f.lua"), SCRIPT).unwrap();
    let tls = [
        vec!["--tls".into(), "-p".into(), tls_port.to_string()],
        certificates.cli_flags(),
    ]
    .concat();
    for (mode, value) in [("--ldb", "nil"), ("--ldb-sync-mode", r#""a""#)] {
        for flags in [&[][..], &tls] {
            let mut cli = server.cli();
            cli.args(flags)
                .args([mode, "--eval"])
                .arg(server.path("f.lua"))
                .args(["k", ",", "a"]);
            let long_command = format!("e #'{}'\n", "x".repeat(3000)).repeat(2);
            let input = format!("help\nb 4\nc\np y\nrestart\n{long_command}c\nc\n");
            let output = run(&mut cli, input.as_bytes());
            for expected in [
                "[bytes]",
                "->#4",
                "<value> 3",
                "<retval> 3000",
                "<debug> line 8",
                "session ended",
            ] {
                assert!(
                    output.contains(expected),
                    "{mode}: no {expected} in {output}"
                );
            }
            server.client().check("GETDEL k", value);
        }
    }
}

#[test]
fn a_forked_session_leaves_no_trace_while_the_server_goes_on() {
    let server = Server::start(&["--appendonly", "yes", "--save", "3600 1"]);
    let [mut observer, mut subscriber, mut leaver] = [(); 3].map(|()| server.client());
    subscriber.check("SUBSCRIBE news", "[<any>]");
    observer.check("DEBUG POPULATE 1000", "+OK");
    observer.check("DEBUG SET-DISABLE-DENY-SCRIPTS 1", "+OK");
    observer.check("FLUSHDB ASYNC", "+OK");
    observer.check("SET kept 1", "+OK");
    let mut client = start(server.client(), "YES", WRITES_TWICE);
    let descriptors = fs::read_dir(format!("/proc/{}/fd", children(&server)[0])).unwrap();
    // It keeps the folders, since the log file may be in one.
    let files = descriptors.filter(|descriptor| !descriptor.as_ref().unwrap().path().is_dir());
    assert_eq!(files.count(), 4, "the standard three, and its client");
    leaver.check("QUIT", "+OK");
    assert!(leaver.is_closed());

    observer.check("SET kept 2", "+OK");
    client.check("redis get kept", r#"[+<redis> get kept, +<reply> "1"]"#);
    client.check("redis publish news lost", "[<any>, +<reply> 1]");
    client.check(
        "redis del 1 2 3 4 5 6 7 8 9 10 11",
        "[+<redis> del 1 2 3 4 5 6 7 8 9 ... (2 more), +<reply> 0]",
    );
    client.check("redis flushall async", r#"[<any>, +<reply> "+OK"]"#);
    client.check(
        "redis save",
        "[<any>, +<error> This Redis command is not allowed from script]",
    );
    let migrate = format!("redis migrate 127.0.0.1 {} kept 1 1000", server.port);
    client.check(&migrate, "[<any>, +<error> MIGRATE is not allowed <any>]");
    check_end(client, "continue", "nil");

    wait_until("the child is reaped", || children(&server).is_empty());
    observer.check("MGET kept first", r#"["2", nil]"#);
    subscriber.check("PING", r#"["pong", ""]"#);
    assert!(!server.path("dump.rdb").exists());
    let aof = fs::read_to_string(server.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
    assert!(aof.ends_with("kept\r\n$1\r\n2\r\n"), "{aof}");
}

#[test]
fn a_flush_in_a_forked_session_spares_the_servers_snapshot() {
    let server = Server::start_using(Method::Fork, &["--rdb-key-save-delay", "100000000"]);
    let mut observer = server.client();
    observer.check("SET k v", "+OK");
    observer.check("BGSAVE", "+<any>");
    let saver = children(&server).remove(0);
    let mut client = start(server.client(), "YES", "return 1");
    client.check("redis flushall", r#"[<any>, +<reply> "+OK"]"#);
    assert!(!server.log().contains("Killing") && children(&server).contains(&saver));
}

#[test]
fn a_flush_in_a_forked_session_spares_a_forkless_snapshot() {
    let server = Server::start(&["--rdb-key-save-delay", "100000000"]);
    let mut observer = server.client();
    observer.check("SET k v", "+OK");
    observer.check("BGSAVE", "+<any>");
    let mut client = start(server.client(), "YES", "return 1");
    client.check("redis flushall", r#"[<any>, +<reply> "+OK"]"#);
    drop(client);
    wait_until("the child is reaped", || children(&server).is_empty());
    assert_eq!(observer.info("rdb_current_bgsave_type"), "forkless");
    assert!(server.path(&format!("temp-{}.rdb", server.pid())).exists());
}

#[test]
fn forked_sessions_are_bounded_and_end_with_their_client_or_the_server() {
    let mut server = Server::start(&["--busy-reply-threshold", "0"]);
    let mut clients: Vec<_> = (0..8)
        .map(|_| start(server.client(), "YES", "while true do end"))
        .collect();
    let mut ninth = server.client();
    ninth.check("SCRIPT DEBUG YES", "+OK");
    ninth.check(
        "EVAL 'return 1' 0",
        "-ERR at most 8 forked debugging sessions can run at once",
    );
    clients[6].send("eval while true do end");
    clients[7].send("continue");
    clients.truncate(5);
    wait_until("three children have gone", || children(&server).len() == 5);
    ninth.check("EVAL 'return 1' 0", "[+* Stopped at 1<any>]");
    let left = children(&server);
    server.signal(Signal::TERM);
    assert!(server.wait_for_exit().success());
    assert!(clients.iter_mut().all(Client::is_closed));
    assert!(
        left.iter()
            .all(|id| !fs::exists(format!("/proc/{id}")).unwrap())
    );
}

#[test]
fn a_synchronous_session_holds_others_up_and_is_propagated_as_one_transaction() {
    let server = Server::start(&["--appendonly", "yes"]);
    let mut observer = server.client();
    let mut client = start(server.client(), "SYNC", WRITES_TWICE);
    observer.send("MGET first extra second");
    client.check("step", r#"[+<redis> set first 1, +<reply> "+OK", <any>]"#);
    client.check("redis set extra 3", "[<any>]");
    check_end(
        client,
        "abort",
        "-ERR script aborted for user request script: <any>, on @user_script:2.",
    );
    assert!(observer.read().matches(r#"["1", "3", nil]"#));
    let aof = fs::read_to_string(server.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
    let words: Vec<_> = aof
        .lines()
        .filter(|line| !line.starts_with(['*', '$']))
        .collect();
    assert_eq!(
        words.join(" "),
        "MULTI SELECT 0 set first 1 set extra 3 EXEC"
    );
}

#[test]
fn a_synchronous_script_is_finished_without_a_client_that_is_gone_or_silent() {
    let mut server = Server::start(&[]);
    drop(start(server.client(), "SYNC", WRITES_TWICE));
    server.client().check("DEL first second", "2");

    // Only the debugger is to act on the timeout, however slow these clients are.
    server.client().check("DEBUG PAUSE-CRON 1", "+OK");
    server.client().check("CONFIG SET timeout 1", "+OK");
    let mut silent = start(server.client(), "SYNC", WRITES_TWICE);
    assert!(silent.is_closed());
    server.client().check("DEL first second", "2");

    server.launch(&["--appendonly", "yes"]);
    let _waiting = start(server.client(), "SYNC", WRITES_TWICE);
    server.signal(Signal::TERM);
    assert!(server.wait_for_exit().success());
    server.launch(&["--appendonly", "yes"]);
    server.client().check("DEL first second", "2");
}

#[test]
fn endless_code_stops_for_the_debugger_or_else_can_be_killed() {
    let server = Server::start(&["--busy-reply-threshold", "50"]);
    let mut client = start(server.client(), "SYNC", "while true do end");
    client.check(
        "continue",
        "[+* Stopped at 1, stop reason = timeout reached, <any>]",
    );
    for code in [
        "while true do pcall(function() while true do end end) end",
        "('a'):rep(99):find(('a*'):rep(50) .. 'b')",
    ] {
        let log = client.call_args(&["eval", code]);
        assert!(
            log.matches("[+<error> The command ran past busy-reply-threshold.]"),
            "{log}"
        );
    }
    client.check("list", "[+-> 1 <any>]");
    check_end(client, "abort", "-ERR script aborted <any>");

    let mut observer = server.client();
    let mut client = start(
        server.client(),
        "SYNC",
        "return ('a'):rep(99):find(('a*'):rep(50) .. 'b')",
    );
    client.send("continue");
    wait_until("the server is busy", || {
        observer.call("PING").matches("-BUSY <any>")
    });
    observer.check("SCRIPT KILL", "+OK");
    assert!(client.read().matches(ENDED) && client.read().matches("-ERR Script killed <any>"));
}

#[test]
fn the_sandbox_holds_and_no_error_ends_the_session() {
    let server = Server::start(&["--busy-reply-threshold", "0", "--lua-memory-limit", "16mb"]);
    server
        .client()
        .check("ACL SETUSER reader on nopass ~* +@all -set", "+OK");
    let mut client = server.client();
    client.check("AUTH reader x", "+OK");
    let script = "local x = 1\nlocal x = setmetatable({}, {__tostring = error, __index = error})\n\
        KEYS.co = coroutine.wrap(function()\nreturn 7 end) redis.breakpoint()\npcall(function() redis.breakpoint()\n\
        local inner end)";
    let mut client = start(client, "SYNC", script);
    client.check(
        "continue",
        "[+* Stopped at 5, stop reason = redis.breakpoint() called, <any>]",
    );
    client.check("print x", "[+<value> {}]");
    for (code, expected) in [
        (
            "x = 1",
            "<error> ldb_eval:1: Attempt to modify a readonly table",
        ),
        (
            "getfenv",
            "<error> <any>nonexistent global variable 'getfenv'",
        ),
        ("\x1bLuaQ", "<error> attempt to load a binary chunk"),
        ("error({})", "<error> unknown error"),
        ("error()", "<error> nil"),
        ("coroutine.yield()", "<error> <any>attempt to yield<any>"),
        (
            "local function f() ('a'):gsub('.', f) end f()",
            "<error> <any>C stack overflow",
        ),
        (
            "redis.call('set', 'k', 1)",
            "<error> ACL failure in script<any>",
        ),
        ("KEYS.co()", "<retval> 7"),
        ("1 / 3", "<retval> 0.33333333333333"),
    ] {
        let log = client.call_args(&["eval", code]);
        assert!(log.matches(&format!("[+{expected}]")), "{code} gave {log}");
    }
    client.check(
        "redis set k 1",
        "[<any>, +<error> ACL failure in script<any>]",
    );
    client.check(
        "redis eval 1 0",
        "[<any>, +<error> This Redis command is not allowed from script]",
    );
    client.check("break 6", "[<any>]");
    client.check("continue", "[+* Stopped at 6<any>]");
    check_end(client, "abort", "-ERR script aborted <any>");

    let client = start(server.client(), "SYNC", "return 1");
    check_end(
        client,
        "eval string.rep(1,1e9)",
        "-ERR Script needed more memory <any>",
    );
    server
        .client()
        .check("EVAL 'return redis.breakpoint() or 5' 0", "5");
}

#[test]
fn values_logs_and_input_are_bounded() {
    let server = Server::start(&["--busy-reply-threshold", "0"]);
    let script = "local t = {} for i = 1, 100 do t[i] = t end redis.breakpoint()\n\
        for _ = 1, 40 do redis.debug(string.rep('x', 2e6)) end";
    let mut client = start(server.client(), "YES", script);
    client.check("continue", "[<any>]");
    let lengths = |log: Reply| {
        log.items()
            .iter()
            .map(|line| line.bytes().len())
            .collect::<Vec<_>>()
    };
    client.check(
        "print t",
        "[+<value> {{{{{{{{{{<max recursion <any> ..., +<hint> <any>]",
    );
    assert_eq!(lengths(client.call("print t")), [256 + 4]);
    client.check("maxlen 0", "[+<value> replies are unlimited.]");
    assert_eq!(lengths(client.call("print t")), [(1 << 20) + 4]);
    client.check("list 9223372036854775807 -9223372036854775808", "[]");
    client.check(
        "break -9223372036854775808",
        "[+No breakpoint in the specified line.]",
    );
    let log = client.call("continue");
    assert_eq!(
        (log.items()[0].text().as_str(), log.items().len()),
        ("<hint> 25 earlier lines were dropped.", 17)
    );

    let mut client = start(
        server.client(),
        "YES",
        "local f = 1 f = function(n) if n == 0 then redis.breakpoint()\nend f(n - 1) end f(5000)",
    );
    client.check("continue", "[+* Stopped at 2<any>]");
    assert_eq!(client.call("trace").items().len(), 2001);

    let endless = [&b"*1\r\n$9000000\r\n"[..], &vec![b'x'; (1 << 20) + 1]].concat();
    for (input, error) in [
        (&b"*1\r\n+x\r\n"[..], "protocol error"),
        (&endless, "max client buffer reached"),
    ] {
        let mut client = start(server.client(), "SYNC", "return 1");
        client.send_raw(input);
        assert!(
            client.read().matches(ENDED) && client.read().matches(&format!("-ERR {error} <any>"))
        );
    }
}

#[test]
fn what_cannot_be_debugged_is_refused() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send_raw(&[encode(&["PING"]), encode(&["SCRIPT", "DEBUG", "YES"])].concat());
    assert!(client.read().matches("+PONG"));
    assert!(
        client
            .read()
            .matches("-ERR SCRIPT DEBUG must be called outside a pipeline")
    );
    client.check("SCRIPT DEBUG SYNC", "+OK");
    client.check("MULTI", "+OK");
    client.check("EVAL 'return 1' 0", "+QUEUED");
    client.check(
        "EXEC",
        "[-ERR A script must be debugged outside a pipeline or a transaction]",
    );
    client.check("RESET", "+RESET");
    client.check("EVAL 'return 1' 0", "1");

    for mode in ["YES", "SYNC"] {
        for (script, key_count, error) in [
            ("return +", "0", "-ERR Error compiling script <any>"),
            ("return 1", "1", "-ERR Number of keys <any>"),
        ] {
            let mut client = server.client();
            client.check(&format!("SCRIPT DEBUG {mode}"), "+OK");
            assert!(
                client
                    .call_args(&["EVAL", script, key_count])
                    .matches(ENDED)
            );
            assert!(
                client.read().matches(error) && client.is_closed(),
                "{mode}: {error}"
            );
        }
    }
}

#[test]
fn only_memory_bounds_the_size_of_a_script_to_debug() {
    let server = Server::start(&[]);
    let script = format!("return 1{}--", "\n".repeat(5 << 20));
    check_end(start(server.client(), "SYNC", &script), "step", "1");

    let mut client = server.client();
    client.check("CONFIG SET lua-memory-limit 8mb", "+OK");
    client.check("SCRIPT DEBUG SYNC", "+OK");
    assert!(client.call_args(&["EVAL", &script, "0"]).matches(ENDED));
    assert!(
        client
            .read()
            .matches("-ERR The script is too large to debug <any>")
    );
}

#[test]
fn an_embedded_server_debugs_without_forking_and_still_stops() {
    let server = EmbeddedServer::start("").unwrap();
    let connect = || Client::connect(server.address());
    connect().check(
        "SCRIPT DEBUG YES",
        "-ERR an embedded server cannot fork; use SCRIPT DEBUG SYNC",
    );
    check_end(start(connect(), "SYNC", "return 1"), "step", "1");
    let mut client = start(connect(), "SYNC", "return 1");
    drop(server);
    assert!(client.is_closed());
}
