//! A script that runs past `busy-reply-threshold`: when others get a turn, and who may kill it.

use std::time::Duration;

use super::{Origin, Program};
use crate::resp::{OwnedRequest, Request};
use crate::sys::clock::Instant;

const SERVING_INTERVAL: Duration = Duration::from_millis(1);

impl Origin {
    /// What other clients are told while a script of this kind is slow.
    pub fn busy_error(self) -> &'static str {
        match self {
            Self::Eval => {
                "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN \
                 NOSAVE."
            }
            Self::Library => {
                "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN \
                 NOSAVE."
            }
        }
    }
}

/// Decides when a running script lets the other clients be served.
pub struct BusyTimer {
    started_at: Instant,
    next_serving: Instant,
}

impl BusyTimer {
    #[inline]
    pub fn start(now: Instant) -> Self {
        Self {
            started_at: now,
            next_serving: now,
        }
    }

    pub fn started_at(&self) -> Instant {
        self.started_at
    }

    /// Says whether to serve them now. A threshold of zero means never.
    #[inline]
    pub fn take_turn(&mut self, now: Instant, threshold: Duration) -> bool {
        if threshold.is_zero() || now - self.started_at < threshold || now < self.next_serving {
            return false;
        }
        self.next_serving = now + SERVING_INTERVAL;
        true
    }
}

/// Why a script cannot be killed.
#[derive(Clone, Copy)]
pub enum Unkillable {
    HasWritten,
    IsFromPrimaryOrAof,
}

impl Unkillable {
    fn error(self) -> &'static str {
        match self {
            Self::HasWritten => {
                "UNKILLABLE Sorry the script already executed write commands against the dataset. \
                 Let it finish, or use SHUTDOWN NOSAVE, which loses whatever is not yet on disk."
            }
            Self::IsFromPrimaryOrAof => {
                "UNKILLABLE The busy script was sent by a master instance, so stopping it would \
                 leave this server with different data."
            }
        }
    }
}

pub struct SlowScript {
    name: String,
    origin: Origin,
    request: OwnedRequest,
    started_at: Instant,
    unkillable: Option<Unkillable>,
    is_killed: bool,
}

impl SlowScript {
    /// Logs that the script has become slow.
    pub fn detect(program: &Program, request: Request, started_at: Instant, now: Instant) -> Self {
        let name = program.name.clone();
        let elapsed = (now - started_at).as_millis();
        let command = match program.origin {
            Origin::Eval => "SCRIPT",
            Origin::Library => "FUNCTION",
        };
        log::warn!(
            "Slow script detected: {name} has run for {elapsed} ms. {command} KILL stops it, \
             unless it has written or came from the primary."
        );
        Self {
            name,
            origin: program.origin,
            request: request.into(),
            started_at,
            unkillable: None,
            is_killed: false,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    #[inline]
    pub fn origin(&self) -> Origin {
        self.origin
    }

    pub fn request(&self) -> Request<'_> {
        self.request.as_request()
    }

    pub fn started_at(&self) -> Instant {
        self.started_at
    }

    pub fn is_killed(&self) -> bool {
        self.is_killed
    }

    pub fn forbid_killing(&mut self, reason: Unkillable) {
        self.unkillable = Some(reason);
    }

    pub(super) fn kill(&mut self, origin: Origin) -> Result<(), &'static str> {
        if let Some(reason) = self.unkillable {
            return Err(reason.error());
        }
        if self.origin != origin {
            return Err(self.origin.busy_error());
        }
        self.is_killed = true;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: u64) -> Instant {
        Instant::START + Duration::from_micros(micros)
    }

    #[test]
    fn others_get_a_turn_each_millisecond_after_the_threshold() {
        let threshold = Duration::from_millis(5);
        let mut timer = BusyTimer::start(at(1000));
        assert!(!timer.take_turn(at(5999), threshold));
        assert!(timer.take_turn(at(6000), threshold));
        assert!(!timer.take_turn(at(6999), threshold));
        assert!(timer.take_turn(at(7000), threshold));
        assert!(!timer.take_turn(at(9000), Duration::ZERO));
    }
}
