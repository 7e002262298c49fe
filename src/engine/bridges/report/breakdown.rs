//! What the memory is used for, as `INFO memory` and `MEMORY` show it.

use crate::engine::Core;
use crate::engine::clients::Role;
use crate::sys::{alloc, usage};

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
        stats.peak_memory = stats.peak_memory.max(used);

        let mut clients = 0;
        for client in engine.clients.iter() {
            if client.session.role != Role::Replica {
                let input = client.input_usage();
                clients += engine.client_memory(&client.session, &client.reply, input);
            }
        }
        let databases = self.db.databases().iter();
        Breakdown {
            used,
            peak: engine.observe.stats.peak_memory,
            resident: usage::resident_memory(),
            at_start: engine.memory.at_start(),
            clients,
            replicas,
            backlog,
            aof_buffer: engine.persistence.aof_buffer_memory(),
            scripts: engine.scripts.cache().memory_usage(),
            functions: engine.scripts.libraries().memory_usage(),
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
}

fn ratio(part: usize, whole: usize) -> f64 {
    if whole == 0 {
        return 0.0;
    }
    part as f64 / whole as f64
}
