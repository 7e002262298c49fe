//! Whose process the server runs in, and what that rules out.

use super::Refusal;
use crate::config::{
    ClientsMemory, Config, LogFormat, LogTimestampFormat, OomScoreAdj, SnapshotMethod, Supervised,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hosting {
    OwnProcess,
    /// A thread of another program: it must not fork, exit, or rely on our allocator.
    Embedded,
    /// One of several in a simulation, whose world provides children.
    #[cfg(test)]
    Simulated,
}

impl Hosting {
    pub fn can_fork(self) -> bool {
        self != Self::Embedded
    }

    pub fn owns_process(self) -> bool {
        self == Self::OwnProcess
    }

    /// Whether a full sync may go through `dbfilename`, at either end. An embedded server that
    /// keeps no snapshots would leave the file behind, for the next one to load.
    pub fn may_sync_on_disk(self, config: &Config) -> bool {
        self != Self::Embedded || !config.save.is_empty()
    }

    /// Refuses the directives that cannot work here.
    pub fn check(self, config: &Config) -> Result<(), Refusal> {
        const FORKS: &str = "it must not fork";
        const ALLOCATOR: &str = "the allocator belongs to the host";
        const NO_MAXMEMORY: &str = "there is no maxmemory";
        const PROCESS: &str = "the process belongs to the host";
        const LOGGER: &str = "the logger belongs to the host";

        if self != Self::Embedded {
            return Ok(());
        }
        let is_percentage = matches!(
            config.maxmemory_clients,
            ClientsMemory::PercentOfMaxmemory(_)
        );
        let forks = config.bgsave_default_method == SnapshotMethod::Fork;
        let adjusts_oom_score = config.oom_score_adj != OomScoreAdj::No;
        let has_own_timestamps = config.log_timestamp_format != LogTimestampFormat::Legacy;
        let needs = [
            (forks, "bgsave-default-method", FORKS),
            (config.maxmemory != 0, "maxmemory", ALLOCATOR),
            (is_percentage, "maxmemory-clients", NO_MAXMEMORY),
            (config.daemonize, "daemonize", PROCESS),
            (!config.pidfile.is_empty(), "pidfile", PROCESS),
            (config.supervised != Supervised::No, "supervised", PROCESS),
            (adjusts_oom_score, "oom-score-adj", PROCESS),
            (!config.logfile.is_empty(), "logfile", LOGGER),
            (config.syslog_enabled, "syslog-enabled", LOGGER),
            (config.log_format != LogFormat::Legacy, "log-format", LOGGER),
            (has_own_timestamps, "log-timestamp-format", LOGGER),
        ];
        for (is_used, directive, reason) in needs {
            if is_used {
                let cause = format!("'{directive}' cannot work in an embedded server: {reason}");
                return Err(Refusal::of(directive, cause));
            }
        }
        Ok(())
    }
}
