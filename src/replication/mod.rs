//! Being a primary, a replica, or both at once, as a state machine.
//!
//! [`Replication`] is told what has happened and what time it is. It answers with [`Action`]s, which
//! its owner carries out after each call, and with steps, for which its owner polls when the data
//! may be touched. It has no socket and no clock, and never sees the data.
//!
//! | Path | Job |
//! |---|---|
//! | `history.rs`, `backlog.rs` | The stream that our data follows, and its recent bytes |
//! | `primary/`, `as_primary.rs` | Serving replicas, and the events for that |
//! | `link/`, `as_replica.rs` | Following a primary, and the events for that |
//! | `role.rs`, `failover.rs` | Changing between the two |
//! | `own_keys.rs` | The expiry of what a writable replica's own clients wrote |
//! | `status.rs` | What `INFO` and `ROLE` show |

mod action;
mod as_primary;
mod as_replica;
mod backlog;
mod failover;
mod history;
mod link;
mod own_keys;
mod primary;
mod protocol;
mod role;
mod status;
#[cfg(test)]
mod tests;

use std::rc::Rc;
use std::time::Duration;

pub use action::Action;
pub use failover::Failover;
pub use link::{FailedCommand, LinkFacts, LinkStep};
pub use own_keys::OwnKey;
pub use primary::{
    AckDemand, AckKind, Outputs, ReplicaOptions, ResumeRequest, SnapshotFacts, SnapshotStep,
};
pub use protocol::{Address, AofProgress, Point};
pub use status::{LinkStatus, Status};

use crate::config::Config;
use crate::resp::CommandStream;
use crate::sys::clock::Instant;
use crate::sys::world::World;
use action::Actions;
use history::History;
use link::Link;
use own_keys::OwnKeys;
use primary::Primary;

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);

pub struct Replication {
    /// Only for looking up the primary's name.
    world: Rc<dyn World>,
    history: History,
    /// A replica can have replicas too.
    primary: Primary,
    /// It is there exactly while we are a replica.
    link: Option<Link>,
    failover: Option<Failover>,
    own_keys: OwnKeys,
    actions: Actions,
    next_heartbeat: Instant,
    /// The commands from the primary that failed here.
    unexpected_errors: u64,
}

/// What the rest of the server is doing.
#[derive(Clone, Copy, Default)]
pub struct Activity {
    /// Clients are paused, so that the stream stands still.
    pub is_paused: bool,
    /// A load or a slow script is under way, and may have a unit of the stream open.
    pub is_nested: bool,
}

impl Replication {
    pub fn new(world: Rc<dyn World>) -> Self {
        Self {
            world,
            history: History::new(0),
            primary: Primary::default(),
            link: None,
            failover: None,
            own_keys: OwnKeys::default(),
            actions: Actions::new(),
            next_heartbeat: Instant::START,
            unexpected_errors: 0,
        }
    }

    /// The next thing to do. Any call that takes `&mut self` may have left some.
    #[inline]
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When there is work that no socket will announce.
    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        if self.link.as_ref().is_some_and(Link::has_work_left) {
            return Some(Instant::START);
        }
        self.primary.next_deadline()
    }

    /// Once a second, shows our peers that we live, and gives up on those that do not.
    #[inline]
    pub fn keep_alive(&mut self, config: &Config, activity: Activity, now: Instant) {
        if now >= self.next_heartbeat {
            self.heartbeat(config, activity, now);
        }
    }

    fn heartbeat(&mut self, config: &Config, activity: Activity, now: Instant) {
        self.next_heartbeat = now + HEARTBEAT_INTERVAL;
        // A pause is there to let the replicas catch up with a stream that stands still.
        if !activity.is_paused {
            self.primary.ping_if_due(&mut self.history, config, now);
        }
        self.primary.check_replicas(config, now, &mut self.actions);
        if !activity.is_nested {
            self.primary
                .release_unused_backlog(&mut self.history, config, now);
        }
        if let Some(link) = &mut self.link {
            link.heartbeat(config, now, &mut self.history, &mut self.actions);
        }
    }

    /// Where writes are propagated to. Only a primary that keeps a backlog has one.
    #[inline]
    pub fn stream(&mut self) -> Option<&mut CommandStream> {
        self.history.stream_mut()
    }

    #[inline]
    pub fn has_stream(&self) -> bool {
        self.history.stream().is_some()
    }

    /// How far writes have been propagated, or 0 if they are not.
    #[inline]
    pub fn stream_offset(&self) -> u64 {
        self.history.stream().map_or(0, CommandStream::offset)
    }

    pub fn stream_memory(&self) -> usize {
        self.history.stream().map_or(0, CommandStream::memory_usage)
    }

    pub fn backlog_memory(&self) -> usize {
        self.history
            .backlog()
            .map_or(0, |backlog| backlog.memory_usage())
    }

    /// For a snapshot taken now.
    pub fn point(&self) -> Option<Point> {
        self.history.point()
    }

    /// Makes every replica's next sync a full one.
    pub fn change_id(&mut self) {
        self.history.change_id();
    }

    pub fn release_spare_memory(&mut self) {
        if let Some(stream) = self.history.stream_mut() {
            stream.release_spare_memory();
        }
        if let Some(link) = &mut self.link {
            link.release_spare_memory();
        }
    }

    pub fn reset_counters(&mut self) {
        self.primary.reset_counters();
        self.unexpected_errors = 0;
    }
}
