//! A deterministic simulation: several real engines in one thread, with a fake clock, network and
//! disk that fail in ways which follow from one seed.
//!
//! | File | Job |
//! |---|---|
//! | `timeline.rs`, `world.rs`, `disk/`, `network.rs` | The outside world |
//! | `reactor.rs`, `machine.rs` | A server in that world, from boot to power cut |
//! | `settings.rs`, `workload.rs`, `client.rs` | What the servers are told to be and to do |
//! | `operator.rs` | Faults, and changes of role and configuration |
//! | `meddler.rs` | Writes that are aimed at a snapshot in progress |
//! | `ledger.rs`, `checks.rs` | What must hold |
//! | `snapshots.rs`, `snapshot_model.rs`, `probe.rs` | What must hold of snapshots |
//! | `cluster.rs` | One run |
//! | `crash_points.rs` | Runs that try each moment of a crash |

mod checks;
mod client;
mod cluster;
mod crash_points;
mod disk;
mod ledger;
mod logging;
mod machine;
mod meddler;
mod network;
mod operator;
mod probe;
mod reactor;
mod settings;
mod snapshot_model;
mod snapshots;
mod timeline;
mod workload;
mod world;

use std::collections::BTreeMap;
use std::panic;

use cluster::Outcome;
use timeline::Event;

/// Runs one seed, and names it if it fails.
fn run(seed: u64) -> Outcome {
    match panic::catch_unwind(|| cluster::run(seed)) {
        Ok(outcome) => outcome,
        Err(_) => panic!("seed {seed} fails; to see its logs: make simulate SEED={seed}"),
    }
}

fn add_up(totals: &mut BTreeMap<Event, u64>, outcome: &Outcome) {
    for (&event, count) in &outcome.events {
        *totals.entry(event).or_default() += count;
    }
}

/// A run that checked nothing would pass too, so each kind of event must have happened.
#[test]
fn fixed_seeds_pass_and_reach_every_fault_and_check() {
    let mut totals = BTreeMap::new();
    for seed in 0..100 {
        add_up(&mut totals, &run(seed));
    }
    let is_missing = |event: &&Event| !totals.contains_key(event);
    let missing: Vec<_> = Event::ALL.iter().filter(is_missing).collect();
    assert!(missing.is_empty(), "no seed has {missing:?}");
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 100..110 {
        assert_eq!(run(seed), run(seed), "seed {seed}");
    }
    assert_ne!(run(1).trace, run(2).trace);
}

/// `SEED` runs that seed with its logs. Otherwise `SEEDS` of them run, from `FIRST_SEED` on.
#[test]
#[ignore = "make simulate runs it"]
fn runs_on() {
    let variable = |name| Some(std::env::var(name).ok()?.parse::<u64>().expect(name));
    if let Some(seed) = variable("SEED") {
        logging::start();
        println!("{:#?}", run(seed));
        return;
    }
    let first = variable("FIRST_SEED").unwrap_or(0);
    let count = variable("SEEDS").unwrap_or(u64::MAX - first);
    let mut totals = BTreeMap::new();
    for (done, seed) in (1_u64..).zip(first..first + count) {
        add_up(&mut totals, &run(seed));
        if done.is_multiple_of(1000) {
            println!("seeds {first} to {seed} pass");
        }
    }
    println!("{count} seeds pass, with these events: {totals:#?}");
}
