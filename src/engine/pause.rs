//! Holding clients' commands back: for `CLIENT PAUSE`, a shutdown or a failover.

use super::blocking::{Reason, Timeout};
use super::clients::Handle;
use super::command::flags::{Flags, MAY_REPLICATE, WRITE};
use super::{Context, Core};
use crate::resp::Request;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Writes,
    All,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Command,
    Shutdown,
    Failover,
}

/// While any pause is on, keys neither expire nor are evicted, so that the feed stands still.
#[derive(Default)]
pub struct Pause {
    /// For each purpose, what is paused and until which millisecond of the engine's clock.
    requests: [Option<(Scope, u64)>; 3],
    scope: Option<Scope>,
    held: Vec<Handle>,
    has_eased: bool,
}

impl Pause {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.scope.is_some()
    }

    #[inline]
    pub(super) fn holds(&self, flags: Flags) -> bool {
        self.scope
            .is_some_and(|scope| scope == Scope::All || flags.intersects(WRITE | MAY_REPLICATE))
    }

    /// A pause that is already on for this purpose is only ever widened and lengthened.
    pub fn begin(&mut self, purpose: Purpose, scope: Scope, until: u64) {
        let request = &mut self.requests[purpose as usize];
        *request = Some(request.map_or((scope, until), |current| {
            (current.0.max(scope), current.1.max(until))
        }));
        self.update();
    }

    pub fn end(&mut self, purpose: Purpose) {
        self.requests[purpose as usize] = None;
        self.update();
    }

    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.requests
            .iter()
            .flatten()
            .map(|(_, until)| until.saturating_mul(1_000_000))
            .min()
    }

    fn update(&mut self) {
        let scope = self
            .requests
            .iter()
            .flatten()
            .map(|(scope, _)| *scope)
            .max();
        self.has_eased |= scope < std::mem::replace(&mut self.scope, scope);
    }
}

impl Context<'_> {
    pub(super) fn postpone(&mut self, request: Request) {
        self.engine.pause.held.push(self.session.handle);
        self.begin_wait(Reason::Paused, None, request.into(), Timeout::NEVER);
    }
}

impl Core<'_> {
    /// Ends the pauses whose time is up, and retries the commands that were held back.
    pub(super) fn release_paused(&mut self) {
        let (pause, now) = (&mut self.engine.pause, self.engine.clock.millis());
        if pause.is_on() {
            pause
                .requests
                .iter_mut()
                .for_each(|request| _ = request.take_if(|(_, until)| *until <= now));
            pause.update();
        }
        if std::mem::take(&mut pause.has_eased) {
            for handle in std::mem::take(&mut pause.held) {
                self.resume(handle, |cx, wait| {
                    let request = wait.request.as_request();
                    cx.dispatch(cx.engine.commands.resolve(request), request);
                });
            }
        }
    }
}
