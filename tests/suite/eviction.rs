//! `maxmemory`, and memory that is given back.

use crate::support::{Client, Reply, Server, wait_until};

const LIMIT: usize = 6 << 20;

fn used(client: &mut Client) -> usize {
    client.info("used_memory").parse().unwrap()
}

/// Writes ten megabytes, half of it with an expiry, while reading `hot`. Returns the writes refused.
fn overfill(client: &mut Client) -> usize {
    let value = "x".repeat(2000);
    let mut write = |number: usize| {
        let expiry = if number.is_multiple_of(2) {
            format!("EX {}", 1000 + number)
        } else {
            String::new()
        };
        client.call("GET hot");
        client.call(&format!(
            "SET {}:{number} {value} {expiry}",
            if expiry.is_empty() {
                "lasting"
            } else {
                "volatile"
            }
        ))
    };
    (0..5000)
        .filter(|&number| matches!(write(number), Reply::Error(_)))
        .count()
}

#[test]
fn every_policy_keeps_within_the_limit_and_spares_what_it_should() {
    let policies = [
        "allkeys-lru",
        "allkeys-lfu",
        "allkeys-random",
        "allkeys-lrm",
        "volatile-lrm",
        "volatile-lru",
        "volatile-lfu",
        "volatile-random",
        "volatile-ttl",
    ];
    for policy in policies {
        let server = Server::start(&[
            "--maxmemory",
            &LIMIT.to_string(),
            "--maxmemory-policy",
            policy,
        ]);
        let mut client = server.client();
        client.check("SET hot v EX 1000000", "+OK");
        assert_eq!(overfill(&mut client), 0, "{policy}");
        assert!(used(&mut client) < LIMIT + (128 << 10), "{policy}");
        assert_eq!(
            client.call("KEYS lasting:*").items().len() == 2500,
            policy.starts_with("volatile"),
            "{policy}"
        );
        assert!(
            policy.ends_with("random")
                || (client.call("EXISTS hot") == Reply::Integer(1)) != policy.ends_with("lrm"),
            "{policy}"
        );
    }
}

#[test]
fn without_eviction_only_what_needs_memory_is_refused() {
    let server = Server::start(&["--maxmemory", &LIMIT.to_string()]);
    let mut client = server.client();
    assert!(overfill(&mut client) > 0);
    client.check("CONFIG SET maxmemory 2mb", "+OK");
    client.check(
        "SET k v",
        "-OOM command not allowed when used memory > 'maxmemory'.",
    );
    client.check("DEL lasting:1", "1");
    client.check("CONFIG SET maxmemory 0", "+OK");
    client.check("SET k v", "+OK");
}

#[test]
fn lazily_freed_memory_is_counted_back() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let empty = used(&mut client);
    client.check("DEBUG POPULATE 100000", "+OK");
    assert!(used(&mut client) > empty + (3 << 20));
    client.check("FLUSHALL ASYNC", "+OK");
    wait_until("the keys are freed", || {
        client.info("lazyfreed_objects") == "100000"
    });
    assert!(used(&mut client) < empty + (256 << 10));
}

fn evicted(client: &mut Client) -> usize {
    client.info("evicted_keys").parse().unwrap()
}

/// Sends `command` for each number, which takes the place of `#`.
fn repeat(client: &mut Client, command: &str, numbers: std::ops::Range<usize>) {
    for batch in numbers.collect::<Vec<_>>().chunks(1000) {
        for number in batch {
            client.send(&command.replace('#', &number.to_string()));
        }
        for _ in batch {
            assert!(!matches!(client.read(), Reply::Error(_)), "{command}");
        }
    }
}

/// Nine hundred more items would make a table of this many grow.
const NEARLY_FULL: usize = 182_600;

/// A cache with so many keys, which has little memory to spare once `prepare` has run.
fn full_cache(keys: usize, prepare: impl FnOnce(&mut Client)) -> (Server, Client) {
    let server = Server::start(&["--maxmemory-policy", "allkeys-lru"]);
    let mut client = server.client();
    client.check(&format!("DEBUG POPULATE {keys}"), "+OK");
    prepare(&mut client);
    let limit = used(&mut client) + 100_000;
    client.check(&format!("CONFIG SET maxmemory {limit}"), "+OK");
    (server, client)
}

#[test]
fn a_table_that_must_grow_costs_a_full_cache_no_more_keys_than_are_added() {
    let (_server, mut client) = full_cache(NEARLY_FULL, |_| {});
    for added in (0..60_000).step_by(2000) {
        repeat(&mut client, "SET n# 1", added..added + 2000);
        assert!(evicted(&mut client) <= added + 2000, "after {added} keys");
    }

    let (_server, mut client) = full_cache(100_000, |client| {
        repeat(client, "SADD set m#", 0..NEARLY_FULL);
    });
    repeat(&mut client, "SADD set n#", 0..2000);
    assert!(evicted(&mut client) <= 2000);
}

#[test]
fn the_first_expiry_in_a_full_cache_needs_no_room() {
    let (_server, mut client) = full_cache(150_000, |_| {});
    repeat(&mut client, "SET n# 1 EX 1000", 0..100);
    assert_eq!(evicted(&mut client), 0);
}

#[test]
fn large_values_count_as_the_memory_that_they_take() {
    for len in [66_000, 132_000, 263_000, 530_000, 2_100_000] {
        let server = Server::start(&[]);
        let mut client = server.client();
        let resident =
            |client: &mut Client| client.info("used_memory_rss").parse::<usize>().unwrap();
        let resident_before = resident(&mut client);
        repeat(
            &mut client,
            &format!("SETRANGE # {len} x"),
            0..150_000_000 / len,
        );
        let taken = resident(&mut client) - resident_before;
        assert!(
            taken < used(&mut client) / 100 * 108,
            "{len}: {taken} against {}",
            used(&mut client)
        );
    }
}
