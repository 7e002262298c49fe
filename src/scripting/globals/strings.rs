//! The functions of `string` whose work a short argument can make endless.

use std::ops::Range;

use super::define;
use super::pattern::{CaptureKind, Matcher};
use crate::scripting::arguments::{NO_VALUES, ONE_VALUE};
use crate::scripting::vm::{Fault, Kind, Outcome, Returns, Slot, Stack};
use crate::text::number::Numeral;
use crate::text::until_nul;

const SPECIALS: &[u8] = b"^$*+?.([%-";
const REPLACEMENT: Slot = 3;

pub fn install(lua: &mut Stack, string: Slot) -> Outcome {
    define(
        lua,
        string,
        &[
            ("rep", repeat),
            ("find", find),
            ("match", first_match),
            ("gmatch", matches),
            ("gfind", matches),
        ],
    )?;
    lua.compile(b"local table, key = ... return table[key]", b"=gsub")?;
    lua.push_native(substitute, 1)?;
    lua.set_field(string, "gsub")
}

fn repeat(lua: &mut Stack) -> Outcome<Returns> {
    let text = lua.string_argument(1)?;
    let count = lua.integer_argument(2)?.max(0) as usize;
    lua.reserve(text.len().saturating_mul(count))?;
    lua.return_bytes(if text.is_empty() {
        Vec::new()
    } else {
        text.repeat(count)
    })
}

/// The subject, the pattern and the offset to start from.
fn search_arguments<'a>(lua: &mut Stack<'a>) -> Outcome<(&'a [u8], &'a [u8], usize)> {
    let subject = lua.string_argument(1)?;
    let pattern = lua.string_argument(2)?;
    let len = subject.len() as i64;
    let from = match lua.optional_integer(3)?.unwrap_or(1) {
        position @ 0.. => position - 1,
        from_end => len + from_end,
    };
    Ok((subject, pattern, from.clamp(0, len) as usize))
}

fn split_anchor(pattern: &[u8]) -> (bool, &[u8]) {
    pattern
        .strip_prefix(b"^")
        .map_or((false, pattern), |rest| (true, rest))
}

fn find(lua: &mut Stack) -> Outcome<Returns> {
    let (subject, pattern, from) = search_arguments(lua)?;
    let (found, matcher) = if lua.is_true(4)
        || !until_nul(pattern)
            .iter()
            .any(|byte| SPECIALS.contains(byte))
    {
        let offset = memchr::memmem::find(&subject[from..], pattern);
        lua.spend_on_bytes(offset.unwrap_or(subject.len()) + pattern.len())?;
        (
            offset.map(|offset| from + offset..from + offset + pattern.len()),
            None,
        )
    } else {
        let (is_anchored, pattern) = split_anchor(pattern);
        let mut matcher = Matcher::new(lua, subject, pattern)?;
        (matcher.find(lua, from, is_anchored)?, Some(matcher))
    };
    let Some(found) = found else {
        lua.push_nil()?;
        return ONE_VALUE;
    };
    lua.push_number((found.start + 1) as f64)?;
    lua.push_number(found.end as f64)?;
    if let Some(matcher) = matcher.filter(|matcher| !matcher.captures.is_empty()) {
        push_captures(lua, &matcher, &found)?;
    }
    lua.pushed_values()
}

fn first_match(lua: &mut Stack) -> Outcome<Returns> {
    let (subject, pattern, from) = search_arguments(lua)?;
    let (is_anchored, pattern) = split_anchor(pattern);
    let mut matcher = Matcher::new(lua, subject, pattern)?;
    match matcher.find(lua, from, is_anchored)? {
        Some(found) => push_captures(lua, &matcher, &found).map(Returns::Values),
        None => {
            lua.push_nil()?;
            ONE_VALUE
        }
    }
}

fn matches(lua: &mut Stack) -> Outcome<Returns> {
    for slot in [1, 2] {
        lua.string_argument(slot)?;
        lua.push_copy(slot)?;
    }
    lua.push_table(1)?;
    lua.push_native(next_match, 3)?;
    ONE_VALUE
}

/// Its upvalues are the subject, the pattern, and a table that holds the offset to go on from.
fn next_match(lua: &mut Stack) -> Outcome<Returns> {
    let [subject, pattern] = [1, 2].map(|number| lua.upvalue_bytes(number).unwrap_or_default());
    let progress = lua.push_upvalue(3)?;
    lua.push_element(progress, 1)?;
    let from = lua.number(lua.top()).unwrap_or_default() as usize;
    let mut matcher = Matcher::new(lua, subject, pattern)?;
    let Some(found) = matcher.find(lua, from, false)? else {
        return NO_VALUES;
    };
    lua.push_number(found.end.max(found.start + 1) as f64)?;
    lua.set_element(progress, 1)?;
    push_captures(lua, &matcher, &found).map(Returns::Values)
}

