//! `CONFIG`.

use std::collections::BTreeMap;

use crate::commands::prelude::*;
use crate::config::{DIRECTIVES, Directive, Traits, rewrite};
use crate::engine::stats::Stats;
use crate::text::glob;

const FLAGS: Flags = Flags::of(&[ADMIN, NO_SCRIPT, LOADING, STALE]);

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::container("config", &[
        Command::new("get", -3, get).flags(&[FLAGS])
            .doc("2.0.0", "pattern...", "Gives the directives whose names match."),
        Command::new("set", -4, set).flags(&[FLAGS])
            .doc("2.0.0", "(directive value)...", "Changes directives: all of them, or none.").tips(tips::EVERY_NODE),
        Command::new("rewrite", 2, rewrite).flags(&[FLAGS])
            .doc("2.8.0", "", "Brings the configuration file up to date.").tips(tips::EVERY_NODE),
        Command::new("resetstat", 2, resetstat).flags(&[FLAGS])
            .doc("2.0.0", "", "Sets the counters of INFO to zero.").tips(tips::EVERY_NODE),
    ]).doc("2.0.0", "", "Reads and changes the configuration."),
]};

fn get(cx: &mut Context, args: &mut Args) -> Outcome {
    super::check_name_count(args)?;
    let (mut found, matcher) = (BTreeMap::new(), glob::Matcher::default());
    for pattern in args.rest().iter() {
        for directive in DIRECTIVES {
            let is_named = |name: &&&str| match directive.traits.contains(Traits::HIDDEN) {
                true => pattern.eq_ignore_ascii_case(name.as_bytes()),
                false => matcher.matches_ignoring_case(pattern, name.as_bytes()),
            };
            found.extend(
                directive
                    .names
                    .iter()
                    .filter(is_named)
                    .map(|name| (name, directive)),
            );
        }
        matcher.check()?;
    }
    cx.reply.map(found.len());
    found
        .iter()
        .for_each(|(name, directive)| cx.reply.field(name).bulk(directive.get(&cx.engine.config)));
    Ok(())
}

fn set(cx: &mut Context, args: &mut Args) -> Outcome {
    let request = args.request();
    for (index, name) in request.iter().enumerate().skip(2).step_by(2) {
        if Directive::find(name).is_some_and(|directive| directive.traits.contains(Traits::SECRET))
        {
            cx.redact(index + 1);
        }
    }
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let mut changes: Vec<(&Directive, &[u8], &[u8])> = Vec::new();
    while let Some(name) = args.optional() {
        let unknown = || {
            Error::join(&[
                b"ERR Unknown option or number of arguments for CONFIG SET - '",
                name,
                b"'",
            ])
        };
        let directive = Directive::find(name).ok_or_else(unknown)?;
        check_settable(cx, directive, name)?;
        if changes
            .iter()
            .any(|(earlier, ..)| std::ptr::eq(*earlier, directive))
        {
            return Err(failed(name, "duplicate parameter"));
        }
        changes.push((directive, name, args.bytes()?));
    }
    let mut config = cx.engine.config.clone();
    for (directive, name, value) in &changes {
        directive
            .set(&mut config, value)
            .map_err(|cause| failed(name, &cause))?;
    }
    let reload_tls = changes
        .iter()
        .any(|(directive, ..)| directive.name().starts_with("tls-"));
    cx.core()
        .reconfigure(config, reload_tls)
        .map_err(|(suspect, cause)| {
            let blamed = changes
                .iter()
                .find(|(directive, ..)| directive.name().contains(suspect));
            failed(
                blamed.or(changes.first()).map_or(&[], |(_, name, _)| name),
                &cause,
            )
        })?;
    for (directive, ..) in changes {
        if directive.traits.contains(Traits::INERT) {
            log::info!("'{}' has no effect in respd", directive.name());
        }
        // ACL may have changed the password, so even the same value must be put into force.
        if directive.name() == "requirepass" {
            cx.engine
                .acl
                .set_default_password(&cx.engine.config.requirepass);
        }
    }
    cx.reply.ok();
    Ok(())
}

fn check_settable(cx: &Context, directive: &Directive, name: &[u8]) -> Outcome {
    if directive.traits.contains(Traits::FIXED) {
        Err(failed(name, "can't set immutable config"))
    } else if directive.traits.contains(Traits::PROTECTED)
        && !cx.is_enabled(cx.engine.config.enable_protected_configs)
    {
        Err(failed(name, "can't set protected config"))
    } else if (cx.engine.status.loading || cx.engine.status.async_loading)
        && matches!(directive.name(), "appendonly" | "dir")
    {
        Err(Error::LOADING)
    } else {
        Ok(())
    }
}

fn failed(name: &[u8], cause: &str) -> Error {
    Error::join(&[
        b"ERR CONFIG SET failed (possibly related to argument '",
        name,
        b"') - ",
        cause.as_bytes(),
    ])
}

fn rewrite(cx: &mut Context, _: &mut Args) -> Outcome {
    rewrite_file(cx, false)
}

/// With `everything`, directives at their default are written too.
pub fn rewrite_file(cx: &mut Context, everything: bool) -> Outcome {
    let config = &cx.engine.config;
    let path = config
        .file
        .as_ref()
        .ok_or("ERR The server is running without a config file")?;
    let users = cx
        .engine
        .acl
        .users()
        .filter(|_| config.aclfile.is_empty())
        .map(|user| user.borrow().describe());
    rewrite::rewrite(path, config, users.collect(), everything).map_err(|cause| {
        log::warn!("The configuration file was not rewritten: {cause}");
        format!("ERR Rewriting config file: {cause}")
    })?;
    log::info!("The configuration file has been rewritten");
    cx.reply.ok();
    Ok(())
}

fn resetstat(cx: &mut Context, _: &mut Args) -> Outcome {
    cx.engine.stats = Stats::new(cx.engine.commands.all().len());
    cx.engine.acl.log.totals = Default::default();
    cx.db.keyspace_mut().reset_counters();
    cx.reply.ok();
    Ok(())
}
