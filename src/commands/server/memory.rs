//! `MEMORY`, and the breakdown that `INFO memory` shares with it.

use crate::commands::prelude::*;
use crate::engine::clients::Client;
use crate::engine::{Engine, Hosting};
use crate::keyspace::Keyspace;
use crate::sys::{alloc, usage};

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "server", categories: Categories::empty(), commands: &[
    Command::container("memory", &[
        Command::new("usage", -3, memory_usage).flags(&[READONLY]).keys(&[key(2, &[RO])])
            .doc("4.0.0", "key [SAMPLES count:int]", "Estimates the bytes of a key and its value."),
        Command::new("stats", 2, stats)
            .doc("4.0.0", "", "Says what the memory is used for.").tips(tips::REPORT_PER_SHARD),
        Command::new("doctor", 2, doctor)
            .doc("4.0.0", "", "Points out wasted memory.").tips(tips::REPORT_PER_SHARD),
        Command::new("malloc-stats", 2, malloc_stats)
            .doc("4.0.0", "", "Gives the allocator's figures.").tips(tips::REPORT_PER_SHARD),
        Command::new("purge", 2, purge)
            .doc("4.0.0", "", "Gives unused pages back to the system.")
            .tips(tips::EVERY_SHARD),
    ]).doc("4.0.0", "", "Looks at the use of memory."),
]};

/// Bytes by purpose.
pub struct Breakdown {
    pub used: usize,
    pub peak: usize,
    pub resident: usize,
    pub at_start: usize,
    pub clients: usize,
    pub replicas: usize,
    pub backlog: usize,
    pub aof_buffer: usize,
    pub scripts: usize,
    pub functions: usize,
    pub tables: usize,
}

impl Breakdown {
    pub fn measure(db: &Keyspace, engine: &mut Engine) -> Self {
        engine.collect_feed();
        let (backlog, replicas) = match engine.replication_memory() {
            (backlog, rounding) if engine.replication.replicas.is_empty() => {
                (backlog + rounding, 0)
            }
            parts => parts,
        };
        let used = alloc::used_memory();
        engine.stats.peak_memory = engine.stats.peak_memory.max(used);
        let clients = engine
            .clients
            .iter()
            .filter(|client| client.session.role != Role::Replica);
        let held = |client: &Client| {
            engine.client_memory(&client.session, &client.reply, client.input_usage())
        };
        Self {
            used,
            peak: engine.stats.peak_memory,
            resident: usage::resident_memory(),
            at_start: engine.memory.at_start,
            clients: clients.map(held).sum(),
            replicas,
            backlog,
            aof_buffer: engine
                .effects
                .aof
                .as_ref()
                .map_or(0, |sink| sink.memory_usage()),
            scripts: engine.scripts.cache.memory_usage(),
            functions: engine.scripts.libraries.memory_usage(),
            tables: db
                .databases()
                .iter()
                .map(|database| database.memory_usage())
                .sum(),
        }
    }

    pub fn overhead(&self) -> usize {
        self.at_start
            + self.clients
            + self.replicas
            + self.backlog
            + self.aof_buffer
            + self.scripts
            + self.functions
            + self.tables
    }

    pub fn dataset(&self) -> usize {
        self.used.saturating_sub(self.overhead())
    }

    pub fn dataset_percent(&self) -> f64 {
        100.0 * ratio(self.dataset(), self.used.saturating_sub(self.at_start))
    }

    pub fn peak_percent(&self) -> f64 {
        100.0 * ratio(self.used, self.peak)
    }

    /// Resident memory over used memory, and their difference.
    pub fn fragmentation(&self) -> (f64, i64) {
        (
            ratio(self.resident, self.used),
            self.resident as i64 - self.used as i64,
        )
    }
}

fn ratio(part: usize, whole: usize) -> f64 {
    if whole == 0 {
        0.0
    } else {
        part as f64 / whole as f64
    }
}

fn memory_usage(cx: &mut Context, args: &mut Args) -> Outcome {
    /// A key's share of the table, at its average load.
    const SLOT: usize = 16;
    let (key, mut samples) = (args.bytes()?, 5);
    while args.accept("SAMPLES") {
        samples = usize::try_from(args.integer()?).map_err(|_| Error::SYNTAX)?;
    }
    args.end()?;
    match cx.db.find_or_expire(key) {
        Some(entry) => cx.reply.count(entry.memory_usage(samples) + SLOT),
        None => cx.reply.null(),
    }
    Ok(())
}

