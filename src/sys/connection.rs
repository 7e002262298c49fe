//! How the layers above name a connection without touching its socket.

use std::net::SocketAddr;

/// Names a connection in its owner's table. Slots are reused, but ids never are, so a stale handle
/// finds nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Handle {
    pub id: u64,
    pub slot: usize,
}

impl Handle {
    /// Stands for the server itself, where a client is expected.
    pub const NONE: Self = Self {
        id: 0,
        slot: usize::MAX,
    };
}

/// The two ends of a connection.
#[derive(Clone, Copy)]
pub enum Endpoints {
    Tcp {
        peer: SocketAddr,
        local: SocketAddr,
    },
    Unix,
    /// There is no connection.
    None,
}

/// What `CLIENT LIST` shows of a socket.
#[derive(Clone, Copy)]
pub struct SocketInfo {
    pub endpoints: Endpoints,
    pub descriptor: i32,
}

impl SocketInfo {
    pub const NONE: Self = Self {
        endpoints: Endpoints::None,
        descriptor: -1,
    };
}
