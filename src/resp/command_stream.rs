//! Encoded commands on their way to the AOF or to replicas.
//!
//! The commands that one request has caused are a unit. A consumer sees only finished units, and a
//! unit of several commands can be wrapped in a transaction.

use super::encode_request;
use crate::text::number::Numeral;

const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";
/// A buffer that one large command has grown beyond this is given back.
const KEPT_CAPACITY: usize = 1 << 20;

#[derive(Default)]
pub struct CommandStream {
    bytes: Vec<u8>,
    /// The stream's offset at the start of `bytes`.
    consumed: u64,
    selected_db: Option<usize>,
    /// Where the unfinished unit starts in `bytes`.
    unit_start: usize,
    commands_in_unit: usize,
}

/// The consumer's side.
impl CommandStream {
    pub fn starting_at(offset: u64) -> Self {
        Self {
            consumed: offset,
            ..Self::default()
        }
    }

    /// The offset after the last finished unit.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.consumed + self.unit_start as u64
    }

    /// The finished units that have not been consumed.
    pub fn ready(&self) -> &[u8] {
        &self.bytes[..self.unit_start]
    }

    /// Drops the first `count` bytes of `ready`.
    pub fn consume(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.unit_start -= count;
        self.consumed += count as u64;
        if self.bytes.is_empty() && self.bytes.capacity() > KEPT_CAPACITY {
            self.bytes = Vec::new();
        }
    }

    pub fn selected_db(&self) -> Option<usize> {
        self.selected_db
    }

    /// Makes the next command select its database, for a reader that starts here.
    pub fn forget_selection(&mut self) {
        self.selected_db = None;
    }

    /// Adds a request that belongs to no unit, such as a ping, before the unfinished one.
    pub fn insert_between_units(&mut self, bytes: &[u8]) {
        let position = self.unit_start;
        self.bytes.splice(position..position, bytes.iter().copied());
        self.unit_start += bytes.len();
    }

    pub fn memory_usage(&self) -> usize {
        self.bytes.capacity()
    }

    pub fn release_spare_memory(&mut self) {
        self.bytes.shrink_to_fit();
    }
}

/// The producer's side.
impl CommandStream {
    #[inline]
    pub fn push<T: AsRef<[u8]>>(&mut self, db: usize, arguments: impl Iterator<Item = T> + Clone) {
        self.select(db);
        encode_request(&mut self.bytes, arguments);
        self.commands_in_unit += 1;
    }

    /// Adds `count` commands that are already encoded.
    #[inline]
    pub fn push_encoded(&mut self, db: usize, commands: &[u8], count: usize) {
        self.select(db);
        self.bytes.extend_from_slice(commands);
        self.commands_in_unit += count;
    }

    /// Finishes the unit, as a transaction if it has several commands.
    #[inline]
    pub fn end_atomic_unit(&mut self) {
        if self.commands_in_unit > 1 {
            self.insert_between_units(MULTI);
            self.bytes.extend_from_slice(EXEC);
        }
        self.end_unit();
    }

    /// Finishes a unit whose commands need not be applied together.
    #[inline]
    pub fn end_unit(&mut self) {
        self.unit_start = self.bytes.len();
        self.commands_in_unit = 0;
    }

    /// Drops the commands of the unfinished unit.
    pub fn abandon_unit(&mut self) {
        self.bytes.truncate(self.unit_start);
        self.commands_in_unit = 0;
        self.selected_db = None;
    }

    #[inline]
    fn select(&mut self, db: usize) {
        if self.selected_db != Some(db) {
            self.selected_db = Some(db);
            let number = Numeral::integer(db);
            encode_request(&mut self.bytes, [&b"SELECT"[..], &number].iter());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(stream: &CommandStream) -> String {
        let text = String::from_utf8_lossy(stream.ready());
        let is_word = |line: &&str| !line.starts_with(['*', '$']);
        text.lines().filter(is_word).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn only_finished_units_are_ready_and_several_commands_become_a_transaction() {
        let mut stream = CommandStream::starting_at(100);
        stream.push(3, ["DEL", "a"].iter());
        assert_eq!(stream.offset(), 100);
        stream.end_atomic_unit();
        stream.push(3, ["DEL", "b"].iter());
        stream.insert_between_units(b"*1\r\n$4\r\nPING\r\n");
        stream.push(3, ["DEL", "c"].iter());
        stream.end_atomic_unit();
        assert_eq!(words(&stream), "SELECT 3 DEL a PING MULTI DEL b DEL c EXEC");
        assert_eq!(stream.offset(), 100 + stream.ready().len() as u64);
    }

    #[test]
    fn an_abandoned_unit_takes_its_selection_with_it() {
        let mut stream = CommandStream::default();
        stream.push(1, ["DEL", "a"].iter());
        stream.abandon_unit();
        stream.push(1, ["DEL", "b"].iter());
        stream.end_unit();
        assert_eq!(words(&stream), "SELECT 1 DEL b");
    }
}
