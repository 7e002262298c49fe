//! `INFO`.

use crate::commands::prelude::*;
use crate::engine::observe::report::Shown;

pub fn info(cx: &mut Context, args: &mut Args) -> Outcome {
    let names = args.rest();
    let is_named = |name: &str| {
        let name = name.as_bytes();
        names.iter().any(|given| given.eq_ignore_ascii_case(name))
    };
    let wants_all = is_named("all") || is_named("everything");
    let wants_default = wants_all || names.is_empty() || is_named("default");
    let report = cx.core().report(|title, shown| match shown {
        Shown::ByDefault if wants_default => true,
        Shown::WithAll if wants_all => true,
        _ => is_named(title),
    });
    cx.reply.text(report.to_string());
    Ok(())
}
