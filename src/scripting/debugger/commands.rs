//! What the client can ask for while the script is stopped.

use std::ffi::c_int;

use super::log::Line;
use super::{Debugger, Motion, is_in_script, values};
use crate::resp::{ReplyBuffer, Request};
use crate::scripting::program::error_text;
use crate::scripting::to_lua::prepare_for_reply;
use crate::scripting::vm::{Fault, Frame, Known, Outcome, Slot, Stack};
use crate::text::lossy;
use crate::text::number::parse_i64;

const MAX_BREAKPOINTS: usize = 64;
/// How far up the calls `trace` and `print` look.
const MAX_LEVELS: c_int = 1000;
const LINES_AROUND: i64 = 5;
const SHORTEST_TRIM: usize = 60;
const UNKNOWN: Fault = Fault::Plain(
    "Unknown Redis Lua debugger command; 'help' lists the commands and their arguments.",
);

/// It is given the arguments after the command's name.
type Handler = fn(&Debugger, &mut Stack, Request) -> Outcome;

struct Command {
    /// Its first letter will also do.
    name: &'static str,
    arguments: &'static str,
    handler: Handler,
    /// Its line in the help.
    summary: &'static str,
}

const COMMANDS: [Command; 13] = [
    Command {
        name: "step",
        arguments: "",
        handler: step,
        summary: "Runs to the next line, which may be in a called function.",
    },
    Command {
        name: "next",
        arguments: "",
        handler: step,
        summary: "The same as step.",
    },
    Command {
        name: "continue",
        arguments: "",
        handler: resume,
        summary: "Runs to a breakpoint, or to the end.",
    },
    Command {
        name: "list",
        arguments: "[line [count]]",
        handler: list,
        summary: "Shows count lines (5) on each side of a line (the current one).",
    },
    Command {
        name: "whole",
        arguments: "",
        handler: whole,
        summary: "Shows the entire script.",
    },
    Command {
        name: "print",
        arguments: "[name]",
        handler: print,
        summary: "Shows a variable, KEYS or ARGV; or else all of this function's variables.",
    },
    Command {
        name: "break",
        arguments: "[line | -line | 0]...",
        handler: breakpoints,
        summary: "Adds a breakpoint, removes one, removes all; or else lists them.",
    },
    Command {
        name: "trace",
        arguments: "",
        handler: trace,
        summary: "Shows the calls that led here.",
    },
    Command {
        name: "eval",
        arguments: "code",
        handler: eval,
        summary: "Runs Lua code, which sees the globals but not the script's variables.",
    },
    Command {
        name: "redis",
        arguments: "command [arg...]",
        handler: call,
        summary: "Runs a command as the script would.",
    },
    Command {
        name: "maxlen",
        arguments: "[bytes]",
        handler: set_trim,
        summary: "Shows or sets the length at which values are cut; 0 for none.",
    },
    Command {
        name: "abort",
        arguments: "",
        handler: abort,
        summary: "Ends the script. In a synchronous session, what it has written stays.",
    },
    Command {
        name: "help",
        arguments: "",
        handler: help,
        summary: "Shows this.",
    },
];

pub fn run(debugger: &Debugger, lua: &mut Stack, command: Request) -> Outcome {
    let word = command.get(0).ok_or(UNKNOWN)?;
    let (_, arguments) = command.split_at(1).ok_or(UNKNOWN)?;
    let is_meant =
        |name: &[u8]| word.eq_ignore_ascii_case(name) || word.eq_ignore_ascii_case(&name[..1]);
    let known = COMMANDS
        .iter()
        .find(|known| is_meant(known.name.as_bytes()))
        .ok_or(UNKNOWN)?;
    (known.handler)(debugger, lua, arguments)
}

fn help(debugger: &Debugger, _: &mut Stack, _: Request) -> Outcome {
    debugger.say("Commands, each of which can be shortened to its first letter:");
    for command in COMMANDS {
        let usage = format!("{} {}", command.name, command.arguments);
        debugger.say(format!("  {usage:<28} {}", command.summary));
    }
    debugger.say("In the script:");
    debugger.say(format!(
        "  {:<28} Writes values to this log.",
        "redis.debug(value...)"
    ));
    debugger.say(format!(
        "  {:<28} Stops at the next line.",
        "redis.breakpoint()"
    ));
    Ok(())
}

