//! What must hold, whatever goes wrong.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use super::cluster::Cluster;
use super::ledger::{self, Ledger, Unit};
use super::machine::{Machine, Process};
use super::network::Host;
use super::timeline::Event;
use crate::collections::table::Item;
use crate::engine::{Core, Engine, Io, Owner};
use crate::keyspace::{Entry, Keyspace};
use crate::persistence::digest;
use crate::sys::connection::SocketInfo;

/// A transaction or a script is there wholly or not at all.
pub fn units_are_whole(host: Host, db: &Keyspace) {
    let begun = Ledger::in_database(db, ledger::FIRST_DB);
    let ended = Ledger::in_database(db, ledger::LAST_DB);
    if begun != ended {
        let begun = begun.units();
        let ended = ended.units();
        let torn: Vec<_> = begun.symmetric_difference(&ended).collect();
        panic!("machine {host} has only a part of the units {torn:?}");
    }
}

/// What a server has called durable is on its disk at that very moment.
pub fn is_durable(cluster: &Rc<Cluster>, machine: &Machine, unit: Unit) {
    let host = machine.host;
    let ledger = machine.ledger_after_power_cut(cluster);
    assert!(
        ledger.has(unit),
        "unit {unit} is not durable on machine {host}"
    );
    cluster.timeline.count(Event::DurabilityChecked);
}

/// `WAIT` has counted so many replicas.
pub fn is_on_replicas(cluster: &Cluster, primary: Host, unit: Unit, count: usize) {
    let may_have_it = |machine: &&Machine| {
        let has_it = |process: &Process| Ledger::of(&process.db).has(unit);
        is_resyncing(machine) || machine.inspect(has_it) == Some(true)
    };
    let found = cluster.others(primary).filter(may_have_it).count();
    assert!(
        found >= count,
        "WAIT says {count}, but {found} replicas have unit {unit}"
    );
    cluster.timeline.count(Event::WaitChecked);
}

/// `WAITAOF` has counted so many replicas.
pub fn is_durable_on_replicas(cluster: &Rc<Cluster>, primary: Host, unit: Unit, count: usize) {
    let may_have_it = |machine: &&Machine| {
        is_resyncing(machine) || machine.ledger_after_power_cut(cluster).has(unit)
    };
    let found = cluster.others(primary).filter(may_have_it).count();
    assert!(
        found >= count,
        "WAITAOF says {count}, but {found} disks have unit {unit}"
    );
    cluster.timeline.count(Event::WaitAofOnReplicasChecked);
}

/// A replica that has lost its link since it acknowledged may be replacing its data.
fn is_resyncing(machine: &Machine) -> bool {
    let is_link_down = |process: &Process| process.engine.replication.is_link_down();
    machine.inspect(is_link_down).unwrap_or(true)
}

/// Servers at the same point of the same stream hold the same data.
pub fn same_point_means_same_data(cluster: &Cluster) {
    for first in &cluster.machines {
        for second in &cluster.machines[first.host + 1..] {
            first.inspect(|ours| {
                second.inspect(|theirs| {
                    if is_at_same_point(ours, theirs) {
                        let names = format!("machines {} and {}", first.host, second.host);
                        compare_data(&names, &ours.db, &theirs.db);
                        cluster.timeline.count(Event::DataCompared);
                    }
                });
            });
        }
    }
}

pub fn is_at_same_point(ours: &Process, theirs: &Process) -> bool {
    let point = |process: &Process| {
        let point = process.engine.replication.point()?;
        Some((point.id, point.offset))
    };
    point(ours).is_some() && point(ours) == point(theirs)
}

fn compare_data(names: &str, ours: &Keyspace, theirs: &Keyspace) {
    let contents = |entry: &Entry| (digest::of_value(entry), entry.expiry());
    let pairs = ours.databases().iter().zip(theirs.databases());
    for (db, (ours, theirs)) in pairs.enumerate() {
        for entry in ours.iter() {
            let key = entry.key().escape_ascii();
            let other = theirs.find(entry.key()).map(contents);
            assert_eq!(
                Some(contents(entry)),
                other,
                "{names} differ at {key} in db {db}"
            );
        }
        assert_eq!(
            ours.len(),
            theirs.len(),
            "{names} have other keys in db {db}"
        );
    }
}

/// Loads an engine's files with nobody else around. Whatever a power cut leaves must load.
pub fn load_alone(host: Host, engine: &mut Engine) -> Keyspace {
    let mut db = engine.new_keyspace();
    let mut core = Core {
        db: &mut db,
        engine,
        io: &mut Alone,
    };
    if let Err(cause) = core.load_data() {
        panic!("machine {host} could not start after a power cut: {cause}");
    }
    units_are_whole(host, &db);
    db
}

struct Alone;

impl Io for Alone {
    fn serve(&mut self, _: &mut Keyspace, _: &mut Engine, _: Duration) {}

    fn connect(
        &mut self,
        _: Owner,
        _: SocketAddr,
        _: bool,
        _: &mut Engine,
    ) -> io::Result<SocketInfo> {
        Err(io::ErrorKind::NetworkUnreachable.into())
    }
}
