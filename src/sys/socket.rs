//! What the socket libraries lack.
#![allow(unsafe_code)]

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::net::SendFlags;
use socket2::{Domain, Socket, Type};

/// The flags of every send. They keep a write to a closed connection from raising SIGPIPE.
#[cfg(linux_api)]
pub const SEND_FLAGS: SendFlags = SendFlags::NOSIGNAL;
/// Rust programs ignore SIGPIPE, and on macOS `socket2` also sets `SO_NOSIGPIPE` on each socket.
#[cfg(not(linux_api))]
pub const SEND_FLAGS: SendFlags = SendFlags::empty();

/// [`SEND_FLAGS`] as `socket2` takes them.
pub const RAW_SEND_FLAGS: libc::c_int = SEND_FLAGS.bits() as libc::c_int;

/// Whether the poller says when a peer has sent urgent data. A read stops short at such data, so
/// where this is false, only `WouldBlock` shows that a socket has been drained.
pub const POLLS_URGENT_DATA: bool = super::HAS_LINUX_API;

/// A new stream socket that never blocks.
#[cfg(linux_api)]
pub fn nonblocking_stream(domain: Domain) -> io::Result<Socket> {
    Socket::new(domain, Type::STREAM.nonblocking(), None)
}

/// A new stream socket that never blocks.
#[cfg(not(linux_api))]
pub fn nonblocking_stream(domain: Domain) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// Marks the socket's packets, for routing and filtering.
#[cfg(linux_api)]
pub fn set_mark(socket: &Socket, mark: u32) -> io::Result<()> {
    socket.set_mark(mark)
}

#[cfg(not(linux_api))]
pub fn set_mark(_socket: &Socket, _mark: u32) -> io::Result<()> {
    Err(super::needs_linux())
}

/// A blocking TCP connection, plain or encrypted.
pub trait Stream: Read + Write + Send {
    fn socket(&self) -> &TcpStream;
}

impl Stream for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

pub struct UnixRead {
    pub count: usize,
    /// The peer sent descriptors along. The kernel discarded them, and ended the read there.
    pub had_descriptors: bool,
}

/// Reads from a Unix socket into the spare capacity of `buffer`.
pub fn receive_unix(socket: BorrowedFd, buffer: &mut Vec<u8>) -> io::Result<UnixRead> {
    let spare = buffer.spare_capacity_mut();
    let mut slice = libc::iovec {
        iov_base: spare.as_mut_ptr().cast(),
        iov_len: spare.len(),
    };
    // SAFETY: all zeros is a valid header, with no address and no room for control messages.
    let mut header: libc::msghdr = unsafe { std::mem::zeroed() };
    header.msg_iov = &raw mut slice;
    header.msg_iovlen = 1;
    // SAFETY: the header points only at `slice`, and that at memory which `buffer` owns.
    let result = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, 0) };
    let count = usize::try_from(result).map_err(|_| io::Error::last_os_error())?;
    // SAFETY: the kernel has written `count` bytes, no more than the spare capacity.
    unsafe { buffer.set_len(buffer.len() + count) };
    Ok(UnixRead {
        count,
        had_descriptors: header.msg_flags & libc::MSG_CTRUNC != 0,
    })
}
