//! The replicas that we serve: taking them on, and dropping the silent.

use bytes::Bytes;

use crate::engine::clients::Handle;
use crate::engine::effects::Sink;
use crate::engine::session::{Endpoints, Mode, Role};
use crate::engine::{Context, Engine, Outcome};
use crate::replication::History;
use crate::sys::disk::FileReader;

/// What a connection has said of itself with `REPLCONF`.
#[derive(Default, Clone)]
pub struct ReplicaOptions {
    pub port: u16,
    pub host: Option<String>,
    pub takes_marked_snapshot: bool,
    pub takes_new_id: bool,
    pub reads_valkey_format: bool,
    /// It wants the snapshot, and no stream.
    pub wants_snapshot_only: bool,
    /// The snapshot is to have no keys, and to have functions only if this is true.
    pub filter_keeps_functions: Option<bool>,
}

pub(super) enum Stage {
    AwaitingSnapshot,
    /// A child is writing the file that it will get.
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
    pub handle: Handle,
    pub host: String,
    pub options: ReplicaOptions,
    /// It came with `PSYNC`, and so sends acknowledgements.
    pub(super) acknowledges: bool,
    pub(super) stage: Stage,
    /// Bytes for it that must go before any more of the snapshot or the stream.
    pub(super) preamble: Vec<Bytes>,
    /// Where in the stream it goes on. `None` until its snapshot has started.
    pub(super) cursor: Option<u64>,
    pub acknowledged: u64,
    /// How much of the stream its AOF has made durable.
    pub(super) synced: Option<u64>,
    /// When it asked to sync, and when it last showed life, in milliseconds of the engine's clock.
    pub(super) came_at: u64,
    pub(super) heard_at: u64,
}

impl Replica {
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

    /// The whole seconds since it was heard.
    pub fn lag(&self, millis: u64) -> u64 {
        if self.is_online() {
            (millis - self.heard_at) / 1000
        } else {
            0
        }
    }

    pub fn name(&self) -> String {
        format!("{}:{}", self.host, self.options.port)
    }
}

impl Context<'_> {
    /// Makes this connection a replica. `wanted` is the id and the next byte that `PSYNC` asks for.
    pub fn become_replica(&mut self, wanted: Option<(&[u8], i64)>) -> Outcome {
        let engine = &mut *self.engine;
        if engine.replication.failover.is_some() {
            return Err("NOMASTERLINK Can't SYNC while failing over".into());
        }
        if engine.status.is_stale {
            return Err("NOMASTERLINK Can't SYNC while not connected with my master".into());
        }
        let options = self
            .session
            .replica_options
            .take()
            .map_or_else(ReplicaOptions::default, |options| *options);
        let host = options
            .host
            .clone()
            .unwrap_or_else(|| match self.session.endpoints {
                Endpoints::Tcp { peer, .. } => peer.ip().to_canonical().to_string(),
                _ => "/unixsocket".into(),
            });
        let mut replica = Replica {
            handle: self.session.handle,
            host,
            options,
            acknowledges: wanted.is_some(),
            stage: Stage::AwaitingSnapshot,
            preamble: Vec::new(),
            cursor: None,
            acknowledged: 0,
            synced: None,
            came_at: engine.clock.millis(),
            heard_at: engine.clock.millis(),
        };
        log::info!("Replica {} wants to sync", replica.name());
        engine.collect_feed();
        if !wanted.is_some_and(|(id, next_byte)| engine.try_continuing(&mut replica, id, next_byte))
        {
            engine.stats.full_syncs += 1;
            engine.ensure_backlog();
        }
        if engine.replication.replicas.is_empty() {
            engine.replication.last_ping = engine.clock.millis();
        }
        engine.replication.replicas.push(replica);
        engine.reset_modes(self.session);
        self.reply.chunks.set_limit(None);
        (self.session.role, self.session.mode) = (
            Role::Replica,
            Mode::AUTHENTICATED | Mode::NO_BLOCKING | Mode::REPLY_OFF,
        );
        if engine.config.repl_disable_tcp_nodelay {
            self.io.allow_delay(self.session.handle);
        }
        Ok(())
    }
}

