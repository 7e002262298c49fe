//! The `#!` line, in which a script declares its flags and a library its name.

use super::libraries::{BAD_NAME, parse_name};
use super::{ErrorText, ScriptFlags};
use crate::text::quoting;

const MARK: &[u8] = b"#!";
/// Splitting a line into words takes many times its size.
const MAX_LINE_LEN: usize = 64 * 1024;

/// The flags of a script for `EVAL`, if it has a `#!` line, and its code.
#[inline]
pub fn of_script(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8]), ErrorText> {
    if !source.starts_with(MARK) {
        return Ok((None, source));
    }
    let (words, code) = split(source).ok_or("ERR Invalid script shebang")?;
    let (engine, options) = words
        .split_first()
        .ok_or("ERR Invalid engine in script shebang")?;
    if engine != b"#!lua" {
        return Err([b"ERR Unexpected engine in script shebang: ", &engine[..]].concat());
    }
    let mut flags = ScriptFlags::empty();
    for option in options {
        let names = option.strip_prefix(b"flags=");
        let names =
            names.ok_or_else(|| [b"ERR Unknown lua shebang option: ", &option[..]].concat())?;
        for name in names
            .split(|&byte| byte == b',')
            .filter(|_| !names.is_empty())
        {
            flags |= ScriptFlags::named(name)
                .ok_or_else(|| [b"ERR Unexpected flag in script shebang: ", name].concat())?;
        }
    }
    Ok((Some(flags), code))
}

/// A library's name and its code.
pub(super) fn of_library(source: &[u8]) -> Result<(String, &[u8]), ErrorText> {
    const INVALID: &str = "ERR Invalid library metadata";
    if !source.starts_with(MARK) {
        return Err("ERR Missing library metadata".into());
    }
    let (words, code) = split(source).ok_or(INVALID)?;
    let (engine, options) = words.split_first().ok_or(INVALID)?;
    let mut name = None;
    for option in options {
        let value = option
            .split_at_checked(5)
            .filter(|(key, _)| key.eq_ignore_ascii_case(b"name="));
        let (_, value) =
            value.ok_or_else(|| [b"ERR Invalid metadata value given: ", &option[..]].concat())?;
        if name.replace(value).is_some() {
            return Err(
                "ERR Invalid metadata value, name argument was given multiple times".into(),
            );
        }
    }
    let name = parse_name(name.ok_or("ERR Library name was not given")?).ok_or(BAD_NAME)?;
    match engine.strip_prefix(MARK).unwrap_or(engine) {
        engine if engine.eq_ignore_ascii_case(b"lua") => Ok((name, code)),
        engine => Err([b"ERR Engine '", engine, b"' not found"].concat()),
    }
}

/// The first line's words, and the code. That keeps the line end, so that errors have the right line numbers.
fn split(source: &[u8]) -> Option<(Vec<Vec<u8>>, &[u8])> {
    let (line, code) =
        source.split_at(memchr::memchr(b'\n', source).filter(|&end| end <= MAX_LINE_LEN)?);
    Some((quoting::split(line).unwrap_or_default(), code))
}
