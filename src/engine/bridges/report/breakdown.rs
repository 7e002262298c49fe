//! What the memory is used for, as `INFO memory` and `MEMORY` show it.

use crate::collections::table::ArrayShape;
use crate::engine::Core;
use crate::engine::clients::Role;
use crate::sys::alloc::{self, Heap, Waste};
use crate::sys::usage;

/// Bytes by purpose.
pub struct Breakdown {
    pub used: usize,
    pub peak: usize,
    /// A Unix second.
    pub peak_time: i64,
    pub resident: usize,
    /// The part of that which the allocator holds, in use or not.
    pub resident_heap: usize,
    pub waste: Waste,
    pub at_start: usize,
    pub clients: usize,
    pub replicas: usize,
    pub backlog: usize,
    pub aof_buffer: usize,
    pub scripts: usize,
    pub functions: usize,
    pub tables: usize,
    /// The part of that which is being emptied by a resize, and how many tables are at that.
    pub outgoing_tables: usize,
    pub resizing_tables: usize,
}

impl Core<'_> {
    pub fn measure_memory(&mut self) -> Breakdown {
        let engine = &mut *self.engine;
        let replication = engine.replication_memory();
        let mut backlog = replication.backlog;
        let mut replicas = replication.for_replicas;
        if !engine.replication.has_replicas() {
            // What is held beyond the backlog's size is then only the rest of a block.
            backlog += replicas;
            replicas = 0;
        }

        let used = alloc::used_memory();
        let stats = &mut engine.observe.stats;
        stats.note_memory(used, engine.clock.unix_seconds());

        let mut clients = 0;
        for client in engine.clients.iter() {
            if client.session.role != Role::Replica {
                let input = client.input_usage();
                clients += engine.client_memory(&client.session, &client.reply, input);
            }
        }
        let databases = self.db.databases().iter();
        let outgoing = databases
            .clone()
            .filter_map(|database| database.shape().nth(1));
        let resident = usage::resident_memory();
        Breakdown {
            used,
            peak: engine.observe.stats.peak_memory,
            peak_time: engine.observe.stats.peak_memory_time,
            resident: resident.all,
            resident_heap: resident.heap,
            waste: alloc::own_heap().map(Heap::waste).unwrap_or_default(),
            at_start: engine.memory.at_start(),
            clients,
            replicas,
            backlog,
            aof_buffer: engine.persistence.aof_buffer_memory(),
            scripts: engine.scripts.cache().memory_usage(),
            functions: engine.scripts.libraries().memory_usage(),
            outgoing_tables: outgoing.clone().map(bucket_bytes).sum(),
            resizing_tables: outgoing.count(),
            tables: databases.map(|database| database.memory_usage()).sum(),
        }
    }
}

impl Breakdown {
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

    pub fn since_start(&self) -> usize {
        self.used.saturating_sub(self.at_start)
    }

    pub fn dataset_percent(&self) -> f64 {
        100.0 * ratio(self.dataset(), self.since_start())
    }

    pub fn peak_percent(&self) -> f64 {
        100.0 * ratio(self.used, self.peak)
    }

    pub fn fragmentation_ratio(&self) -> f64 {
        ratio(self.resident, self.used)
    }

    pub fn fragmentation_bytes(&self) -> i64 {
        self.resident as i64 - self.used as i64
    }

    /// What is allocated, with the free blocks that lie among it.
    pub fn active(&self) -> usize {
        self.used + self.waste.holes
    }

    pub fn allocator_fragmentation_ratio(&self) -> f64 {
        ratio(self.active(), self.used)
    }

    pub fn allocator_fragmentation_bytes(&self) -> usize {
        self.waste.holes
    }

    /// The allocator's pages that are resident, against those that are active.
    pub fn allocator_rss_ratio(&self) -> f64 {
        ratio(self.resident_heap, self.active())
    }

    pub fn allocator_rss_bytes(&self) -> i64 {
        self.resident_heap as i64 - self.active() as i64
    }

    /// All that is resident, against the allocator's part.
    pub fn rss_overhead_ratio(&self) -> f64 {
        ratio(self.resident, self.resident_heap)
    }

    pub fn rss_overhead_bytes(&self) -> usize {
        self.resident - self.resident_heap
    }
}

fn bucket_bytes(array: ArrayShape) -> usize {
    const CACHE_LINE: usize = 64;
    array.buckets * CACHE_LINE
}

fn ratio(part: usize, whole: usize) -> f64 {
    if whole == 0 {
        return 0.0;
    }
    part as f64 / whole as f64
}
