//! Finds a request's row.

use std::cell::OnceCell;
use std::ops::{Deref, Range};

use super::flags::{self, Flags};
use super::grammar::Grammar;
use super::help::HELP;
use super::{Command, Family};
use crate::acl::CatalogEntry;
use crate::acl::category::{self, Categories};
use crate::config::Config;
use crate::config::modules::Module;
use crate::engine::{Args, Error, ErrorKind, Outcome};
use crate::resp::Request;

/// Several times the number of commands, so that nearly every name is found at the first try.
const SLOTS: usize = 2048;

/// A row, and its number in the table.
#[derive(Clone, Copy)]
pub struct CommandRef {
    pub id: usize,
    pub row: &'static Command,
}

impl Deref for CommandRef {
    type Target = Command;

    #[inline]
    fn deref(&self) -> &Command {
        self.row
    }
}

/// What the table knows of a command beyond its row.
pub struct Registered {
    pub command: CommandRef,
    /// Such as `config|get`.
    pub full_name: String,
    pub group: &'static str,
    pub categories: Categories,
    pub parent: Option<usize>,
    pub subcommands: Range<usize>,
    /// What clients call it: `rename-command` may have changed that, or emptied it.
    pub called: Vec<u8>,
    /// Made when a primary or an AOF first uses the command.
    grammar: OnceCell<Grammar>,
}

impl Registered {
    /// Whether a client can name it as its first argument.
    fn is_top_level(&self) -> bool {
        self.parent.is_none() && !self.called.is_empty()
    }
}

pub struct CommandTable {
    commands: Vec<Registered>,
    /// Open addressing by name: a command's number plus one, or zero.
    slots: Box<[u16; SLOTS]>,
}

/// The names are ours, not a client's, so the hash need not resist attack.
#[inline]
fn slot_of(name: &[u8]) -> usize {
    let mut hash = 0usize;
    for byte in name.iter().take(32) {
        // Setting this bit makes the two cases of a letter hash alike.
        hash = hash.wrapping_mul(33).wrapping_add(usize::from(byte | 0x20));
    }
    hash % SLOTS
}

/// The categories that a row declares, with those that its flags imply.
fn with_implied_categories(declared: Categories, flags: Flags) -> Categories {
    let mut categories = declared;
    if flags.contains(flags::WRITE) {
        categories |= category::WRITE;
    }
    if flags.contains(flags::READONLY) && !declared.contains(category::SCRIPTING) {
        categories |= category::READ;
    }
    if flags.contains(flags::ADMIN) {
        categories |= category::ADMIN | category::DANGEROUS;
    }
    if flags.contains(flags::PUBSUB) {
        categories |= category::PUBSUB;
    }
    if flags.contains(flags::BLOCKING) {
        categories |= category::BLOCKING;
    }
    if flags.contains(flags::FAST) {
        categories |= category::FAST;
    } else {
        categories |= category::SLOW;
    }
    categories
}

impl CommandTable {
    pub fn new(families: &[&Family]) -> Self {
        let mut table = Self {
            commands: Vec::new(),
            slots: Box::new([0; SLOTS]),
        };
        for family in families {
            for row in family.commands {
                let id = table.register(row, family, None);
                if row.subcommands.is_empty() {
                    continue;
                }
                for subcommand in row.subcommands.iter().chain([&HELP]) {
                    table.register(subcommand, family, Some(id));
                }
                table.commands[id].subcommands = id + 1..table.commands.len();
            }
        }
        table.rebuild_slots();
        table
    }

    fn register(&mut self, row: &'static Command, family: &Family, parent: Option<usize>) -> usize {
        let id = self.commands.len();
        let is_container = row.arity == -2 && !row.subcommands.is_empty();
        let declared = if is_container {
            Categories::empty()
        } else {
            family.categories | row.categories
        };
        let full_name = match parent {
            Some(parent) => format!("{}|{}", self.commands[parent].full_name, row.name),
            None => row.name.into(),
        };
        self.commands.push(Registered {
            command: CommandRef { id, row },
            full_name,
            group: family.group,
            categories: with_implied_categories(declared, row.flags),
            parent,
            subcommands: 0..0,
            called: row.name.into(),
            grammar: OnceCell::new(),
        });
        id
    }

    fn rebuild_slots(&mut self) {
        self.slots.fill(0);
        for entry in self.commands.iter().filter(|entry| entry.is_top_level()) {
            let mut slot = slot_of(&entry.called);
            while self.slots[slot] != 0 {
                slot = (slot + 1) % SLOTS;
            }
            self.slots[slot] = entry.command.id as u16 + 1;
        }
    }

