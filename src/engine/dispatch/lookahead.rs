//! Overlaps the cache misses of a pipeline, which otherwise take most of its time.
//!
//! Each pass starts a load for every request before the next pass needs any of them: buckets, then
//! entries, then the buckets and records of members. It only reads, so a wrong guess (a `SELECT` in
//! mid-batch, say) costs time and nothing else.

use crate::collections::record::Record;
use crate::collections::table::Table;
use crate::engine::command::keys::{Begin, Extent, KeySpec};
use crate::engine::command::{CommandRef, CommandTable};
use crate::keyspace::Database;
use crate::resp::{Batch, Request};

/// Handlers with more keys or members than this prefetch the rest themselves.
const PER_REQUEST: usize = 32;

#[derive(Default)]
pub struct Lookahead {
    batch: Batch,
    commands: Vec<Option<CommandRef>>,
    hashes: Vec<u64>,
}

/// A pipeline mostly repeats its command, and comparing a name is quicker than finding it.
struct Resolver<'a> {
    table: &'a CommandTable,
    previous: Option<(&'a [u8], CommandRef)>,
}

impl<'a> Resolver<'a> {
    #[inline]
    fn resolve(&mut self, request: Request<'a>) -> Option<CommandRef> {
        let name = request.get(0).unwrap_or_default();
        // Names are too short for a call of `memcmp` to pay.
        if let Some((last, command)) = self.previous
            && last.len() == name.len()
            && last.iter().zip(name).all(|(a, b)| a == b)
        {
            return Some(command);
        }
        let command = self.table.resolve(request)?;
        let is_subcommand = self.table.all()[command.id].parent.is_some();
        if !is_subcommand && command.subcommands.is_empty() {
            self.previous = Some((name, command));
        }
        Some(command)
    }
}

impl Lookahead {
    /// Parses the requests at the start of `input`, and starts loading what they will touch.
    #[inline]
    pub fn scan(&mut self, input: &[u8], table: &CommandTable, database: &Database) {
        self.batch.parse(input);
        self.commands.clear();
        self.hashes.clear();
        let mut resolver = Resolver {
            table,
            previous: None,
        };
        let mut has_members = false;
        for (request, _) in self.batch.requests(input) {
            let command = resolver.resolve(request);
            self.commands.push(command);
            if let Some(command) = command
                && let Some(spec) = command.row.keys.first()
            {
                has_members |= command.members.is_some();
                prefetch_buckets(request, spec, database, &mut self.hashes);
            }
        }
        for &hash in &self.hashes {
            database.prefetch_entry(hash);
        }
        if has_members {
            self.prefetch_members(input, database, Table::prefetch_bucket);
            self.prefetch_members(input, database, Table::prefetch_item);
        }
    }

    #[inline]
    fn prefetch_members(
        &self,
        input: &[u8],
        database: &Database,
        prefetch: impl Fn(&Table<Record>, u64),
    ) {
        let mut last_key = None;
        let mut table = None;
        for (request, _, command) in self.requests(input) {
            let Some((first, step)) = command.and_then(|command| command.members) else {
                continue;
            };
            let Some(key) = request.get(1) else {
                continue;
            };
            if last_key != Some(key) {
                last_key = Some(key);
                table = database
                    .find(key)
                    .and_then(|entry| entry.object()?.members());
            }
            let Some(table) = table else {
                continue;
            };
            for member in (0..PER_REQUEST).map_while(|nth| request.get(first + nth * step)) {
                prefetch(table, table.hash(member));
            }
        }
    }

    /// Each request of the last scan, with its length on the wire and its command.
    #[inline]
    pub fn requests<'a>(
        &'a self,
        input: &'a [u8],
    ) -> impl Iterator<Item = (Request<'a>, usize, Option<CommandRef>)> {
        self.batch
            .requests(input)
            .zip(&self.commands)
            .map(|((request, wire_len), command)| (request, wire_len, *command))
    }
}

/// Adds the hashes of a request's keys to `hashes`.
#[inline]
fn prefetch_buckets(request: Request, spec: &KeySpec, database: &Database, hashes: &mut Vec<u64>) {
    let mut prefetch = |index| {
        let hash = database.hash(request.get(index).unwrap_or_default());
        database.prefetch_bucket(hash);
        hashes.push(hash);
    };
    // Most commands have one key, in a fixed place.
    if let (Begin::Index(index), Extent::Range { last: 0, .. }) = (spec.begin, spec.extent) {
        prefetch(index);
    } else if let Some(indexes) = spec.positions(request) {
        for index in indexes.take(PER_REQUEST) {
            prefetch(index);
        }
    }
}
