//! The directives that apply to the process itself. An embedded server leaves its host alone.

use super::{Engine, Hosting};
use crate::config::{OomScoreAdj, Supervised};
use crate::sys::{daemon, describe};

/// The index into `oom-score-adj-values`.
#[derive(Clone, Copy)]
enum Duty {
    Primary,
    Replica,
    Child,
}

impl Engine {
    /// Applies the title, the OOM score, the log level and the memory budget. Call it again when our role changes.
    pub fn configure_process(&mut self) -> Result<(), String> {
        if self.hosting == Hosting::Embedded {
            return Ok(());
        }
        log::set_max_level(self.config.loglevel.filter());
        crate::sys::alloc::set_budget(Some(self.config.maxmemory).filter(|&limit| limit != 0));
        crate::sys::process::set_role_letter(if self.status.is_replica { 'S' } else { 'M' });
        self.set_title(None);
        self.adjust_oom_score(if self.status.is_replica {
            Duty::Replica
        } else {
            Duty::Primary
        })
    }

    /// For a forked child, with a title such as `redis-rdb-bgsave`.
    pub fn configure_child(&mut self, title: &str) {
        self.set_title(Some(title));
        self.adjust_oom_score(Duty::Child)
            .unwrap_or_else(|cause| log::warn!("{cause}"));
    }

    /// Tells systemd, if it supervises us, a state such as `READY=1`.
    pub fn tell_supervisor(&self, state: &str) {
        if self.config.supervised == Supervised::Systemd
            && let Err(error) = daemon::notify_systemd(state)
        {
            log::warn!(
                "Can't send to systemd's NOTIFY_SOCKET: {}",
                describe(&error)
            );
        }
    }

    fn set_title(&self, title: Option<&str>) {
        let config = &self.config;
        let address = match if config.port == 0 {
            config.tls_port
        } else {
            config.port
        } {
            0 => format!("unixsocket:{}", config.unixsocket),
            port => format!("{}:{port}", config.bind.first().map_or("*", |host| host)),
        };
        daemon::set_title(|program| {
            let variables = [
                ("{title}", title.unwrap_or(program).to_owned()),
                ("{listen-addr}", address),
                ("{server-mode}", String::new()),
                ("{port}", config.port.to_string()),
                ("{tls-port}", config.tls_port.to_string()),
                ("{unixsocket}", config.unixsocket.clone()),
                (
                    "{config-file}",
                    config
                        .file
                        .as_ref()
                        .map_or("-".into(), |file| file.display().to_string()),
                ),
            ];
            variables
                .iter()
                .fold(config.proc_title_template.clone(), |text, (name, value)| {
                    text.replace(name, value)
                })
                .trim()
                .into()
        });
    }

    fn adjust_oom_score(&mut self, duty: Duty) -> Result<(), String> {
        let failed = |error| {
            format!(
                "Failed to set the process's oom_score_adj: {}",
                describe(&error)
            )
        };
        let value = self.config.oom_score_adj_values[duty as usize];
        let score = match (self.config.oom_score_adj, self.original_oom_score) {
            (OomScoreAdj::No, _) => self.original_oom_score.take(),
            (mode, known) => {
                let original = *self
                    .original_oom_score
                    .insert(known.map_or_else(daemon::oom_score, Ok).map_err(failed)?);
                Some(if mode == OomScoreAdj::Absolute {
                    value
                } else {
                    original + value
                })
            }
        };
        score.map_or(Ok(()), daemon::set_oom_score).map_err(failed)
    }
}
