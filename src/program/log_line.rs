//! One line of the log: in Redis's layout, or in Valkey's `logfmt` or `json`.

use log::Level;

use crate::config::{LogFormat, LogTimestampFormat};
use crate::engine::LogStyle;
use crate::sys::process::{LocalTime, role_letter};

pub fn format(level: Level, message: &str) -> String {
    let style = LogStyle::current();
    let pid = std::process::id();
    let time = timestamp(style.timestamp_format);
    let letter = role_letter();
    let role = match letter {
        'M' => "primary",
        'S' => "replica",
        _ => "RDB/AOF",
    };
    let (mark, level) = match level {
        Level::Error | Level::Warn => ('#', "warning"),
        Level::Info => ('*', "notice"),
        Level::Debug => ('-', "info"),
        Level::Trace => ('.', "debug"),
    };
    match style.format {
        LogFormat::Legacy => format!("{pid}:{letter} {time} {mark} {message}"),
        LogFormat::Logfmt => {
            let message = escape_logfmt(message);
            format!(r#"pid={pid} role={role} timestamp="{time}" level={level} message="{message}""#)
        }
        LogFormat::Json => {
            let message = escape_json(message);
            format!(
                r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","level":"{level}","message":"{message}"}}"#
            )
        }
    }
}

fn timestamp(format: LogTimestampFormat) -> String {
    let now = LocalTime::now();
    match format {
        LogTimestampFormat::Legacy => now.with_month_name(),
        LogTimestampFormat::Iso8601 => now.iso8601(),
        LogTimestampFormat::Milliseconds => now.unix_millis().to_string(),
    }
}

/// Quotes are replaced, as Valkey does, because not every reader of logfmt knows escapes.
fn escape_logfmt(message: &str) -> String {
    message
        .replace('\\', r"\\")
        .replace('"', "'")
        .replace(char::is_control, " ")
}

fn escape_json(message: &str) -> String {
    let mut escaped = String::with_capacity(message.len());
    for character in message.chars() {
        match character {
            '"' => escaped += r#"\""#,
            '\\' => escaped += r"\\",
            '\n' => escaped += r"\n",
            '\0'..' ' => escaped += &format!(r"\u{:04x}", u32::from(character)),
            _ => escaped.push(character),
        }
    }
    escaped
}
