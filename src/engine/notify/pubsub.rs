//! Who has subscribed to what, and the delivery of messages.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::{Message, Recipients};
use crate::resp::encode_request;
use crate::sys::connection::Handle;
use crate::sys::random::HashMap;
use crate::text::glob;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];
}

/// One client's subscriptions, by topic. A client without any has none of these.
#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Vec<u8>>; 3],
    name_bytes: usize,
}

impl Subscriptions {
    pub fn names(&self, topic: Topic) -> &BTreeSet<Vec<u8>> {
        &self.names[topic as usize]
    }

    pub fn memory_usage(&self) -> usize {
        self.name_bytes
    }
}

#[derive(Default)]
pub struct PubSub {
    subscribers: [HashMap<Vec<u8>, BTreeSet<Handle>>; 3],
}

impl PubSub {
    pub fn subscribers(&self, topic: Topic) -> &HashMap<Vec<u8>, BTreeSet<Handle>> {
        &self.subscribers[topic as usize]
    }

    pub(super) fn has_subscribers(&self) -> bool {
        self.subscribers.iter().any(|topic| !topic.is_empty())
    }

    pub fn subscribe(
        &mut self,
        client: Handle,
        subscriptions: &mut Option<Box<Subscriptions>>,
        topic: Topic,
        name: &[u8],
    ) {
        let own = subscriptions.get_or_insert_default();
        if own.names[topic as usize].insert(name.to_vec()) {
            own.name_bytes += name.len();
            let subscribers = &mut self.subscribers[topic as usize];
            subscribers.entry(name.to_vec()).or_default().insert(client);
        }
    }

    pub fn unsubscribe(
        &mut self,
        client: Handle,
        subscriptions: &mut Option<Box<Subscriptions>>,
        topic: Topic,
        name: &[u8],
    ) {
        let Some(own) = subscriptions else {
            return;
        };
        if own.names[topic as usize].remove(name) {
            own.name_bytes -= name.len();
            self.remove(client, topic, name);
        }
        if own.names.iter().all(BTreeSet::is_empty) {
            *subscriptions = None;
        }
    }

    pub(super) fn forget(&mut self, client: Handle, subscriptions: &Subscriptions) {
        for topic in Topic::ALL {
            for name in subscriptions.names(topic) {
                self.remove(client, topic, name);
            }
        }
    }

    fn remove(&mut self, client: Handle, topic: Topic, name: &[u8]) {
        let subscribers = &mut self.subscribers[topic as usize];
        let Some(clients) = subscribers.get_mut(name) else {
            return;
        };
        clients.remove(&client);
        if clients.is_empty() {
            subscribers.remove(name);
        }
    }

    /// Returns how many subscriptions received the message.
    pub fn publish(
        &self,
        channel: &[u8],
        message: &[u8],
        recipients: &mut impl Recipients,
    ) -> usize {
        let mut count = 0;
        if let Some(subscribers) = self.subscribers(Topic::Channel).get(channel) {
            count += send(subscribers, &[b"message", channel, message], recipients);
        }
        let matcher = glob::Matcher::default();
        for (pattern, subscribers) in self.subscribers(Topic::Pattern) {
            if matcher.matches(pattern, channel) {
                let parts: [&[u8]; 4] = [b"pmessage", pattern, channel, message];
                count += send(subscribers, &parts, recipients);
            }
        }
        count
    }

    pub fn publish_to_shard(
        &self,
        channel: &[u8],
        message: &[u8],
        recipients: &mut impl Recipients,
    ) -> usize {
        match self.subscribers(Topic::Shard).get(channel) {
            Some(subscribers) => send(subscribers, &[b"smessage", channel, message], recipients),
            None => 0,
        }
    }
}

/// The message is encoded once. Subscribers copy it if it is small, and share it otherwise.
fn send(
    subscribers: &BTreeSet<Handle>,
    parts: &[&[u8]],
    recipients: &mut impl Recipients,
) -> usize {
    if !subscribers.iter().any(|&client| recipients.is_open(client)) {
        return 0;
    }
    let mut encoded = Vec::with_capacity(parts.iter().map(|part| part.len() + 16).sum());
    encode_request(&mut encoded, parts.iter());
    let message = Message::Push(Bytes::from(encoded).slice(1..));
    for &client in subscribers {
        recipients.deliver(client, &message);
    }
    subscribers.len()
}
