//! Similar strings do not collide in Lua, and tables keep Redis's order.

use super::check_script;
use crate::support::Server;

/// With collisions, each of these compares 100 GB or more. Without, it reads 100 MB or so.
const MAX_CPU_SECONDS: i64 = 8;
/// Makes the texts that differ only in their middle.
const TEXT: &str = "local side = ('x'):rep(1000) local function text(i) return side .. (1e5 + i) .. side end \
    local count, kept = 20000, {}";

#[test]
fn similar_strings_take_linear_time_however_they_enter_lua() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let side = "x".repeat(1000);
    let texts: Vec<_> = (1..=20_000)
        .map(|number| format!("{side}{}{side}", 100_000 + number))
        .collect();
    let texts: Vec<_> = texts.iter().map(String::as_str).collect();
    client.call_args(&[&["RPUSH", "list"], &texts[..]].concat());
    client.call_args(&["SET", "json", &format!(r#"["{}"]"#, texts.join(r#"",""#))]);
    client.call_args(&["SET", "lines", &texts.join("\n")]);

    for (work, arguments) in [
        ("kept = ARGV", &texts[..]),
        ("kept = redis.call('lrange', 'list', 0, -1)", &[]),
        ("kept = cjson.decode(redis.call('get', 'json'))", &[]),
        ("for i = 1, count do kept[i] = text(i) end", &[]),
        (
            "for i = 1, count do kept[i] = ('%s%d%s'):format(side, 1e5 + i, side) end",
            &[],
        ),
        (
            "local all = redis.call('get', 'lines') for i = 1, count do kept[i] = all:sub(i * 2007 - 2006, i * 2007 - 1) end",
            &[],
        ),
        (
            "local at = {} for i = 1, count do at[text(i)] = i end for key, i in pairs(at) do kept[i] = key end",
            &[],
        ),
    ] {
        let script =
            format!("{TEXT} {work} assert(#kept == count and kept[777] == text(777)) return 1");
        let before = client.call(r#"EVAL "return os.clock()" 0"#).integer();
        let reply = client.call_args(&[&["EVAL", &script, "0"], arguments].concat());
        assert!(reply.matches("1"), "{work} gave {reply}");
        let seconds = client.call(r#"EVAL "return os.clock()" 0"#).integer() - before;
        assert!(seconds <= MAX_CPU_SECONDS, "{work} took {seconds} s");
        // The next way must not find the strings there.
        client.check("SCRIPT FLUSH", "+OK");
    }
}

#[test]
fn keys_of_any_length_come_in_the_order_of_redis() {
    let script = "local t, order = {}, {} \
        for _, n in ipairs{1, 5, 31, 32, 36, 64, 500} do \
            for i = 1, 9 do t[('k'):rep(n) .. i .. ('z'):rep(n)] = n * 10 + i end \
        end \
        for _, value in pairs(t) do order[#order + 1] = value end \
        return redis.sha1hex(table.concat(order, ','))";
    // This is what Redis 7.4 and 8.6 answer.
    check_script(
        &mut Server::start(&[]).client(),
        script,
        r#""ea74346586ae278fcb8dc497057889e7737b7fe8""#,
    );
}
