//! `INFO`. Each section is a function that adds fields to a report.

mod activity;
mod memory;
mod persistence;
mod replication;
mod server;

use std::fmt::{Display, Write};

use crate::commands::prelude::*;
use crate::engine::Core;

#[derive(Default)]
pub struct Report(String);

impl Report {
    fn add(&mut self, name: impl Display, value: impl Display) {
        let start = self.0.len();
        let _ = write!(self.0, "{name}:{value}");
        // A path or a host name must not be able to forge a field.
        if self.0[start..].contains(['\r', '\n']) {
            let line = self.0.split_off(start).replace(['\r', '\n'], " ");
            self.0.push_str(&line);
        }
        self.0.push_str("\r\n");
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Shown {
    ByName,
    WithAll,
    ByDefault,
}

struct Section {
    title: &'static str,
    shown: Shown,
    write: fn(&mut Core, &mut Report),
}

const SECTIONS: [Section; 14] = [
    Section {
        title: "Server",
        shown: Shown::ByDefault,
        write: server::server,
    },
    Section {
        title: "Clients",
        shown: Shown::ByDefault,
        write: activity::clients,
    },
    Section {
        title: "Memory",
        shown: Shown::ByDefault,
        write: memory::memory,
    },
    Section {
        title: "Persistence",
        shown: Shown::ByDefault,
        write: persistence::persistence,
    },
    Section {
        title: "Stats",
        shown: Shown::ByDefault,
        write: activity::stats,
    },
    Section {
        title: "Replication",
        shown: Shown::ByDefault,
        write: replication::replication,
    },
    Section {
        title: "CPU",
        shown: Shown::ByDefault,
        write: server::cpu,
    },
    Section {
        title: "Modules",
        shown: Shown::ByDefault,
        write: |_, _| {},
    },
    Section {
        title: "Commandstats",
        shown: Shown::WithAll,
        write: activity::commands,
    },
    Section {
        title: "Errorstats",
        shown: Shown::ByDefault,
        write: activity::errors,
    },
    Section {
        title: "Latencystats",
        shown: Shown::WithAll,
        write: activity::latencies,
    },
    Section {
        title: "Cluster",
        shown: Shown::ByDefault,
        write: |_, report| report.add("cluster_enabled", 0),
    },
    Section {
        title: "Keyspace",
        shown: Shown::ByDefault,
        write: memory::keyspace,
    },
    Section {
        title: "Debug",
        shown: Shown::ByName,
        write: activity::debug,
    },
];

pub fn info(cx: &mut Context, args: &mut Args) -> Outcome {
    let names = args.rest();
    let is_named = |name: &str| {
        names
            .iter()
            .any(|given| given.eq_ignore_ascii_case(name.as_bytes()))
    };
    let least = match (
        is_named("all") || is_named("everything"),
        names.is_empty() || is_named("default"),
    ) {
        (true, _) => Some(Shown::WithAll),
        (false, wants_default) => wants_default.then_some(Shown::ByDefault),
    };
    let text = report(&mut cx.core(), |section| {
        least.is_some_and(|least| section.shown >= least) || is_named(section.title)
    });
    cx.reply.text(text);
    Ok(())
}

/// The text of `INFO everything`.
pub fn everything(core: &mut Core) -> String {
    report(core, |_| true)
}

fn report(core: &mut Core, is_wanted: impl Fn(&Section) -> bool) -> String {
    let mut report = Report::default();
    for section in SECTIONS.iter().filter(|section| is_wanted(section)) {
        let _ = write!(
            report.0,
            "{}# {}\r\n",
            if report.0.is_empty() { "" } else { "\r\n" },
            section.title
        );
        (section.write)(core, &mut report);
    }
    report.0
}
