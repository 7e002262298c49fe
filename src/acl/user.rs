//! A user: passwords and selectors, and the rules that change them.

use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::CatalogEntry;
use super::selector::{Attempt, Denial, MAX_RULES, SYNTAX, Selector, TOO_MANY, has_space};
use crate::config::Word;
use crate::text::{hex, lossy};

/// SHA-256 in hexadecimal, as `ACL LIST` shows it.
type Hash = String;

pub(super) fn hash(password: &[u8]) -> Hash {
    hex(&Sha256::digest(password))
}

/// What rules are interpreted against.
#[derive(Clone, Copy)]
pub struct UserRules<'a> {
    pub(super) catalog: &'a [CatalogEntry],
    /// Whether a new selector starts with every channel.
    pub(super) all_channels: bool,
}

/// A rule that cannot be applied.
pub enum RuleError {
    Unmatched(Word),
    Refused(Word, &'static str),
}

impl std::fmt::Display for RuleError {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unmatched(start) => {
                write!(
                    out,
                    "Unmatched parenthesis in acl selector starting at '{}'.",
                    lossy(start)
                )
            }
            Self::Refused(rule, cause) if matches!(rule[..], [b'>' | b'<', ..]) => {
                write!(out, "'(redacted)': {cause}")
            }
            Self::Refused(rule, cause) => write!(out, "'{}': {cause}", lossy(rule)),
        }
    }
}

#[derive(Clone)]
pub struct User {
    pub name: Word,
    pub is_enabled: bool,
    pub needs_no_password: bool,
    /// Kept only to be shown: every payload is validated, whoever sends it.
    skips_sanitizing: bool,
    pub passwords: Vec<Hash>,
    /// The user's own permissions, then the alternatives that were given in parentheses.
    pub selectors: Vec<Selector>,
    /// Spares the usual user any check.
    pub is_unrestricted: bool,
}

