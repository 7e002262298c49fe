//! The section about memory.

use super::breakdown::Breakdown;
use crate::config::Choice;
use crate::engine::Core;
use crate::engine::observe::report::{Fields, Value};
use crate::scripting::Scripts;
use crate::sys::usage;

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let memory = core.measure_memory();
    let engine = &*core.engine;
    let config = &engine.config;
    let fragmentation = Value::Decimal(memory.fragmentation_ratio(), 2);
    let allocator = if engine.process.hosting().owns_process() {
        "respd+mimalloc"
    } else {
        "host"
    };

    add_totals(&memory, fields);
    add_scripts(&engine.scripts, fields);
    fields
        .add_size("maxmemory", config.maxmemory)
        .metric("memory_max_bytes")
        .metric("config_maxmemory");
    fields
        .add("maxmemory_policy", config.maxmemory_policy.name())
        .instance_label();
    fields
        .add("mem_fragmentation_ratio", fragmentation)
        .metric("mem_fragmentation_ratio");
    fields
        .add("mem_fragmentation_bytes", memory.fragmentation_bytes())
        .metric("mem_fragmentation_bytes");
    fields.add("mem_not_counted_for_evict", core.uncounted_memory());
    fields.add("mem_replication_backlog", memory.backlog);
    fields.add(
        "mem_total_replication_buffers",
        memory.backlog + memory.replicas,
    );
    // The primary holds its stream back until we have loaded its snapshot.
    fields.add("mem_replica_full_sync_buffer", 0);
    fields
        .add("mem_clients_slaves", memory.replicas)
        .metric("mem_clients_slaves");
    fields
        .add("mem_clients_normal", memory.clients)
        .metric("mem_clients_normal");
    for buffer in ["output_buffer", "input_buffer", "input_buffer_peak"] {
        fields.add_with_suffix("mem_cluster_slot_migration_", buffer, 0);
    }
    fields.add("mem_cluster_links", 0);
    fields.add("mem_aof_buffer", memory.aof_buffer);
    fields.add("mem_allocator", allocator);
    fields.add(
        "mem_overhead_db_hashtable_rehashing",
        memory.outgoing_tables,
    );
    fields
        .add("active_defrag_running", engine.defrag.effort())
        .metric("active_defrag_running");
    fields
        .add("lazyfree_pending_objects", core.db.lazy_free_pending())
        .metric("lazyfree_pending_objects");
    fields.add("lazyfreed_objects", core.db.lazy_freed());
}

fn add_totals(memory: &Breakdown, fields: &mut Fields) {
    let of_peak = Value::Percent(memory.peak_percent());
    let of_dataset = Value::Percent(memory.dataset_percent());
    fields
        .add_size("used_memory", memory.used)
        .metric("memory_used_bytes");
    fields
        .add_size("used_memory_rss", memory.resident)
        .metric("memory_used_rss_bytes");
    fields
        .add_size("used_memory_peak", memory.peak)
        .metric("memory_used_peak_bytes");
    fields.add("used_memory_peak_time", memory.peak_time);
    fields.add("used_memory_peak_perc", of_peak);
    fields
        .add("used_memory_overhead", memory.overhead())
        .metric("memory_used_overhead_bytes");
    fields
        .add("used_memory_startup", memory.at_start)
        .metric("memory_used_startup_bytes");
    fields
        .add("used_memory_dataset", memory.dataset())
        .metric("memory_used_dataset_bytes");
    fields.add("used_memory_dataset_perc", of_dataset);
    add_allocator(memory, fields);
    fields.add_size("total_system_memory", usage::system_memory());
}

/// Pages that are given back leave at once, and so none is muzzy.
fn add_allocator(memory: &Breakdown, fields: &mut Fields) {
    let ratio = |ratio| Value::Decimal(ratio, 2);
    fields.add("allocator_allocated", memory.used);
    fields.add("allocator_active", memory.active());
    fields.add("allocator_resident", memory.resident_heap);
    fields.add("allocator_muzzy", 0);
    fields.add(
        "allocator_frag_ratio",
        ratio(memory.allocator_fragmentation_ratio()),
    );
    fields.add(
        "allocator_frag_bytes",
        memory.allocator_fragmentation_bytes(),
    );
    fields.add("allocator_rss_ratio", ratio(memory.allocator_rss_ratio()));
    fields.add("allocator_rss_bytes", memory.allocator_rss_bytes());
    fields.add("rss_overhead_ratio", ratio(memory.rss_overhead_ratio()));
    fields.add("rss_overhead_bytes", memory.rss_overhead_bytes());
}

fn add_scripts(scripts: &Scripts, fields: &mut Fields) {
    let cache = scripts.cache();
    let libraries = scripts.libraries();
    let outside_lua = cache.memory_usage() + libraries.memory_usage();
    fields
        .add_size("used_memory_lua", cache.vm_memory_usage())
        .metric("memory_used_lua_bytes");
    fields.add("used_memory_vm_eval", cache.vm_memory_usage());
    fields.add("used_memory_scripts_eval", cache.memory_usage());
    fields.add("number_of_cached_scripts", cache.len());
    fields.add("number_of_functions", libraries.function_count());
    fields.add("number_of_libraries", libraries.iter().len());
    fields.add("used_memory_vm_functions", libraries.vm_memory_usage());
    fields.add_size("used_memory_vm_total", scripts.vm_memory_usage());
    fields.add("used_memory_functions", libraries.memory_usage());
    fields
        .add_size("used_memory_scripts", outside_lua)
        .metric("memory_used_scripts_bytes");
}
