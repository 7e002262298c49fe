//! Registers as runs of equal values. Every length is stored less one, as is the value.
//!
//! | Bits | Run |
//! |---|---|
//! | `00llllll` | Up to 64 zeros |
//! | `01llllll llllllll` | Up to 16,384 zeros |
//! | `1vvvvvll` | Up to 4 registers with a value of up to 32 |

use super::{Fault, HEADER, REGISTERS, Registers};

const MAX_SHORT_ZEROS: usize = 64;
const MAX_VALUE: u8 = 32;
const MAX_VALUE_RUN: usize = 4;
/// How many places around a change are tried for joining runs. Equal bytes with Redis depend on it.
const JOIN_ATTEMPTS: usize = 5;

#[derive(Clone, Copy)]
pub struct Run {
    pub value: u8,
    pub len: usize,
}

impl Run {
    /// Whether it takes two bytes.
    pub fn is_wide(self) -> bool {
        self.len > MAX_SHORT_ZEROS
    }

    /// The run at the start of `bytes`, and its size.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<(Self, usize)> {
        let first = *bytes.first()?;
        let (value, stored_len, size) = match first >> 6 {
            0 => (0, u16::from(first), 1),
            1 => (0, u16::from_be_bytes([first & 0x3f, *bytes.get(1)?]), 2),
            _ => ((first >> 2 & 0x1f) + 1, u16::from(first & 3), 1),
        };
        let len = usize::from(stored_len) + 1;
        Some((Self { value, len }, size))
    }

    pub(super) fn encode(self, mut push: impl FnMut(u8)) {
        let Some(len) = self.len.checked_sub(1) else {
            return;
        };
        match self.value {
            0 if self.is_wide() => {
                let [high, low] = (0x4000 | len as u16).to_be_bytes();
                push(high);
                push(low);
            }
            0 => push(len as u8),
            value => push(0x80 | (value - 1) << 2 | len as u8),
        }
    }
}

pub fn runs(mut body: &[u8]) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || {
        let (run, size) = Run::decode(body)?;
        body = &body[size..];
        Some(run)
    })
}

pub fn check(body: &[u8]) -> Result<(), Fault> {
    let mut at = 0;
    let mut covered = 0;
    while covered < REGISTERS
        && let Some((run, size)) = Run::decode(&body[at..])
    {
        at += size;
        covered += run.len;
    }
    if at == body.len() && covered == REGISTERS {
        Ok(())
    } else {
        Err(Fault::Corrupt)
    }
}

/// `body` must have passed `check`.
pub fn merge_into(body: &[u8], registers: &mut Registers) {
    let mut index = 0;
    for run in runs(body) {
        for value in &mut registers[index..index + run.len] {
            *value = run.value.max(*value);
        }
        index += run.len;
    }
}

/// Says whether the register was lower, or gives `None` if the sketch must become dense first.
pub fn raise(
    sketch: &mut Vec<u8>,
    index: usize,
    value: u8,
    max_len: usize,
) -> Result<Option<bool>, Fault> {
    let mut previous = HEADER;
    let mut at = HEADER;
    let mut offset = index;
    let (run, size) = loop {
        let (run, size) = Run::decode(&sketch[at..]).ok_or(Fault::Corrupt)?;
        if offset < run.len {
            break (run, size);
        }
        previous = at;
        at += size;
        offset -= run.len;
    };
    if run.value >= value {
        return Ok(Some(false));
    }
    if value > MAX_VALUE {
        return Ok(None);
    }
    let mut bytes = [0; 5];
    let mut len = 0;
    for part in [
        Run { len: offset, ..run },
        Run { value, len: 1 },
        Run {
            len: run.len - offset - 1,
            ..run
        },
    ] {
        part.encode(|byte| {
            bytes[len] = byte;
            len += 1;
        });
    }
    if len > size && sketch.len() + len - size > max_len {
        return Ok(None);
    }
    sketch.splice(at..at + size, bytes[..len].iter().copied());
    join_runs(sketch, previous);
    Ok(Some(true))
}

fn join_runs(sketch: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_ATTEMPTS {
        let Some((run, size)) = Run::decode(&sketch[at..]) else {
            return;
        };
        match Run::decode(&sketch[at + size..]) {
            Some((next, _))
                if run.value > 0
                    && next.value == run.value
                    && run.len + next.len <= MAX_VALUE_RUN =>
            {
                sketch.remove(at);
                Run {
                    len: run.len + next.len,
                    ..run
                }
                .encode(|byte| sketch[at] = byte);
            }
            _ => at += size,
        }
    }
}
