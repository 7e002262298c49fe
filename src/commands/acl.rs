//! `ACL`.

use super::prelude::*;
use crate::acl::{DEFAULT_USER, RuleError, Selector, User, file};
use crate::engine::access;
use crate::resp::ReplyBuffer;

const OPEN: Flags = Flags::of(&[NO_SCRIPT, LOADING, STALE]);
const NO_FILE: &str = "ERR This Redis instance is not configured to use an ACL file. Set aclfile, or keep the users in \
    the configuration file with ACL SETUSER and CONFIG REWRITE.";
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

fn setuser(cx: &mut Context, args: &mut Args) -> Outcome {
    (2..args.request().len()).for_each(|index| cx.redact(index));
    let (name, acl) = (args.bytes()?, &cx.engine.acl);
    let rules = acl.rules(&cx.engine.config);
    let existing = acl.user(name).map(|user| Ok(user.borrow().clone()));
    let mut user = existing
        .unwrap_or_else(|| User::new(name, rules))
        .map_err(|cause| format!("ERR {cause}"))?;
    user.apply_all(&args.rest().iter().collect::<Vec<_>>(), rules)
        .map_err(|error| match error {
            RuleError::Unmatched(_) => format!("ERR {error}").into(),
            RuleError::Refused(rule, cause) => Error::join(&[
                b"ERR Error in ACL SETUSER modifier '",
                &rule,
                b"': ",
                cause.as_bytes(),
            ]),
        })?;
    cx.engine.acl.install(user);
    cx.enforce_users();
    cx.reply.ok();
    Ok(())
}

fn deluser(cx: &mut Context, args: &mut Args) -> Outcome {
    (2..args.request().len()).for_each(|index| cx.redact(index));
    let names = args.rest();
    if names.iter().any(|name| name == DEFAULT_USER) {
        return Err("ERR The 'default' user cannot be removed".into());
    }
    cx.reply.count(
        names
            .iter()
            .filter(|name| cx.engine.acl.remove(name))
            .count(),
    );
    cx.enforce_users();
    Ok(())
}

fn getuser(cx: &mut Context, args: &mut Args) -> Outcome {
    cx.redact(2);
    let Some(user) = cx.engine.acl.user(args.bytes()?).map(|user| user.borrow()) else {
        cx.reply.null();
        return Ok(());
    };
    let describe = |reply: &mut ReplyBuffer, selector: &Selector| {
        reply.field("commands").bulk(selector.describe_commands());
        reply.field("keys").bulk(selector.describe_keys());
        reply.field("channels").bulk(selector.describe_channels());
    };
    cx.reply.map(6);
    cx.reply.field("flags").set(user.flags().len());
    user.flags().iter().for_each(|flag| cx.reply.bulk(flag));
    cx.reply.field("passwords").bulks(&user.passwords);
    describe(cx.reply, &user.selectors[0]);
    cx.reply.field("selectors").array(user.selectors.len() - 1);
    for selector in &user.selectors[1..] {
        cx.reply.map(3);
        describe(cx.reply, selector);
    }
    Ok(())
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
    cx.reply.bulk_or_null(
        cx.session
            .user
            .as_ref()
            .map(|user| user.borrow().name.clone()),
    );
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
        cx.reply
            .bulks(Categories::all().names().collect::<Vec<_>>());
        return Ok(());
    };
    let category = category::find(name)
        .ok_or_else(|| Error::join(&[b"ERR Unknown category '", name, b"'"]))?;
    let members = cx
        .engine
        .commands
        .all()
        .iter()
        .filter(|entry| entry.categories.contains(category));
    cx.reply
        .bulks(members.map(|entry| &entry.full_name).collect::<Vec<_>>());
    Ok(())
}

fn genpass(cx: &mut Context, args: &mut Args) -> Outcome {
    let bits @ 1..=4096 = only_optional(args)?.map_or(Ok(256), crate::engine::args::integer)?
    else {
        return Err(BAD_BIT_COUNT.into());
    };
    let digits = (bits as usize).div_ceil(4);
    cx.reply
        .bulk(&crate::sys::random::hex(digits.div_ceil(2))[..digits]);
    Ok(())
}

fn dryrun(cx: &mut Context, args: &mut Args) -> Outcome {
    let (name, request, engine) = (args.bytes()?, args.rest(), &*cx.engine);
    let user = engine
        .acl
        .user(name)
        .ok_or_else(|| Error::join(&[b"ERR User '", name, b"' not found"]))?
        .borrow();
    let unknown = || {
        Error::join(&[
            b"ERR Command '",
            request.get(0).unwrap_or_default(),
            b"' not found",
        ])
    };
    let command = engine.commands.resolve(request).ok_or_else(unknown)?;
    if !command.accepts(request.len()) {
        return Err(Error::wrong_arity(engine.commands.name(command)));
    }
    match user.check(&access::attempt(command, request)) {
        Ok(()) => cx.reply.ok(),
        Err(denial) => cx
            .reply
            .bulk(engine.explain(denial, &user, command, request, true)),
    }
    Ok(())
}

fn log(cx: &mut Context, args: &mut Args) -> Outcome {
    let entries = &mut cx.engine.acl.log.entries;
    let count = match only_optional(args)? {
        Some(word) if word.eq_ignore_ascii_case(b"RESET") => {
            entries.clear();
            cx.reply.ok();
            return Ok(());
        }
        count => count
            .map_or(Ok(10), crate::engine::args::integer)?
            .clamp(0, entries.len() as i64) as usize,
    };
    cx.reply.array(count);
    for entry in entries.iter().take(count) {
        cx.reply.map(10);
        cx.reply.field("count").count(entry.count);
        cx.reply.field("reason").bulk(entry.refusal.reason.name());
        cx.reply.field("context").bulk(entry.refusal.context);
        cx.reply.field("object").bulk(&entry.refusal.object);
        cx.reply.field("username").bulk(&entry.refusal.username);
        cx.reply
            .field("age-seconds")
            .double((cx.db.now() - entry.updated) as f64 / 1000.0);
        cx.reply.field("client-info").bulk(&entry.client);
        cx.reply.field("entry-id").integer(entry.id);
        cx.reply.field("timestamp-created").integer(entry.created);
        cx.reply
            .field("timestamp-last-updated")
            .integer(entry.updated);
    }
    Ok(())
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
    file::write(&cx.engine.acl, &cx.engine.config).map_err(|error| {
        log::warn!("ACL SAVE failed: {error}");
        "ERR There was an error trying to save the ACLs. The server's log has the cause."
    })?;
    cx.reply.ok();
    Ok(())
}
