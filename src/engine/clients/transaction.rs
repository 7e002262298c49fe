//! The queue between `MULTI` and `EXEC`.

use crate::engine::command::CommandRef;
use crate::engine::command::flags::{FlagSummary, Flags};
use crate::resp::{OwnedRequest, Request};

pub struct Transaction {
    queue: Vec<(CommandRef, OwnedRequest)>,
    /// A command was refused, so `EXEC` will be.
    is_doomed: bool,
    flags: FlagSummary,
    memory_usage: usize,
    /// The database of the last `SELECT` in the queue.
    selected_db: Option<usize>,
}

impl Transaction {
    pub fn new() -> Self {
        Self {
            queue: Vec::new(),
            is_doomed: false,
            flags: FlagSummary::NO_COMMANDS,
            memory_usage: 0,
            selected_db: None,
        }
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn is_doomed(&self) -> bool {
        self.is_doomed
    }

    pub fn flags(&self) -> FlagSummary {
        self.flags
    }

    /// The bytes of the queue, which count against the query buffer's limit.
    pub fn memory_usage(&self) -> usize {
        self.memory_usage
    }

    /// Notes the flags by which a queued command was judged.
    pub fn note_flags(&mut self, flags: Flags) {
        self.flags = self.flags.with(FlagSummary::of(flags));
    }

    pub fn push(&mut self, command: CommandRef, request: Request) {
        if self.is_doomed {
            return;
        }
        let request = OwnedRequest::from(request);
        self.memory_usage += request.size() + size_of::<(CommandRef, OwnedRequest)>();
        self.queue.push((command, request));
    }

    pub fn note_select(&mut self, db: usize) {
        self.selected_db = Some(db);
    }

    pub fn selected_db(&self) -> Option<usize> {
        self.selected_db
    }

    pub fn doom(&mut self) {
        self.is_doomed = true;
        self.queue = Vec::new();
        self.memory_usage = 0;
    }

    pub fn into_queue(self) -> Vec<(CommandRef, OwnedRequest)> {
        self.queue
    }
}
