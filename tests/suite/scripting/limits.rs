//! A script's limits stop absurd work, and nothing that Redis would finish.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use super::{OUT_OF_MEMORY, check_script};
use crate::support::{Client, Server, encode};

#[test]
fn the_memory_limit_ends_the_script_and_not_the_server() {
    let server = Server::start(&["--lua-memory-limit", "8mb"]);
    let mut client = server.client();
    client.check("SADD s member", "1");
    for script in [
        "local t = {} while true do t[#t + 1] = {} end",
        "local text = 'x' while true do pcall(function() text = text .. text end) end",
        "string.rep('x', 2^40)",
        "local t = {} for _ = 1, 100 do t = {t, t} end return t",
        "local t = {} for _ = 1, 100 do t = {t, t} end cjson.encode(t)",
        "local t = {} for _ = 1, 16 do t = {t, t, t, t, t, t, t, t} end cmsgpack.pack(t)",
        "cjson.decode('[' .. string.rep('{},', 1e6) .. '1]')",
        "string.gsub(string.rep('x', 1e4), '.', string.rep('y', 1e4))",
        "local text, t = string.rep('x', 1e6), {} for i = 1, 100 do t[i] = text end redis.call('rpush', 'l', unpack(t))",
        "local function f() string.gsub(string.rep('x', 1e6) .. 'y', 'y', f) end f()",
    ] {
        check_script(&mut client, script, &format!("{OUT_OF_MEMORY}<any>"));
        assert!(
            client.info("used_memory_lua").parse::<usize>().unwrap() < 4 << 20,
            "{script}"
        );
    }
    check_script(
        &mut client,
        "redis.call('srandmember', 's', -1e7)",
        "-OOM <any>",
    );
    // Garbage does not count, however much of it there is.
    check_script(
        &mut client,
        "local kept = string.rep('k', 4e6) for i = 1, 1000 do string.rep('x', 1e5 + i) end return #kept",
        "4000000",
    );
}

#[test]
fn the_memory_limit_follows_the_memory_that_is_left() {
    let server = Server::start_capped(&["--as=400000000"], &[]);
    let mut client = server.client();
    check_script(&mut client, "return #string.rep('x', 5e7)", "50000000");
    check_script(
        &mut client,
        "return _G[string.rep('x', 6e7)]",
        "-ERR <any>nonexistent global <any>",
    );
    for script in [
        "string.rep('x', 9e8)",
        "string.gsub(string.rep('x', 3e4), '.', string.rep('y', 3e4))",
        "string.rep('x', 1.3e8):rep(2)",
        "error(string.rep('x', 1e8), 0)",
        "cjson.decode('[' .. ('1,'):rep(2e7) .. '1]')",
        "local t = {} while true do t[#t + 1] = {} end",
        "local t = {('x'):rep(1000)} for _ = 1, 100 do t = {t, t} end cjson.encode(t)",
        "local text, t = ('x'):rep(1e6), {} for i = 1, 1000 do t[i] = text end redis.call('del', unpack(t))",
    ] {
        check_script(&mut client, script, &format!("{OUT_OF_MEMORY}<any>"));
    }
}

#[test]
fn a_reply_too_large_for_memory_is_an_error_and_its_client_stays() {
    let script = "local t = {('x'):rep(1e5)} for _ = 1, 100 do t = {t, t} end return t";
    for server in [
        Server::start(&[]),
        Server::start_capped(&["--as=200000000"], &[]),
    ] {
        let mut client = server.client();
        check_script(&mut client, script, "-<any> memory<any>");
        client.check("PING", "+PONG");
    }
}

