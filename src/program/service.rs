//! Running under an init system: supervision, detaching and the pid file.

use crate::config::{Config, Supervised};
use crate::sys::daemon;
use crate::sys::describe;
use crate::sys::disk::Location;

/// Replaces `supervised` with what the environment shows to be so.
pub fn detect_supervisor(config: &mut Config) {
    let is_set = |name| std::env::var_os(name).is_some();
    config.supervised = match config.supervised {
        Supervised::Upstart | Supervised::Auto if is_set("UPSTART_JOB") => Supervised::Upstart,
        Supervised::Systemd | Supervised::Auto if is_set("NOTIFY_SOCKET") => Supervised::Systemd,
        Supervised::No | Supervised::Auto => Supervised::No,
        Supervised::Upstart | Supervised::Systemd => {
            log::warn!(
                "Supervision was requested, but neither NOTIFY_SOCKET nor UPSTART_JOB is set for it"
            );
            Supervised::No
        }
    };
}

/// Detaches if asked to. A supervisor would take that for our end, so under one we stay.
pub fn detach(config: &Config) -> Result<(), String> {
    match config.supervised {
        Supervised::No if config.daemonize => {
            daemon::detach().map_err(|error| format!("Failed to daemonize: {error}"))
        }
        // Upstart learns that a job has started by seeing it stop.
        Supervised::Upstart => {
            signal_hook::low_level::raise(libc::SIGSTOP).map_err(|error| error.to_string())
        }
        _ => Ok(()),
    }
}

/// It is removed when this is dropped.
pub struct PidFile(Location);

impl PidFile {
    /// As in Redis, a file that cannot be written does not stop the server.
    pub fn create(config: &Config) -> Option<Self> {
        let location = config.locate(match &*config.pidfile {
            "" if config.daemonize && config.supervised == Supervised::No => "/var/run/redis.pid",
            "" => return None,
            name => name,
        });
        if let Err(error) = std::fs::write(location.path(), format!("{}\n", std::process::id())) {
            log::warn!(
                "Running without the pid file {location}: {}",
                describe(&error)
            );
            return None;
        }
        Some(Self(location))
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        if let Err(error) = self.0.remove() {
            log::warn!("Can't remove the pid file {}: {}", self.0, describe(&error));
        }
    }
}
