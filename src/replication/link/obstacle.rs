//! What keeps a link down although the primary can be reached.

use std::fmt;
use std::time::Duration;

use super::{Link, Stage};
use crate::config::Config;
use crate::replication::action::Actions;
use crate::replication::history::History;
use crate::sys::clock::Instant;

const FIRST_RETRY_DELAY: Duration = Duration::from_secs(1);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(10 * 60);
const MAX_DETAIL_LEN: usize = 512;

pub struct Obstacle {
    /// It has none of the user's data.
    summary: &'static str,
    detail: String,
}

impl Obstacle {
    /// The detail must fit on one line of `INFO`.
    fn new(summary: &'static str, detail: &str) -> Self {
        let printable = |letter: char| if letter.is_control() { ' ' } else { letter };
        Self {
            summary,
            detail: detail.chars().map(printable).take(MAX_DETAIL_LEN).collect(),
        }
    }

    pub fn summary(&self) -> &'static str {
        self.summary
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} ({})", self.summary, self.detail)
    }
}

/// A command of the primary's stream that has failed here.
pub struct FailedCommand<'a> {
    /// `None` if we do not know the command.
    pub name: Option<&'a str>,
    pub error: &'a str,
    /// It asks for something that we lack, or for too much memory, and did not fail for the data.
    pub is_unsupported: bool,
}

impl FailedCommand<'_> {
    fn shown_error(&self, config: &Config) -> &str {
        if config.hide_user_data_from_log {
            "(redacted)"
        } else {
            self.error
        }
    }

    pub(in crate::replication) fn log(&self, config: &Config) {
        log::warn!(
            "== CRITICAL == The primary's command '{}' failed on this replica, so their data may \
             differ: '{}'",
            self.name.unwrap_or("<unknown>"),
            self.shown_error(config)
        );
    }

    pub(in crate::replication) fn detail(&self, config: &Config) -> String {
        let error = self.shown_error(config);
        match self.name {
            Some(name) => format!("{name}: {error}"),
            None => error.into(),
        }
    }
}

impl Link {
    pub fn obstacle(&self) -> Option<&Obstacle> {
        self.obstacle.as_ref()
    }

    #[inline]
    pub fn is_halted(&self) -> bool {
        matches!(self.stage, Stage::Halted)
    }

    /// Leaves the stream just before the running unit, and does not connect again.
    pub fn halt(
        &mut self,
        detail: &str,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        let summary = "replication has stopped at a command that respd cannot apply";
        let obstacle = Obstacle::new(summary, detail);
        log::warn!(
            "{obstacle}. Nothing from there on is applied or acknowledged. REPLICAOF starts a \
             full sync, and 'propagation-error-behavior ignore' skips such commands."
        );
        self.obstacle = Some(obstacle);
        self.down_since = Some(now);
        self.disconnect(Stage::Halted, history, actions);
    }

    /// After a snapshot that cannot be loaded. Each try costs the primary a whole snapshot, so they
    /// come further and further apart.
    pub(super) fn back_off(
        &mut self,
        cause: &str,
        now: Instant,
        history: &mut History,
        actions: &mut Actions,
    ) {
        let factor = 2u32.saturating_pow(self.failed_loads);
        let delay = (FIRST_RETRY_DELAY * factor).min(LONGEST_RETRY_DELAY);
        let obstacle = Obstacle::new("the primary's snapshot cannot be loaded", cause);
        log::warn!(
            "Full sync failed: {obstacle}. The next try is in {} s.",
            delay.as_secs()
        );
        self.failed_loads += 1;
        self.obstacle = Some(obstacle);
        let until = now + delay;
        self.disconnect(Stage::Waiting { until }, history, actions);
    }
}
