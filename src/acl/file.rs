//! The ACL file: a `user` line for each user.

use std::collections::BTreeSet;
use std::fs::File;

use super::{Acl, User};
use crate::config::{Config, Word};
use crate::sys::{self, describe};
use crate::text::{decode, lossy};

/// The users of the file, or every error in it.
pub fn read(acl: &Acl, config: &Config) -> Result<Vec<User>, Vec<String>> {
    let text = File::open(config.path(&config.aclfile))
        .map_err(|error| describe(&error))
        .and_then(decode::read);
    let text = text.map_err(|cause| {
        vec![format!(
            "Error loading ACLs, since '{}' cannot be read: {cause}",
            config.aclfile
        )]
    })?;
    parse(acl, config, &text)
}

pub fn parse(acl: &Acl, config: &Config, text: &[u8]) -> Result<Vec<User>, Vec<String>> {
    let mut users = Vec::new();
    let mut errors = Vec::new();
    let mut names = BTreeSet::new();
    for (number, line) in decode::lines(text) {
        if line.is_empty() || line.starts_with(b"#") {
            continue;
        }
        let words: Vec<Word> = line
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty())
            .map(Vec::from)
            .collect();
        let user = match &words[..] {
            [keyword, name, ..] if keyword.eq_ignore_ascii_case(b"user") => {
                let is_new = names.insert(name.clone());
                if is_new {
                    acl.declare(&words[1..], config)
                } else {
                    Err(format!("Duplicate user '{}' found", lossy(name)))
                }
            }
            _ => Err("should start with user keyword and a name".into()),
        };
        match user {
            Ok(user) => users.push(user),
            Err(cause) => errors.push(format!(
                "{}:{number}: {}.",
                config.aclfile,
                cause.trim_end_matches('.')
            )),
        }
    }
    if errors.is_empty() {
        Ok(users)
    } else {
        Err(errors)
    }
}

pub fn write(acl: &Acl, config: &Config) -> std::io::Result<()> {
    let mut text = Vec::new();
    for user in acl.users() {
        text.extend(user.borrow().describe());
        text.push(b'\n');
    }
    sys::settings_file::replace(&config.path(&config.aclfile), &text)
}
