//! The persistence section.

use super::Report;
use crate::engine::storage::{Attempts, Child, Job, Phase};
use crate::engine::{Core, Engine};

pub fn persistence(core: &mut Core, report: &mut Report) {
    let (engine, storage) = (&*core.engine, &core.engine.storage);
    let (saves, rewrites) = (&storage.saves, &storage.rewrites);
    let seconds_since = |millis: u64| (engine.clock.millis() - millis) / 1000;
    let child = |field: &dyn Fn(&Child) -> u64| storage.child.as_ref().map_or(0, field);
    let running = |jobs: &[Job]| {
        storage
            .child
            .as_ref()
            .filter(|child| jobs.contains(&child.job))
    };
    let (saving, rewriting) = (
        running(&[Job::Save, Job::Transfer]),
        running(&[Job::Rewrite]),
    );
    let seconds = |seconds: Option<u64>| seconds.map_or(-1, |seconds| seconds as i64);
    let status = |attempts: &Attempts| {
        if attempts.failures_in_a_row == 0 {
            "ok"
        } else {
            "err"
        }
    };

    report.add("loading", u8::from(engine.status.loading));
    report.add("async_loading", u8::from(engine.status.async_loading));
    report.add("current_cow_peak", child(&|child| child.peak_copied_bytes));
    report.add("current_cow_size", child(&|child| child.copied_bytes));
    report.add(
        "current_cow_size_age",
        child(&|child| child.reported_at.map_or(0, seconds_since)),
    );
    report.add(
        "current_fork_perc",
        percent(child(&|child| child.keys_done), child(&|child| child.keys)),
    );
    report.add(
        "current_save_keys_processed",
        child(&|child| child.keys_done),
    );
    report.add("current_save_keys_total", child(&|child| child.keys));
    report.add("rdb_changes_since_last_save", core.unsaved_changes());
    report.add("rdb_bgsave_in_progress", u8::from(saving.is_some()));
    report.add("rdb_last_save_time", storage.saved_at);
    report.add("rdb_last_bgsave_status", status(saves));
    report.add("rdb_last_bgsave_time_sec", seconds(saves.last_seconds));
    report.add(
        "rdb_current_bgsave_time_sec",
        seconds(saving.map(|child| seconds_since(child.started_at))),
    );
    report.add("rdb_saves", engine.stats.saves);
    report.add("rdb_last_cow_size", saves.last_copied_bytes);
    report.add("rdb_last_load_keys_expired", storage.last_load.expired_keys);
    report.add("rdb_last_load_keys_loaded", storage.last_load.keys);
    report.add("aof_enabled", u8::from(storage.log.phase != Phase::Off));
    report.add("aof_rewrite_in_progress", u8::from(rewriting.is_some()));
    report.add("aof_rewrite_scheduled", u8::from(rewrites.is_scheduled));
    report.add("aof_last_rewrite_time_sec", seconds(rewrites.last_seconds));
    report.add(
        "aof_current_rewrite_time_sec",
        seconds(rewriting.map(|child| seconds_since(child.started_at))),
    );
    report.add("aof_last_bgrewrite_status", status(rewrites));
    report.add("aof_rewrites", engine.stats.rewrites);
    report.add(
        "aof_rewrites_consecutive_failures",
        rewrites.failures_in_a_row,
    );
    report.add(
        "aof_last_write_status",
        if storage.log.error.is_none() {
            "ok"
        } else {
            "err"
        },
    );
    report.add("aof_last_cow_size", rewrites.last_copied_bytes);
    report.add("module_fork_in_progress", 0);
    report.add("module_fork_last_cow_size", 0);
    if storage.log.phase != Phase::Off {
        open_log(engine, report);
    }
    if engine.status.loading || engine.status.async_loading {
        load_in_progress(engine, report);
    }
}

fn open_log(engine: &Engine, report: &mut Report) {
    let log = &engine.storage.log;
    report.add("aof_current_size", log.size);
    report.add("aof_base_size", log.size_after_rewrite);
    report.add(
        "aof_pending_rewrite",
        u8::from(engine.storage.rewrites.is_scheduled),
    );
    report.add(
        "aof_buffer_length",
        engine
            .effects
            .aof
            .as_ref()
            .map_or(0, |sink| sink.ready().len()),
    );
    report.add("aof_pending_bio_fsync", u8::from(log.is_syncing()));
    report.add("aof_delayed_fsync", log.delayed_syncs);
}

fn load_in_progress(engine: &Engine, report: &mut Report) {
    let progress = &engine.storage.progress;
    let elapsed = engine.clock.unix_seconds().abs_diff(progress.started_at);
    let left = progress.total_bytes.saturating_sub(progress.loaded_bytes);
    report.add("loading_start_time", progress.started_at);
    report.add("loading_total_bytes", progress.total_bytes);
    report.add("loading_rdb_used_mem", progress.used_memory);
    report.add("loading_loaded_bytes", progress.loaded_bytes);
    report.add(
        "loading_loaded_perc",
        percent(progress.loaded_bytes, progress.total_bytes),
    );
    report.add(
        "loading_eta_seconds",
        (elapsed.saturating_mul(left) / (progress.loaded_bytes + 1)).max(1),
    );
}

fn percent(part: u64, whole: u64) -> String {
    format!(
        "{:.2}",
        if whole == 0 {
            0.0
        } else {
            part as f64 * 100.0 / whole as f64
        }
    )
}
