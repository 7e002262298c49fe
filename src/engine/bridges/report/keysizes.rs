//! The section about how many keys there are of each type and size.

use crate::engine::Core;
use crate::engine::observe::report::Fields;
use crate::types::Kind;

const MEASURES: [(Kind, &str); 5] = [
    (Kind::String, "strings_sizes"),
    (Kind::List, "lists_items"),
    (Kind::Set, "sets_items"),
    (Kind::SortedSet, "zsets_items"),
    (Kind::Hash, "hashes_items"),
];

pub fn gather(core: &mut Core, fields: &mut Fields) {
    for (index, database) in core.db.databases().iter().enumerate() {
        for (kind, measure) in MEASURES {
            let classes: Vec<_> = database
                .sizes()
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
}

/// A power of two, such as `512` or `4K`.
fn label(size: usize) -> String {
    const UNITS: [&str; 7] = ["", "K", "M", "G", "T", "P", "E"];
    let unit = size.checked_ilog2().unwrap_or(0) / 10;
    format!("{}{}", size >> (10 * unit), UNITS[unit as usize])
}
