//! Everything that can be known of a configuration without starting, and `--check-config`.

use std::collections::BTreeSet;
use std::process::ExitCode;

use crate::acl::{self, Acl};
use crate::config::Word;
use crate::config::source::{Loader, Remark};

/// Reads the configuration, including the lines that only the command table can judge.
pub fn load(arguments: &[Word]) -> Loader {
    let mut loader = Loader::default();
    loader.read_arguments(arguments);
    let mut table = crate::commands::table();
    let acl = Acl::new(table.catalog());
    let mut users = BTreeSet::new();
    for (place, words) in std::mem::take(&mut loader.deferred) {
        let outcome = match &words[..] {
            [name, old, new] if name.eq_ignore_ascii_case(b"rename-command") => {
                table.rename(old, new).map_err(String::from)
            }
            [_, name, ..] if users.contains(name) => {
                Err("Duplicate user found: put all of a user's rules on one line".into())
            }
            _ => {
                users.insert(words[1].clone());
                acl.declare(&words[1..], &loader.config).map(drop)
            }
        };
        if let Err(message) = outcome {
            loader.errors.push(Remark { message, ..place });
        }
    }
    loader
}

/// Lists every error and every directive without effect.
pub fn check_config(arguments: &[Word]) -> ExitCode {
    if arguments.is_empty() {
        eprintln!("Usage: respd --check-config FILE [--DIRECTIVE VALUE ...]");
        return ExitCode::FAILURE;
    }
    let Loader {
        config,
        mut errors,
        notices,
        warnings,
        ..
    } = load(arguments);
    errors.sort_by_key(|error| (error.source.clone(), error.line_number));
    let mut errors: Vec<String> = errors.iter().map(Remark::to_string).collect();
    if !config.aclfile.is_empty() {
        if !config.users.is_empty() {
            errors.push(acl::USERS_IN_TWO_PLACES.into());
        }
        let acl = Acl::new(crate::commands::table().catalog());
        if let Err(file_errors) = acl::file::read(&acl, &config) {
            errors.extend(file_errors);
        }
    }
    if let Err(error) = crate::server::check_tls(&config) {
        errors.push(error);
    }
    for error in &errors {
        println!("error: {error}");
    }
    for warning in &warnings {
        println!("warning: {warning}");
    }
    for notice in &notices {
        println!("notice: {notice}");
    }
    println!(
        "errors: {}, directives without effect: {}",
        errors.len(),
        warnings.len() + notices.len()
    );
    if errors.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
