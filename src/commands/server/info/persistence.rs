//! The persistence section.

use super::Report;
use crate::engine::Core;

pub fn persistence(core: &mut Core, report: &mut Report) {
    report.add("loading", u8::from(core.engine.status.loading));
    report.add("async_loading", u8::from(core.engine.status.async_loading));
    report.add("rdb_changes_since_last_save", core.db.journal.dirty);
}
