//! The libraries of `FUNCTION LOAD`, and the Lua state that they share.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Instant;

use super::host::Loader;
use super::program::{Origin, Program, error_text, message};
use super::vm::{Known, Outcome, Pinned, Stack, Vm};
use super::{ErrorText, LoadLimits, ScriptFlags, globals, shebang};
use crate::sys::random::{HashMap, HashSet};

pub(super) const BAD_NAME: &str = "ERR Library names can only contain letters, numbers, or underscores(_) and must be at least one character long";

const TIMEOUT: &str = "ERR FUNCTION LOAD timeout";

/// One call of `redis.register_function`.
pub struct Registration {
    pub(super) name: String,
    pub(super) description: Option<Vec<u8>>,
    pub(super) flags: ScriptFlags,
    pub(super) code: Pinned,
}

/// The functions that a library's code has registered so far.
#[derive(Default)]
pub struct Registrations {
    all: Vec<Registration>,
    /// In lower case.
    names: HashSet<String>,
    size: usize,
}

impl Registrations {
    /// Says whether the name was free.
    pub(super) fn add(&mut self, registration: Registration) -> bool {
        if !self.names.insert(registration.name.to_ascii_lowercase()) {
            return false;
        }
        let description_len = registration.description.as_ref().map_or(0, Vec::len);
        self.size += size_of::<Registration>() + 2 * registration.name.len() + description_len;
        self.all.push(registration);
        true
    }

    /// The bytes held outside Lua.
    pub(super) fn memory_usage(&self) -> usize {
        self.size
    }
}

pub struct Function {
    pub program: Rc<Program>,
    pub description: Option<Vec<u8>>,
}

pub struct Library {
    pub name: String,
    pub source: Vec<u8>,
    pub functions: Vec<Function>,
}

/// A clone shares the libraries, so several changes can be tried on one and then kept or dropped.
#[derive(Default, Clone)]
pub struct Libraries {
    vm: Option<Rc<Vm>>,
    by_name: BTreeMap<String, Rc<Library>>,
    /// By name in lower case.
    functions: HashMap<Vec<u8>, Rc<Program>>,
}

#[derive(Debug, PartialEq)]
pub enum LoadError {
    /// The code fails, whatever else is loaded.
    Invalid(ErrorText),
    NameTaken(String),
}

impl LoadError {
    fn invalid(text: impl Into<ErrorText>) -> Self {
        Self::Invalid(text.into())
    }
}

impl Libraries {
    #[inline]
    pub fn function(&self, name: &[u8]) -> Option<&Rc<Program>> {
        self.functions.get(&*lower_case(name))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Library> + Clone {
        self.by_name.values().map(|library| &**library)
    }

    pub fn sources(&self) -> Vec<&[u8]> {
        self.iter().map(|library| &library.source[..]).collect()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    /// Adds a library and gives its name. After an error, all is as it was.
    pub fn load(
        &mut self,
        source: &[u8],
        may_replace: bool,
        limits: LoadLimits,
    ) -> Result<String, LoadError> {
        let (name, code) = shebang::of_library(source).map_err(LoadError::invalid)?;
        if !may_replace && self.by_name.contains_key(&name) {
            return Err(LoadError::NameTaken(format!(
                "ERR Library '{name}' already exists"
            )));
        }
        let functions = self.register(code, limits).map_err(LoadError::invalid)?;
        self.add(Library {
            name: name.clone(),
            source: source.into(),
            functions,
        })?;
        Ok(name)
    }

    /// Adds all of the libraries, or none.
    pub fn restore(
        &mut self,
        sources: &[Vec<u8>],
        may_replace: bool,
        limits: LoadLimits,
    ) -> Result<(), LoadError> {
        let mut changed = self.clone();
        // The old ones go first, since a function may have moved from one library to another.
        for source in sources {
            let (name, _) = shebang::of_library(source).map_err(LoadError::invalid)?;
            if changed.remove(name.as_bytes()) && !may_replace {
                return Err(LoadError::NameTaken(format!(
                    "ERR Library {name} already exists"
                )));
            }
        }
        let started = Instant::now();
        for source in sources {
            let Some(time_left) = limits.total_time.checked_sub(started.elapsed()) else {
                return Err(LoadError::invalid(TIMEOUT));
            };
            let time = limits.time.min(time_left);
            changed.load(source, false, LoadLimits { time, ..limits })?;
        }
        *self = changed;
        Ok(())
    }

    /// Says whether there was such a library.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let Ok(name) = str::from_utf8(name) else {
            return false;
        };
        let Some(library) = self.by_name.remove(name) else {
            return false;
        };
        for function in &library.functions {
            let name = lower_case(function.program.name.as_bytes());
            self.functions.remove(&*name);
        }
        true
    }

