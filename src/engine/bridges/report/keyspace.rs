//! The section about the databases that hold keys.

use std::time::Duration;

use crate::engine::Core;
use crate::engine::observe::report::{Fields, Value};

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let now = core.engine.clock.unix_millis();
    for (index, database) in core.db.databases().iter().enumerate() {
        if database.is_empty() {
            continue;
        }
        let average_ttl = Duration::from_millis(database.average_ttl(now) as u64);
        let mut parts = Fields::default();
        parts.add("keys", database.len()).metric("db_keys");
        parts
            .add("expires", database.expiring())
            .metric("db_keys_expiring");
        parts
            .add("avg_ttl", Value::Milliseconds(average_ttl))
            .metric("db_avg_ttl_seconds");
        parts.add("subexpiry", database.with_expiring_members());
        fields
            .add_with_suffix("db", index.to_string(), parts)
            .label("db", format!("db{index}"));
    }
}
