//! These answer as a Redis that is not in a cluster does, which is how clients find that out. Each
//! subcommand has its row because ACL rules name them.

use super::prelude::*;
use crate::engine::clients::Mode;

const DISABLED: Error = Error::new("ERR This instance has cluster support disabled");

const CHANGING: Flags = Flags::of(&[ADMIN, STALE, NO_ASYNC_LOADING]);

const fn refused(name: &'static str, arity: i32, flags: &[Flags]) -> Command {
    Command::new(name, arity, |_, _| Err(DISABLED))
        .flags(flags)
        .doc("3.0.0", "", "Is refused: there is no cluster.")
}

#[rustfmt::skip]
pub static FAMILY: Family = Family { group: "cluster", categories: Categories::empty(), commands: &[
    Command::new("readonly", 1, |cx, _| read_replicas(cx, true)).flags(&[LOADING, STALE, FAST])
        .doc("3.0.0", "", "Lets a replica answer the reads of a client that takes redirects.").acl(&[category::CONNECTION]),
    Command::new("readwrite", 1, |cx, _| read_replicas(cx, false)).flags(&[LOADING, STALE, FAST])
        .doc("3.0.0", "", "Undoes READONLY.").acl(&[category::CONNECTION]),
    refused("asking", 1, &[FAST]).acl(&[category::CONNECTION]),
    Command::container("cluster", &[
        refused("addslots", -3, &[CHANGING]),
        refused("addslotsrange", -4, &[CHANGING]),
        refused("bumpepoch", 2, &[CHANGING]).tips(tips::VARYING),
        refused("count-failure-reports", 3, &[ADMIN, STALE]).tips(tips::VARYING),
        refused("countkeysinslot", 3, &[STALE]),
        refused("delslots", -3, &[CHANGING]),
        refused("delslotsrange", -4, &[CHANGING]),
        refused("failover", -2, &[CHANGING]),
        refused("flushslots", 2, &[CHANGING]),
        refused("forget", 3, &[CHANGING]),
        refused("getkeysinslot", 4, &[STALE]).tips(tips::VARYING),
        refused("info", 2, &[LOADING, STALE]).tips(tips::VARYING),
        refused("keyslot", 3, &[STALE]),
        refused("links", 2, &[STALE]).tips(tips::VARYING),
        refused("meet", -4, &[CHANGING]),
        refused("myid", 2, &[LOADING, STALE]),
        refused("myshardid", 2, &[LOADING, STALE]).tips(tips::VARYING),
        refused("nodes", 2, &[LOADING, STALE]).tips(tips::VARYING),
        refused("replicas", 3, &[ADMIN, STALE]).tips(tips::VARYING),
        refused("replicate", 3, &[CHANGING]),
        refused("reset", -2, &[ADMIN, NO_SCRIPT, STALE]),
        refused("saveconfig", 2, &[CHANGING]),
        refused("set-config-epoch", 3, &[CHANGING]),
        refused("setslot", -4, &[CHANGING]),
        refused("shards", 2, &[LOADING, STALE]).tips(tips::VARYING),
        refused("slaves", 3, &[ADMIN, STALE]).tips(tips::VARYING),
        refused("slots", 2, &[LOADING, STALE]).tips(tips::VARYING),
    ]).doc("3.0.0", "", "Is refused: there is no cluster."),
]};

/// Outside a cluster, this means something only after `CLIENT CAPA redirect`.
fn read_replicas(cx: &mut Context, is_on: bool) -> Outcome {
    if !cx.session.mode.contains(Mode::TAKES_REDIRECTS) {
        return Err(DISABLED);
    }
    cx.session.mode.set(Mode::READS_REPLICAS, is_on);
    cx.reply.ok();
    Ok(())
}
