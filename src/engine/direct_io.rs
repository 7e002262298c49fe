//! Talking to one client apart from the loop, as the debugger must while a script is stopped.

use std::io;
use std::time::Duration;

use super::clients::Handle;
use crate::resp::ReplyBuffer;

/// A forked child may use this, except where it says otherwise: it leaves the loop's descriptors alone.
pub trait DirectIo {
    /// Sends what it can, waiting for no longer than `patience`. Says whether all has gone.
    fn send(
        &mut self,
        client: Handle,
        output: &mut ReplyBuffer,
        patience: Duration,
    ) -> io::Result<bool>;
    /// Reads into the spare capacity of `input`, waiting for no longer than `patience`. The end is an error.
    fn receive(
        &mut self,
        client: Handle,
        input: &mut Vec<u8>,
        patience: Duration,
    ) -> io::Result<()>;
    /// Whether a signal or the host has asked for a shutdown. Not for a child, which would take its parent's signals.
    fn is_told_to_stop(&mut self) -> bool;
    /// In a child: ends a connection in good order.
    fn close(&mut self, client: Handle);
    /// In a parent: drops a connection without a word to the peer, since a child has taken it over.
    fn disown(&mut self, client: Handle);
}