fn substitute(lua: &mut Stack) -> Outcome<Returns> {
    let subject = lua.string_argument(1)?;
    let (is_anchored, pattern) = split_anchor(lua.string_argument(2)?);
    let limit = lua
        .optional_integer(4)?
        .unwrap_or(i64::MAX)
        .min(if is_anchored { 1 } else { i64::MAX });
    let template = lua.argument_bytes(REPLACEMENT);
    if template.is_none() && !matches!(lua.argument_kind(REPLACEMENT), Kind::Table | Kind::Function)
    {
        return Err(Fault::argument(
            REPLACEMENT,
            "string/function/table expected",
        ));
    }
    let mut matcher = Matcher::new(lua, subject, pattern)?;
    let mut out = Vec::new();
    let mut copied = 0;
    let mut from = 0;
    let mut count = 0;
    while count < limit
        && let Some(found) = matcher.find(lua, from, is_anchored)?
    {
        lua.append(&mut out, &subject[copied..found.start])?;
        match template {
            Some(template) => expand(lua, &mut out, template, &matcher, &found)?,
            None => look_up(lua, &mut out, &matcher, &found)?,
        }
        copied = found.end;
        from = found.end.max(found.start + 1);
        count += 1;
    }
    lua.append(&mut out, &subject[copied..])?;
    lua.push_bytes(out)?;
    lua.push_number(count as f64)?;
    lua.pushed_values()
}

/// Appends a replacement string, in which `%1` stands for a capture.
fn expand(
    lua: &Stack,
    out: &mut Vec<u8>,
    mut template: &[u8],
    matcher: &Matcher,
    found: &Range<usize>,
) -> Outcome {
    while let Some(at) = memchr::memchr(b'%', template) {
        lua.append(out, &template[..at])?;
        match template.get(at + 1).copied().unwrap_or(0) {
            b'0' => lua.append(out, &matcher.subject[found.clone()])?,
            digit @ b'1'..=b'9' => match capture(matcher, usize::from(digit - b'1'), found)? {
                Captured::Text(text) => lua.append(out, text)?,
                Captured::Position(position) => lua.append(out, &Numeral::integer(position))?,
            },
            byte => out.push(byte),
        }
        template = template.get(at + 2..).unwrap_or_default();
    }
    lua.append(out, template)
}

/// Appends what a replacement function or table gives. The upvalue indexes a table, with its metamethods.
fn look_up(lua: &mut Stack, out: &mut Vec<u8>, matcher: &Matcher, found: &Range<usize>) -> Outcome {
    let function = lua.top() + 1;
    if lua.kind(REPLACEMENT) == Kind::Table {
        lua.push_upvalue(1)?;
    }
    lua.push_copy(REPLACEMENT)?;
    push_captures(lua, matcher, found)?;
    lua.call_holding(lua.top() - function, out.len() + matcher.memory_usage())?;
    if !lua.is_true(function) {
        lua.append(out, &matcher.subject[found.clone()])?;
    } else if lua.top_as_bytes().is_some() {
        lua.append(out, lua.bytes(function).unwrap_or_default())?;
    } else {
        return Err(format!(
            "invalid replacement value (a {})",
            lua.kind(function).name()
        )
        .into());
    }
    lua.pop();
    Ok(())
}

enum Captured<'a> {
    Text(&'a [u8]),
    Position(usize),
}

/// In a pattern without captures, the whole match is the first.
fn capture<'a>(matcher: &Matcher<'a>, index: usize, found: &Range<usize>) -> Outcome<Captured<'a>> {
    match matcher
        .captures
        .get(index)
        .map(|capture| (capture.kind, capture.range.clone()))
    {
        None if index == 0 => Ok(Captured::Text(&matcher.subject[found.clone()])),
        None => Err("invalid capture index".into()),
        Some((CaptureKind::Text, range)) => Ok(Captured::Text(&matcher.subject[range])),
        Some((CaptureKind::Position, range)) => Ok(Captured::Position(range.start + 1)),
        Some((CaptureKind::Unfinished, _)) => Err("unfinished capture".into()),
    }
}

/// Says how many it has pushed.
fn push_captures(lua: &mut Stack, matcher: &Matcher, found: &Range<usize>) -> Outcome<Slot> {
    let count = matcher.captures.len().max(1);
    for index in 0..count {
        match capture(matcher, index, found)? {
            Captured::Text(text) => lua.push_bytes(text)?,
            Captured::Position(position) => lua.push_number(position as f64)?,
        }
    }
    Ok(count as Slot)
}
