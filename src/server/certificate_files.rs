//! `tls-auto-reload-interval`: reads the certificates again when their files have changed.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use super::tls;
use crate::config::Config;
use crate::sys::clock::Instant;

/// Changes whenever a file is written to or replaced, even by one that has the same dates.
#[derive(PartialEq)]
struct Stamp {
    inode: u64,
    len: u64,
    changed_at: (i64, i64),
}

/// The files as they were when the settings in force were read.
pub struct CertificateFiles {
    stamps: Vec<Option<Stamp>>,
    checked_at: Instant,
}

impl CertificateFiles {
    /// Must come before the files are read, so that no change can slip in between.
    pub fn look_at(config: &Config) -> Self {
        Self {
            stamps: stamps(config),
            checked_at: Instant::START,
        }
    }

    #[inline]
    pub fn reload_if_due(&mut self, settings: &mut tls::Settings, config: &Config, now: Instant) {
        let interval = config.tls_auto_reload_interval;
        if interval != 0 && now - self.checked_at >= Duration::from_secs(interval) {
            self.checked_at = now;
            self.reload_if_changed(settings, config);
        }
    }

    /// A failure is tried again at the next check: a certificate may be there before its key.
    #[cold]
    fn reload_if_changed(&mut self, settings: &mut tls::Settings, config: &Config) {
        let stamps = stamps(config);
        if stamps == self.stamps {
            return;
        }
        match tls::Settings::load(config) {
            Ok(new) => {
                log::info!("The TLS files have changed, and new connections use them");
                settings.update(new);
                self.stamps = stamps;
            }
            Err(cause) => {
                log::warn!("The TLS files have changed, but the old ones stay in use. {cause}");
            }
        }
    }
}

fn stamps(config: &Config) -> Vec<Option<Stamp>> {
    let files = [
        &config.tls_cert_file,
        &config.tls_key_file,
        &config.tls_client_cert_file,
        &config.tls_client_key_file,
        &config.tls_ca_cert_file,
        &config.tls_dh_params_file,
    ];
    let mut paths = Vec::new();
    for name in files.into_iter().filter(|name| !name.is_empty()) {
        paths.push(config.path(name));
    }
    for name in config
        .tls_ca_cert_dir
        .split(':')
        .filter(|name| !name.is_empty())
    {
        if let Ok(entries) = config.path(name).read_dir() {
            paths.extend(entries.flatten().map(|entry| entry.path()));
        }
    }
    paths.sort();
    paths.iter().map(|path| stamp(path)).collect()
}

fn stamp(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok()?;
    Some(Stamp {
        inode: metadata.ino(),
        len: metadata.len(),
        changed_at: (metadata.ctime(), metadata.ctime_nsec()),
    })
}
