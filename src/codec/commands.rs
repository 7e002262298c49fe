//! Writes the commands that rebuild values, for an AOF without an RDB preamble.

use std::io::{self, Write};

use crate::resp::{OwnedRequest, encode_request};

const ITEMS_PER_COMMAND: usize = 64;
const BUFFER_SIZE: usize = 256 * 1024;

/// The first error is kept for `check` and ends all writing, so that encoders need not handle any.
pub struct CommandWriter<'a> {
    target: &'a mut dyn Write,
    buffer: Vec<u8>,
    /// The command that is still collecting arguments.
    open: OwnedRequest,
    /// How many items the open command has.
    items: usize,
    error: Option<io::Error>,
}

impl<'a> CommandWriter<'a> {
    pub fn new(target: &'a mut dyn Write) -> Self {
        Self {
            target,
            buffer: Vec::new(),
            open: OwnedRequest::default(),
            items: 0,
            error: None,
        }
    }

    /// Writes a line that is no command, such as a timestamp.
    pub fn annotation(&mut self, line: &[u8]) {
        self.buffer.extend_from_slice(line);
    }

    /// Writes a whole command, after any that is open.
    pub fn command(&mut self, arguments: &[&[u8]]) {
        self.end_command();
        encode_request(&mut self.buffer, arguments.iter());
        self.drain_if_full();
    }

    /// Adds an item to a command that takes many, such as `SADD`, and starts a new command when
    /// that one is full. Call `end_command` before an item for another command or key.
    pub fn item(&mut self, command: &[u8], key: &[u8], item: &[&[u8]]) {
        if self.items == 0 {
            self.argument(command);
            self.argument(key);
        }
        for argument in item {
            self.argument(argument);
        }
        self.items += 1;
        if self.items == ITEMS_PER_COMMAND || self.open.size() > BUFFER_SIZE {
            self.end_command();
        }
    }

    /// Adds one argument to the open command, or opens a command with it.
    pub fn argument(&mut self, argument: &[u8]) {
        self.open.push(argument);
    }

    /// Writes the open command, if there is one.
    pub fn end_command(&mut self) {
        if self.open.as_request().is_empty() {
            return;
        }
        encode_request(&mut self.buffer, self.open.as_request().iter());
        self.open.clear();
        self.items = 0;
        self.drain_if_full();
    }

    pub fn check(&mut self) -> io::Result<()> {
        self.error.take().map_or(Ok(()), Err)
    }

    /// Writes out what is buffered.
    pub fn finish(mut self) -> io::Result<()> {
        self.end_command();
        self.check()?;
        self.target.write_all(&self.buffer)
    }

    fn drain_if_full(&mut self) {
        if self.buffer.len() < BUFFER_SIZE {
            return;
        }
        if self.error.is_none() {
            self.error = self.target.write_all(&self.buffer).err();
        }
        self.buffer.clear();
    }
}
