//! The section about how many keys there are of each type and size.

use crate::engine::Core;
use crate::engine::observe::report::Fields;
use crate::keyspace::SizeCounts;
use crate::types::Kind;

const MEASURES: [(Kind, &str); 5] = [
    (Kind::String, "strings_sizes"),
    (Kind::List, "lists_items"),
    (Kind::Set, "sets_items"),
    (Kind::SortedSet, "zsets_items"),
    (Kind::Hash, "hashes_items"),
];

/// A string's size is its memory already.
const MEMORY_MEASURES: [(Kind, &str); 4] = [
    (Kind::List, "lists_sizes"),
    (Kind::Set, "sets_sizes"),
    (Kind::SortedSet, "zsets_sizes"),
    (Kind::Hash, "hashes_sizes"),
];

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let databases = core.db.databases();
    for (index, database) in databases.iter().enumerate() {
        add_database(index, database.sizes(), &MEASURES, fields);
    }
    if !core.engine.config.key_memory_histograms {
        return;
    }
    let key_memory = &mut core.engine.observe.key_memory;
    key_memory.refresh_if_small(databases);
    for index in 0..databases.len() {
        if let Some(counts) = key_memory.of_database(index) {
            add_database(index, counts, &MEMORY_MEASURES, fields);
        }
    }
}

fn add_database(index: usize, counts: &SizeCounts, measures: &[(Kind, &str)], fields: &mut Fields) {
    for &(kind, measure) in measures {
        let classes: Vec<_> = counts
            .classes(kind)
            .map(|(size, count)| format!("{}={count}", label(size)))
            .collect();
        if !classes.is_empty() {
            fields.add_with_suffix(
                "db",
                format!("{index}_distrib_{measure}"),
                classes.join(","),
            );
        }
    }
}

/// A power of two, such as `512` or `4K`.
fn label(size: usize) -> String {
    const UNITS: [&str; 7] = ["", "K", "M", "G", "T", "P", "E"];
    let unit = size.checked_ilog2().unwrap_or(0) / 10;
    format!("{}{}", size >> (10 * unit), UNITS[unit as usize])
}
