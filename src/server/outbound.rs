//! Opening connections to other servers.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use socket2::{Domain, Socket};

use super::listeners::tune;
use crate::config::Config;
use crate::sys::socket::nonblocking_stream;

/// Starts connecting. A failure may show only when the socket is first used.
pub fn start_connecting(peer: SocketAddr, config: &Config) -> io::Result<Socket> {
    let socket = nonblocking_stream(Domain::for_address(peer))?;
    tune(&socket, config);
    if !config.bind_source_addr.is_empty() {
        let mut sources = (config.bind_source_addr.as_str(), 0).to_socket_addrs()?;
        let source = sources.find(|source| source.is_ipv4() == peer.is_ipv4());
        socket.bind(&source.ok_or(ErrorKind::AddrNotAvailable)?.into())?;
    }
    match socket.connect(&peer.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(socket),
    }
}

/// Tries each of a host's addresses. `timeout` limits each try, and then each read and write.
pub fn connect_blocking(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut last_error = ErrorKind::NotFound.into();
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(socket) => {
                socket.set_nodelay(true)?;
                socket.set_write_timeout(Some(timeout))?;
                socket.set_read_timeout(Some(timeout))?;
                return Ok(socket);
            }
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}
