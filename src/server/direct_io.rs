//! Blocking reads and writes on one connection, while the loop stands still or belongs to another
//! process.

use std::io::{self, ErrorKind};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::connection::{Connection, Received};
use super::reactor::Reactor;
use crate::engine::{DirectIo, Owner};
use crate::resp::ReplyBuffer;
use crate::sys::connection::Handle;

impl Reactor {
    fn connection_of(&mut self, client: Handle) -> io::Result<&mut Connection> {
        let connection = self.connections.get(Owner::Client(client));
        connection.ok_or(ErrorKind::NotConnected.into())
    }
}

impl DirectIo for Reactor {
    fn send(
        &mut self,
        client: Handle,
        output: &mut ReplyBuffer,
        timeout: Duration,
    ) -> io::Result<bool> {
        let connection = self.connection_of(client)?;
        if wait_for(connection, PollFlags::OUT, timeout)? {
            connection.is_writable = true;
            if output.is_empty() {
                connection.flush()?;
            } else {
                connection.send(output)?;
            }
        }
        Ok(output.is_empty() && connection.is_flushed())
    }

    fn receive(
        &mut self,
        client: Handle,
        input: &mut Vec<u8>,
        timeout: Duration,
    ) -> io::Result<()> {
        let connection = self.connection_of(client)?;
        // TLS may hold bytes that the socket no longer shows, and then the flag is still set.
        if !connection.is_readable {
            connection.is_readable = wait_for(connection, PollFlags::IN, timeout)?;
        }
        if connection.is_readable && matches!(connection.receive(input)?, Received::End) {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }

    fn is_told_to_stop(&mut self) -> bool {
        self.inbox.is_told_to_stop()
    }

    fn close(&mut self, client: Handle) {
        drop(self.connections.take(Owner::Client(client)));
    }

    fn disown(&mut self, client: Handle) {
        if let Ok(connection) = self.connection_of(client) {
            connection.forget_tls();
        }
        let owner = Owner::Client(client);
        self.connections.close(owner, self.poll.registry());
    }
}

/// Says whether the socket is ready, or has failed.
fn wait_for(connection: &Connection, event: PollFlags, timeout: Duration) -> io::Result<bool> {
    let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
    let mut sockets = [PollFd::new(&connection.socket, event)];
    match poll(&mut sockets, Some(&timeout)) {
        Ok(ready) => Ok(ready > 0),
        Err(Errno::INTR) => Ok(false),
        Err(error) => Err(error.into()),
    }
}
