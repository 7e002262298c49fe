//! The sections about memory and what fills it.

use super::Report;
use crate::commands::server::memory::Breakdown;
use crate::config::Choice;
use crate::engine::scripts::Scripts;
use crate::engine::{Core, Hosting};
use crate::sys::usage;

impl Report {
    /// Adds a size, and the same again as people read it.
    fn add_size(&mut self, name: &str, bytes: usize) {
        self.add(name, bytes);
        let human = match bytes.checked_ilog(1024).unwrap_or(0).min(5) {
            0 => format!("{bytes}B"),
            power => format!(
                "{:.2}{}",
                bytes as f64 / 1024f64.powi(power as i32),
                ["K", "M", "G", "T", "P"][power as usize - 1]
            ),
        };
        self.add(format_args!("{name}_human"), human);
    }
}

pub fn memory(core: &mut Core, report: &mut Report) {
    let memory = Breakdown::measure(core.db, core.engine);
    let (engine, (fragmentation, fragmented_bytes)) = (&*core.engine, memory.fragmentation());
    report.add_size("used_memory", memory.used);
    report.add_size("used_memory_rss", memory.resident);
    report.add_size("used_memory_peak", memory.peak);
    report.add(
        "used_memory_peak_perc",
        format_args!("{:.2}%", memory.peak_percent()),
    );
    report.add("used_memory_overhead", memory.overhead());
    report.add("used_memory_startup", memory.at_start);
    report.add("used_memory_dataset", memory.dataset());
    report.add(
        "used_memory_dataset_perc",
        format_args!("{:.2}%", memory.dataset_percent()),
    );
    report.add("allocator_allocated", memory.used);
    report.add("allocator_resident", memory.resident);
    report.add_size("total_system_memory", usage::system_memory());
    scripts(&engine.scripts, report);
    report.add_size("maxmemory", engine.config.maxmemory);
    report.add("maxmemory_policy", engine.config.maxmemory_policy.name());
    report.add(
        "mem_fragmentation_ratio",
        format_args!("{fragmentation:.2}"),
    );
    report.add("mem_fragmentation_bytes", fragmented_bytes);
    report.add("mem_not_counted_for_evict", engine.uncounted_memory());
    report.add("mem_replication_backlog", memory.backlog);
    report.add(
        "mem_total_replication_buffers",
        memory.backlog + memory.replicas,
    );
    report.add("mem_clients_slaves", memory.replicas);
    report.add("mem_clients_normal", memory.clients);
    report.add("mem_cluster_links", 0);
    report.add("mem_aof_buffer", memory.aof_buffer);
    report.add(
        "mem_allocator",
        if engine.hosting == Hosting::OwnProcess {
            "mimalloc"
        } else {
            "host"
        },
    );
    report.add("active_defrag_running", 0);
    report.add("lazyfree_pending_objects", core.db.lazy_free_pending());
    report.add("lazyfreed_objects", core.db.lazy_freed());
}

fn scripts(
    Scripts {
        cache, libraries, ..
    }: &Scripts,
    report: &mut Report,
) {
    report.add_size("used_memory_lua", cache.vm_memory_usage());
    report.add("used_memory_vm_eval", cache.vm_memory_usage());
    report.add("used_memory_scripts_eval", cache.memory_usage());
    report.add("number_of_cached_scripts", cache.len());
    report.add("number_of_functions", libraries.function_count());
    report.add("number_of_libraries", libraries.iter().len());
    report.add("used_memory_vm_functions", libraries.vm_memory_usage());
    report.add_size(
        "used_memory_vm_total",
        cache.vm_memory_usage() + libraries.vm_memory_usage(),
    );
    report.add("used_memory_functions", libraries.memory_usage());
    report.add_size(
        "used_memory_scripts",
        cache.memory_usage() + libraries.memory_usage(),
    );
}

pub fn keyspace(core: &mut Core, report: &mut Report) {
    for (index, database) in core
        .db
        .databases()
        .iter()
        .enumerate()
        .filter(|(_, database)| !database.is_empty())
    {
        let (keys, expiring, hashes) = (
            database.len(),
            database.expiring(),
            database.with_expiring_members(),
        );
        let ttl = database.average_ttl(core.engine.clock.unix_millis());
        report.add(
            format_args!("db{index}"),
            format_args!("keys={keys},expires={expiring},avg_ttl={ttl},subexpiry={hashes}"),
        );
    }
}
