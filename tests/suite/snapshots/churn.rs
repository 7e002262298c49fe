//! Small and large values of every type, and writes that change, move and remove them.

use std::thread;
use std::time::Duration;

use super::shows_job;
use crate::persistence::data::run;
use crate::support::{Client, Reply, setting, wait_until};

/// Each type has the keys 0 to 49. The first two are several times as large as a snapshot's piece.
const FILL: &str = "
    for n = 0, 49 do
        local count = n < 2 and 4000 or 3
        for i = 1, count do
            local text = i .. ':' .. redis.sha1hex(n .. ':' .. i)
            redis.call('APPEND', 'string:' .. n, text .. text)
            redis.call('RPUSH', 'list:' .. n, text)
            redis.call('SADD', 'set:' .. n, i, text)
            redis.call('HSET', 'hash:' .. n, i, text)
            redis.call('ZADD', 'zset:' .. n, i % 100, i, i, text)
            redis.call('XADD', 'stream:' .. n, i .. '-1', 'field', text)
        end
        redis.call('XGROUP', 'CREATE', 'stream:' .. n, 'group', 0)
        redis.call('XREADGROUP', 'GROUP', 'group', 'first', 'COUNT', math.ceil(count / 10),
            'STREAMS', 'stream:' .. n, '>')
        redis.call('PFADD', 'estimate:' .. n, n)
    end";

/// One of each kind of change to a large value, so that none is left to chance.
const OPENING: &[&str] = &[
    "SELECT 0",
    "SETRANGE string:0 100000 changed",
    "LSET list:0 2000 changed",
    "SPOP set:0 10",
    "HDEL hash:0 1 2000 4000",
    "ZREMRANGEBYRANK zset:0 1000 1100",
    "XDEL stream:0 1-1 2000-1",
    "XACK stream:0 group 2-1",
    "RENAME list:0 list:2",
    "RENAME hash:1 hash:3",
    "MOVE zset:0 3",
    "PEXPIRE set:1 1",
    "PEXPIRE string:7 1",
    "SWAPDB 0 1",
    "DEL string:0",
    "UNLINK stream:0",
    "SELECT 2",
    "RPOP list:1",
    "FLUSHDB",
    "SELECT 0",
];

/// `%` becomes the number of a key, `#` that of an element, `&` a database and `@` a type.
const WRITES: &[&str] = &[
    "APPEND string:% #",
    "SETRANGE string:% #0 #",
    "SETBIT string:% #00 1",
    "INCR counter:%",
    "PFADD estimate:% #",
    "LPUSH list:% #",
    "RPUSH list:% # #",
    "LSET list:% # #",
    "LMOVE list:% list:% LEFT RIGHT",
    "LTRIM list:% 1 -2",
    "SADD set:% new#",
    "SREM set:% #",
    "SMOVE set:% set:% #",
    "SPOP set:%",
    "HSET hash:% # #",
    "HINCRBY hash:% count 1",
    "HDEL hash:% #",
    "ZINCRBY zset:% # #",
    "ZREM zset:% #",
    "ZPOPMIN zset:%",
    "XADD stream:% * field #",
    "XDEL stream:% #-1",
    "XACK stream:% group #-1",
    "XTRIM stream:% MINID #",
    "SELECT &",
];

/// These are rarer, or no large value would last.
const UPHEAVALS: &[&str] = &[
    "RENAME @:% @:%",
    "MOVE @:% &",
    "COPY @:% @:% DB & REPLACE",
    "DEL @:%",
    "PEXPIRE @:% 1",
    "EXPIRE @:% 100000",
    "SWAPDB & &",
];

const TYPES: [&str; 6] = ["string", "list", "set", "hash", "zset", "stream"];
/// The errors that come of keys having been moved or removed.
const EXPECTED_ERRORS: [&str; 3] = ["no such key", "out of range", "are the same"];

pub fn fill(client: &mut Client) {
    for db in (0..3).rev() {
        run(client, &format!("SELECT {db}"));
        assert_eq!(client.call_args(&["EVAL", FILL, "0"]), Reply::Nil);
        run(client, &format!("SET origin {db}"));
    }
}

/// Starts a job, and writes in the same packet, so that the job cannot end first.
pub fn start_job(client: &mut Client, command: &str) {
    let lines = [&[command], OPENING, &["INFO persistence"]].concat();
    let replies = checked_pipeline(client, &lines);
    assert!(replies[0].matches("+Background <any> started"));
    assert!(shows_job(&replies.last().unwrap().text()));
}

pub fn write_opening(client: &mut Client) {
    checked_pipeline(client, OPENING);
}

/// Random writes.
pub struct Churn(fastrand::Rng);

impl Churn {
    pub fn new() -> Self {
        Self(fastrand::Rng::with_seed(setting("SEED", 1)))
    }

    /// Writes at least once. It returns when the data stands still again.
    pub fn write_until(&mut self, client: &mut Client, mut is_done: impl FnMut() -> bool) {
        wait_until("the writes may end", || {
            let mut lines = Vec::from_iter((0..500).map(|_| self.line(WRITES)));
            lines.extend((0..3).map(|_| self.line(UPHEAVALS)));
            checked_pipeline(client, &lines);
            is_done()
        });
        // By then, every brief expiry has passed.
        thread::sleep(Duration::from_millis(5));
    }

    fn line(&mut self, templates: &[&str]) -> String {
        let random = &mut self.0;
        let template = random.choice(templates).unwrap();
        let template = template.replace('@', random.choice(TYPES).unwrap());
        let fill = |letter| match letter {
            '%' if random.bool() => random.u8(..2).to_string(),
            '%' => random.u8(..60).to_string(),
            '#' => random.u16(1..1000).to_string(),
            '&' => random.u8(..4).to_string(),
            _ => String::from(letter),
        };
        template.chars().map(fill).collect()
    }
}

fn checked_pipeline(client: &mut Client, lines: &[impl AsRef<str>]) -> Vec<Reply> {
    let replies = client.pipeline(lines);
    for (line, reply) in lines.iter().zip(&replies) {
        if let Reply::Error(error) = reply {
            let is_expected = EXPECTED_ERRORS.iter().any(|words| error.contains(words));
            assert!(is_expected, "{}: {error}", line.as_ref());
        }
    }
    replies
}
