//! No path in Lua ends the process.

use super::{OUT_OF_MEMORY, SOON_BUSY, check_script, start_slow};
use crate::support::Server;

/// Each makes a function `go`, which gets Lua to raise an error of its own without allocating first. They
/// are run after a coroutine has been stopped, when its caller has a few instructions left but no memory.
const LAST_ACTS: [&str; 7] = [
    // Resuming fails for the depth of the C stack.
    "local chain = {} for i = 1, 250 do chain[i] = coroutine.create(function() coroutine.resume(chain[i + 1]) end) end \
        local function go() coroutine.resume(chain[1]) end",
    "local chain = {} for i = 1, 250 do chain[i] = coroutine.wrap(function() coroutine.yield() chain[i + 1]() end) \
        chain[i]() end local function go() chain[1]() end",
    // An error is raised while another is handled.
    "local thrown = {} local function fail() error(thrown) end local function go() xpcall(fail, fail) end",
    "local thrown = {} local function fail() error(thrown) end local function go() xpcall(fail, thrown) end",
    // The stack of a coroutine that is not running has to grow.
    "local other, many = coroutine.create(function() end), {} for i = 1, 5000 do many[i] = i end \
        local function go() coroutine.resume(other, unpack(many)) end",
    "local dead = coroutine.create(function() end) coroutine.resume(dead) local function go() coroutine.resume(dead) end",
    "local function deep() return 1 + deep() end local other = coroutine.create(deep) \
        local function go() coroutine.resume(other) end",
];

fn after_stop(last_act: &str, endless: &str) -> String {
    format!("{last_act} coroutine.resume(coroutine.create(function() {endless} end)) go()")
}

#[test]
fn a_killed_script_cannot_end_the_server() {
    let server = Server::start(&SOON_BUSY);
    let mut observer = server.client();
    for last_act in LAST_ACTS {
        let script = after_stop(last_act, "while true do end");
        let mut client = start_slow(&server, &mut observer, &["EVAL", &script, "0"]);
        observer.check("SCRIPT KILL", "+OK");
        assert!(
            client.read().matches("-ERR Script killed <any>"),
            "{script}"
        );
        check_script(&mut client, "return 1", "1");
    }
}

#[test]
fn a_script_that_is_out_of_memory_cannot_end_the_server() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for last_act in LAST_ACTS {
        check_script(
            &mut client,
            &after_stop(last_act, "string.rep('x', 2^40)"),
            &format!("{OUT_OF_MEMORY}<any>"),
        );
        check_script(&mut client, "return 1", "1");
    }
}

/// Lua counts nested C calls in several places, and each meets the limit in its own way.
#[test]
fn a_stop_at_any_depth_of_calls_ends_only_the_script() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for depth in 190..=200 {
        let script = format!(
            "local thrown, last = {{}} local function fail() error(thrown) end \
            last = coroutine.create(function() for _ in fail do end end) \
            local function descend(n) if n > 0 then pcall(descend, n - 1) else \
                pcall(string.rep, 'x', 2^40) end coroutine.resume(last) end \
            descend({depth}) string.rep('x', 2^40)"
        );
        check_script(&mut client, &script, &format!("{OUT_OF_MEMORY}<any>"));
    }
}

#[test]
fn the_deepest_nesting_fits_in_the_threads_stack() {
    for stack in ["--stack=8388608", "--stack=1048576"] {
        let server = Server::start_capped(&[stack], &[]);
        let mut client = server.client();
        for work in [
            "own.decode(('['):rep(1e5))",
            r#"own.decode(('{"a":'):rep(1e5))"#,
            "local t = {} t[1] = t own.encode(t)",
            "local t = {} t.t = t own.encode(t)",
            r"cmsgpack.unpack(('\145'):rep(1e5))",
            "assert(loadstring(('function f() '):rep(1e3)))",
        ] {
            let script = format!(
                "local own = cjson.new() own.decode_max_depth(1e9) own.encode_max_depth(1e9) \
                local function descend(n) if n == 0 then {work} else \
                    string.gsub('a', '.', function() descend(n - 1) end) end end \
                return {{pcall(descend, 0) or 'failed', pcall(descend, 190) or 'failed'}}"
            );
            check_script(&mut client, &script, r#"["failed", "failed"]"#);
        }
        client.send("CLIENT REPLY SKIP");
        client.send(r#"EVAL "local t = {} t[1] = t return t" 0"#);
        client.check("PING", "+PONG");
    }
}

/// The address space can be used up before the limits notice, since helper threads and the allocator take some.
#[test]
fn a_script_ends_when_the_system_refuses_memory() {
    let server = Server::start_capped(&["--as=200000000"], &[]);
    let mut client = server.client();
    for script in [
        "local kept, text = {}, '[' .. ('{},'):rep(1e5) .. '1]' while true do kept[#kept + 1] = cjson.decode(text) end",
        r"cmsgpack.unpack('\221\255\255\255\255' .. ('\1'):rep(2e7))",
        "local kept = {} for i = 1, 1e9 do kept[i] = redis.call('echo', i .. ('x'):rep(1e4)) end",
        "local kept = {} for i = 1, 1e9 do kept[i] = redis.call('echo', i .. ('x'):rep(66000)) end",
        "local kept = {} for i = 1, 1e9 do kept[i] = redis.call('echo', i .. ('x'):rep(6e5)) end",
        "local kept = {} while true do kept[#kept + 1] = coroutine.create(function() end) end",
    ] {
        check_script(&mut client, script, &format!("{OUT_OF_MEMORY}<any>"));
    }
}
