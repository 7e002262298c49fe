//! The questions that are put to the server, and what its answers mean for a move.

use std::collections::BTreeMap;

use super::connection::Connection;
use super::findings::Findings;
use super::options::Options;
use crate::acl::Acl;
use crate::config::modules::Module;
use crate::config::{Config, Directive, Traits, Word};
use crate::engine::command::CommandTable;
use crate::text::lossy;
use crate::types::Kind;
use crate::{REDIS_VERSION, VALKEY_VERSION, commands};

/// Valkey lists its own Lua as a module.
const LUA_MODULE: &str = "lua";
const KEYS_PER_SCAN: &str = "1000";

struct Inspection<'a> {
    connection: &'a mut Connection,
    commands: CommandTable,
    findings: Findings,
}

/// An error is one of the connection, or a refusal to show even `INFO`.
pub fn inspect(connection: &mut Connection, options: &Options) -> Result<Findings, String> {
    let info = Info::new(&connection.ask(&["INFO"])??);
    let mut inspection = Inspection {
        connection,
        commands: commands::table(),
        findings: Findings::default(),
    };
    inspection.check_version(&info);
    if !inspection.check_mode(&info) {
        return Ok(inspection.findings);
    }
    // This comes first, so that our other questions are not among the commands that it finds.
    inspection.check_commands()?;
    inspection.check_configuration()?;
    inspection.check_users()?;
    if inspection.check_modules()? {
        if options.skips_scan {
            let text = "the keys, which may have types of those modules (--no-scan)";
            inspection.findings.unchecked(text.into());
        } else {
            inspection.check_keys(&info)?;
        }
    }
    Ok(inspection.findings)
}

struct Info(BTreeMap<String, String>);

impl Info {
    fn new(reply: &[Vec<u8>]) -> Self {
        let bytes = reply.concat();
        let text = lossy(&bytes);
        let fields = text.lines().filter_map(|line| line.split_once(':'));
        Self(
            fields
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        )
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// The rest of the name, and the value, of each field that starts with `prefix`.
    fn starting_with(&self, prefix: &str) -> impl Iterator<Item = (&str, &str)> {
        let fields = self.0.iter();
        fields.filter_map(move |(name, value)| Some((name.strip_prefix(prefix)?, value.as_str())))
    }
}

fn major_and_minor(version: &str) -> Vec<u32> {
    let parts = version.split('.').take(2);
    parts.map(|part| part.parse().unwrap_or(0)).collect()
}

impl Inspection<'_> {
    /// `None` if the server refuses, which is then among the findings.
    fn ask(&mut self, subject: &str, request: &[&str]) -> Result<Option<Vec<Word>>, String> {
        match self.connection.ask(request)? {
            Ok(strings) => Ok(Some(strings)),
            Err(error) => {
                let request = request.join(" ");
                let text = format!("{subject}, as {request} is refused: {error}");
                self.findings.unchecked(text);
                Ok(None)
            }
        }
    }

    fn check_version(&mut self, info: &Info) {
        let (family, version, ours) = match info.get("valkey_version") {
            Some(version) => ("Valkey", version, VALKEY_VERSION),
            None => (
                "Redis",
                info.get("redis_version").unwrap_or("?"),
                REDIS_VERSION,
            ),
        };
        self.findings.name_server(format!("{family} {version}"));
        if major_and_minor(version) > major_and_minor(ours) {
            self.findings.notice(format!(
                "respd follows {family} {ours}; a newer option of a known command shows in no \
                 statistics, but a respd replica stops at a write that has one"
            ));
        }
    }

    /// Says whether it is a server that holds data.
    fn check_mode(&mut self, info: &Info) -> bool {
        let mode = info.get("redis_mode").or(info.get("server_mode"));
        if let Some(mode @ ("cluster" | "sentinel")) = mode {
            self.findings.loss(format!("{mode} mode"));
        }
        mode != Some("sentinel")
    }

    fn check_commands(&mut self) -> Result<(), String> {
        let Some(reply) = self.ask("the commands in use", &["INFO", "commandstats"])? else {
            return Ok(());
        };
        for (name, figures) in Info::new(&reply).starting_with("cmdstat_") {
            let figure = |wanted: &str| {
                let mut figures = figures.split(',').filter_map(|pair| pair.split_once('='));
                let (_, value) = figures.find(|(name, _)| *name == wanted)?;
                value.parse::<u64>().ok()
            };
            let calls = figure("calls").unwrap_or(0);
            let good_calls = calls.saturating_sub(figure("failed_calls").unwrap_or(0));
            // Each check runs this itself.
            let is_ours = name.eq_ignore_ascii_case("FT._LIST");
            if good_calls > 0 && !is_ours && !self.has_command(name) {
                let name = name.replace('|', " ").to_uppercase();
                self.findings
                    .loss(format!("the command {name} (calls: {good_calls})"));
            }
        }
        Ok(())
    }

    fn has_command(&self, full_name: &str) -> bool {
        let mut known = self.commands.all().iter();
        known.any(|known| known.full_name.eq_ignore_ascii_case(full_name))
    }

