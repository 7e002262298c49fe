//! Puts changed directives into force. Most are read where they are used, and need nothing here.

use super::{Core, Engine, Hosting};
use crate::config::Config;

impl Core<'_> {
    /// Makes `config` the configuration: all of it, or on an error none.
    pub fn reconfigure(&mut self, config: Config) -> Result<(), String> {
        self.engine.hosting.check(&config)?;
        let old = std::mem::replace(&mut self.engine.config, config);
        let outcome = self.apply_changes(&old);
        if outcome.is_err() {
            let refused = std::mem::replace(&mut self.engine.config, old);
            if let Err(cause) = self.apply_changes(&refused) {
                log::warn!("Failed restoring the configuration after a refused change: {cause}");
            }
        }
        outcome
    }

    fn apply_changes(&mut self, old: &Config) -> Result<(), String> {
        self.io.reconfigure(old, &self.engine.config)?;
        self.storage_reconfigure(old)?;
        self.db.configure(&self.engine.config);
        let Engine { config, memory, .. } = self.engine;
        // Eviction must wait until the running command, or its transaction, has ended.
        memory.is_evicting |= config.maxmemory != old.maxmemory;
        if config.maxmemory_clients != old.maxmemory_clients {
            self.engine.recount_all_clients();
        }
        if self.engine.hosting == Hosting::OwnProcess {
            log::set_max_level(self.engine.config.loglevel.filter());
        }
        Ok(())
    }
}
