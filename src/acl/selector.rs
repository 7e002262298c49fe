//! One set of permissions: commands, key patterns and channel patterns.

use super::databases::{DatabaseUse, Databases};
use super::{UserRules, category};
use crate::config::Word;
use crate::config::modules::Module;
use crate::text::glob;

pub(super) const SYNTAX: &str = "Syntax error";
pub(super) const TOO_MANY: &str = "A user can have at most 100000 rules of one kind";
/// Each new rule is compared with those before it, and each request with all of them.
pub(super) const MAX_RULES: usize = 100_000;
const UNKNOWN: &str = "Unknown command or category name in ACL";
const AFTER_ALL_KEYS: &str = "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid: \
    every key is allowed already. Put 'resetkeys' before it.";
const AFTER_ALL_CHANNELS: &str = "Adding a pattern after the * pattern (or the 'allchannels' flag) is not \
    valid: every channel is allowed already. Put 'resetchannels' before it, to start with an empty list of \
    channels.";

bitflags::bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub struct Permission: u8 {
        const READ = 1;
        const WRITE = 2;
    }
}

/// What a request would do. Keys and channels come with their index in the request.
pub struct Attempt<'a> {
    /// The command's number; `None` for one that everybody may run.
    pub command: Option<usize>,
    pub first_argument: Option<&'a [u8]>,
    pub databases: Vec<DatabaseUse>,
    pub keys: Vec<(usize, &'a [u8], Permission)>,
    pub channels: Vec<(usize, &'a [u8])>,
    pub channels_are_patterns: bool,
}

/// The greater of two denials is the one that got further, which is the one to report.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    Command,
    /// With the index of the argument that names it, or else of the command's name.
    Database(usize),
    Key(usize),
    Channel(usize),
}

/// A command that is allowed only with a certain first argument.
#[derive(Clone, PartialEq)]
struct FirstArgument {
    command: usize,
    argument: Word,
}

#[derive(Clone)]
struct KeyPattern {
    pattern: Word,
    granted: Permission,
}

#[derive(Clone)]
pub struct Selector {
    /// Whether each command is allowed, by its number.
    commands: Vec<bool>,
    first_arguments: Vec<FirstArgument>,
    /// The rules that gave `commands`, to describe it with: `+@all` or `-@all`, then the rest.
    command_rules: Vec<Word>,
    all_keys: bool,
    keys: Vec<KeyPattern>,
    all_channels: bool,
    channels: Vec<Word>,
    databases: Databases,
}

impl Selector {
    pub(super) fn new(rules: UserRules) -> Self {
        Self {
            commands: vec![false; rules.catalog.len()],
            first_arguments: Vec::new(),
            command_rules: vec![b"-@all".to_vec()],
            all_keys: false,
            keys: Vec::new(),
            all_channels: rules.all_channels,
            channels: Vec::new(),
            databases: Databases::All,
        }
    }

