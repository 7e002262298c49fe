//! Data goes from each peer to respd and back, by every route that a move can take.
//!
//! Each test runs once for each peer. Both sides write on the way, so that what respd hands back is
//! not only what it was given.

mod formats;
mod propagation;
mod routes;
mod workload;

use crate::support::Program;

macro_rules! for_each_peer {
    ($($name:ident => $peer:ident,)*) => {$(
        mod $name {
            use super::{Program, routes};

            #[test]
            fn by_snapshot() {
                routes::snapshot(Program::$peer);
            }

            #[test]
            fn by_aof_with_a_snapshot_as_its_base() {
                routes::append_only_file(Program::$peer, "yes");
            }

            #[test]
            fn by_aof_of_commands() {
                routes::append_only_file(Program::$peer, "no");
            }

            #[test]
            fn by_dump_and_restore() {
                routes::dump_and_restore(Program::$peer);
            }

            #[test]
            fn by_replication_and_failover() {
                routes::replication(Program::$peer);
            }
        }
    )*};
}

for_each_peer! {
    redis_7_0 => Redis,
    redis_7_4 => Redis74,
    redis_8_2 => Redis82,
    redis_8_6 => Redis86,
    valkey => Valkey,
}
