//! The latest commands that took too long.

use std::collections::VecDeque;
use std::time::Duration;

const MAX_ARGUMENTS: usize = 32;
const MAX_ARGUMENT_LEN: usize = 128;
const MAX_NAME_LEN: usize = 64 * 1024;

pub struct SlowCall {
    pub id: i64,
    pub unix_seconds: i64,
    pub duration: Duration,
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
pub struct SlowLog {
    calls: VecDeque<SlowCall>,
    next_id: i64,
}

impl SlowLog {
    /// Newest first.
    pub fn calls(&self) -> &VecDeque<SlowCall> {
        &self.calls
    }

    pub fn reset(&mut self) {
        self.calls.clear();
    }

    pub fn record<'a>(
        &mut self,
        arguments: impl ExactSizeIterator<Item = &'a [u8]>,
        duration: Duration,
        caller: Caller,
        max_len: usize,
    ) {
        let name_len = caller.name.len().min(MAX_NAME_LEN);
        self.calls.push_front(SlowCall {
            id: self.next_id,
            unix_seconds: caller.unix_seconds,
            duration,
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
