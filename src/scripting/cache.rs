//! The scripts of `EVAL` and `SCRIPT LOAD`, and the Lua state that they share.

use std::cell::Cell;
use std::rc::Rc;

use super::host::Loader;
use super::program::{Origin, Program, message};
use super::vm::{MemoryLimit, Vm};
use super::{ErrorText, globals, sha1_hex, shebang};
use crate::sys::random::HashMap;

/// What errors call a script.
pub(super) const SOURCE_NAME: &str = "@user_script";
/// How many scripts that came by `EVAL` are kept. Those of `SCRIPT LOAD` stay until a flush.
const MAX_EVICTABLE: usize = 500;
/// Their sources may also take no more than the memory limit divided by this, since code takes more than text.
const EVICTABLE_SHARE: usize = 16;

struct Script {
    source: Rc<[u8]>,
    program: Rc<Program>,
    last_use: Cell<u64>,
}

#[derive(Default)]
pub struct Cache {
    vm: Option<Rc<Vm>>,
    by_sha: HashMap<Box<[u8]>, Rc<Script>>,
    /// Lets `EVAL` skip SHA-1, which costs more than a short script.
    by_source: HashMap<Rc<[u8]>, Rc<Script>>,
    evictable: Vec<Rc<Script>>,
    source_bytes: usize,
    uses: Cell<u64>,
}

impl Cache {
    pub const SHA_LEN: usize = 40;

    #[inline]
    pub fn by_source(&self, source: &[u8]) -> Option<&Rc<Program>> {
        self.by_source.get(source).map(|script| self.touch(script))
    }

    #[inline]
    pub fn by_sha(&self, sha: &[u8]) -> Option<&Rc<Program>> {
        self.find(sha).map(|script| self.touch(script))
    }

    pub fn source_of(&self, sha: &[u8]) -> Option<&[u8]> {
        self.find(sha).map(|script| &script.source[..])
    }

    #[inline]
    fn find(&self, sha: &[u8]) -> Option<&Rc<Script>> {
        let mut sha: [u8; Self::SHA_LEN] = sha.try_into().ok()?;
        sha.make_ascii_lowercase();
        self.by_sha.get(&sha[..])
    }

    /// Adds a script that stays until a flush.
    pub fn load(
        &mut self,
        source: &[u8],
        memory_limit: Option<MemoryLimit>,
    ) -> Result<Rc<Program>, ErrorText> {
        let script = match self.by_source.get(source) {
            Some(script) => script.clone(),
            None => self.compile(source, memory_limit)?,
        };
        self.evictable.retain(|other| !Rc::ptr_eq(other, &script));
        Ok(script.program.clone())
    }

    /// Adds a script that is not here yet, and counts in `evictions` those that have to make way.
    pub fn admit(
        &mut self,
        source: &[u8],
        memory_limit: Option<MemoryLimit>,
        evictions: &mut u64,
    ) -> Result<Rc<Program>, ErrorText> {
        let script = self.compile(source, memory_limit)?;
        let allowance = memory_limit.map_or(usize::MAX, |limit| {
            limit.state.min(limit.growth) / EVICTABLE_SHARE
        });
        let mut bytes = source.len()
            + self
                .evictable
                .iter()
                .map(|script| script.source.len())
                .sum::<usize>();
        while (self.evictable.len() >= MAX_EVICTABLE || bytes > allowance)
            && let Some(evicted) = self.evict()
        {
            bytes -= evicted.source.len();
            *evictions += 1;
        }
        self.evictable.push(script.clone());
        Ok(self.touch(&script).clone())
    }

    pub fn len(&self) -> usize {
        self.by_sha.len()
    }

    /// The bytes held outside Lua.
    pub fn memory_usage(&self) -> usize {
        const PER_SCRIPT: usize = size_of::<Script>() + size_of::<Program>() + 2 * Cache::SHA_LEN;
        self.source_bytes + self.len() * PER_SCRIPT
    }

    pub fn vm_memory_usage(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.used_memory())
    }

    #[inline]
    fn touch<'s>(&self, script: &'s Script) -> &'s Rc<Program> {
        self.uses.set(self.uses.get() + 1);
        script.last_use.set(self.uses.get());
        &script.program
    }

    fn compile(
        &mut self,
        source: &[u8],
        memory_limit: Option<MemoryLimit>,
    ) -> Result<Rc<Script>, ErrorText> {
        let (flags, code) = shebang::of_script(source)?;
        let vm = self
            .vm
            .get_or_insert_with(|| Rc::new(globals::new_vm(Origin::Eval)))
            .clone();
        let mut loader = Loader::for_compiling(code, memory_limit);
        let code = vm.enter(&mut loader, memory_limit, |lua| {
            let code = lua
                .compile(code, SOURCE_NAME.as_bytes())
                .and_then(|function| lua.pin(function));
            code.map_err(|fault| {
                [
                    b"ERR Error compiling script (new function): ",
                    &message(lua, fault)[..],
                ]
                .concat()
            })
        })?;
        let program = Rc::new(Program {
            name: sha1_hex(source),
            origin: Origin::Eval,
            flags,
            vm,
            code,
        });
        let script = Rc::new(Script {
            source: source.into(),
            program,
            last_use: Cell::new(0),
        });
        self.by_sha
            .insert(script.program.name.as_bytes().into(), script.clone());
        self.by_source.insert(script.source.clone(), script.clone());
        self.source_bytes += source.len();
        Ok(script)
    }

    /// Removes the evictable script that has gone unused for longest.
    fn evict(&mut self) -> Option<Rc<Script>> {
        let oldest =
            (0..self.evictable.len()).min_by_key(|&index| self.evictable[index].last_use.get())?;
        let script = self.evictable.swap_remove(oldest);
        self.by_sha.remove(script.program.name.as_bytes());
        self.by_source.remove(&script.source);
        self.source_bytes -= script.source.len();
        Some(script)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// CVE-2025-46819. The pages of this source are never touched.
    #[test]
    fn no_source_is_long_enough_to_overflow_the_lexer() {
        let error = Cache::default()
            .load(&vec![0; (1 << 30) - 2], None)
            .err()
            .unwrap();
        assert!(
            error.ends_with(b"source is longer than 1000 MB"),
            "{}",
            error.escape_ascii()
        );
    }
}
