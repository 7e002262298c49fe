//! Plays an episode on one server.

use std::io;

use super::generator::{Command, Step};
use crate::support::{Client, Program, Reply, Server, encode};

const FLAGS: &[&str] = &[
    "--proto-max-bulk-len",
    "1mb",
    "--client-output-buffer-limit",
    "normal 256mb 0 0",
];

const FRESH_START: &[&str] = &[
    "RESET",
    "FLUSHALL ASYNC",
    "CONFIG SET hash-max-listpack-entries 128 zset-max-listpack-entries 128 set-max-intset-entries 512 \
     list-max-listpack-size -2 stream-node-max-entries 100 hash-max-listpack-value 64 \
     zset-max-listpack-value 64 list-compress-depth 0 hll-sparse-max-bytes 3000 notify-keyspace-events ",
];

const END_OF_EVENTS: &str = "__keyevent@0__:end";

pub struct Record {
    /// One for each command, with those of a transaction taken out of EXEC's reply.
    pub replies: Vec<Reply>,
    /// The keyspace notifications, as `event key`.
    pub events: Vec<String>,
}

pub struct Contestant {
    pub server: Server,
    pub client: Client,
    subscriber: Client,
}

impl Contestant {
    pub fn start(program: Program) -> Self {
        let mut server = Server::prepare(program);
        let mut command = server.command(FLAGS);
        // The peers' SORT ALPHA follows the locale.
        command.env("LC_ALL", "C");
        server.spawn(command);
        server.wait_until_ready();
        let mut subscriber = server.client();
        // A key that is born expired stays until a command meets it, and not until a timer does.
        subscriber.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
        subscriber.call("PSUBSCRIBE __keyevent@*");
        Self {
            client: server.client(),
            subscriber,
            server,
        }
    }

    pub fn requests(steps: &[Step]) -> Vec<u8> {
        let fixed = |line: &str| encode(&Command::fixed(line).words);
        let mut requests: Vec<_> = FRESH_START.iter().map(|line| fixed(line)).collect();
        for step in steps {
            if step.in_transaction {
                requests.push(fixed("MULTI"));
            }
            requests.extend(step.commands.iter().map(|command| encode(&command.words)));
            if step.in_transaction {
                requests.push(fixed("EXEC"));
            }
        }
        requests.push(encode(&["PUBLISH", END_OF_EVENTS, ""]));
        requests.concat()
    }

    /// Reads what the server made of `requests(steps)`. If it crashed, the error has its log.
    pub fn record_or_restart(&mut self, steps: &[Step]) -> Result<Record, String> {
        match self.record(steps) {
            Ok(record) => Ok(record),
            Err(error) => {
                let log = self.server.log();
                *self = Self::start(self.server.program);
                Err(format!("{error}\n{log}"))
            }
        }
    }

    fn record(&mut self, steps: &[Step]) -> io::Result<Record> {
        for line in FRESH_START {
            let reply = self.client.try_read()?;
            assert!(matches!(reply, Reply::Status(_)), "{line} => {reply}");
        }
        let mut replies = Vec::new();
        for step in steps {
            if step.in_transaction {
                replies.extend(self.read_transaction(step.commands.len())?);
            } else {
                replies.extend(self.read(step.commands.len())?);
            }
        }
        self.client.try_read()?;
        Ok(Record {
            replies,
            events: self.read_events()?,
        })
    }

    fn read(&mut self, count: usize) -> io::Result<Vec<Reply>> {
        (0..count).map(|_| self.client.try_read()).collect()
    }

    fn read_transaction(&mut self, count: usize) -> io::Result<Vec<Reply>> {
        self.client.try_read()?;
        let receipts = self.read(count)?;
        let mut outcome = self.client.try_read()?;
        if let Reply::Error(text) = &mut outcome {
            // Two servers that abort because of different commands do not agree.
            let culprit = receipts
                .iter()
                .position(|receipt| matches!(receipt, Reply::Error(_)));
            *text += &format!(" (first refused: {culprit:?})");
        }
        let mut results = if let Reply::Array(results) = &outcome {
            results.iter()
        } else {
            [].iter()
        };
        let resolve = |receipt| match receipt {
            Reply::Status(_) => results.next().unwrap_or(&outcome).clone(),
            refusal => refusal,
        };
        Ok(receipts.into_iter().map(resolve).collect())
    }

    fn read_events(&mut self) -> io::Result<Vec<String>> {
        let mut events = Vec::new();
        loop {
            let message = self.subscriber.try_read()?;
            let [_, _, channel, key] = message.items() else {
                panic!("not an event: {message}")
            };
            if channel.bytes() == END_OF_EVENTS.as_bytes() {
                return Ok(events);
            }
            events.push(format!("{} {}", channel.text(), key.text()));
        }
    }
}
