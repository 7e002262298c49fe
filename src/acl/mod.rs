//! Users, and what they may do.

pub mod category;
mod databases;
pub mod file;
pub mod log;
mod selector;
mod user;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::rc::Rc;

pub use databases::DatabaseUse;
pub use selector::{Attempt, Denial, Permission, Selector};
pub use user::{RuleError, User, UserRules};

use crate::config::{Config, DefaultChannels, Word};

pub const DEFAULT_USER: &[u8] = b"default";

pub const USERS_IN_TWO_PLACES: &str =
    "Users may be defined in redis.conf or in an aclfile, but not in both.";

/// Sessions share their user, so that a change applies to them at once.
pub type UserRef = Rc<RefCell<User>>;

/// What rules need to know of a command. Its index in the catalog is its number.
pub struct CatalogEntry {
    /// Such as `config|get`.
    pub name: String,
    pub categories: category::Categories,
    pub subcommands: Range<usize>,
}

pub struct Acl {
    catalog: Vec<CatalogEntry>,
    users: BTreeMap<Word, UserRef>,
    default: UserRef,
    pub log: log::Log,
}

impl Acl {
    pub fn new(catalog: Vec<CatalogEntry>) -> Self {
        let default = Rc::new(RefCell::new(User::unrestricted(DEFAULT_USER, &catalog)));
        let users = BTreeMap::from([(DEFAULT_USER.to_vec(), Rc::clone(&default))]);
        Self {
            catalog,
            users,
            default,
            log: log::Log::default(),
        }
    }

    /// Sets up the users of `requirepass`, and of the `user` lines or else the ACL file.
    pub fn load(&mut self, config: &Config) -> Result<(), String> {
        self.set_default_password(&config.requirepass);
        if !config.aclfile.is_empty() {
            if !config.users.is_empty() {
                return Err(USERS_IN_TWO_PLACES.into());
            }
            let users = file::read(self, config).map_err(|errors| {
                format!(
                    "The server cannot start with this ACL file: {}",
                    errors.join(" ")
                )
            })?;
            self.replace_all(users);
        }
        for line in &config.users {
            self.install(self.declare(line, config)?);
        }
        Ok(())
    }

    /// The user that a `user` line describes: a name, then rules.
    pub fn declare(&self, line: &[Word], config: &Config) -> Result<User, String> {
        let (name, rules) = line.split_first().ok_or("a user needs a name")?;
        let mut user = User::new(name, self.rules(config))?;
        user.apply_all(rules, self.rules(config))
            .map_err(|error| format!("Error in user declaration {error}"))?;
        Ok(user)
    }

    pub fn rules(&self, config: &Config) -> UserRules<'_> {
        UserRules {
            catalog: &self.catalog,
            all_channels: config.acl_pubsub_default == DefaultChannels::All,
        }
    }

    pub fn users(&self) -> impl ExactSizeIterator<Item = &UserRef> {
        self.users.values()
    }

    pub fn user(&self, name: &[u8]) -> Option<&UserRef> {
        self.users.get(name)
    }

    pub fn default_user(&self) -> &UserRef {
        &self.default
    }

    /// Whether a new connection must authenticate before anything else.
    pub fn requires_authentication(&self) -> bool {
        let default = self.default.borrow();
        !(default.is_enabled && default.needs_no_password)
    }

    pub fn set_default_password(&mut self, password: &[u8]) {
        self.default.borrow_mut().set_only_password(password);
    }

    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<UserRef> {
        // The hash comes first, so that the time taken does not tell which names exist.
        let hash = user::hash(password);
        self.user(name)
            .filter(|user| user.borrow().accepts(&hash))
            .cloned()
    }

    /// Adds a user, or puts it in the place of the one with its name.
    pub fn install(&mut self, user: User) {
        if let Some(existing) = self.users.get(&user.name) {
            *existing.borrow_mut() = user;
        } else {
            let name = user.name.clone();
            self.users.insert(name, Rc::new(RefCell::new(user)));
        }
    }

    /// Makes these the only users. The sessions of one that stays get its new rules. Without a
    /// default among them, it is allowed everything again.
    pub fn replace_all(&mut self, users: Vec<User>) {
        let names: BTreeSet<_> = users.iter().map(|user| &user.name).collect();
        self.users
            .retain(|name, _| name == DEFAULT_USER || names.contains(name));
        self.install(User::unrestricted(DEFAULT_USER, &self.catalog));
        for user in users {
            self.install(user);
        }
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        self.users.remove(name).is_some()
    }

    /// Whether a session's user has not been deleted.
    pub fn knows(&self, user: &UserRef) -> bool {
        self.user(&user.borrow().name)
            .is_some_and(|known| Rc::ptr_eq(known, user))
    }
}
