//! Where the log goes: standard output or a file, and syslog.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};

use env_logger::Target;
use log::{Level, LevelFilter};

use super::log_line;
use crate::config::{Config, SyslogFacility};
use crate::engine::LogStyle;
use crate::sys::daemon;
use crate::sys::disk::Location;

/// Opens the file for each line, so that rotating it needs no signal.
struct LogFile(Location);

impl LogFile {
    fn open(&self) -> io::Result<File> {
        OpenOptions::new()
            .create(true)
            .append(true)
            .open(self.0.path())
    }
}

impl Write for LogFile {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.open()?.write(line)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn facility_code(facility: SyslogFacility) -> i32 {
    match facility {
        SyslogFacility::User => libc::LOG_USER,
        SyslogFacility::Local0 => libc::LOG_LOCAL0,
        SyslogFacility::Local1 => libc::LOG_LOCAL1,
        SyslogFacility::Local2 => libc::LOG_LOCAL2,
        SyslogFacility::Local3 => libc::LOG_LOCAL3,
        SyslogFacility::Local4 => libc::LOG_LOCAL4,
        SyslogFacility::Local5 => libc::LOG_LOCAL5,
        SyslogFacility::Local6 => libc::LOG_LOCAL6,
        SyslogFacility::Local7 => libc::LOG_LOCAL7,
    }
}

fn syslog_priority(level: Level) -> i32 {
    match level {
        Level::Error | Level::Warn => libc::LOG_WARNING,
        Level::Info => libc::LOG_NOTICE,
        Level::Debug => libc::LOG_INFO,
        Level::Trace => libc::LOG_DEBUG,
    }
}

pub fn start(config: &Config) -> Result<(), String> {
    let target = if config.logfile.is_empty() {
        Target::Stdout
    } else {
        let file = LogFile(config.locate(&config.logfile));
        file.open()
            .map_err(|error| format!("Can't open the log file {}: {error}", file.0))?;
        Target::Pipe(Box::new(file))
    };
    let uses_syslog = config.syslog_enabled;
    if uses_syslog {
        daemon::open_syslog(&config.syslog_ident, facility_code(config.syslog_facility));
    }
    let mut logger = env_logger::Builder::new();
    logger
        .target(target)
        .filter_module("respd", LevelFilter::Trace)
        .format(move |out, record| {
            let message = record.args().to_string();
            if uses_syslog {
                daemon::syslog(syslog_priority(record.level()), &message);
            }
            writeln!(out, "{}", log_line::format(record.level(), &message))
        });
    LogStyle::configure(config);
    logger.try_init().map_err(|error| error.to_string())?;
    log::set_max_level(config.loglevel.filter());
    let report = std::panic::take_hook();
    // A daemon's standard error leads nowhere.
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        log::error!("respd has hit a bug, and must stop: {panic}");
    }));
    Ok(())
}
