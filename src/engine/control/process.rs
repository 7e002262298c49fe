//! The directives that apply to the process itself. An embedded server leaves its host alone.

use std::io;

use super::LogStyle;
use crate::config::{Config, OomScoreAdj, Supervised};
use crate::engine::{Core, Engine, Hosting};
use crate::sys::fork::ChildSetup;
use crate::sys::{self, alloc, daemon, describe, random};

/// The index into `oom-score-adj-values`.
#[derive(Clone, Copy)]
enum Duty {
    Primary,
    Replica,
    Child,
}

pub struct Process {
    hosting: Hosting,
    run_id: String,
    /// What the OOM score was before `oom-score-adj` changed it.
    original_oom_score: Option<i32>,
}

impl Process {
    pub fn new(hosting: Hosting) -> Self {
        Self {
            hosting,
            run_id: random::hex(20),
            original_oom_score: None,
        }
    }

    pub fn hosting(&self) -> Hosting {
        self.hosting
    }

    pub fn run_id(&self) -> &str {
        &self.run_id
    }

    fn adjust_oom_score(&mut self, config: &Config, duty: Duty) -> io::Result<()> {
        if config.oom_score_adj == OomScoreAdj::No {
            return match self.original_oom_score.take() {
                Some(original) => daemon::set_oom_score(original),
                None => Ok(()),
            };
        }
        if self.original_oom_score.is_none() {
            self.original_oom_score = Some(daemon::oom_score()?);
        }
        match self.oom_score(config, duty) {
            Some(score) => daemon::set_oom_score(score),
            None => Ok(()),
        }
    }

    /// `None` while the score is left alone.
    fn oom_score(&self, config: &Config, duty: Duty) -> Option<i32> {
        let original = self.original_oom_score?;
        let value = config.oom_score_adj_values[duty as usize];
        if config.oom_score_adj == OomScoreAdj::Absolute {
            Some(value)
        } else {
            Some(original + value)
        }
    }
}

impl Engine {
    /// Applies the title, the OOM score, the log's settings and the memory budget. Call it again
    /// when our role changes.
    pub fn configure_process(&mut self) -> Result<(), String> {
        if !self.process.hosting.owns_process() {
            return Ok(());
        }
        let config = &self.config;
        let (duty, role_letter) = if self.replication.is_replica() {
            (Duty::Replica, 'S')
        } else {
            (Duty::Primary, 'M')
        };
        log::set_max_level(config.loglevel.filter());
        LogStyle::configure(config);
        alloc::set_budget((config.maxmemory != 0).then_some(config.maxmemory));
        sys::process::set_role_letter(role_letter);
        daemon::set_title(|program| full_title(config, program));
        self.process
            .adjust_oom_score(config, duty)
            .map_err(|error| {
                let cause = describe(&error);
                format!("Failed to set the process's oom_score_adj: {cause}")
            })
    }

    /// Tells systemd, if it supervises us, a state such as `READY=1`.
    pub fn tell_supervisor(&self, state: &str) {
        if self.config.supervised == Supervised::Systemd
            && let Err(error) = daemon::notify_systemd(state)
        {
            let cause = describe(&error);
            log::warn!("Can't send to systemd's NOTIFY_SOCKET: {cause}");
        }
    }
}

impl Core<'_> {
    /// For a forked child, with a title such as `redis-rdb-bgsave`.
    pub fn child_setup(&self, title: &str) -> ChildSetup {
        let engine = &*self.engine;
        let mut to_close = self.io.descriptors();
        to_close.extend(engine.persistence.descriptors());
        ChildSetup {
            title: full_title(&engine.config, title),
            oom_score: engine.process.oom_score(&engine.config, Duty::Child),
            to_close,
        }
    }
}

/// Fills in `proc-title-template`.
fn full_title(config: &Config, title: &str) -> String {
    let host = config.bind.first().map_or("*", |host| host);
    let address = match (config.port, config.tls_port) {
        (0, 0) => format!("unixsocket:{}", config.unixsocket),
        (0, port) | (port, _) => format!("{host}:{port}"),
    };
    let config_file = match &config.file {
        Some(file) => file.display().to_string(),
        None => "-".into(),
    };
    let variables = [
        ("{title}", title.to_owned()),
        ("{listen-addr}", address),
        ("{server-mode}", String::new()),
        ("{port}", config.port.to_string()),
        ("{tls-port}", config.tls_port.to_string()),
        ("{unixsocket}", config.unixsocket.clone()),
        ("{config-file}", config_file),
    ];
    let mut text = config.proc_title_template.clone();
    for (name, value) in variables {
        text = text.replace(name, &value);
    }
    text.trim().to_owned()
}
