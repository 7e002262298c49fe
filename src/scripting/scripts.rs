//! All that scripting keeps between one script and the next.

use std::rc::Rc;

use super::debugger::Children;
use super::slow::SlowScript;
use super::{Cache, ErrorText, Libraries, MemoryLimit, Origin, Program};
use crate::sys::fork::Child;

#[derive(Default)]
pub struct Scripts {
    cache: Cache,
    libraries: Libraries,
    /// The script that has run past `busy-reply-threshold`. Nobody else sees one that has not.
    slow: Option<SlowScript>,
    /// When the running script began, which is the time throughout it.
    frozen_unix_micros: i64,
    /// `DEBUG SET-DISABLE-DENY-SCRIPTS 1`.
    allows_every_command: bool,
    debuggers: Children,
    evicted_scripts: u64,
}

/// The scripts of `EVAL`.
impl Scripts {
    #[inline]
    pub fn cache(&self) -> &Cache {
        &self.cache
    }

    /// Finds a script, or compiles and caches it. It may later be evicted.
    #[inline]
    pub fn find_or_compile(
        &mut self,
        source: &[u8],
        memory_limit: Option<MemoryLimit>,
    ) -> Result<Rc<Program>, ErrorText> {
        if let Some(program) = self.cache.by_source(source) {
            return Ok(program.clone());
        }
        self.cache
            .admit(source, memory_limit, &mut self.evicted_scripts)
    }

    /// Caches a script until the next flush.
    pub fn load_script(
        &mut self,
        source: &[u8],
        memory_limit: Option<MemoryLimit>,
    ) -> Result<Rc<Program>, ErrorText> {
        self.cache.load(source, memory_limit)
    }

    pub fn flush_cache(&mut self) {
        self.cache = Cache::default();
    }

    pub fn evicted_scripts(&self) -> u64 {
        self.evicted_scripts
    }

    pub fn reset_counters(&mut self) {
        self.evicted_scripts = 0;
    }
}

/// The libraries of functions.
impl Scripts {
    #[inline]
    pub fn libraries(&self) -> &Libraries {
        &self.libraries
    }

    pub fn libraries_mut(&mut self) -> &mut Libraries {
        &mut self.libraries
    }

    pub fn replace_libraries(&mut self, libraries: Libraries) {
        self.libraries = libraries;
    }

    pub fn library_sources(&self) -> Vec<&[u8]> {
        self.libraries.sources()
    }
}

/// The running script.
impl Scripts {
    #[inline]
    pub fn begin_run(&mut self, unix_micros: i64) {
        self.frozen_unix_micros = unix_micros;
    }

    /// Says whether the script had become slow, and so whether others were served meanwhile.
    #[inline]
    pub fn end_run(&mut self) -> bool {
        self.slow.take().is_some()
    }

    /// What `TIME` tells the running script.
    pub fn frozen_unix_micros(&self) -> i64 {
        self.frozen_unix_micros
    }

    /// Whether other clients are being served in the midst of a script.
    #[inline]
    pub fn is_busy(&self) -> bool {
        self.slow.is_some()
    }

    #[inline]
    pub fn busy_origin(&self) -> Option<Origin> {
        self.slow.as_ref().map(SlowScript::origin)
    }

    pub fn slow_script(&self) -> Option<&SlowScript> {
        self.slow.as_ref()
    }

    /// Makes the running script the slow one, unless it already is.
    pub fn mark_slow(&mut self, describe: impl FnOnce() -> SlowScript) -> &mut SlowScript {
        self.slow.get_or_insert_with(describe)
    }

    /// `SCRIPT KILL` and `FUNCTION KILL`, each of which ends only its own kind.
    pub fn kill(&mut self, origin: Origin) -> Result<(), &'static str> {
        match &mut self.slow {
            Some(script) => script.kill(origin),
            None => Err("NOTBUSY No scripts in execution right now."),
        }
    }

    #[inline]
    pub fn allows_every_command(&self) -> bool {
        self.allows_every_command
    }

    pub fn set_allows_every_command(&mut self, allows: bool) {
        self.allows_every_command = allows;
    }

    /// The bytes within both Lua states.
    #[inline]
    pub fn vm_memory_usage(&self) -> usize {
        self.cache.vm_memory_usage() + self.libraries.vm_memory_usage()
    }
}

/// The children of forked debugging sessions.
impl Scripts {
    pub fn check_room_for_debugger(&mut self) -> Result<(), String> {
        self.debuggers.check_room()
    }

    pub fn add_debugger(&mut self, child: Box<dyn Child>) {
        self.debuggers.add(child);
    }

    pub fn reap_debuggers(&mut self) {
        self.debuggers.reap();
    }

    pub fn kill_debuggers(&mut self) {
        self.debuggers.kill();
    }
}
