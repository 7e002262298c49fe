//! The primary's stream between its arrival and our backlog. Only what has been applied may reach the
//! backlog, byte for byte as it came, so that our offset never claims more than our data has.

use crate::replication::history::History;
use crate::sys::connection::Handle;

/// How much the client is given at a time. It is more than a turn reads, so that a replica which is
/// behind catches up.
const INPUT_PIECE: usize = 512 * 1024;
/// A buffer that a burst has grown beyond this is given back.
const KEPT_CAPACITY: usize = 512 * 1024;

/// The positions in `bytes` are in rising order.
pub struct Intake {
    client: Handle,
    bytes: Vec<u8>,
    /// Up to here, they are in the backlog.
    committed: usize,
    /// Up to here, they have taken effect. A transaction counts only once it is complete.
    applied: usize,
    /// Up to here, they have been run, queued in a transaction, or put off by a pause.
    run: usize,
    /// Up to here, the client has been given them.
    taken: usize,
}

impl Intake {
    pub fn new(client: Handle, bytes: Vec<u8>) -> Self {
        Self {
            client,
            bytes,
            committed: 0,
            applied: 0,
            run: 0,
            taken: 0,
        }
    }

    #[inline]
    pub fn client(&self) -> Handle {
        self.client
    }

    pub fn receive(&mut self, input: &mut Vec<u8>) {
        self.bytes.append(input);
    }

    #[inline]
    pub fn has_input(&self) -> bool {
        self.taken < self.bytes.len()
    }

    pub fn take_input(&mut self) -> &[u8] {
        let start = self.taken;
        self.taken = self.bytes.len().min(start + INPUT_PIECE);
        &self.bytes[start..self.taken]
    }

    #[inline]
    pub fn count_as_run(&mut self, wire_len: usize) {
        self.run += wire_len;
    }

    #[inline]
    pub fn count_as_applied(&mut self) {
        self.applied = self.run;
    }

    pub fn run_since_commit(&self) -> usize {
        self.run - self.committed
    }

    pub fn uncommitted(&self) -> usize {
        self.bytes.len() - self.committed
    }

    pub fn commit(&mut self, history: &mut History) {
        if let Some(backlog) = history.backlog_mut() {
            backlog.append(&self.bytes[self.committed..self.applied]);
        }
        self.committed = self.applied;
        // Moving the rest up only when it is the smaller part keeps a long catch-up linear.
        if self.committed >= self.uncommitted() {
            self.drop_committed();
        }
    }

    fn drop_committed(&mut self) {
        self.bytes.drain(..self.committed);
        self.applied -= self.committed;
        self.run -= self.committed;
        self.taken -= self.committed;
        self.committed = 0;
        if self.bytes.is_empty() {
            self.bytes.shrink_to(KEPT_CAPACITY);
        }
    }

    pub fn release_spare_memory(&mut self) {
        if self.bytes.is_empty() {
            self.bytes = Vec::new();
        }
    }
}