impl Engine {
    fn try_continuing(&mut self, replica: &mut Replica, id: &[u8], next_byte: i64) -> bool {
        let (history, offset) = (
            &self.replication.history,
            (next_byte as u64).wrapping_sub(1),
        );
        if let Err(obstacle) = history.check_continuation(id, offset) {
            log::info!("Replica {} needs a full sync: {obstacle}", replica.name());
            self.stats.refused_partial_syncs += u64::from(id != b"?");
            return false;
        }
        let behind = history.offset() - offset;
        log::info!(
            "Replica {} continues from the backlog, {behind} bytes behind",
            replica.name()
        );
        let id = if replica.options.takes_new_id {
            format!(" {}", history.id)
        } else {
            String::new()
        };
        replica.preamble.push(format!("+CONTINUE{id}\r\n").into());
        (replica.stage, replica.cursor) = (Stage::Online, Some(offset));
        self.stats.partial_syncs += 1;
        true
    }

    /// Writes have gone uncounted while there was no backlog, so the stream needs a new id.
    fn ensure_backlog(&mut self) {
        let history = &mut self.replication.history;
        if history.backlog.is_none() {
            *history = History::following(History::fresh_id(), history.offset());
            self.effects.replicas = Some(Sink::starting_at(history.offset()));
        }
    }

    pub(super) fn forget_replica(&mut self, handle: Handle) {
        for replica in self
            .replication
            .replicas
            .extract_if(.., |replica| replica.handle == handle)
        {
            log::info!("Replica {} is disconnected", replica.name());
        }
        self.replication.alone_since = self.clock.millis();
        self.trim_backlog();
        self.count_good_replicas();
    }

    pub(super) fn drop_replicas(&mut self, is_dropped: impl Fn(&Replica) -> bool) {
        let handles: Vec<_> = self
            .replication
            .replicas
            .iter()
            .filter(|replica| is_dropped(replica))
            .map(|replica| replica.handle)
            .collect();
        handles.into_iter().for_each(|handle| self.close(handle));
    }

    /// A replica has sent something, if only an empty line while it loads.
    pub(in crate::engine) fn hear_replica(&mut self, handle: Handle) {
        let replicas = self.replication.replicas.iter_mut();
        replicas
            .filter(|replica| replica.handle == handle && replica.is_online())
            .for_each(|replica| replica.heard_at = self.clock.millis());
    }

    /// The replicas that `min-replicas-to-write` counts, if that is in use.
    pub fn good_replicas(&self) -> Option<usize> {
        let (max_lag, now) = (self.config.min_replicas_max_lag, self.clock.millis());
        let good = self
            .replication
            .replicas
            .iter()
            .filter(|replica| replica.is_online() && replica.lag(now) <= max_lag);
        (self.config.min_replicas_to_write != 0 && max_lag != 0).then(|| good.count())
    }

    pub(in crate::engine) fn count_good_replicas(&mut self) {
        let is_short = self
            .good_replicas()
            .is_some_and(|good| good < self.config.min_replicas_to_write);
        self.status.too_few_replicas = is_short && !self.status.is_replica;
    }

    /// Once a second: shows the replicas that we live, and drops those that do not.
    pub(super) fn beat_for_replicas(&mut self) {
        let now = self.clock.millis();
        // A pause is there to let the replicas catch up with a stream that stands still.
        if now - self.replication.last_ping >= self.config.repl_ping_replica_period * 1000 - 500
            && !self.pause.is_on()
        {
            self.replication.last_ping = now;
            self.tell_replicas(&["PING"]);
        }
        let mut silent = Vec::new();
        for replica in &mut self.replication.replicas {
            let is_overdue = now - replica.heard_at > self.config.repl_timeout * 1000;
            match replica.stage {
                Stage::AwaitingSnapshot | Stage::AwaitingFile => replica.preamble.push("\n".into()),
                _ if !is_overdue || (replica.is_online() && !replica.acknowledges) => {}
                _ => {
                    let phase = if replica.is_online() {
                        "streaming sync"
                    } else {
                        "full sync"
                    };
                    log::warn!(
                        "Disconnecting timedout replica ({phase}) {}: no sign of life within repl-timeout",
                        replica.name()
                    );
                    silent.push(replica.handle);
                }
            }
        }
        silent.into_iter().for_each(|handle| self.close(handle));
        self.count_good_replicas();
        let (replication, ttl) = (
            &self.replication,
            self.config.repl_backlog_ttl.saturating_mul(1000),
        );
        let is_unused =
            replication.replicas.is_empty() && ttl != 0 && now - replication.alone_since > ttl;
        if is_unused && self.effects.replicas.is_some() && !self.calls.is_nested() {
            log::info!(
                "Releasing the backlog, as no replica has been connected for {} s",
                ttl / 1000
            );
            self.replication.history = History::new(self.replication_offset());
            self.effects.replicas = None;
        }
    }
}