fn step(debugger: &Debugger, _: &mut Stack, _: Request) -> Outcome {
    debugger.motion.set(Motion::Stepping);
    Ok(())
}

fn resume(debugger: &Debugger, _: &mut Stack, _: Request) -> Outcome {
    debugger.motion.set(Motion::Running);
    Ok(())
}

fn abort(_: &Debugger, lua: &mut Stack, _: Request) -> Outcome {
    Err(lua.stop_with("ERR script aborted for user request"))
}

/// What is no number counts as zero, as in Redis.
fn number(arguments: Request, index: usize) -> Option<i64> {
    arguments
        .get(index)
        .map(|word| parse_i64(word).unwrap_or(0))
}

fn list(debugger: &Debugger, _: &mut Stack, arguments: Request) -> Outcome {
    let current = debugger.listing.borrow().current as i64;
    let line = number(arguments, 0)
        .filter(|&line| line != 0)
        .unwrap_or(current);
    show_around(debugger, line, number(arguments, 1).unwrap_or(LINES_AROUND));
    Ok(())
}

fn whole(debugger: &Debugger, _: &mut Stack, _: Request) -> Outcome {
    show_around(debugger, 0, i64::MAX);
    Ok(())
}

fn show_around(debugger: &Debugger, line: i64, count: i64) {
    let last = line
        .saturating_add(count)
        .min(debugger.listing.borrow().line_count() as i64);
    for number in line.saturating_sub(count).max(1)..=last {
        debugger.show_line(number as usize);
    }
}

fn breakpoints(debugger: &Debugger, _: &mut Stack, arguments: Request) -> Outcome {
    if arguments.is_empty() {
        list_breakpoints(debugger);
    }
    for word in arguments.iter() {
        match parse_i64(word) {
            None => debugger.say(format!("Invalid argument:'{}'", lossy(word))),
            Some(line @ 1..) => match add_breakpoint(debugger, line as usize) {
                Ok(()) => show_around(debugger, line, 1),
                Err(problem) => debugger.say(problem),
            },
            Some(0) => {
                debugger.listing.borrow_mut().breakpoints.clear();
                debugger.say("All breakpoints removed.");
            }
            Some(line) => {
                let was_set = debugger
                    .listing
                    .borrow_mut()
                    .breakpoints
                    .remove(&(line.unsigned_abs() as usize));
                debugger.say(if was_set {
                    "Breakpoint removed."
                } else {
                    "No breakpoint in the specified line."
                });
            }
        }
    }
    Ok(())
}

fn list_breakpoints(debugger: &Debugger) {
    let lines = &debugger.listing.borrow().breakpoints;
    match lines.len() {
        0 => debugger.say("No breakpoints set. 'break 3' would set one on line 3."),
        count => debugger.say(format!("{count} breakpoints set:")),
    }
    for &line in lines {
        debugger.show_line(line);
    }
}

fn add_breakpoint(debugger: &Debugger, line: usize) -> Result<(), &'static str> {
    let mut listing = debugger.listing.borrow_mut();
    if listing.breakpoints.len() == MAX_BREAKPOINTS {
        return Err("Too many breakpoints set.");
    }
    if line <= listing.line_count() && listing.breakpoints.insert(line) {
        Ok(())
    } else {
        Err("Wrong line number.")
    }
}

/// The calls of the script's own functions, innermost first, with their levels.
fn script_frames(lua: &Stack) -> Vec<(c_int, Frame)> {
    let frames = (0..MAX_LEVELS).map_while(|level| Some((level, lua.frame(level)?)));
    frames.filter(|(_, frame)| is_in_script(frame)).collect()
}

