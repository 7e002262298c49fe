//! Who wants to hear of what, and telling them.

mod message;
mod monitors;
mod pubsub;
mod tracking;
mod watches;

pub use message::Message;
pub use monitors::Monitors;
pub use pubsub::{PubSub, Subscriptions, Topic};
pub use tracking::{Selection, Tracker, Tracking};
pub use watches::Watches;

use crate::config::EventClass;
use crate::keyspace::Event;
use crate::sys::connection::Handle;

/// The clients, as far as this folder knows them.
pub trait Recipients {
    fn is_open(&self, client: Handle) -> bool;
    fn deliver(&mut self, client: Handle, message: &Message);
}

#[derive(Default)]
pub struct Notify {
    pub watches: Watches,
    pub tracking: Tracking,
    pub pubsub: PubSub,
    pub monitors: Monitors,
}

impl Notify {
    /// `author` is the client whose command changed the key, if one did.
    pub fn key_changed(
        &mut self,
        db: usize,
        key: &[u8],
        author: Handle,
        recipients: &mut impl Recipients,
    ) {
        self.watches.touch(db, key);
        if self.tracking.is_in_use() {
            self.tracking.invalidate(key, author, recipients);
        }
    }

    /// Publishes a keyspace event, if `enabled` has its class.
    pub fn publish_event(
        &mut self,
        enabled: EventClass,
        db: usize,
        key: &[u8],
        event: Event,
        recipients: &mut impl Recipients,
    ) {
        if !enabled.intersects(event.class) || !self.pubsub.has_subscribers() {
            return;
        }
        let name = event.name.as_bytes();
        if enabled.contains(EventClass::KEYSPACE_CHANNEL) {
            let channel = [format!("__keyspace@{db}__:").as_bytes(), key].concat();
            self.pubsub.publish(&channel, name, recipients);
        }
        if enabled.contains(EventClass::KEYEVENT_CHANNEL) {
            let channel = [format!("__keyevent@{db}__:").as_bytes(), name].concat();
            self.pubsub.publish(&channel, key, recipients);
        }
    }

    /// Ends all that a client has asked to hear of.
    pub fn forget(&mut self, client: Handle, subscriptions: Option<Box<Subscriptions>>) {
        self.watches.forget(client);
        self.tracking.disable(client);
        self.monitors.remove(client);
        if let Some(subscriptions) = subscriptions {
            self.pubsub.forget(client, &subscriptions);
        }
    }

    /// The bytes that a client's watches and tracked prefixes take.
    pub fn memory_usage_of(&self, client: Handle) -> usize {
        let tracker = self.tracking.of(client);
        let prefixes = tracker.map_or(0, Tracker::memory_usage);
        prefixes + self.watches.memory_usage_of(client)
    }
}