    fn check_configuration(&mut self) -> Result<(), String> {
        let Some(reply) = self.ask("the configuration", &["CONFIG", "GET", "*"])? else {
            return Ok(());
        };
        let defaults = Config::default();
        let directives: BTreeMap<_, _> = reply.as_chunks().0.iter().map(|[a, b]| (a, b)).collect();
        let mut unknown = Vec::new();
        for (name, value) in directives {
            match Directive::find(name) {
                Some(directive) => self.check_directive(directive, name, value, &defaults),
                None if Module::with_directive(name).is_some() => {}
                None => unknown.push(lossy(name)),
            }
        }
        if !unknown.is_empty() {
            self.findings.notice(format!(
                "respd does not know these directives, and will not start if its file sets one: {}",
                unknown.join(", ")
            ));
        }
        Ok(())
    }

    fn check_directive(
        &mut self,
        directive: &Directive,
        name: &[u8],
        value: &[u8],
        defaults: &Config,
    ) {
        let is_alias = name != directive.name().as_bytes();
        // The folder is one of the server's machine.
        if is_alias
            || directive.name() == "dir"
            || value.is_empty()
            || value == directive.get(defaults)
        {
            return;
        }
        let Err(cause) = directive.set(&mut defaults.clone(), value) else {
            return;
        };
        let shown = if directive.traits.contains(Traits::SECRET) {
            "(redacted)".into()
        } else {
            lossy(value)
        };
        let name = directive.name();
        self.findings
            .loss(format!("the setting '{name} {shown}': {cause}"));
    }

    fn check_users(&mut self) -> Result<(), String> {
        let Some(lines) = self.ask("the users", &["ACL", "LIST"])? else {
            return Ok(());
        };
        let acl = Acl::new(self.commands.catalog());
        let config = Config::default();
        for line in lines {
            let words = line.split(|&byte| byte == b' ').skip(1);
            let words: Vec<Word> = words.map(Vec::from).collect();
            if let Err(cause) = acl.declare(&words, &config) {
                let user = lossy(words.first().map_or(&[], Vec::as_slice));
                self.findings
                    .loss(format!("a rule of the user '{user}': {cause}"));
            }
        }
        Ok(())
    }

    /// Says whether the server may have keys of a module's type.
    fn check_modules(&mut self) -> Result<bool, String> {
        let Some(reply) = self.ask("the modules", &["MODULE", "LIST"])? else {
            return Ok(true);
        };
        let mut has_modules = false;
        for fields in reply.windows(3) {
            let name = lossy(&fields[1]);
            if fields[0] != b"name" || fields[2] != b"ver" || name == LUA_MODULE {
                continue;
            }
            has_modules = true;
            if Module::named(&name).is_some() {
                let text =
                    format!("respd lacks the module '{name}', which matters only if it is used");
                self.findings.notice(text);
            } else {
                self.findings.loss(format!("the module '{name}'"));
            }
            if name == "search" {
                self.check_indexes()?;
            }
        }
        Ok(has_modules)
    }

    fn check_indexes(&mut self) -> Result<(), String> {
        let indexes = self.ask("the search indexes", &["FT._LIST"])?;
        for index in indexes.unwrap_or_default() {
            self.findings
                .loss(format!("the search index '{}'", lossy(&index)));
        }
        Ok(())
    }

    /// A server's statistics start afresh with each run, so only the keys tell what it holds.
    fn check_keys(&mut self, info: &Info) -> Result<(), String> {
        for (db, _) in info.starting_with("db") {
            if db.parse::<usize>().is_err() {
                continue;
            }
            // A cluster node refuses SELECT, and a new connection has the first database anyway.
            if db != "0" && self.ask("a database's keys", &["SELECT", db])?.is_none() {
                continue;
            }
            for (type_name, count) in self.count_unknown_types()? {
                let text = format!("the type {type_name} (keys in database {db}: {count})");
                self.findings.loss(text);
            }
        }
        Ok(())
    }

    fn count_unknown_types(&mut self) -> Result<BTreeMap<String, u64>, String> {
        let mut counts = BTreeMap::new();
        let mut cursor = String::from("0");
        loop {
            let reply = self.ask("the keys", &["SCAN", &cursor, "COUNT", KEYS_PER_SCAN])?;
            let Some([next, keys @ ..]) = reply.as_deref() else {
                return Ok(counts);
            };
            for answer in self.connection.ask_of_each("TYPE", keys)? {
                match answer {
                    Ok(strings) => {
                        let type_name = lossy(&strings.concat()).into_owned();
                        if !is_known_type(&type_name) {
                            *counts.entry(type_name).or_default() += 1;
                        }
                    }
                    Err(error) => {
                        self.findings
                            .unchecked(format!("the keys, as TYPE is refused: {error}"));
                        return Ok(counts);
                    }
                }
            }
            cursor = lossy(next).into_owned();
            if cursor == "0" {
                return Ok(counts);
            }
        }
    }
}

/// A key that has gone since the scan has the type `none`.
fn is_known_type(name: &str) -> bool {
    name == "none" || Kind::ALL.iter().any(|kind| kind.name() == name)
}
