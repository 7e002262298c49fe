//! What the socket libraries lack.
#![allow(unsafe_code)]

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsRawFd, BorrowedFd};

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
