//! Who has subscribed to what, and the delivery of messages.

use std::collections::BTreeSet;

use bytes::Bytes;
use foldhash::HashMap;

use super::Engine;
use super::clients::{Handle, Message};
use super::session::Session;
use crate::resp::encode_request;
use crate::text::glob;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

/// One client's subscriptions, by topic. A client without any has none of these.
#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Vec<u8>>; 3],
    /// The bytes of the names.
    pub size: usize,
}

impl Session {
    pub fn subscribed(&self, topic: Topic) -> impl ExactSizeIterator<Item = &Vec<u8>> {
        self.subscriptions
            .as_ref()
            .map(|subscriptions| subscriptions.names[topic as usize].iter())
            .unwrap_or_default()
    }
}

#[derive(Default)]
pub struct PubSub {
    subscribers: [HashMap<Vec<u8>, BTreeSet<Handle>>; 3],
    /// The receivers of the message being sent. It is kept to save an allocation.
    receivers: Vec<Handle>,
}

impl PubSub {
    pub fn subscribers(&self, topic: Topic) -> &HashMap<Vec<u8>, BTreeSet<Handle>> {
        &self.subscribers[topic as usize]
    }

    pub(super) fn has_subscribers(&self) -> bool {
        self.subscribers.iter().any(|topic| !topic.is_empty())
    }

    pub fn subscribe(&mut self, session: &mut Session, topic: Topic, name: &[u8]) {
        let subscriptions = session.subscriptions.get_or_insert_default();
        if subscriptions.names[topic as usize].insert(name.to_vec()) {
            subscriptions.size += name.len();
            self.subscribers[topic as usize]
                .entry(name.to_vec())
                .or_default()
                .insert(session.handle);
        }
    }

    pub fn unsubscribe(&mut self, session: &mut Session, topic: Topic, name: &[u8]) {
        let Some(subscriptions) = &mut session.subscriptions else {
            return;
        };
        if subscriptions.names[topic as usize].remove(name) {
            subscriptions.size -= name.len();
            self.remove(session.handle, topic as usize, name);
        }
        session
            .subscriptions
            .take_if(|subscriptions| subscriptions.names.iter().all(BTreeSet::is_empty));
    }

    pub(super) fn forget(&mut self, session: &mut Session) {
        for (topic, names) in session
            .subscriptions
            .take()
            .iter()
            .flat_map(|all| all.names.iter().enumerate())
        {
            names
                .iter()
                .for_each(|name| self.remove(session.handle, topic, name));
        }
    }

    fn remove(&mut self, client: Handle, topic: usize, name: &[u8]) {
        let subscribers = &mut self.subscribers[topic];
        if subscribers
            .get_mut(name)
            .is_some_and(|clients| clients.remove(&client) && clients.is_empty())
        {
            subscribers.remove(name);
        }
    }
}

impl Engine {
    /// Returns how many subscriptions received the message.
    pub fn publish(&mut self, channel: &[u8], message: &[u8]) -> usize {
        let mut count = self.send(Topic::Channel, channel, &[b"message", channel, message]);
        let patterns = self.pubsub.subscribers(Topic::Pattern).keys();
        let matcher = glob::Matcher::default();
        let matching: Vec<_> = patterns
            .filter(|pattern| matcher.matches(pattern, channel))
            .cloned()
            .collect();
        for pattern in &matching {
            count += self.send(
                Topic::Pattern,
                pattern,
                &[b"pmessage", pattern, channel, message],
            );
        }
        count
    }

    pub fn publish_to_shard(&mut self, channel: &[u8], message: &[u8]) -> usize {
        self.send(Topic::Shard, channel, &[b"smessage", channel, message])
    }

    /// The message is encoded once. Receivers copy it if it is small, and share it otherwise.
    fn send(&mut self, topic: Topic, name: &[u8], parts: &[&[u8]]) -> usize {
        let Some(subscribers) = self.pubsub.subscribers[topic as usize].get(name) else {
            return 0;
        };
        if !subscribers
            .iter()
            .any(|&subscriber| self.clients.is_open(subscriber))
        {
            return 0;
        }
        let mut receivers = std::mem::take(&mut self.pubsub.receivers);
        receivers.clear();
        receivers.extend(subscribers);
        let mut encoded = Vec::with_capacity(parts.iter().map(|part| part.len() + 16).sum());
        encode_request(&mut encoded, parts.iter());
        let message = Message::Push(Bytes::from(encoded).slice(1..));
        receivers
            .iter()
            .for_each(|&receiver| self.deliver(receiver, &message));
        self.pubsub.receivers = receivers;
        self.pubsub.receivers.len()
    }
}
