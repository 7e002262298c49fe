//! Looking into running code: its calls, their lines and their variables.

use std::ffi::{CStr, c_char, c_int};

use super::monitor::{self, HOOK_INTERVAL, Monitor};
use super::{Outcome, Slot, Stack, Vm, ffi};

/// How far up the calls a line number is looked for.
const MAX_LEVELS: c_int = 8;
/// A name can be as long as a source, and is copied without a check for memory.
const MAX_NAME_LEN: usize = 1024;

/// Runs before each line, and is given its number. An error must be [`super::Fault::Stopped`] to have any effect.
pub type LineWatcher = fn(&mut Stack, usize) -> Outcome;

/// A call in progress.
pub struct Frame {
    pub name: Option<String>,
    pub is_method: bool,
    /// Whether the source's name began with `@`, which Lua leaves out of `source`.
    pub is_named_source: bool,
    pub source: String,
    pub line: Option<usize>,
}

impl Vm {
    /// Has `watcher` see each line of the code that `work` runs. Other code pays nothing for this.
    pub fn watching_lines<R>(&self, watcher: LineWatcher, work: impl FnOnce() -> R) -> R {
        let state = self.state.as_ptr();
        let events = ffi::LUA_MASKCOUNT | ffi::LUA_MASKLINE;
        self.monitor.line_watcher.set(Some(watcher));
        // SAFETY: the hook suits this state and its coroutines, which inherit it.
        unsafe { ffi::lua_sethook(state, Some(line_hook), events, HOOK_INTERVAL) };
        let outcome = work();
        // SAFETY: the state is a `Vm`'s.
        unsafe { monitor::set_hook(state, HOOK_INTERVAL) };
        self.monitor.line_watcher.set(None);
        outcome
    }
}

unsafe extern "C-unwind" fn line_hook(state: *mut ffi::lua_State, event: *mut ffi::lua_Debug) {
    // SAFETY: as in `monitor::hook`, and Lua passes a valid record.
    unsafe {
        if (*event).event != ffi::LUA_HOOKLINE {
            return monitor::hook(state, event);
        }
        let monitor = Monitor::of(state);
        // The watcher is absent while it runs, since it may resume one of the script's coroutines.
        let Some(watcher) = monitor.line_watcher.take() else {
            return;
        };
        monitor.may_raise.set(false);
        let mut lua = Stack::new(state, monitor, false);
        let outcome = watcher(&mut lua, (*event).currentline.unsigned_abs() as usize);
        // A stop is seen below, and this frame must own nothing by then.
        drop(outcome);
        monitor.line_watcher.set(Some(watcher));
        if monitor.stop.get().is_some() {
            lua.note_place();
            monitor::raise_stop(state, monitor);
        }
        monitor.may_raise.set(true);
    }
}

impl Stack<'_> {
    fn record(&self, level: c_int) -> Option<ffi::lua_Debug> {
        // SAFETY: zeros are a valid record.
        unsafe {
            let mut record: ffi::lua_Debug = std::mem::zeroed();
            (ffi::lua_getstack(self.state, level, &mut record) != 0).then_some(record)
        }
    }

    /// What Lua knows of the function `level` calls up from the running one.
    pub fn frame(&self, level: c_int) -> Option<Frame> {
        let mut record = self.record(level)?;
        // SAFETY: these options neither allocate nor push, and their strings end with a zero byte.
        unsafe {
            ffi::lua_getinfo(self.state, c"nSl".as_ptr(), &mut record);
            Some(Frame {
                name: copy_text(record.name),
                is_method: copy_text(record.namewhat).is_some_and(|kind| kind == "method"),
                is_named_source: record.source.read() as u8 == b'@',
                source: copy_text(record.short_src.as_ptr()).unwrap_or_default(),
                line: usize::try_from(record.currentline)
                    .ok()
                    .filter(|&line| line > 0),
            })
        }
    }

    /// Records the line that is running, for the error that the script is about to end with.
    #[cold]
    pub fn note_place(&mut self) {
        let place = (0..MAX_LEVELS)
            .map_while(|level| self.frame(level))
            .find_map(|frame| {
                Some(format!(
                    "{}{}:{}",
                    if frame.is_named_source { "@" } else { "" },
                    frame.source,
                    frame.line?
                ))
            });
        self.locals().error_place.set(place);
    }

    /// Pushes the local variables of the function at `level`, oldest first, and gives their names and slots.
    pub fn push_variables(&mut self, level: c_int) -> Outcome<Vec<(String, Slot)>> {
        let mut variables = Vec::new();
        let Some(record) = self.record(level) else {
            return Ok(variables);
        };
        for number in 1.. {
            let slot = self.claim_slot()?;
            // SAFETY: the call is in progress, there is room, and a name ends with a zero byte.
            match unsafe { copy_text(ffi::lua_getlocal(self.state, &record, number)) } {
                Some(name) if name != "(*temporary)" => variables.push((name, slot)),
                // Nothing may have been pushed, which `pop` allows for by setting the top outright.
                _ => break,
            }
        }
        self.pop();
        Ok(variables)
    }

    /// What tells a value from others of its kind, as in `tostring`.
    pub fn address(&self, slot: Slot) -> usize {
        assert!((1..=self.top).contains(&slot));
        // SAFETY: the slot exists.
        unsafe { ffi::lua_topointer(self.state, slot) }.addr()
    }

    /// Lends `work` the stack of a new thread. Lua turns a thread's hook off while the hook runs, so code
    /// that a line watcher called on its own stack could never be stopped.
    pub fn on_new_thread<R>(&mut self, work: impl FnOnce(&mut Stack) -> Outcome<R>) -> Outcome<R> {
        self.afford(0)?;
        self.claim_slot()?;
        // SAFETY: there is room for the thread, which starts idle and stays on this stack while it is used.
        let outcome = unsafe {
            let thread = ffi::lua_newthread(self.state);
            // The count of nested C calls is what protects the real stack.
            ffi::lua_setlevel(self.state, thread);
            monitor::set_hook(thread, HOOK_INTERVAL);
            work(&mut Stack::new(thread, self.monitor, false))
        };
        self.pop();
        outcome
    }
}

/// # Safety
/// `text` must be null, or end with a zero byte.
unsafe fn copy_text(text: *const c_char) -> Option<String> {
    if text.is_null() {
        return None;
    }
    // SAFETY: by the contract.
    let bytes = unsafe { CStr::from_ptr(text) }.to_bytes();
    Some(String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_NAME_LEN)]).into_owned())
}
