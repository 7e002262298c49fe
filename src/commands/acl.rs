//! `ACL`.

use super::prelude::*;
use crate::acl::log::Entry;
use crate::acl::{DEFAULT_USER, RuleError, Selector, User, file};
use crate::engine::args::integer;
use crate::resp::ReplyBuffer;
use crate::sys::clock::UnixMillis;
use crate::sys::random;

const OPEN: Flags = Flags::of(&[NO_SCRIPT, LOADING, STALE]);
const NO_FILE: &str = "ERR This Redis instance is not configured to use an ACL file. Set aclfile, or keep the users in \
    the configuration file with ACL SETUSER and CONFIG REWRITE.";
const NOT_SAVED: &str =
    "ERR There was an error trying to save the ACLs. The server's log has the cause.";
const BAD_BIT_COUNT: &str =
    "ERR ACL GENPASS argument must be the number of bits for the output password, from 1 to 4096";

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::container("acl", &[
        Command::new("setuser", -3, setuser).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "username [rule...]", "Creates a user, or changes one by rules.").tips(tips::EVERY_NODE),
        Command::new("deluser", -3, deluser).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "username...", "Deletes users, and closes their connections.").tips(tips::EVERY_NODE),
        Command::new("getuser", 3, getuser).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "username", "Describes a user."),
        Command::new("list", 2, list).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "", "Gives every user as a line of rules."),
        Command::new("users", 2, users).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "", "Names the users."),
        Command::new("whoami", 2, whoami).flags(&[OPEN])
            .doc("6.0.0", "", "Names this connection's user."),
        Command::new("cat", -2, cat).flags(&[OPEN])
            .doc("6.0.0", "[category]", "Names the categories, or the commands in one."),
        Command::new("genpass", -2, genpass).flags(&[OPEN])
            .doc("6.0.0", "[bits:int]", "Makes up a password."),
        Command::new("dryrun", -4, dryrun).flags(&[ADMIN, OPEN])
            .doc("7.0.0", "username command [argument...]", "Says whether a user may run a command."),
        Command::new("log", -2, log).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "[count:int | RESET]", "Lists the latest refusals, or forgets them."),
        Command::new("load", 2, load).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "", "Replaces the users with those of the ACL file."),
        Command::new("save", 2, save).flags(&[ADMIN, OPEN])
            .doc("6.0.0", "", "Writes the users to the ACL file.").tips(tips::EVERY_NODE),
    ]).doc("6.0.0", "", "Manages users and their permissions."),
]};

/// Rules hold passwords, and a mistyped command may have one in any place.
fn redact_arguments(cx: &mut Context, args: &Args) {
    for index in 2..args.request().len() {
        cx.redact(index);
    }
}

fn setuser(cx: &mut Context, args: &mut Args) -> Outcome {
    redact_arguments(cx, args);
    let name = args.bytes()?;
    let changes: Vec<_> = args.rest().iter().collect();
    let rules = cx.engine.acl.rules(&cx.engine.config);
    let mut user = match cx.engine.acl.user(name) {
        Some(existing) => existing.borrow().clone(),
        None => User::new(name, rules).map_err(|cause| format!("ERR {cause}"))?,
    };
    user.apply_all(&changes, rules).map_err(rule_error)?;
    cx.engine.acl.install(user);
    cx.enforce_users();
    cx.reply.ok();
    Ok(())
}

fn rule_error(error: RuleError) -> Error {
    match error {
        RuleError::Unmatched(_) => format!("ERR {error}").into(),
        RuleError::Refused(rule, cause) => Error::join(&[
            b"ERR Error in ACL SETUSER modifier '",
            &rule,
            b"': ",
            cause.as_bytes(),
        ]),
    }
}

fn deluser(cx: &mut Context, args: &mut Args) -> Outcome {
    redact_arguments(cx, args);
    let names = args.rest();
    if names.iter().any(|name| name == DEFAULT_USER) {
        return Err("ERR The 'default' user cannot be removed".into());
    }
    let mut removed = 0;
    for name in names.iter() {
        if cx.engine.acl.remove(name) {
            removed += 1;
        }
    }
    cx.reply.count(removed);
    cx.enforce_users();
    Ok(())
}

fn getuser(cx: &mut Context, args: &mut Args) -> Outcome {
    redact_arguments(cx, args);
    match cx.engine.acl.user(args.bytes()?) {
        Some(user) => describe_user(cx.reply, &user.borrow()),
        None => cx.reply.null(),
    }
    Ok(())
}

fn describe_user(reply: &mut ReplyBuffer, user: &User) {
    let flags = user.flags();
    reply.map(3 + selector_field_count(&user.selectors[0]));
    reply.field("flags").set(flags.len());
    for flag in flags {
        reply.bulk(flag);
    }
    reply.field("passwords").bulks(&user.passwords);
    describe_selector(reply, &user.selectors[0]);
    reply.field("selectors").array(user.selectors.len() - 1);
    for selector in &user.selectors[1..] {
        reply.map(selector_field_count(selector));
        describe_selector(reply, selector);
    }
}

/// Clients of Redis know no `databases`, so only a selector that limits them shows that field.
fn selector_field_count(selector: &Selector) -> usize {
    3 + usize::from(selector.describe_databases().is_some())
}

