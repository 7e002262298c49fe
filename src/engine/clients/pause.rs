//! Holding clients' commands back: for `CLIENT PAUSE`, a shutdown, a failover, or a snapshot that
//! has fallen behind.

use crate::engine::command::flags::{Flags, MAY_REPLICATE, WRITE};
use crate::sys::clock::Instant;
use crate::sys::connection::Handle;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum PauseScope {
    Writes,
    All,
}

#[derive(Clone, Copy)]
pub enum PausePurpose {
    Command,
    Shutdown,
    Failover,
}

#[derive(Clone, Copy)]
struct Period {
    scope: PauseScope,
    until: Instant,
}

/// While any pause is on, keys neither expire nor are evicted, so that the stream stands still.
#[derive(Default)]
pub struct Pause {
    by_purpose: [Option<Period>; 3],
    /// The widest of them.
    scope: Option<PauseScope>,
    held: Vec<Handle>,
    /// The scope has narrowed, so those who are held should try again.
    has_eased: bool,
    /// Some of them are held for a snapshot, which is no pause: expiry and eviction go on.
    waits_for_snapshot: bool,
}

impl Pause {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.scope.is_some()
    }

    /// Whether a command with these flags has to wait.
    #[inline]
    pub fn holds(&self, flags: Flags) -> bool {
        match self.scope {
            None => false,
            Some(PauseScope::Writes) => flags.intersects(WRITE | MAY_REPLICATE),
            Some(PauseScope::All) => true,
        }
    }

    /// A pause that is already on for this purpose is only ever widened and lengthened.
    pub fn begin(&mut self, purpose: PausePurpose, scope: PauseScope, until: Instant) {
        let period = self.by_purpose[purpose as usize].get_or_insert(Period { scope, until });
        period.scope = period.scope.max(scope);
        period.until = period.until.max(until);
        self.update_scope();
    }

    pub fn end(&mut self, purpose: PausePurpose) {
        self.by_purpose[purpose as usize] = None;
        self.update_scope();
    }

    pub fn hold(&mut self, client: Handle) {
        self.held.push(client);
    }

    pub fn begin_wait_for_snapshot(&mut self) {
        self.waits_for_snapshot = true;
    }

    #[inline]
    pub fn waits_for_snapshot(&self) -> bool {
        self.waits_for_snapshot
    }

    pub fn end_wait_for_snapshot(&mut self) {
        self.waits_for_snapshot = false;
        self.has_eased = true;
    }

    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        self.periods().map(|period| period.until).min()
    }

    /// Ends the pauses whose time is up, and gives the clients who should try again.
    #[inline]
    pub fn take_released(&mut self, now: Instant) -> Vec<Handle> {
        if self.is_on() {
            for period in &mut self.by_purpose {
                if period.is_some_and(|period| period.until <= now) {
                    *period = None;
                }
            }
            self.update_scope();
        }
        if !self.has_eased {
            return Vec::new();
        }
        self.has_eased = false;
        std::mem::take(&mut self.held)
    }

    fn periods(&self) -> impl Iterator<Item = &Period> {
        self.by_purpose.iter().flatten()
    }

    fn update_scope(&mut self) {
        let scope = self.periods().map(|period| period.scope).max();
        if scope < self.scope {
            self.has_eased = true;
        }
        self.scope = scope;
    }
}
