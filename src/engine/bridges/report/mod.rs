//! Gathers the report behind `INFO` and `/metrics` from the owners of its facts.

mod breakdown;
mod clients;
mod commands;
mod cpu;
mod keysizes;
mod keyspace;
mod memory;
mod persistence;
mod replication;
mod server;
mod stats;

use crate::engine::observe::prometheus;
use crate::engine::observe::report::Shown::{self, ByDefault, OnlyByName, WithAll};
use crate::engine::observe::report::{Fields, Report};
use crate::engine::{Core, Engine};

type Gather = fn(&mut Core, &mut Fields);

const MEMORY: &str = "Memory";

const SECTIONS: &[(&str, Shown, Gather)] = &[
    ("Server", ByDefault, server::gather),
    ("Clients", ByDefault, clients::gather),
    (MEMORY, ByDefault, memory::gather),
    ("Persistence", ByDefault, persistence::gather),
    ("Threads", ByDefault, server::gather_threads),
    ("Stats", ByDefault, stats::gather),
    ("Replication", ByDefault, replication::gather),
    ("CPU", ByDefault, cpu::gather),
    ("Hotkeys", ByDefault, cpu::gather_hot_keys),
    ("Modules", ByDefault, |_, _| {}),
    ("Commandstats", WithAll, commands::gather_calls),
    ("Errorstats", ByDefault, commands::gather_errors),
    ("Latencystats", WithAll, commands::gather_latencies),
    ("Cluster", ByDefault, server::gather_cluster),
    ("Keyspace", ByDefault, keyspace::gather),
    ("Keysizes", ByDefault, keysizes::gather),
    ("Debug", OnlyByName, stats::gather_debug),
];

impl Core<'_> {
    /// Gathers only the sections that `is_wanted` picks, by their titles or by how they are shown.
    pub fn report(&mut self, is_wanted: impl Fn(&str, Shown) -> bool) -> Report {
        // The other sections take memory, which must not show in this one.
        let mut memory = is_wanted(MEMORY, ByDefault).then(|| self.gather(memory::gather));
        let mut report = Report::default();
        for &(title, shown, gather) in SECTIONS {
            if is_wanted(title, shown) {
                let gathered = memory.take_if(|_| title == MEMORY);
                report.add_section(title, gathered.unwrap_or_else(|| self.gather(gather)));
            }
        }
        report
    }

    fn gather(&mut self, gather: Gather) -> Fields {
        let mut fields = Fields::default();
        gather(self, &mut fields);
        fields
    }

    /// The body of `/metrics`.
    pub fn metrics_text(&mut self) -> String {
        prometheus::render(&self.report(|_, _| true))
    }
}

impl Engine {
    /// Why `/healthz` must fail, if it must.
    pub fn why_unready(&self) -> Option<&'static str> {
        if let Some(summary) = self.replication.obstacle_summary() {
            Some(summary)
        } else if self.persistence.is_loading() {
            Some("loading")
        } else if self.scripts.is_busy() {
            Some("busy with a script")
        } else if self.replication.is_link_down() && !self.config.replica_serve_stale_data {
            Some("the link to the primary is down")
        } else if self.shutdown.is_pending() {
            Some("shutting down")
        } else {
            None
        }
    }
}
