//! The `redis` crate, unmodified, on an embedded server.

use std::collections::HashMap;
use std::time::Duration;

use redis::{Commands, Connection, Script};
use respd::EmbeddedServer;

use crate::support::TIMEOUT;

fn in_both_protocols(test: impl Fn(&EmbeddedServer, [Connection; 2])) {
    for protocol in ["resp2", "resp3"] {
        let server = EmbeddedServer::start("requirepass secret").unwrap();
        let url = format!("redis://:secret@{}/3?protocol={protocol}", server.address());
        let client = redis::Client::open(url).unwrap();
        test(&server, [(); 2].map(|()| client.get_connection().unwrap()));
    }
}

#[test]
fn typed_commands_and_expiry() {
    in_both_protocols(|server, [mut redis, _]| {
        let () = redis.set_ex("session", 42, 60).unwrap();
        assert_eq!(redis.get("session"), Ok(Some(42)));
        server.advance_clock(Duration::from_secs(61));
        assert_eq!(redis.get("session"), Ok(None::<u8>));

        let () = redis.hset_multiple("hash", &[("a", 1), ("b", 2)]).unwrap();
        assert_eq!(
            redis.hgetall("hash"),
            Ok(HashMap::from([("a".to_owned(), 1), ("b".to_owned(), 2)]))
        );
        let () = redis.zadd("scores", "a", 1.5).unwrap();
        assert_eq!(
            redis.zrange_withscores("scores", 0, -1),
            Ok(vec![("a".to_owned(), 1.5)])
        );
        assert_eq!(
            redis.incr::<_, _, i64>("hash", 1).unwrap_err().code(),
            Some("WRONGTYPE")
        );
    });
}

#[test]
fn transactions_scripts_and_pubsub() {
    in_both_protocols(|_, [mut redis, mut other]| {
        assert_eq!(
            redis::pipe()
                .atomic()
                .incr("n", 2)
                .incr("n", 3)
                .query(&mut redis),
            Ok((2, 5))
        );
        let add = Script::new("return redis.call('INCRBY', KEYS[1], ARGV[1])");
        assert_eq!(add.key("n").arg(10).invoke(&mut redis), Ok(15));

        let mut subscriber = other.as_pubsub();
        subscriber.set_read_timeout(Some(TIMEOUT)).unwrap();
        subscriber.subscribe("news").unwrap();
        assert_eq!(redis.publish("news", "hello"), Ok(1));
        assert_eq!(
            subscriber.get_message().unwrap().get_payload(),
            Ok("hello".to_owned())
        );
    });
}
