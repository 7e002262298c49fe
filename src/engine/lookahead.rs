//! Overlaps the cache misses of a pipeline, which otherwise take most of its time.
//!
//! Each pass starts a load for every request before the next pass needs any of them: buckets, then
//! entries, then the buckets and records of members. It only reads, so a wrong guess (a `SELECT` in
//! mid-batch, say) costs time and nothing else.

use super::command::keys::{Begin, Extent};
use super::command::{CommandRef, CommandTable};
use crate::collections::record::Record;
use crate::collections::table::Table;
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

impl Lookahead {
    /// Parses the requests at the start of `input`, and starts loading what they will touch.
    #[inline]
    pub fn scan(&mut self, input: &[u8], table: &CommandTable, database: &Database) {
        self.batch.parse(input);
        self.commands.clear();
        self.hashes.clear();
        let (keys, mut has_members) = (database, false);
        // A pipeline mostly repeats its command, and comparing a name is quicker than finding it.
        let mut previous: Option<(&[u8], CommandRef)> = None;
        for (request, _) in self.batch.requests(input) {
            let name = request.get(0).unwrap_or_default();
            let command = match previous {
                Some((last, command))
                    if last.len() == name.len() && last.iter().zip(name).all(|(a, b)| a == b) =>
                {
                    Some(command)
                }
                _ => {
                    let command = table.resolve(request);
                    previous = command
                        .filter(|command| {
                            table.all()[command.id].parent.is_none()
                                && command.subcommands.is_empty()
                        })
                        .map(|command| (name, command));
                    command
                }
            };
            self.commands.push(command);
            let Some((command, spec)) =
                command.and_then(|command| Some((command, command.row.keys.first()?)))
            else {
                continue;
            };
            has_members |= command.members.is_some();
            let mut prefetch = |index| {
                let hash = keys.hash(request.get(index).unwrap_or_default());
                keys.prefetch_bucket(hash);
                self.hashes.push(hash);
            };
            match (spec.begin, spec.extent) {
                (Begin::Index(index), Extent::Range { last: 0, .. }) => prefetch(index),
                _ => spec
                    .positions(request)
                    .into_iter()
                    .for_each(|indexes| indexes.take(PER_REQUEST).for_each(&mut prefetch)),
            }
        }
        self.hashes
            .iter()
            .for_each(|&hash| keys.prefetch_entry(hash));
        if has_members {
            self.for_each_member(input, database, Table::prefetch_bucket);
            self.for_each_member(input, database, Table::prefetch_item);
        }
    }

    #[inline]
    fn for_each_member(
        &self,
        input: &[u8],
        database: &Database,
        prefetch: impl Fn(&Table<Record>, u64),
    ) {
        let mut latest = (None, None);
        for (request, _, command) in self.requests(input) {
            let (Some((first, step)), key @ Some(name)) =
                (command.and_then(|command| command.members), request.get(1))
            else {
                continue;
            };
            if latest.0 != key {
                latest = (
                    key,
                    database
                        .find(name)
                        .and_then(|entry| entry.object()?.members()),
                );
            }
            if let Some(members) = latest.1 {
                for member in (0..PER_REQUEST).map_while(|nth| request.get(first + nth * step)) {
                    prefetch(members, members.hash(member));
                }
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
