//! A replica's side of the opening exchange.

use std::collections::VecDeque;

use super::line::take_line;
use crate::config::Config;
use crate::replication::history::History;
use crate::resp::encode_request;
use crate::text::number::parse_digits;

/// Valkey sends its own snapshot format only to replicas of this version, and we can read it.
const VALKEY_VERSION: &str = "9.0.0";
/// This keeps all arithmetic on offsets far from overflow.
const MAX_OFFSET: u64 = 1 << 62;
/// A primary that answers the first `PING` like this is alive, and only wants a password.
const LOGIN_ERRORS: [&str; 3] = ["-NOAUTH", "-NOPERM", "-ERR operation not permitted"];

/// What we tell the primary about ourselves.
pub struct Introduction<'a> {
    pub config: &'a Config,
    pub history: &'a History,
    /// Asks our own replica to become our primary.
    pub is_failover: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The stream goes on where we are, perhaps under a new id.
    Continue { id: Option<String> },
    /// A snapshot follows, and the stream from this point.
    FullSync { id: String, offset: u64 },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Ping,
    Auth,
    /// An old primary may not know it, which does no harm.
    Optional,
    Sync,
}

pub struct Handshake {
    /// The requests whose replies are awaited, in order.
    awaited: VecDeque<Step>,
}

impl Handshake {
    pub fn start(output: &mut Vec<u8>) -> Self {
        let mut handshake = Self {
            awaited: VecDeque::new(),
        };
        handshake.send(output, Step::Ping, &[b"PING"]);
        handshake
    }

    /// Takes replies from `input`, and adds requests to `output`, until the primary has decided.
    pub fn advance(
        &mut self,
        input: &mut Vec<u8>,
        output: &mut Vec<u8>,
        us: &Introduction,
    ) -> Result<Option<Verdict>, String> {
        while let Some(line) = take_line(input)? {
            match self.awaited.pop_front() {
                Some(Step::Ping) => {
                    check_pong(&line)?;
                    self.introduce(output, us.config);
                }
                Some(Step::Auth) if line.starts_with('-') => {
                    return Err(format!(
                        "Unable to AUTH to MASTER with masteruser and masterauth: {line}"
                    ));
                }
                Some(Step::Auth | Step::Optional) => {}
                Some(Step::Sync) | None => return parse_verdict(&line, us.history).map(Some),
            }
            // A primary refuses PSYNC while it still owes replies.
            if self.awaited.is_empty() {
                self.ask_for_stream(output, us);
            }
        }
        Ok(None)
    }

    fn send(&mut self, output: &mut Vec<u8>, step: Step, words: &[&[u8]]) {
        encode_request(output, words.iter());
        self.awaited.push_back(step);
    }

    fn send_replconf(&mut self, output: &mut Vec<u8>, words: &[&str]) {
        encode_request(output, ["REPLCONF"].iter().chain(words));
        self.awaited.push_back(Step::Optional);
    }

    fn introduce(&mut self, output: &mut Vec<u8>, config: &Config) {
        match (&config.masteruser[..], &config.masterauth[..]) {
            (_, []) => {}
            ([], password) => self.send(output, Step::Auth, &[b"AUTH", password]),
            (user, password) => self.send(output, Step::Auth, &[b"AUTH", user, password]),
        }
        let port = announced_port(config).to_string();
        self.send_replconf(output, &["listening-port", &port]);
        if !config.replica_announce_ip.is_empty() {
            self.send_replconf(output, &["ip-address", &config.replica_announce_ip]);
        }
        self.send_replconf(output, &["capa", "eof", "capa", "psync2"]);
        self.send_replconf(output, &["version", VALKEY_VERSION]);
    }

    fn ask_for_stream(&mut self, output: &mut Vec<u8>, us: &Introduction) {
        let next_byte = (us.history.offset() + 1).to_string();
        let mut words: Vec<&[u8]> = match us.history.backlog() {
            Some(_) => vec![b"PSYNC", us.history.id().as_bytes(), next_byte.as_bytes()],
            None => vec![b"PSYNC", b"?", b"-1"],
        };
        if us.is_failover {
            words.push(b"FAILOVER");
        }
        self.send(output, Step::Sync, &words);
    }
}

fn announced_port(config: &Config) -> u16 {
    if config.replica_announce_port != 0 {
        config.replica_announce_port
    } else if config.tls_replication && config.tls_port != 0 {
        config.tls_port
    } else {
        config.port
    }
}

fn check_pong(line: &str) -> Result<(), String> {
    if line.starts_with('+') || LOGIN_ERRORS.iter().any(|error| line.starts_with(error)) {
        return Ok(());
    }
    Err(format!(
        "The primary refused the handshake's PING: '{line}'"
    ))
}

fn parse_verdict(line: &str, history: &History) -> Result<Verdict, String> {
    let is_id = |id: &str| id.len() == 40 && id.bytes().all(|digit| digit.is_ascii_hexdigit());
    let can_continue = history.backlog().is_some();
    let words: Vec<_> = line.split(' ').collect();
    let verdict = match words[..] {
        ["+CONTINUE"] if can_continue => Some(Verdict::Continue { id: None }),
        ["+CONTINUE", id] if can_continue && is_id(id) => Some(Verdict::Continue {
            id: Some(id.into()),
        }),
        ["+FULLRESYNC", id, offset] if is_id(id) => match parse_digits(offset.as_bytes()) {
            Some(offset) if offset < MAX_OFFSET => Some(Verdict::FullSync {
                id: id.into(),
                offset,
            }),
            _ => None,
        },
        _ => None,
    };
    verdict
        .ok_or_else(|| format!("The primary did not start a sync, and answered PSYNC with: {line}"))
}
