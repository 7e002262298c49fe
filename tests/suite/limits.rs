//! Large work that must be done, and small requests that ask for too much, mostly on servers whose memory and processor time are capped.

use std::iter::repeat_n;

use crate::support::{Client, Reply, Server, encode, wait_until};

const REPLY_TOO_LARGE: &str = "-OOM the command ran, but its reply is too large<any>";
const GROWTH_TOO_LARGE: &str = "-OOM command not allowed, as it would take too much<any>";
const NOTHING_CHANGED: &str =
    "-OOM the reply is too large for the server's memory, so nothing was changed";
const NOT_RUN: &str = "-OOM command not run<any>";
const TOO_COMPLEX: &str = "-ERR the pattern takes too long to match";

/// The kernel kills it beyond 400 MB, or a minute of computing.
fn capped(flags: &[&str]) -> (Server, Client) {
    let server = Server::start_capped(&["--as=400000000", "--cpu=60"], flags);
    let client = server.client();
    (server, client)
}

/// The words of `start`, then those of `repeated` so many times, then those of `end`.
fn words<'a>(start: &'a str, repeated: &'a str, times: usize, end: &'a str) -> Vec<&'a str> {
    let parts = [start]
        .into_iter()
        .chain(repeat_n(repeated, times))
        .chain([end]);
    parts.flat_map(str::split_whitespace).collect()
}

#[track_caller]
fn check(client: &mut Client, request: &[&str], expected: &str) {
    let reply = client.call_args(request);
    assert!(
        reply.matches(expected),
        "{}: {:.200}",
        request[0],
        reply.to_string()
    );
}

fn text(len: usize) -> String {
    "a".repeat(len)
}

/// The reply to `EXEC`.
fn transact(client: &mut Client, commands: impl Iterator<Item = String>) -> Reply {
    client.check("MULTI", "+OK");
    for command in commands {
        client.check(&command, "+QUEUED");
    }
    client.call("EXEC")
}