fn stats(cx: &mut Context, _: &mut Args) -> Outcome {
    let (memory, keys) = (
        Breakdown::measure(cx.db.keyspace(), cx.engine),
        cx.db.keyspace().key_count(),
    );
    let parts = [
        ("peak.allocated", memory.peak),
        ("total.allocated", memory.used),
        ("startup.allocated", memory.at_start),
        ("replication.backlog", memory.backlog),
        ("clients.slaves", memory.replicas),
        ("clients.normal", memory.clients),
        ("cluster.links", 0),
        ("aof.buffer", memory.aof_buffer),
        ("lua.caches", memory.scripts),
        ("functions.caches", memory.functions),
        ("overhead.total", memory.overhead()),
        ("keys.count", keys),
        (
            "keys.bytes-per-key",
            memory
                .used
                .saturating_sub(memory.at_start)
                .checked_div(keys)
                .unwrap_or(0),
        ),
        ("dataset.bytes", memory.dataset()),
        ("allocator.allocated", memory.used),
        ("allocator.resident", memory.resident),
    ];
    let databases = cx
        .db
        .keyspace()
        .databases()
        .iter()
        .enumerate()
        .filter(|(_, database)| !database.is_empty());
    cx.reply.map(parts.len() + databases.clone().count() + 4);
    parts
        .iter()
        .for_each(|(name, bytes)| cx.reply.field(name).count(*bytes));
    for (index, database) in databases {
        cx.reply.field(&format!("db.{index}")).map(2);
        cx.reply
            .field("overhead.hashtable.main")
            .count(database.memory_usage());
        // Expiry has no table of its own.
        cx.reply.field("overhead.hashtable.expires").count(0);
    }
    cx.reply
        .field("dataset.percentage")
        .double(memory.dataset_percent());
    cx.reply
        .field("peak.percentage")
        .double(memory.peak_percent());
    cx.reply
        .field("fragmentation")
        .double(memory.fragmentation().0);
    cx.reply
        .field("fragmentation.bytes")
        .integer(memory.fragmentation().1);
    Ok(())
}

fn doctor(cx: &mut Context, _: &mut Args) -> Outcome {
    const NOTABLE: usize = 32 << 20;
    let memory = Breakdown::measure(cx.db.keyspace(), cx.engine);
    let findings = [
        (
            memory.peak > NOTABLE + memory.used * 3 / 2,
            "Peak memory was far above the present use; some of it may stay resident.",
        ),
        (
            memory.resident > NOTABLE + memory.used * 7 / 5,
            "Resident memory is well above the memory in use; try MEMORY PURGE.",
        ),
        (
            memory.clients > NOTABLE,
            "Clients hold much memory; CLIENT LIST shows which, and maxmemory-clients limits it.",
        ),
        (
            memory.replicas > NOTABLE,
            "Replicas are far behind; check their links.",
        ),
        (
            memory.scripts > NOTABLE,
            "Cached scripts hold much memory; pass values as arguments, not in the text.",
        ),
    ];
    let report: String = findings
        .iter()
        .filter(|finding| finding.0)
        .map(|finding| format!("{}\n", finding.1))
        .collect();
    cx.reply.text(if report.is_empty() {
        "No memory problem was found.\n"
    } else {
        &report
    });
    Ok(())
}

fn malloc_stats(cx: &mut Context, _: &mut Args) -> Outcome {
    let memory = Breakdown::measure(cx.db.keyspace(), cx.engine);
    cx.reply.text(format!(
        "allocated: {}\npeak: {}\nresident: {}\n",
        memory.used, memory.peak, memory.resident
    ));
    Ok(())
}

fn purge(cx: &mut Context, _: &mut Args) -> Outcome {
    if cx.engine.hosting == Hosting::Embedded {
        return Err("ERR the allocator belongs to the host of this embedded server".into());
    }
    alloc::release_free_pages(true);
    cx.reply.ok();
    Ok(())
}
