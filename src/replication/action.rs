//! What the state machine asks of its owner.

use std::collections::VecDeque;

use crate::sys::connection::Handle;

/// Something to do at once. None of these touches the data, so they may run within a load or a script.
#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Close a replica's connection, or the client that runs the primary's stream.
    CloseClient(Handle),
    /// A replica's output buffer has been filled: check it against its limit, and send it.
    FlushReplica {
        replica: Handle,
        /// How much of the stream it has yet to be sent. Its output limit applies to that.
        owed: usize,
        /// It wants no more than it has now, so its connection closes once that is sent.
        is_finished: bool,
    },
    SendToPrimary {
        link: Handle,
        bytes: Vec<u8>,
    },
    CloseLink(Handle),
    /// Remove the file into which the primary's snapshot was being received.
    DiscardSnapshotFile,
    /// We have become a primary, or the replica of another primary.
    RoleChanged,
    /// Hold writes back for a failover.
    PauseWrites,
    ResumeWrites,
    /// Stop the server without saving, for this reason.
    Exit(&'static str),
}

pub(super) type Actions = VecDeque<Action>;
