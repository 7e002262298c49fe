//! A write that is sent while a snapshot holds writers back. It must get in by itself.

use std::time::Duration;

use super::timeline::{Event, Time, Timeline};
use crate::engine::{Core, Engine, Owner};
use crate::resp::encode_request;
use crate::sys::connection::SocketInfo;

const LONGEST_WAIT: Duration = Duration::from_secs(120);

pub struct Probe {
    pub owner: Owner,
    sent_at: Time,
}

impl Probe {
    /// Gives the probe unless it is answered at once.
    pub fn send(core: &mut Core, timeline: &Timeline) -> Option<Self> {
        let owner = core.engine.admit(SocketInfo::NONE).ok()?;
        let mut request = Vec::new();
        encode_request(&mut request, "SET probe 1".split(' '));
        let client = core.engine.clients.get_mut(owner.handle())?;
        client.input.feed(&request);
        core.run_client(owner.handle());
        let probe = Self {
            owner,
            sent_at: timeline.now(),
        };
        probe.take_reply(core.engine).is_none().then_some(probe)
    }

    /// Says whether it has had its answer.
    pub fn check(&self, engine: &mut Engine, timeline: &Timeline) -> bool {
        let Some(reply) = self.take_reply(engine) else {
            let is_in_time = timeline.now() < self.sent_at + LONGEST_WAIT;
            assert!(is_in_time, "a writer that was held back never gets in");
            return false;
        };
        if reply == b"+OK\r\n" {
            timeline.count(Event::HeldWriterGotIn);
        }
        true
    }

    /// The reply is empty if the server has closed the client.
    fn take_reply(&self, engine: &mut Engine) -> Option<Vec<u8>> {
        let Some(client) = engine.clients.get_mut(self.owner.handle()) else {
            return Some(Vec::new());
        };
        let reply = client.reply.take();
        if reply.is_empty() {
            return None;
        }
        engine.close(self.owner.handle());
        Some(reply)
    }
}
