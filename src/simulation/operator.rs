//! Bad luck, and an operator who reacts to none of it until the end.

use std::collections::BTreeSet;
use std::time::Duration;

use super::cluster::Cluster;
use super::disk::{Crash, Faults};
use super::logging;
use super::machine::Machine;
use super::network::{self, CLIENTS, Host, PORT};
use super::timeline::Event;

const ROUTINE_COMMANDS: &[&str] = &[
    "BGSAVE",
    "BGREWRITEAOF",
    "BGREWRITEAOF",
    "SHUTDOWN",
    "CLIENT KILL TYPE replica",
    "CLIENT KILL TYPE master",
    "CLIENT PAUSE 700 WRITE",
    "CONFIG SET appendonly yes",
    "CONFIG SET appendonly no",
    "CONFIG SET appendfsync always",
    "CONFIG SET appendfsync everysec",
    "CONFIG SET bgsave-default-method fork",
    "CONFIG SET bgsave-default-method forkless",
];

/// Does one thing to one machine, or to the network.
pub fn make_trouble(cluster: &Cluster) {
    let timeline = &cluster.timeline;
    let machine = &cluster.machines[timeline.number(0..=cluster.machines.len() - 1)];
    logging::set_context(timeline.now(), machine.host);
    let crash = timeline.pick(&[Crash::PowerCut, Crash::PowerCut, Crash::Kill]);
    match timeline.number(0..=23) {
        0 | 1 => crash_now(machine, crash),
        2 | 3 => {
            let changes = timeline.number(0..=25) as u32;
            log::info!("== {crash:?} after {changes} more changes to the disk");
            timeline.count(Event::CrashWithinTurn);
            machine.disk.set_fuse(Some((changes, crash)));
        }
        4 => break_disk(cluster, machine),
        5 => fill_disk(cluster, machine),
        6 => partition(cluster),
        7 | 8 => {
            timeline.count(Event::ConnectionCut);
            cluster.network.cut_one();
        }
        9 => step_clock(cluster, machine),
        10 => fail_over(cluster),
        11 if timeline.one_in(2) => {
            timeline.count(Event::ForcedPromotion);
            make_primary(cluster, machine.host);
        }
        11..=15 => repair(cluster),
        _ => {
            machine.command(cluster, timeline.pick(ROUTINE_COMMANDS));
        }
    }
}

/// It spares a machine that is down already.
pub fn crash_now(machine: &Machine, crash: Crash) {
    if machine.is_running() {
        machine.disk.crash(crash);
    }
}

fn break_disk(cluster: &Cluster, machine: &Machine) {
    let rate = cluster.timeline.pick(&[1, 4, 30]);
    log::info!("== One in {rate} changes to the disk fails");
    cluster.timeline.count(Event::DiskErrors);
    machine.disk.set_faults(Faults {
        error_rate: Some(rate),
        free_space: None,
    });
}

fn fill_disk(cluster: &Cluster, machine: &Machine) {
    let free_space = cluster.timeline.number(0..=3000);
    log::info!("== The disk has room for {free_space} bytes");
    cluster.timeline.count(Event::DiskFull);
    machine.disk.set_faults(Faults {
        error_rate: None,
        free_space: Some(free_space),
    });
}

fn partition(cluster: &Cluster) {
    let hosts = (0..cluster.machines.len()).chain([CLIENTS]);
    let isolated: BTreeSet<_> = hosts.filter(|_| cluster.timeline.one_in(2)).collect();
    log::info!("== The hosts {isolated:?} are cut off");
    cluster.timeline.count(Event::Partition);
    cluster.network.isolate(isolated);
}

fn step_clock(cluster: &Cluster, machine: &Machine) {
    let step = cluster.timeline.delay(Duration::from_secs(20));
    let origin = &machine.wall_clock.origin;
    if cluster.timeline.one_in(2) {
        log::info!("== The clock steps forward by {step:?}");
        origin.set(origin.get() + step);
    } else {
        log::info!("== The clock steps back by {step:?}");
        origin.set(origin.get() - step);
    }
    cluster.timeline.count(Event::ClockStep);
}

fn fail_over(cluster: &Cluster) {
    let primary = &cluster.machines[cluster.pick_primary()];
    let reply = primary.command(cluster, "FAILOVER TIMEOUT 3000");
    if reply.is_some_and(|reply| reply.starts_with(b"+OK")) {
        cluster.timeline.count(Event::Failover);
    }
}

/// Ends the faults of the disks and of the network.
pub fn repair(cluster: &Cluster) {
    log::info!("== The disks and the network work again");
    cluster.network.isolate(BTreeSet::new());
    for machine in &cluster.machines {
        machine.disk.set_faults(Faults::default());
    }
}

/// Does what a Sentinel would. Machines that cannot be reached now stay as they are.
fn make_primary(cluster: &Cluster, primary: Host) {
    cluster.machines[primary].command(cluster, "REPLICAOF NO ONE");
    for machine in cluster.others(primary) {
        follow(cluster, machine, primary);
    }
}

fn follow(cluster: &Cluster, machine: &Machine, primary: Host) {
    let name = network::name_of(primary);
    machine.command(cluster, &format!("REPLICAOF {name} {PORT}"));
}

/// Leaves one primary, which all others follow. A replica that already does so, if only through
/// others, is not touched: it must get its sync unaided.
pub fn settle_roles(cluster: &Cluster) {
    let primaries = cluster
        .machines
        .iter()
        .filter(|machine| machine.is_primary());
    let primary = primaries.map(|machine| machine.host).next().unwrap_or(0);
    if !cluster.machines[primary].is_primary() {
        cluster.machines[primary].command(cluster, "FAILOVER ABORT");
        cluster.machines[primary].command(cluster, "REPLICAOF NO ONE");
    }
    for machine in cluster.others(primary) {
        if !leads_to(cluster, machine.host, primary) {
            machine.command(cluster, "FAILOVER ABORT");
            follow(cluster, machine, primary);
        }
    }
}

/// Whether the chain of primaries from `host` may end at `primary`.
fn leads_to(cluster: &Cluster, mut host: Host, primary: Host) -> bool {
    for _ in 0..cluster.machines.len() {
        let replicaof =
            cluster.machines[host].inspect(|process| process.engine.config.replicaof.clone());
        match replicaof {
            // It cannot be asked now, so the next round decides.
            None => return true,
            Some(None) => return host == primary,
            Some(Some((name, _))) => {
                host = network::host_at(network::look_up(&name).expect("it is a machine's"));
            }
        }
    }
    false
}