impl User {
    /// A user who can do nothing.
    pub fn new(name: &[u8], rules: UserRules) -> Result<Self, &'static str> {
        if has_space(name) {
            Err("Usernames can't contain spaces or null characters")
        } else {
            Ok(Self::blank(name, rules))
        }
    }

    fn blank(name: &[u8], rules: UserRules) -> Self {
        Self {
            name: name.to_vec(),
            is_enabled: false,
            needs_no_password: false,
            skips_sanitizing: false,
            passwords: Vec::new(),
            selectors: vec![Selector::new(rules)],
            is_unrestricted: false,
        }
    }

    pub(super) fn unrestricted(name: &[u8], catalog: &[CatalogEntry]) -> Self {
        let rules = UserRules {
            catalog,
            all_channels: true,
        };
        let mut user = Self::blank(name, rules);
        let applied = user.apply_all(&["on", "nopass", "~*", "+@all"], rules);
        debug_assert!(applied.is_ok());
        user
    }

    /// On an error, the user is half changed and must be thrown away.
    pub fn apply_all(
        &mut self,
        words: &[impl AsRef<[u8]>],
        rules: UserRules,
    ) -> Result<(), RuleError> {
        let mut words = words.iter().map(AsRef::as_ref);
        while let Some(first) = words.next() {
            let mut rule = first.to_vec();
            while rule.starts_with(b"(") && !rule.ends_with(b")") {
                let Some(next) = words.next() else {
                    return Err(RuleError::Unmatched(first.to_vec()));
                };
                rule.push(b' ');
                rule.extend_from_slice(next);
            }
            self.apply(&rule, rules)
                .map_err(|cause| RuleError::Refused(rule, cause))?;
        }
        self.is_unrestricted = self.selectors.iter().any(Selector::is_unrestricted);
        Ok(())
    }

    fn apply(&mut self, rule: &[u8], rules: UserRules) -> Result<(), &'static str> {
        match (&*rule.to_ascii_lowercase(), rule) {
            (b"", _) => {}
            (b"on", _) => self.is_enabled = true,
            (b"off", _) => self.is_enabled = false,
            (b"sanitize-payload", _) => self.skips_sanitizing = false,
            (b"skip-sanitize-payload", _) => self.skips_sanitizing = true,
            (b"nopass", _) => self.set_only_password(b""),
            (b"resetpass", _) => {
                self.needs_no_password = false;
                self.passwords = Vec::new();
            }
            (b"clearselectors", _) => self.selectors.truncate(1),
            (b"reset", _) => *self = Self::blank(&self.name, rules),
            (_, [b'>', password @ ..]) => self.add_password(hash(password)),
            (_, [b'#', hash @ ..]) => self.add_password(checked_hash(hash)?),
            (_, [b'<', password @ ..]) => self.remove_password(&hash(password))?,
            (_, [b'!', hash @ ..]) => self.remove_password(&checked_hash(hash)?)?,
            (_, [b'(', inner @ .., b')']) => {
                let mut selector = Selector::new(rules);
                for word in inner.split(|&byte| byte == b' ') {
                    if !word.is_empty() {
                        selector.apply(word, rules)?;
                    }
                }
                self.selectors.push(selector);
            }
            _ => self
                .selectors
                .first_mut()
                .ok_or(SYNTAX)?
                .apply(rule, rules)?,
        }
        if self.passwords.len().max(self.selectors.len()) > MAX_RULES {
            Err(TOO_MANY)
        } else {
            Ok(())
        }
    }

    /// As `requirepass` does: an empty one lets any password in.
    pub(super) fn set_only_password(&mut self, password: &[u8]) {
        self.needs_no_password = password.is_empty();
        self.passwords = Vec::new();
        if !password.is_empty() {
            self.passwords.push(hash(password));
        }
    }

    fn add_password(&mut self, hash: Hash) {
        self.needs_no_password = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: &Hash) -> Result<(), &'static str> {
        let Some(index) = self.passwords.iter().position(|known| known == hash) else {
            return Err("The password you are trying to remove from the user does not exist");
        };
        self.passwords.remove(index);
        Ok(())
    }

    pub(super) fn accepts(&self, hash: &Hash) -> bool {
        let matches = self.passwords.iter().fold(Choice::from(0), |found, known| {
            found | known.as_bytes().ct_eq(hash.as_bytes())
        });
        self.is_enabled && (self.needs_no_password || matches.into())
    }

    /// One selector must allow the whole attempt.
    pub fn check(&self, attempt: &Attempt) -> Result<(), Denial> {
        let mut furthest = Denial::Command;
        for selector in &self.selectors {
            let Err(denial) = selector.check(attempt) else {
                return Ok(());
            };
            furthest = furthest.max(denial);
        }
        Err(furthest)
    }

    /// Whether a selector that allows the attempt also allows reading any key at all.
    pub fn may_read_all_keys(&self, attempt: &Attempt) -> bool {
        self.selectors
            .iter()
            .any(|selector| selector.may_read_all_keys() && selector.check(attempt).is_ok())
    }

    pub fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.selectors
            .iter()
            .any(|selector| selector.allows_channel(name, is_pattern))
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_enabled { "on" } else { "off" }];
        if self.needs_no_password {
            flags.push("nopass");
        }
        if self.skips_sanitizing {
            flags.push("skip-sanitize-payload");
        } else {
            flags.push("sanitize-payload");
        }
        flags
    }

    /// The line of `ACL LIST` and of an ACL file.
    pub fn describe(&self) -> Vec<u8> {
        let mut words = vec![
            b"user".to_vec(),
            self.name.clone(),
            self.flags().join(" ").into(),
        ];
        for hash in &self.passwords {
            words.push(format!("#{hash}").into());
        }
        if let Some((own, alternatives)) = self.selectors.split_first() {
            words.push(own.describe());
            for selector in alternatives {
                words.push([b"(", &selector.describe()[..], b")"].concat());
            }
        }
        words.join(&b' ')
    }
}

fn checked_hash(text: &[u8]) -> Result<Hash, &'static str> {
    let is_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    if text.len() != 64 || !text.iter().all(is_digit) {
        return Err(
            "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters",
        );
    }
    Ok(lossy(text).into_owned())
}
