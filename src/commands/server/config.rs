//! `CONFIG`.

use std::collections::BTreeMap;

use crate::commands::prelude::*;
use crate::config::{DIRECTIVES, Directive, Traits, rewrite};
use crate::engine::observe::stats::Stats;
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
    let matcher = glob::Matcher::default();
    let mut found = BTreeMap::new();
    for pattern in args.rest().iter() {
        for directive in DIRECTIVES {
            for name in directive.names {
                let is_match = if directive.traits.contains(Traits::HIDDEN) {
                    pattern.eq_ignore_ascii_case(name.as_bytes())
                } else {
                    matcher.matches_ignoring_case(pattern, name.as_bytes())
                };
                if is_match {
                    found.insert(name, directive);
                }
            }
        }
        matcher.check()?;
    }
    cx.reply.map(found.len());
    for (name, directive) in found {
        cx.reply.field(name).bulk(directive.get(&cx.engine.config));
    }
    Ok(())
}

/// One pair of `CONFIG SET`.
struct Change<'a> {
    directive: &'static Directive,
    /// As the client wrote it.
    name: &'a [u8],
    value: &'a [u8],
}

fn set(cx: &mut Context, args: &mut Args) -> Outcome {
    redact_secrets(cx, args);
    let changes = parse_changes(cx, args)?;
    let mut config = cx.engine.config.clone();
    for change in &changes {
        if let Err(cause) = change.directive.set(&mut config, change.value) {
            return Err(failed(change.name, &cause));
        }
    }
    let reload_tls = changes.iter().any(|change| change.directive.is_for_tls());
    if let Err(refusal) = cx.core().reconfigure(config, reload_tls) {
        let at_fault = changes
            .iter()
            .find(|change| refusal.is_about(change.directive))
            .or(changes.first());
        let name = at_fault.map(|change| change.name).unwrap_or_default();
        return Err(failed(name, &refusal.cause));
    }
    for Change { directive, .. } in changes {
        if directive.traits.contains(Traits::INERT) {
            log::info!("'{}' has no effect in respd", directive.name());
        }
        // ACL may have changed the password, so even the same value must be put into force.
        if directive.name() == "requirepass" {
            let password = &cx.engine.config.requirepass;
            cx.engine.acl.set_default_password(password);
        }
    }
    cx.reply.ok();
    Ok(())
}

fn redact_secrets(cx: &mut Context, args: &Args) {
    for (index, name) in args.request().iter().enumerate().skip(2).step_by(2) {
        if let Some(directive) = Directive::find(name)
            && directive.traits.contains(Traits::SECRET)
        {
            cx.redact(index + 1);
        }
    }
}

fn parse_changes<'a>(cx: &Context, args: &mut Args<'a>) -> Outcome<Vec<Change<'a>>> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let mut changes: Vec<Change> = Vec::new();
    while let Some(name) = args.optional() {
        let Some(directive) = Directive::find(name) else {
            let problem = b"ERR Unknown option or number of arguments for CONFIG SET - '";
            return Err(Error::join(&[problem, name, b"'"]));
        };
        check_settable(cx, directive, name)?;
        let is_same = |earlier: &Change| std::ptr::eq(earlier.directive, directive);
        if changes.iter().any(is_same) {
            return Err(failed(name, "duplicate parameter"));
        }
        changes.push(Change {
            directive,
            name,
            value: args.bytes()?,
        });
    }
    Ok(changes)
}

fn check_settable(cx: &Context, directive: &Directive, name: &[u8]) -> Outcome {
    if directive.traits.contains(Traits::FIXED) {
        return Err(failed(name, "can't set immutable config"));
    }
    if directive.traits.contains(Traits::PROTECTED)
        && !cx.is_enabled(cx.engine.config.enable_protected_configs)
    {
        return Err(failed(name, "can't set protected config"));
    }
    let persistence = &cx.engine.persistence;
    let is_loading = persistence.is_loading() || persistence.is_loading_async();
    if is_loading && matches!(directive.name(), "appendonly" | "dir") {
        return Err(Error::LOADING);
    }
    Ok(())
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
    let Some(path) = &config.file else {
        return Err("ERR The server is running without a config file".into());
    };
    let mut users = Vec::new();
    if config.aclfile.is_empty() {
        for user in cx.engine.acl.users() {
            users.push(user.borrow().describe());
        }
    }
    if let Err(cause) = rewrite::rewrite(path, config, users, everything) {
        log::warn!("The configuration file was not rewritten: {cause}");
        return Err(format!("ERR Rewriting config file: {cause}").into());
    }
    log::info!("The configuration file has been rewritten");
    cx.reply.ok();
    Ok(())
}

fn resetstat(cx: &mut Context, _: &mut Args) -> Outcome {
    let engine = &mut *cx.engine;
    engine.observe.stats = Stats::new(engine.commands.all().len());
    engine.acl.log.totals = Default::default();
    engine.persistence.reset_counters();
    engine.replication.reset_counters();
    engine.scripts.reset_counters();
    cx.db.keyspace_mut().reset_counters();
    cx.reply.ok();
    Ok(())
}
