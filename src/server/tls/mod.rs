//! TLS, on the same loop as everything else.

mod settings;

use std::io::{self, BufRead, ErrorKind, IoSlice, Write};

use socket2::Socket;

use super::connection::Received;
pub use settings::Settings;

/// The state of one encrypted connection.
pub struct Session(rustls::Connection);

impl Session {
    /// Appends decrypted bytes to `buffer`, reading the socket until there are some or it is empty.
    pub fn receive(&mut self, mut socket: &Socket, buffer: &mut Vec<u8>) -> io::Result<Received> {
        // A peer that sends nothing but empty records must not keep the loop to itself.
        for _ in 0..8 {
            let mut reader = self.0.reader();
            match reader.fill_buf() {
                Ok([]) => return Ok(Received::End),
                Ok(plain) => {
                    let count = plain.len().min(buffer.capacity() - buffer.len());
                    buffer.extend_from_slice(&plain[..count]);
                    reader.consume(count);
                    return Ok(Received::Bytes(count));
                }
                // Requests carry their own lengths, so a missing close_notify hides no truncation.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(Received::End),
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                Err(_) => {}
            }
            self.0.read_tls(&mut socket)?;
            self.0.process_new_packets().map_err(io::Error::other)?;
        }
        Ok(Received::Nothing)
    }

    /// Encrypts as much as there is room for, and returns how much that was.
    pub fn encrypt(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        self.0.writer().write_vectored(slices)
    }

    pub fn has_unsent(&self) -> bool {
        self.0.wants_write()
    }

    /// Sends what has been encrypted.
    pub fn flush(&mut self, socket: &Socket) -> io::Result<()> {
        while self.has_unsent() {
            self.0.write_tls(&mut WithoutSignal(socket))?;
        }
        Ok(())
    }

    /// Says goodbye, or why the handshake failed, if the socket takes it at once.
    pub fn close(&mut self, socket: &Socket) {
        self.0.send_close_notify();
        let _ = self.flush(socket);
    }
}

/// A plain write to a closed socket would raise SIGPIPE in a host that has not ignored it.
struct WithoutSignal<'a>(&'a Socket);

impl Write for WithoutSignal<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        self.0.send_vectored_with_flags(slices, libc::MSG_NOSIGNAL)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
