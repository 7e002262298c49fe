//! Random writes of every type, above all those whose outcome depends on chance or the clock.

use std::time::Duration;

use crate::support::{Reply, Server};

/// `#` becomes a small number, and `%` one of a few keys of the type that the word before it names.
const WRITES: &[&str] = &[
    "SET string% # EX 100#",
    "SET brief% # PX 1#",
    "SET string% # NX GET",
    "SET brief% # PXAT 1",
    "GETEX string% EX 100#",
    "GETDEL string%",
    "INCRBYFLOAT string% 0.#",
    "APPEND string% #",
    "SETBIT bits% # 1",
    "EXPIRE hash% 100#",
    "RENAME set% set%",
    "COPY zset% zset% DB 1 REPLACE",
    "SELECT %",
    "RPUSH list% # # #",
    "LMOVE list% list% LEFT RIGHT",
    "BLMPOP 0.001 2 list% list% RIGHT COUNT 2",
    "BRPOPLPUSH list% list% 0.001",
    "SORT set% STORE list%",
    "SADD set% # # # #",
    "SPOP set%",
    "SPOP set% 2",
    "SUNIONSTORE set% set% set%",
    "HSET hash% # #",
    "HINCRBYFLOAT hash% # 1.#",
    "HDEL hash% #",
    "ZADD zset% # # #.5 #",
    "BZPOPMIN zset% zset% 0.001",
    "ZMPOP 1 zset% MAX COUNT 2",
    "GEOADD places% 1.# 2.# #",
    "PFADD estimate% #",
    "PFCOUNT estimate%",
    "XADD stream% MAXLEN ~ 5# * field #",
    "XGROUP CREATE stream% group 0",
    "XTRIM stream% MAXLEN 2#",
    "PUBLISH channel #",
    "MULTI; INCR counter%; SELECT %; SPOP set%; EXEC",
    "EVAL \"redis.call('rpush', KEYS[1], redis.call('time')[2]) return redis.call('spop', KEYS[2])\" 2 list% set%",
];

/// Returns once the keys with a brief life have expired, so that the data stands still.
pub fn write_randomly(server: &Server, seed: u64, count: usize) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut client = server.client();
    for _ in 0..count {
        let template = random.choice(WRITES).unwrap();
        let fill = |letter| match letter {
            '#' => random.u8(1..100).to_string(),
            '%' => random.u8(..3).to_string(),
            _ => String::from(letter),
        };
        for line in template.chars().map(fill).collect::<String>().split("; ") {
            let is_misspelt = |error: &str| {
                ["unknown", "syntax", "wrong number"]
                    .iter()
                    .any(|words| error.contains(words))
            };
            assert!(
                !matches!(client.call(line), Reply::Error(error) if is_misspelt(&error)),
                "{line}"
            );
        }
    }
    std::thread::sleep(Duration::from_millis(200));
    for db in 0..3 {
        client.call(&format!("SELECT {db}"));
        client.check("EXISTS brief0 brief1 brief2", "0");
    }
}
