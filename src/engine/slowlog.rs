//! The latest commands that took too long.

use std::collections::VecDeque;

use super::Context;
use crate::resp::Request;

const MAX_ARGUMENTS: usize = 32;
const MAX_ARGUMENT_LEN: usize = 128;
const MAX_NAME_LEN: usize = 64 * 1024;

pub struct SlowCall {
    pub id: i64,
    pub unix_seconds: i64,
    pub micros: u64,
    pub arguments: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: Vec<u8>,
}

#[derive(Default)]
pub struct SlowLog {
    /// Newest first.
    pub calls: VecDeque<SlowCall>,
    next_id: i64,
}

fn shortened(argument: &[u8]) -> Vec<u8> {
    match argument.split_at_checked(MAX_ARGUMENT_LEN) {
        Some((kept, cut @ [_, ..])) => {
            [kept, format!("... ({} more bytes)", cut.len()).as_bytes()].concat()
        }
        _ => argument.to_vec(),
    }
}

impl Context<'_> {
    #[cold]
    pub(super) fn log_slow(&mut self, request: Request, nanos: u64) {
        let kept = if request.len() > MAX_ARGUMENTS {
            MAX_ARGUMENTS - 1
        } else {
            request.len()
        };
        let mut arguments: Vec<_> = self.disclosed(request).take(kept).map(shortened).collect();
        if kept < request.len() {
            arguments.push(format!("... ({} more arguments)", request.len() - kept).into());
        }
        let log = &mut self.engine.slowlog;
        log.calls.push_front(SlowCall {
            id: log.next_id,
            unix_seconds: self.engine.clock.unix_seconds(),
            micros: nanos / 1000,
            arguments,
            address: self.session.addresses(&self.engine.config).0,
            client_name: self
                .session
                .name()
                .iter()
                .take(MAX_NAME_LEN)
                .copied()
                .collect(),
        });
        log.next_id += 1;
        log.calls.truncate(self.engine.config.slowlog_max_len);
    }
}