    pub(super) fn apply(&mut self, rule: &[u8], rules: UserRules) -> Result<(), &'static str> {
        match &*rule.to_ascii_lowercase() {
            b"allkeys" | b"~*" => self.set_all_keys(true),
            b"resetkeys" => self.set_all_keys(false),
            b"allchannels" | b"&*" => self.set_all_channels(true),
            b"resetchannels" => self.set_all_channels(false),
            b"allcommands" | b"+@all" => self.set_all_commands(true),
            b"nocommands" | b"-@all" => self.set_all_commands(false),
            b"alldbs" => self.databases = Databases::All,
            b"resetdbs" => self.databases = Databases::Only(Default::default()),
            [b'd', b'b', b'=', list @ ..] => self.databases = Databases::parse(list)?,
            [b'~' | b'%', ..] => self.add_key_pattern(rule)?,
            [b'&', ..] => self.add_channel_pattern(&rule[1..])?,
            lower @ [sign @ (b'+' | b'-'), name @ ..] => {
                self.set_commands(name, *sign == b'+', rules)?;
                let is_superseded = |old: &[u8]| {
                    old.strip_prefix(name)
                        .is_some_and(|rest| matches!(rest, [] | [b'|', ..]))
                };
                self.command_rules.retain(|old| !is_superseded(&old[1..]));
                self.command_rules.push(lower.to_vec());
            }
            _ => return Err(SYNTAX),
        }
        let counts = [
            self.keys.len(),
            self.channels.len(),
            self.command_rules.len(),
            self.first_arguments.len(),
        ];
        if counts.iter().any(|&count| count > MAX_RULES) {
            Err(TOO_MANY)
        } else {
            Ok(())
        }
    }

    fn set_all_keys(&mut self, allowed: bool) {
        self.all_keys = allowed;
        self.keys = Vec::new();
    }

    fn set_all_channels(&mut self, allowed: bool) {
        self.all_channels = allowed;
        self.channels = Vec::new();
    }

    fn set_all_commands(&mut self, allowed: bool) {
        self.commands.fill(allowed);
        self.first_arguments.clear();
        self.command_rules = vec![if allowed { b"+@all" } else { b"-@all" }.to_vec()];
    }

    fn set_commands(
        &mut self,
        name: &[u8],
        allowed: bool,
        rules: UserRules,
    ) -> Result<(), &'static str> {
        let catalog = rules.catalog;
        // The rule is kept, for the way back to a server that has the module.
        if is_of_absent_module(name, rules) {
            return Ok(());
        }
        let named: Vec<usize> = if let Some(name) = name.strip_prefix(b"@") {
            let category = category::find(name).ok_or(UNKNOWN)?;
            (0..catalog.len())
                .filter(|&id| catalog[id].categories.contains(category))
                .collect()
        } else if let Some(id) = find_command(name, rules) {
            catalog[id].subcommands.clone().chain([id]).collect()
        } else if allowed {
            return self.allow_first_argument(name, rules);
        } else {
            return Err(UNKNOWN);
        };
        self.first_arguments
            .retain(|known| !named.contains(&known.command));
        for id in named {
            self.commands[id] = allowed;
        }
        Ok(())
    }

    /// Applies a rule such as `+select|0`, given without its sign.
    fn allow_first_argument(&mut self, rule: &[u8], rules: UserRules) -> Result<(), &'static str> {
        let bar = memchr::memrchr(b'|', rule).ok_or(UNKNOWN)?;
        let name = &rule[..bar];
        let argument = &rule[bar + 1..];
        let command = find_command(name, rules).ok_or(UNKNOWN)?;
        if name.contains(&b'|') {
            return Err("Allowing first-arg of a subcommand is not supported");
        }
        if argument.is_empty() || has_space(argument) {
            return Err(SYNTAX);
        }
        if !rules.catalog[command].subcommands.is_empty() {
            return Err(UNKNOWN);
        }
        let allowed = FirstArgument {
            command,
            argument: argument.to_vec(),
        };
        self.first_arguments.retain(|known| *known != allowed);
        self.first_arguments.push(allowed);
        Ok(())
    }

    fn add_key_pattern(&mut self, rule: &[u8]) -> Result<(), &'static str> {
        if self.all_keys {
            return Err(AFTER_ALL_KEYS);
        }
        let tilde = memchr::memchr(b'~', rule).unwrap_or(rule.len());
        let letter = |letter: &u8| match letter.to_ascii_uppercase() {
            b'R' => Some(Permission::READ),
            b'W' => Some(Permission::WRITE),
            _ => None,
        };
        let permission = if tilde == 0 {
            Some(Permission::all())
        } else {
            rule[1..tilde].iter().map(letter).collect()
        };
        let pattern = rule.get(tilde + 1..).unwrap_or_default();
        let permission = permission
            .filter(|permission| !permission.is_empty() && !has_space(pattern))
            .ok_or(SYNTAX)?;
        match self.keys.iter_mut().find(|known| known.pattern == pattern) {
            Some(known) => known.granted |= permission,
            None => self.keys.push(KeyPattern {
                pattern: pattern.to_vec(),
                granted: permission,
            }),
        }
        Ok(())
    }

    fn add_channel_pattern(&mut self, pattern: &[u8]) -> Result<(), &'static str> {
        if self.all_channels {
            return Err(AFTER_ALL_CHANNELS);
        }
        if has_space(pattern) {
            return Err(SYNTAX);
        }
        if !self.channels.iter().any(|known| known == pattern) {
            self.channels.push(pattern.to_vec());
        }
        Ok(())
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.all_keys
            && self.all_channels
            && matches!(self.databases, Databases::All)
            && self.commands.iter().all(|&allowed| allowed)
    }

    pub(super) fn check(&self, attempt: &Attempt) -> Result<(), Denial> {
        if !self.allows_command(attempt) {
            return Err(Denial::Command);
        }
        for &used in &attempt.databases {
            if !self.databases.allow(used) {
                return Err(match used {
                    DatabaseUse::Named { index, .. } => Denial::Database(index),
                    DatabaseUse::Selected(_) | DatabaseUse::All(_) => Denial::Database(0),
                });
            }
        }
        for &(index, key, needed) in &attempt.keys {
            if !self.allows_key(key, needed) {
                return Err(Denial::Key(index));
            }
        }
        for &(index, name) in &attempt.channels {
            if !self.allows_channel(name, attempt.channels_are_patterns) {
                return Err(Denial::Channel(index));
            }
        }
        Ok(())
    }

    fn allows_command(&self, attempt: &Attempt) -> bool {
        let Some(id) = attempt.command else {
            return true;
        };
        let is_listed = |given: &[u8]| {
            self.first_arguments
                .iter()
                .any(|known| known.command == id && known.argument.eq_ignore_ascii_case(given))
        };
        self.commands[id] || attempt.first_argument.is_some_and(is_listed)
    }

    fn allows_key(&self, key: &[u8], needed: Permission) -> bool {
        self.all_keys
            || self
                .keys
                .iter()
                .any(|known| known.granted.contains(needed) && glob::matches(&known.pattern, key))
    }

    pub(super) fn may_read_all_keys(&self) -> bool {
        self.all_keys
            || self
                .keys
                .iter()
                .any(|known| known.granted.contains(Permission::READ) && known.pattern == b"*")
    }

    /// A subscription by pattern must be one of the allowed patterns, letter for letter.
    pub(super) fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.all_channels
            || self.channels.iter().any(|known| {
                if is_pattern {
                    known == name
                } else {
                    glob::matches(known, name)
                }
            })
    }

    pub fn describe_commands(&self) -> Vec<u8> {
        self.command_rules.join(&b' ')
    }

    pub fn describe_keys(&self) -> Vec<u8> {
        let prefix = |granted| match granted {
            Permission::READ => "%R~",
            Permission::WRITE => "%W~",
            _ => "~",
        };
        let rules = self
            .keys
            .iter()
            .map(|known| [prefix(known.granted).as_bytes(), &known.pattern].concat());
        if self.all_keys {
            b"~*".to_vec()
        } else {
            rules.collect::<Vec<_>>().join(&b' ')
        }
    }

    pub fn describe_channels(&self) -> Vec<u8> {
        let rules = self
            .channels
            .iter()
            .map(|pattern| [b"&", &pattern[..]].concat());
        if self.all_channels {
            b"&*".to_vec()
        } else {
            rules.collect::<Vec<_>>().join(&b' ')
        }
    }

    /// `None` if it allows them all.
    pub fn describe_databases(&self) -> Option<String> {
        self.databases.describe()
    }

    /// The rules that would make this selector from a new one.
    pub(super) fn describe(&self) -> Vec<u8> {
        let reset = if self.all_channels {
            ""
        } else {
            "resetchannels"
        };
        let parts = [
            self.describe_keys(),
            reset.into(),
            self.describe_channels(),
            self.describe_databases().unwrap_or_default().into(),
            self.describe_commands(),
        ];
        parts
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join(&b' ')
    }
}

fn is_of_absent_module(name: &[u8], rules: UserRules) -> bool {
    match name.strip_prefix(b"@") {
        Some(name) => Module::with_category(name).is_some() && category::find(name).is_none(),
        None => Module::with_command(name).is_some() && find_command(name, rules).is_none(),
    }
}

fn find_command(name: &[u8], rules: UserRules) -> Option<usize> {
    rules
        .catalog
        .iter()
        .position(|entry| entry.name.as_bytes() == name)
}

/// Such a word could not be written to an ACL file and read back.
pub(super) fn has_space(word: &[u8]) -> bool {
    word.iter()
        .any(|&byte| byte.is_ascii_whitespace() || byte == 0 || byte == 0x0b)
}
