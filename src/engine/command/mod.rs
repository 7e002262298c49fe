//! A command's row: everything that dispatch, `COMMAND`, ACL, tracking and prefetching know of it.

pub mod args;
mod databases;
pub mod flags;
mod grammar;
mod help;
pub mod keys;
pub mod syntax;
mod table;

pub use databases::Databases;
use flags::{Flags, KeyFlags, NOT_KEY};
pub use help::write_help;
use keys::KeySpec;
pub use table::{CommandRef, CommandTable, Registered};

use crate::acl::category::Categories;
use crate::config::Config;
use crate::engine::{Args, Context, Engine, Error, Outcome};
use crate::resp::Request;

pub type Handler = fn(&mut Context, &mut Args) -> Outcome;
/// Reports the index and flags of each key, where they depend on the options.
pub type KeyFinder = fn(Request, &mut dyn FnMut(usize, KeyFlags));

pub type Precheck = fn(&Config, &mut Args) -> Outcome;

/// The commands of one group, as Redis's documentation groups them.
pub struct Family {
    pub group: &'static str,
    /// The ACL categories that all of them have.
    pub categories: Categories,
    pub commands: &'static [Command],
}

/// Which arguments name pub/sub channels, for ACL.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Channels {
    None,
    First,
    All,
    Patterns,
}

#[derive(Clone, Copy)]
pub struct Deprecation {
    /// The Redis version that deprecated the command.
    pub since: &'static str,
    /// What to use instead.
    pub replacement: &'static str,
}

pub struct Command {
    /// In lower case. A subcommand has only its own word.
    pub name: &'static str,
    /// The number of arguments with the name; negative for "at least".
    pub arity: i32,
    pub handler: Handler,
    pub flags: Flags,
    /// Beyond the family's, and those that the flags imply.
    pub categories: Categories,
    pub keys: &'static [KeySpec],
    pub key_finder: Option<KeyFinder>,
    pub channels: Channels,
    pub databases: Databases,
    /// The index and step of the arguments that are members of the first key's collection.
    pub members: Option<(usize, usize)>,
    /// Replaces `flags` in the checks before a call, for scripts that declare their own.
    pub flags_for: Option<fn(&Engine, Request, Flags) -> Flags>,
    pub subcommands: &'static [Command],
    /// Finds what the syntax cannot show to be unsupported, without running the command.
    pub precheck: Option<Precheck>,
    /// The Redis version that brought it.
    pub since: &'static str,
    /// The arguments, in the notation of [`syntax`].
    pub syntax: &'static str,
    /// Replaces `syntax` in the check for unknown options, if the handler can take more than that.
    pub lax_syntax: Option<&'static str>,
    pub summary: &'static str,
    /// Advice to cluster clients and proxies, separated by spaces.
    pub tips: &'static str,
    pub deprecated: Option<Deprecation>,
}

impl Command {
    pub const fn new(name: &'static str, arity: i32, handler: Handler) -> Self {
        Self {
            name,
            arity,
            handler,
            flags: Flags::empty(),
            categories: Categories::empty(),
            keys: &[],
            key_finder: None,
            channels: Channels::None,
            databases: Databases::Selected,
            members: None,
            flags_for: None,
            subcommands: &[],
            precheck: None,
            since: "",
            syntax: "",
            lax_syntax: None,
            summary: "",
            tips: "",
            deprecated: None,
        }
    }

    /// A command that only holds subcommands. The table adds its `HELP`.
    pub const fn container(name: &'static str, subcommands: &'static [Self]) -> Self {
        Self::new(name, -2, |_, args| {
            Err(Error::wrong_arity(args.command_name()))
        })
        .subcommands(subcommands)
    }

    pub const fn subcommands(self, subcommands: &'static [Self]) -> Self {
        Self {
            subcommands,
            ..self
        }
    }

    pub const fn flags(self, flags: &[Flags]) -> Self {
        Self {
            flags: Flags::of(flags),
            ..self
        }
    }

    pub const fn acl(self, categories: &[Categories]) -> Self {
        Self {
            categories: Categories::of(categories),
            ..self
        }
    }

    pub const fn keys(self, keys: &'static [KeySpec]) -> Self {
        Self { keys, ..self }
    }

    pub const fn key_finder(self, finder: KeyFinder) -> Self {
        Self {
            key_finder: Some(finder),
            ..self
        }
    }

    pub const fn channels(self, channels: Channels) -> Self {
        Self { channels, ..self }
    }

    pub const fn databases(self, databases: Databases) -> Self {
        Self { databases, ..self }
    }

    pub const fn members(self, first: usize, step: usize) -> Self {
        Self {
            members: Some((first, step)),
            ..self
        }
    }

    pub const fn flags_for(self, flags_for: fn(&Engine, Request, Flags) -> Flags) -> Self {
        Self {
            flags_for: Some(flags_for),
            ..self
        }
    }

    pub const fn precheck(self, precheck: Precheck) -> Self {
        Self {
            precheck: Some(precheck),
            ..self
        }
    }

    pub const fn doc(
        self,
        since: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Self {
        Self {
            since,
            syntax,
            summary,
            ..self
        }
    }

    pub const fn lax_syntax(self, syntax: &'static str) -> Self {
        Self {
            lax_syntax: Some(syntax),
            ..self
        }
    }

    pub const fn tips(self, tips: &'static str) -> Self {
        Self { tips, ..self }
    }

    pub const fn deprecated(self, since: &'static str, replacement: &'static str) -> Self {
        Self {
            deprecated: Some(Deprecation { since, replacement }),
            ..self
        }
    }

    /// Whether it has any of these flags.
    #[inline]
    pub fn has(&self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    #[inline]
    pub fn accepts(&self, argument_count: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        argument_count == arity || (self.arity < 0 && argument_count > arity)
    }

    /// Reports the index and flags of each key. Returns false if the request is too malformed to tell.
    pub fn for_each_key(&self, request: Request, visit: &mut dyn FnMut(usize, KeyFlags)) -> bool {
        if let Some(finder) = self.key_finder {
            finder(request, visit);
            return true;
        }
        let mut well_formed = true;
        for spec in self
            .keys
            .iter()
            .filter(|spec| !spec.flags.contains(NOT_KEY))
        {
            let Some(positions) = spec.positions(request) else {
                well_formed = false;
                continue;
            };
            for index in positions {
                visit(index, spec.flags);
            }
        }
        well_formed
    }
}