    /// The bytes held outside Lua.
    pub fn memory_usage(&self) -> usize {
        let sources: usize = self
            .iter()
            .map(|library| size_of::<Library>() + library.source.len())
            .sum();
        sources + self.functions.len() * (size_of::<Function>() + size_of::<Program>())
    }

    pub fn vm_memory_usage(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.used_memory())
    }

    /// Runs a library's own code, and gives the functions that it registers.
    fn register(&mut self, code: &[u8], limits: LoadLimits) -> Result<Vec<Function>, ErrorText> {
        let vm = self
            .vm
            .get_or_insert_with(|| Rc::new(globals::new_vm(Origin::Library)));
        let compiled = vm.enter(
            &mut Loader::for_compiling(code, limits.memory),
            limits.memory,
            |lua| {
                let compiled = lua
                    .compile(code, b"@user_function")
                    .and_then(|function| lua.pin(function));
                compiled.map_err(|fault| {
                    [b"ERR Error compiling function: ", &message(lua, fault)[..]].concat()
                })
            },
        )?;
        let mut loader = Loader::new(limits.time, TIMEOUT);
        let outcome = vm.enter(&mut loader, limits.memory, |lua| {
            let outcome = run_library_code(lua, &compiled);
            outcome.map_err(|fault| {
                [
                    b"ERR Error registering functions: ",
                    &error_text(lua, fault)[..],
                ]
                .concat()
            })
        });
        // Without limits, so that it also happens after the code has been stopped.
        vm.maintain(|lua| {
            // Most of what a load allocates is garbage, which would stay until the heap had doubled.
            lua.step_collector();
            globals::switch_to(lua, Known::Globals)
        });
        outcome?;
        if loader.registrations.all.is_empty() {
            return Err("ERR No functions registered".into());
        }
        let mut functions = Vec::with_capacity(loader.registrations.all.len());
        for registration in loader.registrations.all {
            let program = Program {
                name: registration.name,
                origin: Origin::Library,
                flags: Some(registration.flags),
                vm: vm.clone(),
                code: registration.code,
            };
            functions.push(Function {
                program: Rc::new(program),
                description: registration.description,
            });
        }
        Ok(functions)
    }

    fn add(&mut self, library: Library) -> Result<(), LoadError> {
        let replaced = self
            .by_name
            .get(&library.name)
            .map_or(&[][..], |replaced| &replaced.functions);
        let replaced: HashSet<_> = replaced
            .iter()
            .map(|function| &function.program.name)
            .collect();
        for Function { program, .. } in &library.functions {
            if let Some(rival) = self.function(program.name.as_bytes())
                && !replaced.contains(&rival.name)
            {
                let text = format!("ERR Function {} already exists", program.name);
                return Err(LoadError::NameTaken(text));
            }
        }
        self.remove(library.name.as_bytes());
        for Function { program, .. } in &library.functions {
            self.functions
                .insert(program.name.to_ascii_lowercase().into(), program.clone());
        }
        self.by_name.insert(library.name.clone(), Rc::new(library));
        Ok(())
    }
}

fn run_library_code(lua: &mut Stack, code: &Pinned) -> Outcome {
    globals::switch_to(lua, Known::LoaderGlobals)?;
    lua.push_pinned(code)?;
    lua.call(0, None)
}

#[inline]
fn lower_case(name: &[u8]) -> Cow<'_, [u8]> {
    if name.iter().any(u8::is_ascii_uppercase) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

/// The name of a library or a function, if it is a valid one.
pub(super) fn parse_name(name: &[u8]) -> Option<String> {
    let is_valid = !name.is_empty()
        && name
            .iter()
            .all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    is_valid.then(|| crate::text::lossy(name).into())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn libraries_that_are_restored_together_share_a_time_limit() {
        let limits = LoadLimits {
            time: Duration::from_secs(3600),
            total_time: Duration::ZERO,
            memory: None,
        };
        let source =
            b"#!lua name=a\nfor i = 1, 1e6 do end redis.register_function('f', function() end)";
        let mut libraries = Libraries::default();
        let Err(LoadError::Invalid(error)) = libraries.restore(&[source.to_vec()], false, limits)
        else {
            panic!("the library must be invalid");
        };
        assert!(
            error.ends_with(b"FUNCTION LOAD timeout"),
            "{}",
            error.escape_ascii()
        );
        assert_eq!(libraries.load(source, false, limits), Ok("a".into()));
    }
}