#[test]
fn a_reply_beyond_memory_becomes_an_error_between_its_neighbours() {
    let (_server, mut client) = capped(&[]);
    let value = text(1 << 20);
    check(&mut client, &["SET", "k", &value], "+OK");
    check(&mut client, &["HSET", "h", "f", &value], "1");
    check(&mut client, &["XADD", "x", "1", "f", &value], r#""1-0""#);
    client.check("XGROUP CREATE x g 0", "+OK");
    let ids = "0 ".repeat(5000);
    for request in [
        words("MGET", "k", 5000, ""),
        words("HMGET h", "f", 5000, ""),
        words("XREAD STREAMS", "x", 5000, &ids),
        words("XCLAIM x g c 0", "1", 5000, "FORCE"),
    ] {
        client.send_raw(
            &[
                encode(&["ECHO", "before"]),
                encode(&request),
                encode(&["ECHO", "after"]),
            ]
            .concat(),
        );
        for expected in [r#""before""#, REPLY_TOO_LARGE, r#""after""#] {
            assert!(
                client.read().matches(expected),
                "{}: {expected}",
                request[0]
            );
        }
    }
    let reads_then_write = repeat_n("HGETALL h", 1000)
        .chain(["SET done 1"])
        .map(String::from);
    assert!(transact(&mut client, reads_then_write).matches(REPLY_TOO_LARGE));
    client.check("GET done", "nil");
}

#[test]
fn a_client_that_cannot_take_its_messages_is_closed() {
    let (server, mut subscriber) = capped(&[]);
    subscriber.call("HELLO 3");
    for number in 0..1000 {
        subscriber.call(&format!("PSUBSCRIBE [c{number}]"));
    }
    subscriber.send_raw(&encode(&["PUBLISH", "c", &text(1 << 20)]));
    assert!(subscriber.is_closed());

    let mut deaf = server.client();
    let mut client = server.client();
    client.check(
        "CONFIG SET client-output-buffer-limit 'pubsub 0 0 0'",
        "+OK",
    );
    deaf.call("SUBSCRIBE c");
    let message = text(1 << 20);
    for _ in 0..400 {
        client.call_args(&["PUBLISH", "c", &message]);
    }
    assert_eq!(
        client.info("client_output_buffer_limit_disconnections"),
        "2"
    );
}

#[test]
fn sort_cannot_multiply_its_data_without_end() {
    let (_server, mut client) = capped(&[]);
    check(&mut client, &["SET", "value:1", &text(1 << 20)], "+OK");
    check(&mut client, &words("RPUSH list", "1", 10_000, ""), "10000");
    let long_name = text(1 << 20) + "*";
    for request in [
        words("SORT list GET value:* STORE out", "", 0, ""),
        words("SORT list BY value:* ALPHA", "", 0, ""),
        words("SORT list", "GET nothing", 10_000, ""),
        vec!["SORT", "list", "BY", &long_name],
    ] {
        check(
            &mut client,
            &request,
            "-OOM SORT would look up too much data",
        );
    }
    client.check("EXISTS out", "0");
    client.check("SORT list GET value:* GET # LIMIT 0 10 STORE out", "20");
}

#[test]
fn padding_and_transactions_stay_near_the_memory_that_there_is() {
    for flags in [&[][..], &["--maxmemory", "20mb"]] {
        let (_server, mut client) = capped(flags);
        for line in [
            "SETRANGE k 500000000 x",
            "SETBIT k 4000000000 1",
            "BITFIELD k SET u8 4000000000 1",
        ] {
            client.check(line, GROWTH_TOO_LARGE);
        }
        let script = "for key = 1, 1000 do redis.call('SETRANGE', key, 999999, 'x') end";
        check(
            &mut client,
            &["EVAL", script, "0"],
            "-<any>Script needed more memory<any>",
        );
        client.check("FLUSHALL", "+OK");
        let reply = transact(
            &mut client,
            (0..1000).map(|number| format!("SETRANGE {number} 999999 x")),
        );
        assert!(reply.items()[0].matches("1000000") && reply.items()[999].matches(NOT_RUN));
        assert_eq!(
            reply
                .items()
                .iter()
                .filter(|item| item.matches(GROWTH_TOO_LARGE))
                .count(),
            1
        );
    }
}

#[test]
fn work_on_a_long_string_is_refused_before_its_memory_is_taken() {
    let (_server, mut client) = capped(&[]);
    client.check("SETRANGE k 119999999 x", "120000000");
    client.check(
        "LCS missing k LEN",
        "-ERR Insufficient memory, as the LCS table could not be allocated",
    );
    client.check("SETRANGE other 89999999 x", "90000000");
    client.check("BITOP NOT out k", GROWTH_TOO_LARGE);
    client.check("EXISTS out", "0");
}

#[test]
fn a_key_cannot_be_combined_with_itself_for_hours() {
    let (_server, mut client) = capped(&[]);
    let members: String = (0..10_000).map(|number| format!("{number} ")).collect();
    check(&mut client, &words("SADD set", &members, 1, ""), "10000");
    client.check("SETRANGE text 999999 x", "1000000");
    for (start, key) in [
        ("SUNION", "set"),
        ("SINTER", "set"),
        ("ZUNION 50000", "set"),
        ("BITOP OR out", "text"),
    ] {
        check(
            &mut client,
            &words(start, key, 50_000, ""),
            "-ERR the same keys are given too many times",
        );
    }
    check(
        &mut client,
        &words("SUNIONSTORE out", "set", 20, ""),
        "10000",
    );
    check(&mut client, &["SADD", "set", &text(10 << 20)], "1");
    check(
        &mut client,
        &words("SINTER", "set", 1000, ""),
        "-ERR the same keys are given too many times",
    );
    check(
        &mut client,
        &words("BITOP AND out text", "missing", 200_000, ""),
        "1000000",
    );
}

#[test]
fn an_expired_field_that_must_stay_does_not_make_reads_of_its_hash_long() {
    let (_server, mut client) = capped(&[]);
    let pairs: String = (0..200_000).map(|number| format!("{number} v ")).collect();
    check(&mut client, &words("HSET h", &pairs, 1, ""), "200000");
    let freeze = ["HPEXPIRE h 1 FIELDS 1 0", "CLIENT PAUSE 600000 WRITE"];
    assert!(transact(&mut client, freeze.into_iter().map(String::from)).matches("[[1], +OK]"));
    wait_until("the field has expired", || {
        client.call("HGET h 0").matches("nil")
    });
    for _ in 0..10_000 {
        client.check("HGET h 1", r#""v""#);
        client.check("HLEN h", "200000");
        assert_ne!(client.call("HRANDFIELD h").text(), "0");
    }
    assert_eq!(client.info("expired_subkeys"), "0");
}

#[test]
fn a_member_that_is_added_many_times_at_once_leaves_no_sparse_table() {
    let (_server, mut client) = capped(&[]);
    for (add, repeated, draw) in [
        ("SADD k", "a", "SRANDMEMBER"),
        ("HSET k", "a 1", "HRANDFIELD"),
        ("ZADD k", "1 a", "ZRANDMEMBER"),
    ] {
        check(&mut client, &words(add, repeated, 200_000, ""), "1");
        assert!(client.call("MEMORY USAGE k").integer() < 1000, "{add}");
        assert_eq!(
            client.call(&format!("{draw} k -10000")).items().len(),
            10_000
        );
        client.check("DEL k", "1");
    }
}

#[test]
fn a_slow_pattern_is_refused_however_many_names_there_are() {
    let (server, mut client) = capped(&[]);
    let pattern = format!("[{}]", text(2 << 20));
    let mut subscriber = server.client();
    for number in 0..300 {
        client.call(&format!("SET {number} x"));
        client.call(&format!("SADD set {number}"));
        subscriber.call(&format!("SUBSCRIBE {number}"));
    }
    for start in [
        "KEYS",
        "SCAN 0 COUNT 1000 MATCH",
        "SSCAN set 0 MATCH",
        "PUBSUB CHANNELS",
        "CONFIG GET",
    ] {
        check(&mut client, &words(start, "", 0, &pattern), TOO_COMPLEX);
    }
}

#[test]
fn long_names_allow_fewer_claims_at_a_time() {
    let (_server, mut client) = capped(&["--appendonly", "yes"]);
    client.check("XGROUP CREATE x g 0 MKSTREAM", "+OK");
    for id in 1..=1000 {
        client.call(&format!("XADD x {id} f v"));
    }
    let name = text(1 << 20);
    let reply = client.call_args(&["XREADGROUP", "GROUP", "g", &name, "STREAMS", "x", ">"]);
    assert!((1..1000).contains(&reply.items()[0].items()[1].items().len()));
    let start = format!("XCLAIM x g {name} 0");
    check(
        &mut client,
        &words(&start, "1", 1000, ""),
        "-OOM too many ids for names of this length",
    );
}

#[test]
fn long_lists_of_names_are_answered_until_the_memory_ends() {
    let (_server, mut client) = capped(&[]);
    for (start, len) in [
        ("COMMAND INFO", 20_000),
        ("LATENCY HISTOGRAM", 0),
        ("CONFIG GET", 0),
    ] {
        assert_eq!(
            client
                .call_args(&words(start, "get", 20_000, ""))
                .items()
                .len(),
            len,
            "{start}"
        );
    }
    check(
        &mut client,
        &words("COMMAND DOCS", "client", 200_000, ""),
        REPLY_TOO_LARGE,
    );
    check(
        &mut client,
        &words("CONFIG GET", "a", 1_048_577, ""),
        "-ERR at most 1048576 names can be given",
    );
    let patterns: String = (0..=10_000).map(|number| format!("~{number} ")).collect();
    check(
        &mut client,
        &words("ACL SETUSER u", &patterns, 1, ""),
        "+OK",
    );
    check(&mut client, &["CLIENT", "SETNAME", &text(100_000)], "+OK");
    let id = client.call("CLIENT ID").integer().to_string();
    check(
        &mut client,
        &words("CLIENT LIST ID", &id, 100_000, ""),
        "-OOM the list of clients is too long<any>",
    );
}

/// Adds `count` members of 100 KB to the key `k`. `command` has `#` for a number and `%` for a member.
fn fill(client: &mut Client, command: &str, count: usize) {
    let padding = text(100_000);
    for number in 1..=count {
        let member = format!("{number}{padding}");
        let number = number.to_string();
        let request: Vec<&str> = command
            .split(' ')
            .map(|word| match word {
                "#" => number.as_str(),
                "%" => member.as_str(),
                word => word,
            })
            .collect();
        assert!(
            !matches!(client.call_args(&request), Reply::Error(_)),
            "{command}"
        );
    }
}

#[test]
fn a_queue_that_fits_twice_is_drained_and_delivered() {
    let (_server, mut client) = capped(&[]);
    fill(&mut client, "RPUSH k %", 1200);
    let reply = transact(
        &mut client,
        ["LRANGE k 0 -1", "DEL k"].into_iter().map(String::from),
    );
    assert_eq!(reply.items()[0].items().len(), 1200);
    client.check("EXISTS k", "0");
}

#[test]
fn data_that_cannot_be_delivered_is_not_removed() {
    let (_server, mut client) = capped(&[]);
    let fields: String = (1..=2000).map(|number| format!(" {number}")).collect();
    let hash_removals = [
        format!("HGETDEL k FIELDS 2000{fields}"),
        format!("HGETEX k PXAT 1 FIELDS 2000{fields}"),
    ];
    let kinds: [(&str, &str, &[&str]); 4] = [
        (
            "RPUSH k %",
            "LLEN k",
            &["LPOP k 2000", "RPOP k 2000", "BLMPOP 0 1 k LEFT COUNT 2000"],
        ),
        ("SADD k %", "SCARD k", &["SPOP k 2000"]),
        (
            "ZADD k # %",
            "ZCARD k",
            &["ZPOPMIN k 2000", "ZMPOP 1 k MAX COUNT 2000"],
        ),
        (
            "HSET k # %",
            "HLEN k",
            &[&hash_removals[0], &hash_removals[1]],
        ),
    ];
    for (add, count, removals) in kinds {
        fill(&mut client, add, 2000);
        for removal in removals {
            assert!(
                client.call(removal).matches(NOTHING_CHANGED),
                "{removal:.20}"
            );
            client.check(count, "2000");
        }
        client.check("DEL k", "1");
    }

    fill(&mut client, "XADD k # f %", 2000);
    client.check("XGROUP CREATE k g 0", "+OK");
    client.check("XREADGROUP GROUP g c NOACK STREAMS k >", NOTHING_CHANGED);
    assert!(
        client
            .call("XREADGROUP GROUP g c COUNT 1 STREAMS k >")
            .to_string()
            .contains(r#""1-0""#)
    );

    let drain = ["XRANGE k - +", "DEL k"];
    assert!(transact(&mut client, drain.into_iter().map(String::from)).matches(REPLY_TOO_LARGE));
    let reply = transact(
        &mut client,
        ["INCR drains"].into_iter().chain(drain).map(String::from),
    );
    assert!(reply.items()[0].matches("1"));
    assert!(reply.items()[1].matches(REPLY_TOO_LARGE) && reply.items()[2].matches(NOT_RUN));
    client.check("XLEN k", "2000");
}

#[test]
fn maxmemory_does_not_stop_a_command_that_has_begun() {
    let server = Server::start(&["--maxmemory", "10mb", "--maxmemory-policy", "allkeys-lru"]);
    let mut client = server.client();
    let script = "for key = 1, 100 do redis.call('SETRANGE', key, 999999, 'x') end return 1";
    check(&mut client, &["EVAL", script, "0"], "1");
    let reply = transact(
        &mut client,
        (0..100).map(|number| format!("SETRANGE k{number} 999999 x")),
    );
    assert!(reply.items().iter().all(|item| item.matches("1000000")));
    client.check("SETBIT seen 1000000000 1", "0");
}

#[test]
fn a_part_of_a_string_in_an_unsent_reply_does_not_hold_the_whole() {
    let (_server, mut client) = capped(&[]);
    client.check("SETRANGE log 19999999 x", "20000000");
    let round = [
        encode(&["GETRANGE", "log", "0", "9999"]),
        encode(&["APPEND", "log", "y"]),
    ]
    .concat();
    client.send_raw(&round.repeat(100));
    for appended in 1..=100 {
        assert_eq!(client.read().text().len(), 10_000);
        assert_eq!(client.read().integer(), 20_000_000 + appended);
    }
}

#[test]
fn a_hash_whose_fields_have_nearly_all_expired_is_drawn_from_quickly() {
    let (_server, mut client) = capped(&[]);
    let pairs: String = (0..200_000).map(|number| format!("{number} v ")).collect();
    client.check("MULTI", "+OK");
    check(
        &mut client,
        &words("HSETEX h PX 1 FIELDS 200000", &pairs, 1, ""),
        "+QUEUED",
    );
    client.check("HSET h stays v", "+QUEUED");
    client.check("CLIENT PAUSE 600000 WRITE", "+QUEUED");
    client.check("EXEC", "[1, 1, +OK]");
    wait_until("the fields have expired", || {
        client.call("HGET h 0").matches("nil")
    });
    for _ in 0..10_000 {
        client.check("HRANDFIELD h", r#""stays""#);
        client.check("HRANDFIELD h 5", r#"["stays"]"#);
        client.check("HRANDFIELD h -2", r#"["stays", "stays"]"#);
    }
}

#[test]
fn a_pattern_of_many_classes_is_matched_against_any_number_of_keys() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        &format!("DEBUG POPULATE 50000 {}", "0123456789abcdef".repeat(3)),
        "+OK",
    );
    let pattern = format!("*{}:5*", "[0-9a-f]".repeat(32));
    assert_eq!(client.call_args(&["KEYS", &pattern]).items().len(), 1111);
}
