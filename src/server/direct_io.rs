//! Blocking reads and writes on one connection, while the loop stands still or belongs to another process.

use std::io::{self, ErrorKind};
use std::time::Duration;

use mio::unix::SourceFd;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::connection::{Connection, Received};
use super::reactor::{Reactor, connection_of};
use crate::engine::DirectIo;
use crate::engine::clients::Handle;
use crate::resp::ReplyBuffer;

impl DirectIo for Reactor {
    fn send(
        &mut self,
        client: Handle,
        output: &mut ReplyBuffer,
        patience: Duration,
    ) -> io::Result<bool> {
        let connection =
            connection_of(&mut self.connections, client).ok_or(ErrorKind::NotConnected)?;
        if wait_for(connection, PollFlags::OUT, patience)? {
            connection.is_writable = true;
            if output.is_empty() {
                connection.flush()?
            } else {
                _ = connection.send(output)?
            }
        }
        Ok(output.is_empty() && connection.is_flushed())
    }

    fn receive(
        &mut self,
        client: Handle,
        input: &mut Vec<u8>,
        patience: Duration,
    ) -> io::Result<()> {
        let connection =
            connection_of(&mut self.connections, client).ok_or(ErrorKind::NotConnected)?;
        // TLS may hold bytes that the socket no longer shows, and then the flag is still set.
        connection.is_readable =
            connection.is_readable || wait_for(connection, PollFlags::IN, patience)?;
        if connection.is_readable && matches!(connection.receive(input)?, Received::End) {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }

    fn is_told_to_stop(&mut self) -> bool {
        self.inbox.is_told_to_stop()
    }

    fn close(&mut self, client: Handle) {
        if connection_of(&mut self.connections, client).is_some() {
            self.connections[client.slot] = None;
        }
    }

    fn disown(&mut self, client: Handle) {
        let Some(connection) = connection_of(&mut self.connections, client) else {
            return;
        };
        connection.forget_tls();
        let _ = self
            .poll
            .registry()
            .deregister(&mut SourceFd(&connection.descriptor()));
        self.close(client);
    }
}

/// Says whether the socket is ready, or has failed.
fn wait_for(connection: &Connection, event: PollFlags, patience: Duration) -> io::Result<bool> {
    let patience = Timespec::try_from(patience).map_err(io::Error::other)?;
    match poll(
        &mut [PollFd::new(&connection.socket, event)],
        Some(&patience),
    ) {
        Err(Errno::INTR) => Ok(false),
        ready => Ok(ready? > 0),
    }
}
