//! Changing between primary and replica, at start-up and later.

use super::history::History;
use super::link::Link;
use super::{Action, Address, Point, Replication};
use crate::sys::clock::Instant;

impl Replication {
    #[inline]
    pub fn is_replica(&self) -> bool {
        self.link.is_some()
    }

    pub fn primary_address(&self) -> Option<&Address> {
        self.link.as_ref().map(Link::address)
    }

    /// Whether following `address` anew would change nothing.
    pub fn is_following(&self, address: &Address) -> bool {
        self.link.as_ref().is_some_and(|link| {
            link.address().host.eq_ignore_ascii_case(&address.host)
                && link.address().port == address.port
                && link.obstacle().is_none()
        })
    }

    /// The data that was loaded at start-up stands at `point`, which spares a full sync.
    pub fn resume_from(&mut self, point: Point) {
        self.history = History::following(point);
    }

    /// Tells replicas that continue from before our restart of a key that the load found expired.
    pub fn propagate_expired_at_load(&mut self, db: usize, key: &[u8]) {
        if let Some(stream) = self.history.stream_mut() {
            stream.push(db, [b"DEL", key].iter());
            stream.end_unit();
        }
    }

    /// Makes us a replica. Our data and our replicas stay until the new primary says otherwise.
    pub fn follow(&mut self, address: Address, now: Instant) {
        if self.is_halted() {
            // To continue the stream would only lead to the same command.
            self.forget_history(now);
        }
        self.drop_link();
        self.history.end_own_stream();
        self.link = Some(Link::new(address));
        self.actions.push_back(Action::RoleChanged);
    }

    /// Makes us a primary. The stream goes on under a new id, which our replicas learn by reconnecting.
    pub fn promote(&mut self, now: Instant) {
        self.drop_link();
        self.primary.drop_all(now, &mut self.actions);
        self.history.start_own_stream();
        self.own_keys.clear();
        self.actions.push_back(Action::RoleChanged);
    }

    /// Our data is at no point of any stream, so neither we nor our replicas may continue one.
    pub(super) fn forget_history(&mut self, now: Instant) {
        self.commit_stream();
        self.primary.drop_all(now, &mut self.actions);
        self.history.forget();
    }

    fn drop_link(&mut self) {
        if let Some(link) = self.link.take() {
            link.close(&mut self.history, &mut self.actions);
        }
    }
}
