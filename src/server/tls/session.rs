//! The state of one encrypted connection. It does no I/O: its owner reads the socket into
//! `input_buffer` and writes `output` to it. So one read brings in many records and one write takes
//! many out, and a call can do no more work than the bytes of one read ask for.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::mem;

use openssl::ssl::{ErrorCode, Ssl, SslStream};

use super::{error, names};
use crate::config::CertificateField;

/// Room for two whole records.
const INPUT_SIZE: usize = 33 * 1024;
/// How much plaintext is encrypted for one write. A peer that stops reading leaves us holding that.
const BATCH_SIZE: usize = 64 * 1024;
/// Output grows past a batch only if the peer keeps drawing alerts from us and reads none.
const MAX_OUTPUT: usize = 1 << 20;

pub struct Session {
    stream: SslStream<Ciphertext>,
    state: State,
    /// What was given to `encrypt` before the handshake had ended.
    early_plaintext: Vec<u8>,
    /// Whether `take_peer_names` has given them.
    is_peer_named: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Neither side has sent a byte.
    New,
    Handshaking,
    Open,
    /// The peer has sent close_notify. It may still read.
    PeerClosed,
}

impl Session {
    pub(super) fn new(ssl: Ssl) -> io::Result<Self> {
        let stream = SslStream::new(ssl, Ciphertext::default())?;
        let mut session = Self {
            stream,
            state: State::New,
            early_plaintext: Vec::new(),
            is_peer_named: false,
        };
        if !session.stream.ssl().is_server() {
            session.advance_handshake()?;
        }
        Ok(session)
    }

    /// Whether a handshake has begun and not succeeded.
    pub fn is_handshaking(&self) -> bool {
        self.state == State::Handshaking
    }

    /// Whether the handshake has succeeded.
    pub fn is_established(&self) -> bool {
        matches!(self.state, State::Open | State::PeerClosed)
    }

    /// What this field of the peer's certificate says. It is given once, when the handshake has
    /// succeeded.
    #[inline]
    pub fn take_peer_names(&mut self, field: CertificateField) -> Option<Vec<String>> {
        if self.is_peer_named || !self.is_established() {
            return None;
        }
        self.is_peer_named = true;
        Some(names::of_peer(self.stream.ssl(), field))
    }

    /// Whether the peer has said that it will send no more.
    pub fn is_closed_by_peer(&self) -> bool {
        self.state == State::PeerClosed
    }

    /// Whether `decrypt` has work left from the last read.
    pub fn has_input(&self) -> bool {
        self.input_len() > 0
    }

    /// The vector into whose spare capacity the socket is read, once `has_input` is false.
    pub fn input_buffer(&mut self) -> &mut Vec<u8> {
        let bytes = &mut self.stream.get_mut().input.bytes;
        bytes.reserve(INPUT_SIZE);
        bytes
    }

    /// Advances the handshake, and decrypts into the spare capacity of `plaintext`. Returns how
    /// many bytes that added. Afterwards there may be output, even after an error.
    pub fn decrypt(&mut self, plaintext: &mut Vec<u8>) -> io::Result<usize> {
        if !self.is_established() && self.has_input() {
            self.advance_handshake()?;
        }
        let len_before = plaintext.len();
        while self.state == State::Open
            && self.has_input()
            && plaintext.len() < plaintext.capacity()
        {
            self.decrypt_record(plaintext)?;
        }
        self.stream.get_mut().input.release_if_empty();
        if self.stream.get_ref().output.bytes.len() > MAX_OUTPUT {
            return Err(io::Error::other("the peer reads none of our TLS messages"));
        }
        Ok(plaintext.len() - len_before)
    }

    /// Encrypts one batch from the start of `slices`, and returns how many bytes that took.
    pub fn encrypt(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        let total = slices
            .iter()
            .map(|slice| slice.len())
            .sum::<usize>()
            .min(BATCH_SIZE);
        // The extra is for the records' headers and tags.
        self.stream
            .get_mut()
            .output
            .bytes
            .reserve(total + 32 * (slices.len() + 4));
        let mut left = total;
        for slice in slices {
            let part = &slice[..slice.len().min(left)];
            self.encrypt_all(part)?;
            left -= part.len();
        }
        Ok(total)
    }

    /// The ciphertext that waits to be sent.
    pub fn output(&self) -> &[u8] {
        self.stream.get_ref().output.unread()
    }

    /// Marks `count` bytes of the output as sent.
    pub fn consume_output(&mut self, count: usize) {
        self.stream.get_mut().output.consume(count);
    }

    /// Adds close_notify to the output. Without it, OpenSSL would not let the session be resumed.
    pub fn close(&mut self) {
        if self.is_established() {
            let _ = self.stream.shutdown();
            error::clear_queue();
        }
    }

    /// Ciphertext that OpenSSL has yet to see, and plaintext that it has yet to hand over.
    fn input_len(&self) -> usize {
        self.stream.get_ref().input.unread().len() + self.stream.ssl().pending()
    }

    fn advance_handshake(&mut self) -> io::Result<()> {
        self.state = State::Handshaking;
        let outcome = self.stream.do_handshake();
        error::clear_queue();
        match outcome {
            Ok(()) => {
                self.state = State::Open;
                let early_plaintext = mem::take(&mut self.early_plaintext);
                self.encrypt_all(&early_plaintext)
            }
            Err(error) if error.code() == ErrorCode::WANT_READ => Ok(()),
            Err(error) => Err(error::to_io(error, self.stream.ssl())),
        }
    }

    fn decrypt_record(&mut self, plaintext: &mut Vec<u8>) -> io::Result<()> {
        // OpenSSL writes to initialized bytes, so only about as many are zeroed as it can fill.
        let start = plaintext.len();
        plaintext.resize(plaintext.capacity().min(start + self.input_len()), 0);
        let outcome = self.stream.ssl_read(&mut plaintext[start..]);
        plaintext.truncate(start + outcome.as_ref().map_or(0, |&count| count));
        match outcome {
            Ok(_) => {}
            Err(error) if error.code() == ErrorCode::WANT_READ => {}
            Err(error) if error.code() == ErrorCode::ZERO_RETURN => self.state = State::PeerClosed,
            Err(error) => return Err(error::to_io(error, self.stream.ssl())),
        }
        Ok(())
    }

    fn encrypt_all(&mut self, plaintext: &[u8]) -> io::Result<()> {
        if self.is_established() {
            // `Ciphertext` takes all that it is given, so the write is never partial.
            self.stream
                .ssl_write(plaintext)
                .map_err(|error| error::to_io(error, self.stream.ssl()))?;
        } else {
            self.early_plaintext.extend_from_slice(plaintext);
        }
        Ok(())
    }
}

/// What OpenSSL has in place of a socket.
#[derive(Default)]
struct Ciphertext {
    input: Queue,
    output: Queue,
}

impl Read for Ciphertext {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.input.unread().is_empty() {
            return Err(ErrorKind::WouldBlock.into());
        }
        let count = self.input.unread().read(buffer)?;
        self.input.consume(count);
        Ok(count)
    }
}

impl Write for Ciphertext {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.bytes.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Bytes that are taken from the front. An empty queue holds no memory, for the sake of idle connections.
#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    start: usize,
}

impl Queue {
    fn unread(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
        self.release_if_empty();
    }

    fn release_if_empty(&mut self) {
        if self.unread().is_empty() {
            *self = Self::default();
        }
    }
}
