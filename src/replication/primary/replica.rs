//! One replica, as its primary sees it.

use std::time::Duration;

use bytes::Bytes;

use crate::replication::protocol::{Address, Point};
use crate::sys::clock::Instant;
use crate::sys::connection::{Endpoints, Handle};
use crate::sys::disk::FileReader;

/// What a connection has said of itself with `REPLCONF`.
#[derive(Default, Clone)]
pub struct ReplicaOptions {
    pub port: u16,
    pub host: Option<String>,
    /// It can read a snapshot that ends with a mark, in place of starting with its length.
    pub takes_marked_snapshot: bool,
    /// It can continue a stream under another id.
    pub takes_new_id: bool,
    pub reads_valkey_format: bool,
    /// It wants the snapshot, and no stream.
    pub wants_snapshot_only: bool,
    /// The snapshot is to have no keys, and to have functions only if this is true.
    pub filter_keeps_functions: Option<bool>,
}

pub(super) enum Stage {
    AwaitingSnapshot,
    /// A job is writing the file that it will get.
    AwaitingFile,
    SendingFile {
        file: FileReader,
        left: u64,
    },
    SendingPipe,
    /// It can tell the end of a marked snapshot only if nothing follows, until it has answered.
    AwaitingAck,
    Online,
}

pub struct Replica {
    pub(super) handle: Handle,
    pub(super) address: Address,
    pub(super) options: ReplicaOptions,
    /// It came with `PSYNC`. One that came with `SYNC` never sends anything.
    pub(super) sends_acks: bool,
    pub(super) stage: Stage,
    /// Bytes for it that must go before any more of the snapshot or the stream.
    pub(super) preamble: Vec<Bytes>,
    /// Where in the stream it goes on. `None` until its snapshot has started.
    pub(super) cursor: Option<u64>,
    /// Its snapshot holds the stream up to here. It is zero if it has had none.
    pub(super) snapshot_offset: u64,
    pub(super) acknowledged: u64,
    /// How much of the stream its AOF has made durable.
    pub(super) synced: Option<u64>,
    pub(super) connected_at: Instant,
    /// When it last showed life.
    pub(super) heard_at: Instant,
}

impl Replica {
    pub fn new(
        handle: Handle,
        endpoints: Endpoints,
        options: ReplicaOptions,
        sends_acks: bool,
        now: Instant,
    ) -> Self {
        let host = match (&options.host, endpoints) {
            (Some(announced), _) => announced.clone(),
            (None, Endpoints::Tcp { peer, .. }) => peer.ip().to_canonical().to_string(),
            (None, _) => "/unixsocket".into(),
        };
        Self {
            handle,
            address: Address {
                host,
                port: options.port,
            },
            options,
            sends_acks,
            stage: Stage::AwaitingSnapshot,
            preamble: Vec::new(),
            cursor: None,
            snapshot_offset: 0,
            acknowledged: 0,
            synced: None,
            connected_at: now,
            heard_at: now,
        }
    }

    pub fn handle(&self) -> Handle {
        self.handle
    }

    pub fn address(&self) -> &Address {
        &self.address
    }

    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    /// Whether all of its snapshot is on its way.
    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::AwaitingAck | Stage::Online)
    }

    /// As `INFO` gives it.
    pub fn state(&self) -> &'static str {
        match self.stage {
            Stage::AwaitingSnapshot | Stage::AwaitingFile | Stage::SendingPipe => "wait_bgsave",
            Stage::SendingFile { .. } => "send_bulk",
            Stage::AwaitingAck | Stage::Online => "online",
        }
    }

    pub fn lag(&self, now: Instant) -> Duration {
        if self.is_online() {
            now - self.heard_at
        } else {
            Duration::ZERO
        }
    }

    pub(super) fn is_streaming(&self) -> bool {
        matches!(self.stage, Stage::Online)
    }

    pub(super) fn awaits_snapshot(&self) -> bool {
        matches!(self.stage, Stage::AwaitingSnapshot)
    }

    pub(super) fn awaits_file(&self) -> bool {
        matches!(self.stage, Stage::AwaitingFile)
    }

    pub(super) fn reads_pipe(&self) -> bool {
        matches!(self.stage, Stage::SendingPipe)
    }

    pub(super) fn depends_on_job(&self) -> bool {
        self.awaits_file() || self.reads_pipe()
    }

    pub(super) fn queue(&mut self, bytes: impl Into<Bytes>) {
        self.preamble.push(bytes.into());
    }

    /// Accepts its `PSYNC`: it gets the stream `id` from `offset` on.
    pub(super) fn resume(&mut self, id: &str, offset: u64) {
        if self.options.takes_new_id {
            self.queue(format!("+CONTINUE {id}\r\n"));
        } else {
            self.queue("+CONTINUE\r\n");
        }
        self.cursor = Some(offset);
        self.stage = Stage::Online;
    }

    /// It gets a snapshot that was taken at `point`, and the stream from there on.
    pub(super) fn begin_full_sync(&mut self, point: &Point, stage: Stage) {
        if self.sends_acks {
            self.queue(format!("+FULLRESYNC {} {}\r\n", point.id, point.offset));
        }
        self.cursor = Some(point.offset);
        self.snapshot_offset = point.offset;
        self.stage = stage;
    }
}
