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
        let expiry = if number.is_multiple_of(2) { format!("EX {}", 1000 + number) } else { String::new() };
        client.call("GET hot");
        client.call(&format!(
            "SET {}:{number} {value} {expiry}",
            if expiry.is_empty() { "lasting" } else { "volatile" }
        ))
    };
    (0..5000).filter(|&number| matches!(write(number), Reply::Error(_))).count()
}

#[test]
fn every_policy_keeps_within_the_limit_and_spares_what_it_should() {
    let policies = [
        "allkeys-lru",
        "allkeys-lfu",
        "allkeys-random",
        "volatile-lru",
        "volatile-lfu",
        "volatile-random",
        "volatile-ttl",
    ];
    for policy in policies {
        let server = Server::start(&["--maxmemory", &LIMIT.to_string(), "--maxmemory-policy", policy]);
        let mut client = server.client();
        client.check("SET hot v EX 1000000", "+OK");
        assert_eq!(overfill(&mut client), 0, "{policy}");
        assert!(used(&mut client) < LIMIT + (128 << 10), "{policy}");
        assert_eq!(
            client.call("KEYS lasting:*").items().len() == 2500,
            policy.starts_with("volatile"),
            "{policy}"
        );
        assert!(policy.ends_with("random") || client.call("EXISTS hot") == Reply::Integer(1), "{policy}");
    }
}

#[test]
fn without_eviction_only_what_needs_memory_is_refused() {
    let server = Server::start(&["--maxmemory", &LIMIT.to_string()]);
    let mut client = server.client();
    assert!(overfill(&mut client) > 0);
    client.check("CONFIG SET maxmemory 2mb", "+OK");
    client.check("SET k v", "-OOM command not allowed when used memory > 'maxmemory'.");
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
    wait_until("the keys are freed", || client.info("lazyfreed_objects") == "100000");
    assert!(used(&mut client) < empty + (256 << 10));
}