fn describe_selector(reply: &mut ReplyBuffer, selector: &Selector) {
    reply.field("commands").bulk(selector.describe_commands());
    reply.field("keys").bulk(selector.describe_keys());
    reply.field("channels").bulk(selector.describe_channels());
    if let Some(rule) = selector.describe_databases() {
        // As in Valkey, no database at all is shown as no rule.
        reply
            .field("databases")
            .bulk(rule.trim_start_matches("resetdbs"));
    }
}

fn list(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply
        .bulks(cx.engine.acl.users().map(|user| user.borrow().describe()));
    Ok(())
}

fn users(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.reply
        .bulks(cx.engine.acl.users().map(|user| user.borrow().name.clone()));
    Ok(())
}

fn whoami(cx: &mut Context, _: &mut Args) -> Outcome {
    match &cx.session.user {
        Some(user) => cx.reply.bulk(&user.borrow().name),
        None => cx.reply.null(),
    }
    Ok(())
}

/// The one optional argument of a subcommand.
fn only_optional<'a>(args: &mut Args<'a>) -> Outcome<Option<&'a [u8]>> {
    if args.len() > 1 {
        Err(Error::subcommand_syntax(args.request()))
    } else {
        Ok(args.optional())
    }
}

fn cat(cx: &mut Context, args: &mut Args) -> Outcome {
    let Some(name) = only_optional(args)? else {
        let names: Vec<_> = Categories::all().names().collect();
        cx.reply.bulks(names);
        return Ok(());
    };
    let Some(category) = category::find(name) else {
        return Err(Error::join(&[b"ERR Unknown category '", name, b"'"]));
    };
    let commands = cx.engine.commands.all().iter();
    let names: Vec<_> = commands
        .filter(|entry| entry.categories.contains(category))
        .map(|entry| &entry.full_name)
        .collect();
    cx.reply.bulks(names);
    Ok(())
}

fn genpass(cx: &mut Context, args: &mut Args) -> Outcome {
    let bits = match only_optional(args)? {
        Some(word) => integer(word)?,
        None => 256,
    };
    if !(1..=4096).contains(&bits) {
        return Err(BAD_BIT_COUNT.into());
    }
    let digits = (bits as usize).div_ceil(4);
    let password = random::hex(digits.div_ceil(2));
    cx.reply.bulk(&password[..digits]);
    Ok(())
}

fn dryrun(cx: &mut Context, args: &mut Args) -> Outcome {
    let name = args.bytes()?;
    let request = args.rest();
    let engine = &*cx.engine;
    let Some(user) = engine.acl.user(name) else {
        return Err(Error::join(&[b"ERR User '", name, b"' not found"]));
    };
    let Some(command) = engine.commands.resolve(request) else {
        let name = request.get(0).unwrap_or_default();
        return Err(Error::join(&[b"ERR Command '", name, b"' not found"]));
    };
    if !command.accepts(request.len()) {
        return Err(Error::wrong_arity(engine.commands.name(command)));
    }
    let user = user.borrow();
    match user.check(&engine.attempt(command, request, cx.session.db)) {
        Ok(()) => cx.reply.ok(),
        Err(denial) => {
            let explanation = engine.explain(denial, &user, command, request, true);
            cx.reply.bulk(explanation);
        }
    }
    Ok(())
}

fn log(cx: &mut Context, args: &mut Args) -> Outcome {
    let entries = &mut cx.engine.acl.log.entries;
    let wanted = match only_optional(args)? {
        Some(word) if word.eq_ignore_ascii_case(b"RESET") => {
            entries.clear();
            cx.reply.ok();
            return Ok(());
        }
        Some(word) => integer(word)?,
        None => 10,
    };
    let count = wanted.clamp(0, entries.len() as i64) as usize;
    cx.reply.array(count);
    for entry in entries.iter().take(count) {
        describe_log_entry(cx.reply, entry, cx.db.now());
    }
    Ok(())
}

fn describe_log_entry(reply: &mut ReplyBuffer, entry: &Entry, now: UnixMillis) {
    let age_seconds = (now - entry.updated) as f64 / 1000.0;
    reply.map(10);
    reply.field("count").count(entry.count);
    reply.field("reason").bulk(entry.refusal.reason.name());
    reply.field("context").bulk(entry.refusal.context);
    reply.field("object").bulk(&entry.refusal.object);
    reply.field("username").bulk(&entry.refusal.username);
    reply.field("age-seconds").double(age_seconds);
    reply.field("client-info").bulk(&entry.client);
    reply.field("entry-id").integer(entry.id);
    reply.field("timestamp-created").integer(entry.created);
    reply.field("timestamp-last-updated").integer(entry.updated);
}

fn require_file(cx: &Context) -> Outcome {
    if cx.engine.config.aclfile.is_empty() {
        Err(NO_FILE.into())
    } else {
        Ok(())
    }
}

fn load(cx: &mut Context, _: &mut Args) -> Outcome {
    require_file(cx)?;
    let users = file::read(&cx.engine.acl, &cx.engine.config).map_err(|errors| {
        format!(
            "ERR {} The file was not loaded, and the users are unchanged.",
            errors.join(" ")
        )
    })?;
    cx.engine.acl.replace_all(users);
    cx.enforce_users();
    cx.reply.ok();
    Ok(())
}

fn save(cx: &mut Context, _: &mut Args) -> Outcome {
    require_file(cx)?;
    if let Err(error) = file::write(&cx.engine.acl, &cx.engine.config) {
        log::warn!("ACL SAVE failed: {error}");
        return Err(NOT_SAVED.into());
    }
    cx.reply.ok();
    Ok(())
}
