//! SIGKILL at random moments. `KILLS` sets how many, and `SEED` the moments.

use std::io::Write;
use std::time::Duration;

use crate::support::{Client, Reply, Server, encode, setting};

const WRITERS: usize = 3;

/// Appends 1, 2, 3… to a list, and counts along in the same transaction, until the server is gone.
/// Gives the last number that was acknowledged.
fn write_until_killed(mut client: Client, writer: usize, mut acknowledged: i64) -> i64 {
    loop {
        let requests = [
            encode(&["MULTI"]),
            encode(&[
                "RPUSH",
                &format!("list:{writer}"),
                &(acknowledged + 1).to_string(),
            ]),
            encode(&["INCR", &format!("count:{writer}")]),
            encode(&["EXEC"]),
        ];
        let outcome = client.socket.write_all(&requests.concat());
        match outcome
            .and_then(|()| (0..requests.len()).try_fold(Reply::Nil, |_, _| client.try_read()))
        {
            Ok(reply) => assert_eq!(reply.to_string(), format!("[{0}, {0}]", acknowledged + 1)),
            Err(_) => return acknowledged,
        }
        acknowledged += 1;
    }
}

#[test]
fn no_acknowledged_write_is_lost() {
    let mut random = fastrand::Rng::with_seed(setting("SEED", 1));
    let flags = [
        "--appendonly",
        "yes",
        "--appendfsync",
        "always",
        "--hz",
        "500",
    ];
    let mut server = Server::start(&flags);
    let mut counts = [0; WRITERS];
    for kill in 0..setting("KILLS", 10) {
        let acknowledged: Vec<i64> = std::thread::scope(|scope| {
            let start = |(writer, &count)| {
                let client = server.client();
                scope.spawn(move || write_until_killed(client, writer, count))
            };
            let writers: Vec<_> = counts.iter().enumerate().map(start).collect();
            let mut operator = server.client();
            operator.check(
                &format!(
                    "CONFIG SET aof-use-rdb-preamble {}",
                    ["yes", "no"][random.usize(..2)]
                ),
                "+OK",
            );
            for _ in 0..random.usize(..4) {
                std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
                operator.send("BGREWRITEAOF");
            }
            std::thread::sleep(Duration::from_micros(
                random.u64(..30_000) >> random.u32(..4),
            ));
            server.kill();
            writers
                .into_iter()
                .map(|writer| writer.join().unwrap())
                .collect()
        });
        server.launch(&flags);
        let mut client = server.client();
        for (writer, count) in counts.iter_mut().enumerate() {
            *count = client.call(&format!("INCRBY count:{writer} 0")).integer();
            assert!(
                (0..=1).contains(&(*count - acknowledged[writer])),
                "kill {kill}: {count} of {acknowledged:?}"
            );
            let list = client.call(&format!("LRANGE list:{writer} 0 -1"));
            assert!(
                list.items()
                    .iter()
                    .map(Reply::text)
                    .eq((1..=*count).map(|n| n.to_string())),
                "kill {kill}"
            );
        }
    }
    assert!(counts.iter().all(|&count| count > 0));
}
