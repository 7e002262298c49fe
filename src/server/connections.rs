//! The open connections, by their owner and by their token.

use std::io;
use std::os::fd::RawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use super::connection::Connection;
use crate::engine::Owner;

type Table = Vec<Option<(Owner, Connection)>>;

/// Each table is indexed by the owner's slot. A token is that slot, doubled, plus one if outbound.
#[derive(Default)]
pub struct Connections {
    tables: [Table; 2],
}

impl Connections {
    /// The slot must be free: drop the closed connections first.
    pub fn add(
        &mut self,
        owner: Owner,
        connection: Connection,
        registry: &Registry,
    ) -> io::Result<()> {
        let table = usize::from(owner.is_outbound());
        let slot = owner.handle().slot;
        register(registry, connection.descriptor(), Token(2 * slot + table))?;
        let table = &mut self.tables[table];
        if table.len() <= slot {
            table.resize_with(slot + 1, || None);
        }
        table[slot] = Some((owner, connection));
        Ok(())
    }

    #[inline]
    pub fn get(&mut self, owner: Owner) -> Option<&mut Connection> {
        match self.slot(owner)? {
            Some((found, connection)) if *found == owner => Some(connection),
            _ => None,
        }
    }

    #[inline]
    pub fn with_token(&mut self, Token(token): Token) -> Option<(Owner, &mut Connection)> {
        let (owner, connection) = self.tables[token % 2].get_mut(token / 2)?.as_mut()?;
        Some((*owner, connection))
    }

    /// Takes a connection out, and leaves the poller alone, as a forked child must.
    pub fn take(&mut self, owner: Owner) -> Option<Connection> {
        let (_, connection) = self.slot(owner)?.take_if(|(found, _)| *found == owner)?;
        Some(connection)
    }

    pub fn close(&mut self, owner: Owner, registry: &Registry) {
        if let Some(connection) = self.take(owner) {
            // Closing alone would leave it registered for as long as a forked child has a copy.
            let _ = registry.deregister(&mut SourceFd(&connection.descriptor()));
        }
    }

    pub fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        let open = self.tables.iter().flatten().flatten();
        open.map(|(_, connection)| connection.descriptor())
    }

    #[inline]
    fn slot(&mut self, owner: Owner) -> Option<&mut Option<(Owner, Connection)>> {
        self.tables[usize::from(owner.is_outbound())].get_mut(owner.handle().slot)
    }
}

/// A socket is registered once, for all events, and never changed.
pub fn register(registry: &Registry, descriptor: RawFd, token: Token) -> io::Result<()> {
    let interest = Interest::READABLE | Interest::WRITABLE;
    #[cfg(linux_api)]
    let interest = interest | Interest::PRIORITY;
    registry.register(&mut SourceFd(&descriptor), token, interest)
}