    /// Gives a command another name, or none.
    pub fn rename(&mut self, old: &[u8], new: &[u8]) -> Result<(), &'static str> {
        let command = self.find(old).ok_or("No such command in rename-command")?;
        if self.find(new).is_some() {
            return Err("Target command name already exists");
        }
        self.commands[command.id].called = new.to_ascii_lowercase();
        self.rebuild_slots();
        Ok(())
    }

    /// Every command and subcommand, by number.
    pub fn all(&self) -> &[Registered] {
        &self.commands
    }

    /// What ACL needs to know of the commands.
    pub fn catalog(&self) -> Vec<CatalogEntry> {
        let entry = |known: &Registered| CatalogEntry {
            name: known.full_name.clone(),
            categories: known.categories,
            subcommands: known.subcommands.clone(),
        };
        self.all().iter().map(entry).collect()
    }

    /// The command or subcommand whose [`CommandRef::id`] this is.
    #[inline]
    pub fn by_id(&self, id: usize) -> CommandRef {
        self.commands[id].command
    }

    /// The commands that a client can name as its first argument.
    pub fn top_level(&self) -> impl Iterator<Item = &Registered> + Clone {
        self.commands.iter().filter(|entry| entry.is_top_level())
    }

    pub fn name(&self, command: CommandRef) -> &str {
        &self.commands[command.id].full_name
    }

    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<CommandRef> {
        let mut slot = slot_of(name);
        loop {
            let entry = &self.commands[usize::from(self.slots[slot].checked_sub(1)?)];
            if entry.called.len() == name.len()
                && name
                    .iter()
                    .map(u8::to_ascii_lowercase)
                    .eq(entry.called.iter().copied())
            {
                return Some(entry.command);
            }
            slot = (slot + 1) % SLOTS;
        }
    }

    pub fn find_subcommand(&self, parent: CommandRef, name: &[u8]) -> Option<CommandRef> {
        let subcommands = &self.commands[self.commands[parent.id].subcommands.clone()];
        subcommands
            .iter()
            .find(|entry| name.eq_ignore_ascii_case(&entry.called))
            .map(|entry| entry.command)
    }

    /// The command or subcommand that a request names. Its arity is not checked.
    #[inline]
    pub fn resolve(&self, request: Request) -> Option<CommandRef> {
        self.descend(self.find(request.get(0)?)?, request)
    }

    /// Like `resolve`, but a name that `rename-command` took away still counts: the AOF and a
    /// primary's stream may use it.
    pub fn resolve_original(&self, request: Request) -> Option<CommandRef> {
        let name = request.get(0)?;
        let command = self.find(name).or_else(|| self.find_original(name))?;
        self.descend(command, request)
    }

    fn find_original(&self, name: &[u8]) -> Option<CommandRef> {
        self.commands
            .iter()
            .find(|entry| {
                entry.parent.is_none() && name.eq_ignore_ascii_case(entry.full_name.as_bytes())
            })
            .map(|entry| entry.command)
    }

    #[inline]
    fn descend(&self, command: CommandRef, request: Request) -> Option<CommandRef> {
        if command.subcommands.is_empty() || request.len() == 1 {
            return Some(command);
        }
        self.find_subcommand(command, request.get(1)?)
    }

    /// Finds the command of a request from a primary or an AOF, and makes sure that it has no option
    /// which this version does not know. The error says why not, and has none of the user's data.
    pub fn understand(&self, command: Option<CommandRef>, request: Request) -> Outcome<CommandRef> {
        let unsupported = |text: String| Error::from(text).with_kind(ErrorKind::Unsupported);
        let word = |index| printable_word(request.get(index).unwrap_or_default());
        let Some(command) = command.or_else(|| self.resolve_original(request)) else {
            let is_container = request.get(0).is_some_and(|name| self.find(name).is_some());
            return Err(unsupported(if is_container {
                format!("Unknown subcommand '{}' of '{}'", word(1), word(0))
            } else {
                format!("Unknown command '{}'", word(0))
            }));
        };
        if !command.accepts(request.len()) {
            return Err(unsupported(format!(
                "Wrong number of arguments for '{}'",
                word(0)
            )));
        }
        if let Err(index) = self.check_grammar(command, request) {
            let name = self.name(command);
            return Err(unsupported(format!(
                "Unknown option or form of '{name}' at argument {index}"
            )));
        }
        Ok(command)
    }

    /// Only writes are checked. The error is the index of the first argument that does not fit.
    #[inline]
    pub fn check_grammar(&self, command: CommandRef, request: Request) -> Result<(), usize> {
        if !command.has(flags::WRITE) {
            return Ok(());
        }
        let grammar = self.commands[command.id]
            .grammar
            .get_or_init(|| Grammar::new(command.lax_syntax.unwrap_or(command.syntax)));
        grammar.check(request, self.first_argument(command))
    }

    /// Runs a command's own [`Command::precheck`], which can cost as much as the command.
    pub fn precheck(&self, command: CommandRef, request: Request, config: &Config) -> Outcome {
        let Some(precheck) = command.precheck else {
            return Ok(());
        };
        let mut args = Args::new(command, request, self.first_argument(command));
        precheck(config, &mut args).map_err(|error| error.with_kind(ErrorKind::Unsupported))
    }

    /// The index of the first argument after the command's name.
    #[inline]
    pub fn first_argument(&self, command: CommandRef) -> usize {
        if self.commands[command.id].parent.is_some() {
            2
        } else {
            1
        }
    }

    /// The error for a request that `resolve` does not know.
    pub fn unknown(&self, request: Request) -> Error {
        if let Some(container) = request.get(0)
            && self.find(container).is_some()
            && let Some(subcommand) = request.get(1)
        {
            return Error::unknown_subcommand(container, subcommand);
        }
        let name = request.get(0).unwrap_or_default();
        if let Some(module) = Module::with_command(name) {
            // Clients find out that a module is missing by the first clause.
            let name = printable_word(name);
            let module = module.name;
            let text = format!(
                "ERR unknown command '{name}', as respd does not have the module '{module}'"
            );
            return text.into();
        }
        Error::unknown_command(request)
    }
}

fn printable_word(word: &[u8]) -> String {
    word[..word.len().min(64)].escape_ascii().to_string()
}
