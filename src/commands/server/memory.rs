//! `MEMORY`.

use crate::commands::prelude::*;
use crate::sys::alloc;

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

fn memory_usage(cx: &mut Context, args: &mut Args) -> Outcome {
    /// A key's share of the table, at its average load.
    const SLOT: usize = 16;
    let key = args.bytes()?;
    let mut samples = 5;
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
    let memory = cx.core().measure_memory();
    let keyspace = cx.db.keyspace();
    let keys = keyspace.key_count();
    let bytes_per_key = memory.since_start().checked_div(keys).unwrap_or(0);
    let totals = [
        ("peak.allocated", memory.peak),
        ("total.allocated", memory.used),
        ("startup.allocated", memory.at_start),
        ("replication.backlog", memory.backlog),
        ("replica.fullsync.buffer", 0),
        ("clients.slaves", memory.replicas),
        ("clients.normal", memory.clients),
        ("cluster.links", 0),
        ("aof.buffer", memory.aof_buffer),
        ("lua.caches", memory.scripts),
        ("functions.caches", memory.functions),
        ("script.VMs", cx.engine.scripts.vm_memory_usage()),
        ("overhead.db.hashtable.lut", memory.tables),
        ("overhead.db.hashtable.rehashing", memory.outgoing_tables),
        ("overhead.total", memory.overhead()),
        ("db.dict.rehashing.count", memory.resizing_tables),
        ("keys.count", keys),
        ("keys.bytes-per-key", bytes_per_key),
        ("dataset.bytes", memory.dataset()),
        ("allocator.allocated", memory.used),
        ("allocator.active", memory.active()),
        ("allocator.resident", memory.resident_heap),
        ("allocator.muzzy", 0),
        (
            "allocator-fragmentation.bytes",
            memory.allocator_fragmentation_bytes(),
        ),
        ("rss-overhead.bytes", memory.rss_overhead_bytes()),
    ];
    let ratios = [
        ("dataset.percentage", memory.dataset_percent()),
        ("peak.percentage", memory.peak_percent()),
        (
            "allocator-fragmentation.ratio",
            memory.allocator_fragmentation_ratio(),
        ),
        ("allocator-rss.ratio", memory.allocator_rss_ratio()),
        ("rss-overhead.ratio", memory.rss_overhead_ratio()),
        ("fragmentation", memory.fragmentation_ratio()),
    ];
    let mut databases: Vec<_> = keyspace.databases().iter().enumerate().collect();
    databases.retain(|(_, database)| !database.is_empty());

    let reply = &mut *cx.reply;
    reply.map(totals.len() + databases.len() + ratios.len() + 2);
    for (name, total) in totals {
        reply.field(name).count(total);
    }
    for (index, database) in databases {
        let table = database.memory_usage();
        reply.field(&format!("db.{index}")).map(2);
        reply.field("overhead.hashtable.main").count(table);
        // Expiry has no table of its own.
        reply.field("overhead.hashtable.expires").count(0);
    }
    for (name, ratio) in ratios {
        reply.field(name).double(ratio);
    }
    let inactive = memory.allocator_rss_bytes();
    reply.field("allocator-rss.bytes").integer(inactive);
    let fragmented = memory.fragmentation_bytes();
    reply.field("fragmentation.bytes").integer(fragmented);
    Ok(())
}

fn doctor(cx: &mut Context, _: &mut Args) -> Outcome {
    const NOTABLE: usize = 32 << 20;
    let memory = cx.core().measure_memory();
    let mut findings = String::new();
    if memory.peak > NOTABLE + memory.used * 3 / 2 {
        findings += "Peak memory was far above the present use; some of it may stay resident.\n";
    }
    if memory.resident > NOTABLE + memory.used * 7 / 5 {
        findings += "Resident memory is well above the memory in use; check that activedefrag is \
                     on, and try MEMORY PURGE.\n";
    }
    if memory.clients > NOTABLE {
        findings += "Clients hold much memory; CLIENT LIST shows which, and maxmemory-clients \
                     limits it.\n";
    }
    if memory.replicas > NOTABLE {
        findings += "Replicas are far behind; check their links.\n";
    }
    if memory.scripts > NOTABLE {
        findings += "Cached scripts hold much memory; pass values as arguments, not in the text.\n";
    }
    if findings.is_empty() {
        findings += "No memory problem was found.\n";
    }
    cx.reply.text(findings);
    Ok(())
}

fn malloc_stats(cx: &mut Context, _: &mut Args) -> Outcome {
    let memory = cx.core().measure_memory();
    let lines = [
        ("allocated", memory.used),
        ("peak", memory.peak),
        ("resident", memory.resident),
        ("free in used slabs", memory.waste.holes),
        ("reclaimable by defragmentation", memory.waste.reclaimable),
        ("free slabs still resident", memory.waste.dirty),
    ];
    let lines = lines.map(|(name, bytes)| format!("{name}: {bytes}\n"));
    cx.reply.text(lines.concat());
    Ok(())
}

fn purge(cx: &mut Context, _: &mut Args) -> Outcome {
    if !cx.engine.process.hosting().owns_process() {
        return Err("ERR the allocator belongs to the host of this embedded server".into());
    }
    alloc::release_free_pages();
    cx.reply.ok();
    Ok(())
}