fn trace(debugger: &Debugger, lua: &mut Stack, _: Request) -> Outcome {
    for (level, frame) in script_frames(lua) {
        let name = frame.name.as_deref().unwrap_or("top level");
        debugger.say(format!(
            "{} {name}:",
            if level == 0 { "In" } else { "From" }
        ));
        debugger.show_line(frame.line.unwrap_or(0));
    }
    if lua.frame(MAX_LEVELS).is_some() {
        debugger.say(format!(
            "<hint> Only the last {MAX_LEVELS} calls are shown."
        ));
    }
    Ok(())
}

fn show_value(debugger: &Debugger, lua: &mut Stack, label: &str, value: Slot) -> Outcome {
    let mut line = Line::default();
    values::describe(lua, value, &mut line)?;
    debugger.log.borrow_mut().add_trimmed(label, &line);
    Ok(())
}

fn print(debugger: &Debugger, lua: &mut Stack, arguments: Request) -> Outcome {
    let Some(name) = arguments.get(0) else {
        return print_all(debugger, lua);
    };
    match push_variable(lua, &lossy(name))? {
        Some(value) => show_value(debugger, lua, "<value> ", value)?,
        None => debugger.say("No such variable."),
    }
    Ok(())
}

fn print_all(debugger: &Debugger, lua: &mut Stack) -> Outcome {
    let variables = lua.push_variables(0)?;
    if variables.is_empty() {
        debugger.say("No local variables in the current context.");
    }
    for (name, value) in variables {
        show_value(debugger, lua, &format!("<value> {name} = "), value)?;
    }
    Ok(())
}

/// Finds the newest variable of that name, in the innermost call that has one.
fn push_variable(lua: &mut Stack, wanted: &str) -> Outcome<Option<Slot>> {
    let top = lua.top();
    for (level, _) in script_frames(lua) {
        if let Some((_, value)) = lua
            .push_variables(level)?
            .iter()
            .rfind(|(name, _)| name == wanted)
        {
            return Ok(Some(*value));
        }
        lua.truncate(top);
    }
    if !matches!(wanted, "KEYS" | "ARGV") {
        return Ok(None);
    }
    let globals = lua.push_known(Known::Globals)?;
    lua.push_field(globals, wanted)?;
    Ok(Some(lua.top()))
}

fn eval(debugger: &Debugger, lua: &mut Stack, arguments: Request) -> Outcome {
    const NAME: &[u8] = b"@ldb_eval";
    let code = arguments.iter().collect::<Vec<_>>().join(&b' ');
    lua.on_new_thread(|lua| {
        let compiled = lua
            .compile(&[b"return ", &code[..]].concat(), NAME)
            .or_else(|_| lua.compile(&code, NAME));
        match compiled.and_then(|_| lua.call(0, None)) {
            Ok(()) => show_value(debugger, lua, "<retval> ", lua.top())?,
            // What was thrown goes with this thread, so it is logged here.
            Err(Fault::Thrown) => {
                let text = error_text(lua, Fault::Thrown);
                debugger.log.borrow_mut().add_error(&text);
            }
            Err(fault) => return Err(fault),
        }
        Ok(())
    })
}

fn call(debugger: &Debugger, lua: &mut Stack, command: Request) -> Outcome {
    if command.is_empty() {
        return Err(UNKNOWN);
    }
    let mut reply = ReplyBuffer::new();
    prepare_for_reply(lua, &mut reply);
    // Calls are logged only while stepping.
    debugger.motion.set(Motion::Stepping);
    lua.with_host(|host| Some(host.server()?.call(command, &mut reply)));
    debugger.motion.set(Motion::Paused);
    Ok(())
}

fn set_trim(debugger: &Debugger, _: &mut Stack, arguments: Request) -> Outcome {
    let mut log = debugger.log.borrow_mut();
    if let Some(len) = number(arguments, 0) {
        log.trim = (len != 0).then(|| usize::try_from(len).unwrap_or(0).max(SHORTEST_TRIM));
    }
    let state = log.trim.map_or("unlimited".into(), |len| {
        format!("truncated at {len} bytes")
    });
    log.add(format!("<value> replies are {state}.").as_bytes());
    Ok(())
}
