//! The section about snapshots, the AOF and loading.

use crate::config::{Choice, SnapshotMethod};
use crate::engine::Core;
use crate::engine::observe::report::{Fields, Value};
use crate::persistence::{AofStatus, JobProgress, LoadProgress, Status};

pub fn gather(core: &mut Core, fields: &mut Fields) {
    let engine = &*core.engine;
    let persistence = &engine.persistence;
    let status = persistence.status(&engine.clock, core.db);

    fields
        .add("loading", persistence.is_loading())
        .metric("loading_dump_file");
    fields.add("async_loading", persistence.is_loading_async());
    add_progress(&status.progress, fields);
    add_saves(&status, fields);
    add_rewrites(&status, fields);
    fields.add("module_fork_in_progress", 0);
    fields.add("module_fork_last_cow_size", 0);
    if let Some(aof) = &status.aof {
        add_open_aof(aof, status.rewrites.is_scheduled, fields);
    }
    if let Some(load) = &status.load {
        add_load(load, engine.clock.unix_seconds(), fields);
    }
}

fn add_progress(job: &JobProgress, fields: &mut Fields) {
    fields.add("current_cow_peak", job.peak_copied_bytes);
    fields.add("current_cow_size", job.copied_bytes);
    fields.add("current_cow_size_age", Value::Seconds(job.report_age));
    fields.add(
        "current_fork_perc",
        Value::progress(job.keys_done, job.keys),
    );
    fields.add("current_save_keys_processed", job.keys_done);
    fields.add("current_save_keys_total", job.keys);
}

fn add_saves(status: &Status, fields: &mut Fields) {
    let saves = &status.saves;
    let last_duration = Value::seconds_or_never(saves.last_duration);
    let running_for = Value::seconds_or_never(saves.running_for);
    fields
        .add("rdb_changes_since_last_save", status.unsaved_changes)
        .metric("rdb_changes_since_last_save");
    fields
        .add("rdb_bgsave_in_progress", saves.running_for.is_some())
        .metric("rdb_bgsave_in_progress");
    let name_of = |method: Option<SnapshotMethod>| method.map_or("none", Choice::name);
    fields.add("rdb_current_bgsave_type", name_of(saves.method));
    fields.add("rdb_last_bgsave_type", name_of(saves.last_method));
    fields
        .add("rdb_last_save_time", status.last_save_time)
        .metric("rdb_last_save_timestamp_seconds");
    fields
        .add(
            "rdb_last_bgsave_status",
            Value::Ok(saves.failures_in_a_row == 0),
        )
        .metric("rdb_last_bgsave_status");
    fields.add("rdb_last_bgsave_time_sec", last_duration);
    fields.add("rdb_current_bgsave_time_sec", running_for);
    fields.add("rdb_saves", status.counters.saves);
    fields.add("rdb_saves_consecutive_failures", saves.failures_in_a_row);
    fields
        .add("rdb_last_cow_size", saves.last_copied_bytes)
        .metric("rdb_last_cow_size_bytes");
    fields.add("rdb_last_load_keys_expired", status.last_load_expired_keys);
    fields.add("rdb_last_load_keys_loaded", status.last_load_keys);
}

fn add_rewrites(status: &Status, fields: &mut Fields) {
    let rewrites = &status.rewrites;
    let failures = rewrites.failures_in_a_row;
    let last_duration = Value::seconds_or_never(rewrites.last_duration);
    let running_for = Value::seconds_or_never(rewrites.running_for);
    let last_write = Value::Ok(!status.has_aof_write_error);
    fields
        .add("aof_enabled", status.aof.is_some())
        .metric("aof_enabled");
    fields
        .add("aof_rewrite_in_progress", rewrites.running_for.is_some())
        .metric("aof_rewrite_in_progress");
    fields
        .add("aof_rewrite_scheduled", rewrites.is_scheduled)
        .metric("aof_rewrite_scheduled");
    fields.add("aof_last_rewrite_time_sec", last_duration);
    fields.add("aof_current_rewrite_time_sec", running_for);
    fields
        .add("aof_last_bgrewrite_status", Value::Ok(failures == 0))
        .metric("aof_last_bgrewrite_status");
    fields.add("aof_rewrites", status.counters.rewrites);
    fields.add("aof_rewrites_consecutive_failures", failures);
    fields
        .add("aof_last_write_status", last_write)
        .metric("aof_last_write_status");
    fields.add("aof_last_cow_size", rewrites.last_copied_bytes);
}

fn add_open_aof(aof: &AofStatus, is_rewrite_scheduled: bool, fields: &mut Fields) {
    fields
        .add("aof_current_size", aof.size)
        .metric("aof_current_size_bytes");
    fields
        .add("aof_base_size", aof.size_after_rewrite)
        .metric("aof_base_size_bytes");
    fields.add("aof_pending_rewrite", is_rewrite_scheduled);
    fields.add("aof_buffer_length", aof.unwritten_bytes);
    fields.add("aof_pending_bio_fsync", aof.is_syncing);
    fields.add("aof_delayed_fsync", aof.delayed_syncs);
}

fn add_load(load: &LoadProgress, unix_seconds: i64, fields: &mut Fields) {
    let elapsed_seconds = unix_seconds.abs_diff(load.start_time);
    let bytes_left = load.total_bytes.saturating_sub(load.loaded_bytes);
    let seconds_left = elapsed_seconds.saturating_mul(bytes_left) / (load.loaded_bytes + 1);
    let progress = Value::progress(load.loaded_bytes, load.total_bytes);
    fields.add("loading_start_time", load.start_time);
    fields.add("loading_total_bytes", load.total_bytes);
    fields.add("loading_rdb_used_mem", load.used_memory);
    fields.add("loading_loaded_bytes", load.loaded_bytes);
    fields.add("loading_loaded_perc", progress);
    fields.add("loading_eta_seconds", seconds_left.max(1));
}
