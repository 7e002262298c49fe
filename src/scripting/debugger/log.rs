//! The lines that wait for the debugger's client, and the limits on them.

use std::collections::VecDeque;

use crate::resp::ReplyBuffer;
use crate::text::quoting;

/// No line is longer, whatever `maxlen` is.
const MAX_LINE_LEN: usize = 1 << 20;
/// Beyond this the oldest lines are dropped, since a script can log without ever stopping.
const MAX_SIZE: usize = 16 << 20;
const DEFAULT_TRIM: usize = 256;
const ELLIPSIS: &[u8] = b" ...";

/// A line being put together. Once it is full, it takes no more.
#[derive(Default)]
pub struct Line(Vec<u8>);

impl Line {
    pub fn push(&mut self, text: impl AsRef<[u8]>) {
        self.0.extend_from_slice(self.fitting(text.as_ref()));
    }

    pub fn push_quoted(&mut self, text: &[u8]) {
        self.push(quoting::quote(self.fitting(text)));
    }

    pub fn is_full(&self) -> bool {
        self.0.len() > MAX_LINE_LEN
    }

    /// One byte too many is kept, to show that the line must be cut.
    fn fitting<'t>(&self, text: &'t [u8]) -> &'t [u8] {
        &text[..text.len().min(MAX_LINE_LEN + 1 - self.0.len())]
    }
}

impl AsRef<[u8]> for Line {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

pub struct Log {
    lines: VecDeque<Vec<u8>>,
    size: usize,
    dropped: usize,
    /// `maxlen`: the length at which lines with values are cut.
    pub trim: Option<usize>,
    has_explained_trim: bool,
}

impl Default for Log {
    fn default() -> Self {
        Self {
            lines: VecDeque::new(),
            size: 0,
            dropped: 0,
            trim: Some(DEFAULT_TRIM),
            has_explained_trim: false,
        }
    }
}

impl Log {
    pub fn add(&mut self, line: &[u8]) {
        let line = cut(line, MAX_LINE_LEN);
        self.size += cost(&line);
        self.lines.push_back(line);
        while self.size > MAX_SIZE
            && let Some(oldest) = self.lines.pop_front()
        {
            self.size -= cost(&oldest);
            self.dropped += 1;
        }
    }

    /// Adds a value after its label, within `maxlen`.
    pub fn add_trimmed(&mut self, label: &str, value: &Line) {
        let line = [label.as_bytes(), value.as_ref()].concat();
        let Some(trim) = self.trim.filter(|&trim| line.len() > trim) else {
            self.add(&line);
            return;
        };
        self.add(&cut(&line, trim));
        if !self.has_explained_trim {
            self.has_explained_trim = true;
            self.add(b"<hint> That line was cut short. 'maxlen 0' shows values in full.");
        }
    }

    pub fn add_error(&mut self, text: &[u8]) {
        let mut line = Line::default();
        line.push("<error> ");
        line.push(text.strip_prefix(b"ERR ").unwrap_or(text));
        self.add(line.as_ref());
    }

    /// Empties the log into one reply.
    pub fn take(&mut self) -> ReplyBuffer {
        if self.dropped > 0 {
            self.lines
                .push_front(format!("<hint> {} earlier lines were dropped.", self.dropped).into());
        }
        self.size = 0;
        self.dropped = 0;
        let mut reply = ReplyBuffer::new();
        reply.array(self.lines.len());
        for line in self.lines.drain(..) {
            reply.status(line);
        }
        reply
    }
}

fn cut(line: &[u8], len: usize) -> Vec<u8> {
    if line.len() > len {
        [&line[..len], ELLIPSIS].concat()
    } else {
        line.into()
    }
}

fn cost(line: &[u8]) -> usize {
    line.len() + size_of::<Vec<u8>>()
}
