//! Puts changed directives into force. Most are read where they are used, and need nothing here.

use super::{Core, Engine};
use crate::config::Config;

/// A change that cannot be put into force: part of the name of the directive at fault, and why.
pub type Refusal = (&'static str, String);

impl Core<'_> {
    /// Makes `config` the configuration: all of it, or on an error none. With `reload_tls`, the
    /// certificates are read again even if their names are the same.
    pub fn reconfigure(&mut self, config: Config, reload_tls: bool) -> Result<(), Refusal> {
        self.engine.hosting.check(&config)?;
        let old = std::mem::replace(&mut self.engine.config, config);
        let outcome = self.apply_changes(&old, reload_tls);
        if outcome.is_err() {
            let refused = std::mem::replace(&mut self.engine.config, old);
            // The certificates come last, so that a failure to read them cannot leave the ports closed.
            let restored = self.apply_changes(&refused, false);
            let config = &self.engine.config;
            if let Err((_, cause)) =
                restored.and_then(|()| self.io.reconfigure(config, config, reload_tls))
            {
                log::warn!("Failed restoring the configuration after a refused change: {cause}");
            }
        }
        outcome
    }

    fn apply_changes(&mut self, old: &Config, reload_tls: bool) -> Result<(), Refusal> {
        let (wanted, allowed) = (
            self.engine.config.maxclients,
            self.engine.make_room_for_clients(),
        );
        if allowed < wanted && wanted != old.maxclients {
            let cause =
                "The operating system is not able to handle the specified number of clients";
            return Err((
                "maxclients",
                format!("{cause}: the limit on open files allows {allowed}"),
            ));
        }
        self.io.reconfigure(old, &self.engine.config, reload_tls)?;
        self.engine
            .configure_process()
            .map_err(|cause| ("oom-score-adj", cause))?;
        self.storage_reconfigure(old)
            .map_err(|cause| ("appendonly", cause))?;
        self.engine.count_good_replicas();
        self.db.configure(&self.engine.config);
        let Engine { config, memory, .. } = self.engine;
        // Eviction must wait until the running command, or its transaction, has ended.
        memory.is_evicting |= config.maxmemory != old.maxmemory;
        if config.maxmemory_clients != old.maxmemory_clients {
            self.engine.recount_all_clients();
        }
        Ok(())
    }
}
