//! A replica's side of the opening exchange.

use std::collections::VecDeque;

use super::{History, take_line};
use crate::config::Config;
use crate::resp::encode_request;
use crate::text::number::parse_digits;

/// Valkey sends its own snapshot format only to replicas of this version, and we can read it.
const VALKEY_VERSION: &str = "9.0.0";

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

/// The replies that are awaited, in order.
pub struct Handshake(VecDeque<Step>);

impl Handshake {
    pub fn start(output: &mut Vec<u8>) -> Self {
        encode_request(output, ["PING"].iter());
        Self([Step::Ping].into())
    }

    /// Takes replies from `input`, and adds requests to `output`, until the primary has decided.
    pub fn advance(
        &mut self,
        input: &mut Vec<u8>,
        output: &mut Vec<u8>,
        us: &Introduction,
    ) -> Result<Option<Verdict>, String> {
        while let Some(line) = take_line(input)? {
            let needs_login = ["-NOAUTH", "-NOPERM", "-ERR operation not permitted"]
                .iter()
                .any(|error| line.starts_with(error));
            match self.0.pop_front() {
                Some(Step::Ping) if line.starts_with('+') || needs_login => {
                    self.introduce(output, us.config)
                }
                Some(Step::Ping) => {
                    return Err(format!(
                        "The primary refused the handshake's PING: '{line}'"
                    ));
                }
                Some(Step::Auth) if line.starts_with('-') => {
                    return Err(format!(
                        "Unable to AUTH to MASTER with masteruser and masterauth: {line}"
                    ));
                }
                Some(Step::Auth | Step::Optional) => {}
                Some(Step::Sync) | None => return verdict(&line, us.history).map(Some),
            }
            // A primary refuses PSYNC while it still owes replies.
            if self.0.is_empty() {
                self.ask_for_stream(output, us);
            }
        }
        Ok(None)
    }

    fn send(&mut self, output: &mut Vec<u8>, step: Step, words: &[&[u8]]) {
        encode_request(output, words.iter());
        self.0.push_back(step);
    }

    fn introduce(&mut self, output: &mut Vec<u8>, config: &Config) {
        match (&config.masteruser[..], &config.masterauth[..]) {
            (_, []) => {}
            ([], password) => self.send(output, Step::Auth, &[b"AUTH", password]),
            (user, password) => self.send(output, Step::Auth, &[b"AUTH", user, password]),
        }
        let ports = [
            config.replica_announce_port,
            if config.tls_replication {
                config.tls_port
            } else {
                0
            },
        ];
        let port = ports
            .into_iter()
            .find(|&port| port != 0)
            .unwrap_or(config.port)
            .to_string();
        self.send(
            output,
            Step::Optional,
            &[b"REPLCONF", b"listening-port", port.as_bytes()],
        );
        if !config.replica_announce_ip.is_empty() {
            self.send(
                output,
                Step::Optional,
                &[
                    b"REPLCONF",
                    b"ip-address",
                    config.replica_announce_ip.as_bytes(),
                ],
            );
        }
        self.send(
            output,
            Step::Optional,
            &[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"],
        );
        self.send(
            output,
            Step::Optional,
            &[b"REPLCONF", b"version", VALKEY_VERSION.as_bytes()],
        );
    }

    fn ask_for_stream(&mut self, output: &mut Vec<u8>, us: &Introduction) {
        let next_byte = (us.history.offset() + 1).to_string();
        let mut words: Vec<&[u8]> = match us.history.backlog {
            Some(_) => vec![b"PSYNC", us.history.id.as_bytes(), next_byte.as_bytes()],
            None => vec![b"PSYNC", b"?", b"-1"],
        };
        words.extend(us.is_failover.then_some(&b"FAILOVER"[..]));
        self.send(output, Step::Sync, &words);
    }
}

fn verdict(line: &str, history: &History) -> Result<Verdict, String> {
    let is_id = |id: &str| id.len() == 40 && id.bytes().all(|digit| digit.is_ascii_hexdigit());
    let verdict = match line.split(' ').collect::<Vec<_>>()[..] {
        ["+CONTINUE", ..] if history.backlog.is_none() => None,
        ["+CONTINUE"] => Some(Verdict::Continue { id: None }),
        ["+CONTINUE", id] if is_id(id) => Some(Verdict::Continue {
            id: Some(id.into()),
        }),
        ["+FULLRESYNC", id, offset] if is_id(id) => parse_digits(offset.as_bytes())
            .filter(|&offset| offset < 1 << 62)
            .map(|offset| Verdict::FullSync {
                id: id.into(),
                offset,
            }),
        _ => None,
    };
    verdict
        .ok_or_else(|| format!("The primary did not start a sync, and answered PSYNC with: {line}"))
}