#[test]
fn a_librarys_descriptions_count_as_its_memory_and_its_failure_leaves_no_trace() {
    let server = Server::start(&["--lua-memory-limit", "1mb"]);
    let mut client = server.client();
    let vast = "#!lua name=vast\nredis.register_function('vast', function() \
        local t = {} for _ = 1, 100 do t = {t, t} end return t end)";
    let wordy = "#!lua name=wordy\nlocal text = ('x'):rep(65536) for i = 1, 20 do \
        redis.register_function{function_name = 'f' .. i, description = text, callback = function() end} end";
    assert!(
        client
            .call_args(&["FUNCTION", "LOAD", vast])
            .matches(r#""vast""#)
    );
    assert!(
        client
            .call_args(&["FUNCTION", "LOAD", wordy])
            .matches("-ERR Error registering <any>more memory<any>")
    );
    // This error has no line of its own, and must not be given that of the last.
    client.check("FCALL vast 0", OUT_OF_MEMORY);
}

fn fill_queue(client: &mut Client, len: usize, item_len: usize) {
    let script =
        format!("for i = 1, {len} do redis.call('rpush', 'queue', ('x'):rep({item_len}) .. i) end");
    check_script(client, &script, "nil");
}

#[test]
fn a_script_delivers_a_queue_that_it_pops_even_beyond_its_memory_limit() {
    let server = Server::start(&["--lua-memory-limit", "2mb"]);
    let mut client = server.client();
    for (len, item_len) in [(50_000, 0), (5000, 1000), (10, 300_000)] {
        for script in [
            "return redis.call('lpop', 'queue', 1e6)",
            "local all = {} while true do local item = redis.call('lpop', 'queue') \
                if not item then return all end all[#all + 1] = item end",
        ] {
            fill_queue(&mut client, len, item_len);
            let reply = client.call_args(&["EVAL", script, "0"]);
            assert_eq!(reply.items().len(), len, "{script}");
            assert_eq!(
                reply.items()[len - 1].text(),
                format!("{}{len}", "x".repeat(item_len))
            );
            client.check("EXISTS queue", "0");
        }
    }
}

#[test]
fn by_default_a_script_may_take_more_than_a_gigabyte() {
    let server = Server::start(&[]);
    let script = "local text, kept = ('x'):rep(1e7), {} for i = 1, 110 do kept[i] = text .. i end return #kept";
    check_script(&mut server.client(), script, "110");
}

#[test]
fn no_limit_stops_a_script_from_the_aof() {
    let flags = ["--appendonly", "yes", "--lua-memory-limit", "1mb"];
    let mut server = Server::start(&flags);
    server.kill();
    let script = "redis.call('set', 'big', ('x'):rep(5e6)) redis.call('set', 'len', #redis.call('get', 'big'))";
    std::fs::write(
        server.path("appendonlydir/appendonly.aof.1.incr.aof"),
        encode(&["EVAL", script, "0"]),
    )
    .unwrap();
    server.launch(&flags);
    server.client().check("GET len", r#""5000000""#);
    check_script(
        &mut server.client(),
        script,
        &format!("{OUT_OF_MEMORY}<any>"),
    );
}

#[test]
fn a_reply_may_be_thousands_of_tables_deep() {
    let server = Server::start(&[]);
    for (wrapper, depth, level) in [("{t}", 5000, "*1"), ("{map = {[1] = t}}", 2600, "*2")] {
        let script = format!("local t = 'core' for _ = 1, {depth} do t = {wrapper} end return t");
        // The reply is deeper than the tests' parser goes.
        let mut socket = TcpStream::connect(server.address()).unwrap();
        socket.write_all(&encode(&["EVAL", &script, "0"])).unwrap();
        let lines = BufReader::new(socket).lines().map(Result::unwrap);
        let levels = lines
            .take_while(|line| !line.starts_with(['$', '-']))
            .filter(|line| line == level);
        assert_eq!(levels.count(), depth, "{wrapper}");
    }
}

#[test]
fn cjson_and_cmsgpack_go_thousands_of_tables_deep() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (open, close, depth) in [("[", "]", 5000), (r#"{"a":"#, "}", 3000)] {
        let script = format!(
            "local own, text = cjson.new(), ('{open}'):rep({depth}) .. 1 .. ('{close}'):rep({depth}) \
            own.decode_max_depth(1e6) own.encode_max_depth(1e6) return own.encode(own.decode(text)) == text"
        );
        check_script(&mut client, &script, "1");
    }
    let script = r"local t = cmsgpack.unpack(('\145'):rep(3999) .. '\7') for _ = 1, 3999 do t = t[1] end return t";
    check_script(&mut client, script, "7");
}

#[test]
fn a_source_may_be_longer_than_64_mb() {
    let server = Server::start(&[]);
    check_script(
        &mut server.client(),
        "return loadstring('--' .. ('x'):rep(7e7) .. '\\nreturn 1', 'long')()",
        "1",
    );
}

#[test]
fn a_library_may_have_many_functions_and_long_descriptions() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let library = "#!lua name=many\nlocal function one() return 1 end \
        for i = 1, 10001 do redis.register_function('f' .. i, one) end \
        redis.register_function{function_name = 'wordy', description = ('x'):rep(1e5), callback = one}";
    for _ in 0..2 {
        assert_eq!(
            client
                .call_args(&["FUNCTION", "LOAD", "REPLACE", library])
                .text(),
            "many"
        );
    }
    client.check("FCALL f10001 0", "1");
    client.check("FCALL wordy 0", "1");
}

#[test]
fn table_insert_takes_the_positions_that_lua_takes() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let script = "local t = {1, 2} table.insert(t, -1e5, 'x') return {t[-1e5], t[2], t[3]}";
    check_script(&mut client, script, r#"["x", 1, 2]"#);
    check_script(
        &mut client,
        "local t = {1, 2} table.insert(t, 2^32 + 1, 'x') return t",
        r#"["x", 1, 2]"#,
    );
}
