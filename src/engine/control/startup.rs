//! From a new engine to one that serves its data.

use crate::engine::{Core, Engine};
use crate::sys::alloc;

impl Engine {
    /// Puts the configuration into force, before any data is loaded.
    pub fn set_up(&mut self) -> Result<(), String> {
        self.acl.load(&self.config)?;
        if let Err(cause) = self.configure_process() {
            log::warn!("{cause}");
        }
        let wanted = self.config.maxclients;
        let allowed = self.make_room_for_clients();
        if allowed == 0 {
            let advice = "Raise 'ulimit -n' or LimitNOFILE.";
            return Err(format!(
                "The limit on open files leaves no room for clients. {advice}"
            ));
        }
        if allowed < wanted {
            log::warn!(
                "The limit on open files allows {allowed} clients, so maxclients is that instead \
                 of {wanted}. Raise 'ulimit -n' or LimitNOFILE for more."
            );
            self.config.maxclients = allowed;
        }
        self.memory.note_start(alloc::used_memory());
        Ok(())
    }
}

impl Core<'_> {
    /// Loads the data, answering `-LOADING` meanwhile, and takes the configured role. A shutdown
    /// may end it early.
    pub fn start(&mut self) -> Result<(), String> {
        self.engine.tell_supervisor("STATUS=Loading the data");
        self.load_data()?;
        self.start_replication();
        Ok(())
    }
}
