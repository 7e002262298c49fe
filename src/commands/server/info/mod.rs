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

struct Section {
    title: &'static str,
    is_default: bool,
    write: fn(&mut Core, &mut Report),
}

const SECTIONS: [Section; 13] = [
    Section { title: "Server", is_default: true, write: server::server },
    Section { title: "Clients", is_default: true, write: activity::clients },
    Section { title: "Memory", is_default: true, write: memory::memory },
    Section { title: "Persistence", is_default: true, write: persistence::persistence },
    Section { title: "Stats", is_default: true, write: activity::stats },
    Section { title: "Replication", is_default: true, write: replication::replication },
    Section { title: "CPU", is_default: true, write: server::cpu },
    Section { title: "Modules", is_default: true, write: |_, _| {} },
    Section { title: "Commandstats", is_default: false, write: activity::commands },
    Section { title: "Errorstats", is_default: true, write: activity::errors },
    Section { title: "Latencystats", is_default: false, write: activity::latencies },
    Section { title: "Cluster", is_default: true, write: |_, report| report.add("cluster_enabled", 0) },
    Section { title: "Keyspace", is_default: true, write: memory::keyspace },
];

pub fn info(cx: &mut Context, args: &mut Args) -> Outcome {
    let names = args.rest();
    let is_named = |name: &str| names.iter().any(|given| given.eq_ignore_ascii_case(name.as_bytes()));
    let (wants_all, wants_default) =
        (is_named("all") || is_named("everything"), names.is_empty() || is_named("default"));
    let text = report(&mut cx.core(), |section| {
        wants_all || (wants_default && section.is_default) || is_named(section.title)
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
        let _ = write!(report.0, "{}# {}\r\n", if report.0.is_empty() { "" } else { "\r\n" }, section.title);
        (section.write)(core, &mut report);
    }
    report.0
}
