//! The latest commands that took too long, or whose request or reply was large.

use std::collections::VecDeque;

use crate::config::Config;

const MAX_ARGUMENTS: usize = 32;
const MAX_ARGUMENT_LEN: usize = 128;
const MAX_NAME_LEN: usize = 64 * 1024;

#[derive(Clone, Copy)]
pub enum LogKind {
    Slow,
    LargeRequest,
    LargeReply,
}

impl LogKind {
    /// The least measure that is logged. A setting of -1 becomes one that is never reached.
    #[inline]
    pub fn threshold(self, config: &Config) -> u64 {
        let setting = match self {
            Self::Slow => config.slowlog_log_slower_than,
            Self::LargeRequest => config.commandlog_request_larger_than,
            Self::LargeReply => config.commandlog_reply_larger_than,
        };
        setting as u64
    }

    pub fn max_len(self, config: &Config) -> usize {
        match self {
            Self::Slow => config.slowlog_max_len,
            Self::LargeRequest => config.commandlog_large_request_max_len,
            Self::LargeReply => config.commandlog_large_reply_max_len,
        }
    }
}

pub struct LoggedCall {
    pub id: i64,
    pub unix_seconds: i64,
    /// Microseconds in the slow log, and bytes in the others.
    pub measure: u64,
    pub arguments: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: Vec<u8>,
}

/// Who made a call, and when.
pub struct Caller<'a> {
    pub unix_seconds: i64,
    pub address: String,
    pub name: &'a [u8],
}

#[derive(Default)]
pub struct CommandLog {
    calls: VecDeque<LoggedCall>,
    next_id: i64,
}

impl CommandLog {
    /// Newest first.
    pub fn calls(&self) -> &VecDeque<LoggedCall> {
        &self.calls
    }

    pub fn reset(&mut self) {
        self.calls.clear();
    }

    pub fn record<'a>(
        &mut self,
        arguments: impl ExactSizeIterator<Item = &'a [u8]>,
        measure: u64,
        caller: Caller,
        max_len: usize,
    ) {
        if max_len == 0 {
            self.calls.clear();
            return;
        }
        let name_len = caller.name.len().min(MAX_NAME_LEN);
        self.calls.push_front(LoggedCall {
            id: self.next_id,
            unix_seconds: caller.unix_seconds,
            measure,
            arguments: shorten_all(arguments),
            address: caller.address,
            client_name: caller.name[..name_len].to_vec(),
        });
        self.next_id += 1;
        self.calls.truncate(max_len);
    }
}

fn shorten_all<'a>(arguments: impl ExactSizeIterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    let count = arguments.len();
    if count <= MAX_ARGUMENTS {
        return arguments.map(shorten).collect();
    }
    let mut kept: Vec<_> = arguments.take(MAX_ARGUMENTS - 1).map(shorten).collect();
    kept.push(format!("... ({} more arguments)", count - kept.len()).into());
    kept
}

fn shorten(argument: &[u8]) -> Vec<u8> {
    if argument.len() <= MAX_ARGUMENT_LEN {
        return argument.to_vec();
    }
    let (kept, cut) = argument.split_at(MAX_ARGUMENT_LEN);
    [kept, format!("... ({} more bytes)", cut.len()).as_bytes()].concat()
}
