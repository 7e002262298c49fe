//! Puts changed directives into force. Most are read where they are used, and need nothing here.

use std::mem;

use crate::config::Config;
use crate::engine::clients::Usage;
use crate::engine::{Core, Engine, Refusal};

impl Core<'_> {
    /// Makes `config` the configuration: all of it, or on an error none. With `reload_tls`, the
    /// certificates are read again even if their names are the same.
    pub fn reconfigure(&mut self, config: Config, reload_tls: bool) -> Result<(), Refusal> {
        self.engine.process.hosting().check(&config)?;
        let old = mem::replace(&mut self.engine.config, config);
        let outcome = self.apply_changes(&old, reload_tls);
        if outcome.is_err()
            && let Err(refusal) = self.roll_back(old, reload_tls)
        {
            let cause = refusal.cause;
            log::warn!("Failed restoring the configuration after a refused change: {cause}");
        }
        outcome
    }

    fn roll_back(&mut self, old: Config, reload_tls: bool) -> Result<(), Refusal> {
        let refused = mem::replace(&mut self.engine.config, old);
        self.apply_changes(&refused, false)?;
        // The certificates come last, so that a failure to read them cannot leave the ports closed.
        let config = &self.engine.config;
        self.io.reconfigure(config, config, reload_tls)
    }

    fn apply_changes(&mut self, old: &Config, reload_tls: bool) -> Result<(), Refusal> {
        self.engine.apply_maxclients(old)?;
        self.io.reconfigure(old, &self.engine.config, reload_tls)?;
        self.engine
            .configure_process()
            .map_err(|cause| Refusal::of("oom-score-adj", cause))?;
        self.reconfigure_persistence(old)
            .map_err(|cause| Refusal::of("appendonly", cause))?;
        self.db.configure(&self.engine.config);

        let engine = &mut *self.engine;
        if engine.config.maxmemory != old.maxmemory {
            engine.memory.note_new_limit();
        }
        if engine.config.maxmemory_clients != old.maxmemory_clients {
            engine.clients.usage = Usage::default();
            let handles: Vec<_> = engine.clients.handles().collect();
            for handle in handles {
                engine.note_client_resized(handle);
            }
        }
        Ok(())
    }
}

impl Engine {
    fn apply_maxclients(&self, old: &Config) -> Result<(), Refusal> {
        let wanted = self.config.maxclients;
        let allowed = self.make_room_for_clients();
        if allowed >= wanted || wanted == old.maxclients {
            return Ok(());
        }
        let cause = format!(
            "The operating system is not able to handle the specified number of clients: the limit \
             on open files allows {allowed}"
        );
        Err(Refusal::of("maxclients", cause))
    }
}
