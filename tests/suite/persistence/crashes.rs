//! SIGKILL at random moments. `KILLS` sets how many, and `SEED` the moments.

use std::fs;
use std::io::Write;
use std::thread;
use std::time::Duration;

use super::data::run;
use super::wait_for_jobs;
use crate::snapshots::FOREVER;
use crate::support::{Client, Method, Program, Reply, Server, encode, setting, test_each_method};

const WRITERS: usize = 3;
/// So long a list is written in pieces, while its writer goes on.
const FIRST_COUNT: i64 = 30_000;
/// Keys that only make a job last.
const BALLAST: usize = 20_000;
const FLAGS: [&str; 6] = [
    "--appendonly",
    "yes",
    "--appendfsync",
    "always",
    "--hz",
    "500",
];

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

fn fill(client: &mut Client) {
    let set = "redis.call('SET', 'ballast:' .. n, redis.sha1hex(n))";
    run(
        client,
        &format!("EVAL \"for n = 1, {BALLAST} do {set} end\" 0"),
    );
    for writer in 0..WRITERS {
        let push = format!("redis.call('RPUSH', 'list:{writer}', n)");
        run(
            client,
            &format!("EVAL \"for n = 1, {FIRST_COUNT} do {push} end\" 0"),
        );
        run(client, &format!("SET count:{writer} {FIRST_COUNT}"));
    }
    for job in ["BGSAVE", "BGREWRITEAOF"] {
        run(client, job);
        wait_for_jobs(client);
    }
}

/// Asks for one to four jobs, at random moments. Says whether one is running at the end.
fn start_jobs(operator: &mut Client, random: &mut fastrand::Rng, key_delay: &str) -> bool {
    let preamble = random.choice(["yes", "no"]).unwrap();
    run(
        operator,
        &format!("CONFIG SET aof-use-rdb-preamble {preamble}"),
    );
    run(
        operator,
        &format!("CONFIG SET rdb-key-save-delay {key_delay}"),
    );
    for _ in 0..random.usize(1..=4) {
        thread::sleep(Duration::from_micros(random.u64(..20_000)));
        operator.call(random.choice(["BGSAVE", "BGREWRITEAOF"]).unwrap());
    }
    thread::sleep(Duration::from_micros(
        random.u64(..30_000) >> random.u32(..4),
    ));
    operator
        .call("INFO persistence")
        .text()
        .contains("_in_progress:1")
}

/// Checks that no transaction is there in part, and gives each writer's count.
fn whole_counts(server: &Server, kill: u64) -> [i64; WRITERS] {
    let mut client = server.client();
    client.check("DBSIZE", &(BALLAST + 2 * WRITERS).to_string());
    std::array::from_fn(|writer| {
        let count = client
            .call(&format!("GET count:{writer}"))
            .text()
            .parse()
            .unwrap();
        let list = client.call(&format!("LRANGE list:{writer} 0 -1"));
        let numbers = list.items().iter().map(Reply::text);
        assert!(
            numbers.eq((1..=count).map(|n: i64| n.to_string())),
            "kill {kill}"
        );
        count
    })
}

test_each_method!(no_acknowledged_write_is_lost);
fn no_acknowledged_write_is_lost(method: Method) {
    let mut random = fastrand::Rng::with_seed(setting("SEED", 1));
    let kills = setting("KILLS", 10);
    let mut server = Server::start_using(method, &FLAGS);
    let mut snapshot_reader = Server::prepare(Program::Respd);
    fill(&mut server.client());
    let mut counts = [FIRST_COUNT; WRITERS];
    let mut kills_during_a_job = 0;
    for kill in 0..kills {
        let writers: [_; WRITERS] = std::array::from_fn(|writer| {
            let (client, count) = (server.client(), counts[writer]);
            thread::spawn(move || write_until_killed(client, writer, count))
        });
        // Most kills fall where they may. One in four is sure to fall within a job.
        let key_delay = if kill % 4 == 0 { FOREVER } else { "0" };
        if start_jobs(&mut server.client(), &mut random, key_delay) {
            kills_during_a_job += 1;
        }
        server.kill();
        let acknowledged = writers.map(|writer| writer.join().unwrap());

        server.launch(&FLAGS);
        counts = whole_counts(&server, kill);
        fs::copy(server.path("dump.rdb"), snapshot_reader.path("dump.rdb")).unwrap();
        snapshot_reader.launch(&[]);
        let saved = whole_counts(&snapshot_reader, kill);
        for writer in 0..WRITERS {
            let unacknowledged = counts[writer] - acknowledged[writer];
            assert!(
                (0..=1).contains(&unacknowledged) && saved[writer] <= acknowledged[writer] + 1,
                "kill {kill}: {acknowledged:?} acknowledged, {counts:?} in the AOF, {saved:?} saved"
            );
        }
    }
    println!("{kills_during_a_job} of {kills} kills fell within a job; the counts are {counts:?}");
    assert!(kills_during_a_job >= kills / 4);
    assert!(counts.iter().all(|&count| count > FIRST_COUNT));
}
