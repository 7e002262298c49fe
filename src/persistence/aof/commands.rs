//! Writes a base as the commands that rebuild the data, for `aof-use-rdb-preamble no`.

use std::io;

use crate::codec::CommandWriter;
use crate::collections::parts::Part;
use crate::keyspace::{SavedKey, Sink};
use crate::persistence::snapshot::{Feed, Snapshot, Target, Writer};
use crate::sys::clock::UnixMillis;
use crate::text::number::Numeral;
use crate::types::{AnyValue, CommandValue, Outline};

pub struct CommandsWriter {
    /// These two are taken once they have been written.
    timestamp: Option<String>,
    libraries: Vec<Vec<u8>>,
    selected: Option<usize>,
    open: Option<OpenKey>,
}

struct OpenKey {
    name: Vec<u8>,
    expiry: Option<UnixMillis>,
    value: CommandValue,
}

struct CommandSink<'a> {
    out: CommandWriter<'a>,
    writer: &'a mut CommandsWriter,
}

impl CommandsWriter {
    pub fn new(snapshot: &Snapshot) -> Self {
        let has_timestamp = snapshot.config.aof_timestamp_enabled;
        Self {
            timestamp: has_timestamp.then(|| super::timestamp(snapshot.now / 1000)),
            libraries: snapshot.library_copies(),
            selected: None,
            open: None,
        }
    }
}

impl Writer for CommandsWriter {
    fn write(&mut self, target: &mut dyn Target, feed: Feed) -> io::Result<()> {
        let mut out = CommandWriter::new(target);
        if let Some(timestamp) = self.timestamp.take() {
            out.annotation(timestamp.as_bytes());
        }
        for source in self.libraries.drain(..) {
            out.command(&[b"FUNCTION", b"LOAD", &source]);
        }
        let mut sink = CommandSink { out, writer: self };
        feed(&mut sink)?;
        sink.out.finish()
    }

    fn finish(&mut self, target: &mut dyn Target) -> io::Result<()> {
        self.write(target, &mut |_| Ok(()))
    }
}

impl CommandSink<'_> {
    fn select(&mut self, db: usize) {
        if self.writer.selected != Some(db) {
            self.writer.selected = Some(db);
            self.out.command(&[b"SELECT", &Numeral::integer(db)]);
        }
    }

    fn conclude(&mut self, key: &[u8], expiry: Option<UnixMillis>) -> io::Result<()> {
        if let Some(at) = expiry {
            self.out
                .command(&[b"PEXPIREAT", key, &Numeral::integer(at)]);
        }
        self.out.check()
    }
}

impl Sink for CommandSink<'_> {
    fn add_key(&mut self, key: SavedKey, value: AnyValue) -> io::Result<()> {
        self.select(key.db);
        let written = value.write_commands(&mut self.out, key.name);
        written.map_err(io::Error::other)?;
        self.conclude(key.name, key.expiry)
    }

    fn start_key(&mut self, key: SavedKey, outline: Box<dyn Outline>) -> io::Result<()> {
        self.select(key.db);
        self.writer.open = Some(OpenKey {
            name: key.name.to_vec(),
            expiry: key.expiry,
            value: CommandValue::start(outline),
        });
        Ok(())
    }

    fn add_part(&mut self, part: Part) {
        if let Some(key) = &mut self.writer.open {
            key.value.add(&mut self.out, &key.name, part);
        }
    }

    fn end_key(&mut self) -> io::Result<()> {
        let key = self.writer.open.take().expect("a key ends after its start");
        let written = key.value.end(&mut self.out, &key.name);
        written.map_err(io::Error::other)?;
        self.conclude(&key.name, key.expiry)
    }
}
