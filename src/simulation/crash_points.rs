//! Crashes one server at each change to its disk in turn. Random runs reach these only rarely.

use std::rc::Rc;
use std::time::Duration;

use super::cluster::Cluster;
use super::disk::{Crash, Faults};
use super::ledger::{self, Unit};
use super::machine::Machine;
use super::settings;

/// More than a start, or a rewrite, makes.
const CHANGES: u32 = 32;
const SEEDS_PER_POINT: u64 = 6;

struct Scene {
    cluster: Rc<Cluster>,
    units: Unit,
}

impl Scene {
    fn new(seed: u64, directives: &[(&str, &str)]) -> Self {
        let mut config = settings::defaults();
        for (name, value) in directives {
            settings::set(&mut config, name, value);
        }
        Self {
            cluster: Rc::new(Cluster::of_one(seed, config)),
            units: 0,
        }
    }

    fn machine(&self) -> &Machine {
        &self.cluster.machines[0]
    }

    fn pass(&self, duration: Duration) {
        let end = self.cluster.timeline.now() + duration;
        while self.cluster.timeline.now() < end {
            self.cluster.step(end);
        }
    }

    fn wait_until_running(&self) {
        while self.machine().inspect(|_| ()).is_none() {
            self.cluster.step(Duration::MAX);
        }
    }

    fn command(&self, line: &str) {
        self.machine().command(&self.cluster, line);
        self.cluster.step(Duration::ZERO);
    }

    fn write(&mut self) -> Unit {
        self.wait_until_running();
        self.units += 1;
        let script = format!(
            "redis.call('SETBIT',KEYS[1],ARGV[1],1);redis.call('SELECT',{});\
             redis.call('SETBIT',KEYS[1],ARGV[1],1)",
            ledger::LAST_DB
        );
        self.command(&format!("EVAL {script} 1 {} {}", ledger::KEY, self.units));
        self.units
    }

    /// This also fails unless the files load.
    fn survives_power_cut(&self, unit: Unit) -> bool {
        let ledger = self.machine().ledger_after_power_cut(&self.cluster);
        ledger.has(unit)
    }
}

fn points() -> impl Iterator<Item = (u64, u32)> {
    (0..SEEDS_PER_POINT).flat_map(|seed| (0..CHANGES).map(move |changes| (seed, changes)))
}

const ALWAYS: &[(&str, &str)] = &[("appendonly", "yes"), ("appendfsync", "always")];

#[test]
fn writes_are_durable_after_a_first_start_that_crashed() {
    for (seed, changes) in points() {
        for crash in [Crash::Kill, Crash::PowerCut] {
            let mut scene = Scene::new(seed, ALWAYS);
            scene.machine().disk.set_fuse(Some((changes, crash)));
            scene.cluster.step(Duration::ZERO);
            scene.machine().disk.set_fuse(None);
            let unit = scene.write();
            assert!(scene.survives_power_cut(unit), "{crash:?} at {changes}");
        }
    }
}

#[test]
fn writes_are_durable_after_a_rewrite_that_crashed() {
    for (seed, changes) in points() {
        let mut scene = Scene::new(seed, ALWAYS);
        let before = scene.write();
        scene.machine().disk.set_fuse(Some((changes, Crash::Kill)));
        scene.command("BGREWRITEAOF");
        scene.pass(Duration::from_secs(4));
        scene.machine().disk.set_fuse(None);
        let after = scene.write();
        assert!(scene.survives_power_cut(before), "at {changes}");
        assert!(scene.survives_power_cut(after), "at {changes}");
    }
}

#[test]
fn a_power_cut_while_the_aof_is_switched_on_leaves_files_that_load() {
    for (seed, changes) in points() {
        let mut scene = Scene::new(seed, &[]);
        scene.write();
        scene.command("CONFIG SET appendonly yes");
        scene.write();
        let fuse = Some((changes, Crash::PowerCut));
        scene.machine().disk.set_fuse(fuse);
        scene.pass(Duration::from_secs(4));
        scene.machine().disk.set_fuse(None);
        scene.command("CONFIG SET appendfsync always");
        let unit = scene.write();
        scene.pass(Duration::from_secs(4));
        assert!(scene.survives_power_cut(unit), "at {changes}");
    }
}

/// Only the last file may be found cut short, and with `appendfsync no` nothing else syncs it.
#[test]
fn an_increment_that_is_no_longer_the_last_is_never_torn() {
    for seed in 0..100 {
        let mut scene = Scene::new(seed, &[("appendonly", "yes"), ("appendfsync", "no")]);
        let unit = scene.write();
        scene.machine().disk.crash(Crash::Kill);
        scene.wait_until_running();
        scene.machine().disk.set_faults(Faults {
            error_rate: Some(6),
            free_space: None,
        });
        scene.command("BGREWRITEAOF");
        scene.machine().disk.set_faults(Faults::default());
        scene.write();
        assert!(scene.survives_power_cut(unit), "seed {seed}");
    }
}

#[test]
fn a_failed_fsync_after_a_change_to_always_leaves_no_hole() {
    for seed in 0..100 {
        let mut scene = Scene::new(seed, &[("appendonly", "yes")]);
        scene.write();
        scene.pass(Duration::from_millis(300));
        let unsynced = scene.write();
        scene.command("CONFIG SET appendfsync always");
        scene.machine().disk.set_faults(Faults {
            error_rate: Some(2),
            free_space: None,
        });
        scene.write();
        scene.machine().disk.set_faults(Faults::default());
        scene.pass(Duration::from_secs(10));
        assert!(scene.survives_power_cut(unsynced), "seed {seed}");
    }
}

/// The AOF is then rewritten from memory, and until that ends no file that loads takes a write.
#[test]
fn no_write_is_taken_after_a_manifest_whose_sync_has_failed() {
    let mut recoveries = 0;
    for seed in 0..200 {
        let mut scene = Scene::new(seed, &[("appendonly", "yes"), ("appendfsync", "no")]);
        scene.write();
        scene.command("BGREWRITEAOF");
        scene.machine().disk.set_faults(Faults {
            error_rate: Some(6),
            free_space: None,
        });
        let end = scene.cluster.timeline.now() + Duration::from_secs(4);
        while scene.cluster.timeline.now() < end {
            scene.cluster.step(end);
            scene.machine().inspect(|process| {
                let engine = &process.engine;
                if engine.persistence.aof_synced_offset().is_none() {
                    assert!(engine.disk_error().is_some(), "seed {seed}");
                    recoveries += 1;
                }
            });
        }
    }
    assert!(recoveries > 0);
}
