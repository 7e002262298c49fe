//! Whose process the server runs in, and what that rules out.

use crate::config::{ClientsMemory, Config, OomScoreAdj, Supervised};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hosting {
    OwnProcess,
    /// A thread of another program: it must not fork, exit, or rely on our allocator.
    Embedded,
}

impl Hosting {
    /// Refuses the directives that cannot work here.
    pub fn check(self, config: &Config) -> Result<(), super::Refusal> {
        const FORKS: &str = "it saves by forking";
        const PROCESS: &str = "the process belongs to the host";
        const LOGGER: &str = "the logger belongs to the host";
        let needs = [
            (!config.save.is_empty(), "save", FORKS),
            (config.appendonly, "appendonly", FORKS),
            (
                config.maxmemory != 0,
                "maxmemory",
                "the allocator belongs to the host",
            ),
            (
                matches!(
                    config.maxmemory_clients,
                    ClientsMemory::PercentOfMaxmemory(_)
                ),
                "maxmemory-clients",
                "there is no maxmemory",
            ),
            (config.daemonize, "daemonize", PROCESS),
            (!config.pidfile.is_empty(), "pidfile", PROCESS),
            (config.supervised != Supervised::No, "supervised", PROCESS),
            (
                config.oom_score_adj != OomScoreAdj::No,
                "oom-score-adj",
                PROCESS,
            ),
            (!config.logfile.is_empty(), "logfile", LOGGER),
            (config.syslog_enabled, "syslog-enabled", LOGGER),
        ];
        match needs.iter().find(|need| need.0 && self == Self::Embedded) {
            Some((_, directive, reason)) => Err((
                directive,
                format!("'{directive}' cannot work in an embedded server: {reason}"),
            )),
            None => Ok(()),
        }
    }
}
