//! A blocking connection to the server that is being checked.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use super::options::{Options, TlsOptions};
use crate::resp::{ReplyError, ReplyVisitor, encode_request, parse_reply};
use crate::sys::describe;
use crate::text::lossy;

const TIMEOUT: Duration = Duration::from_secs(30);
const READ_SIZE: usize = 256 * 1024;
const MAX_REPLY_LEN: usize = 1 << 30;

/// The strings of a reply in their order, whatever arrays they are in; or else the server's error.
pub type Answer = Result<Vec<Vec<u8>>, String>;

trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

pub struct Connection {
    stream: Box<dyn Stream>,
    input: Vec<u8>,
    /// How much of `input` has been parsed.
    parsed: usize,
}

impl Connection {
    pub fn open(options: &Options) -> Result<Self, String> {
        let stream = if options.address.contains('/') {
            Box::new(connect_unix(&options.address).map_err(explain)?)
        } else {
            let socket = connect_tcp(&options.address).map_err(explain)?;
            match &options.tls {
                Some(tls) => start_tls(socket, tls)?,
                None => Box::new(socket),
            }
        };
        let mut connection = Self {
            stream,
            input: Vec::new(),
            parsed: 0,
        };
        if let Some(password) = &options.password {
            let mut request = vec![&b"AUTH"[..]];
            request.extend(options.user.as_deref());
            request.push(password);
            connection.ask(&request)??;
        }
        Ok(connection)
    }

    /// The outer error is one of the connection.
    pub fn ask(&mut self, request: &[impl AsRef<[u8]>]) -> Result<Answer, String> {
        let mut bytes = Vec::new();
        encode_request(&mut bytes, request.iter());
        self.stream.write_all(&bytes).map_err(explain)?;
        self.receive()
    }

    /// Runs a command on each key, in one round trip.
    pub fn ask_of_each(&mut self, command: &str, keys: &[Vec<u8>]) -> Result<Vec<Answer>, String> {
        let mut bytes = Vec::new();
        for key in keys {
            encode_request(&mut bytes, [command.as_bytes(), key].iter());
        }
        self.stream.write_all(&bytes).map_err(explain)?;
        keys.iter().map(|_| self.receive()).collect()
    }

    fn receive(&mut self) -> Result<Answer, String> {
        loop {
            let mut collector = Collector(Ok(Vec::new()));
            match parse_reply(&self.input[self.parsed..], &mut collector) {
                Ok(len) => {
                    self.parsed += len;
                    return Ok(collector.0);
                }
                Err(ReplyError::Incomplete) => self.read_more()?,
                Err(error) => return Err(format!("it has sent a {error}; does it need --tls?")),
            }
        }
    }

    fn read_more(&mut self) -> Result<(), String> {
        self.input.drain(..self.parsed);
        self.parsed = 0;
        let len = self.input.len();
        if len > MAX_REPLY_LEN {
            return Err("it has sent a reply without end".into());
        }
        self.input.resize(len + READ_SIZE, 0);
        let count = self.stream.read(&mut self.input[len..]).map_err(explain)?;
        self.input.truncate(len + count);
        if count == 0 {
            return Err("it has closed the connection".into());
        }
        Ok(())
    }
}

struct Collector(Answer);

impl ReplyVisitor<'_> for Collector {
    fn status(&mut self, text: &[u8]) {
        self.bulk(text);
    }

    fn integer(&mut self, number: i64) {
        self.bulk(number.to_string().as_bytes());
    }

    fn null_bulk(&mut self) {
        self.bulk(b"");
    }

    fn bulk(&mut self, bytes: &[u8]) {
        if let Ok(strings) = &mut self.0 {
            strings.push(bytes.to_vec());
        }
    }

    fn error(&mut self, text: &[u8]) {
        self.0 = Err(lossy(text).into_owned());
    }
}

fn connect_unix(path: &str) -> io::Result<UnixStream> {
    let socket = UnixStream::connect(path)?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.set_write_timeout(Some(TIMEOUT))?;
    Ok(socket)
}

fn connect_tcp(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(io::ErrorKind::NotFound.into());
    for address in address.to_socket_addrs()? {
        outcome = TcpStream::connect_timeout(&address, TIMEOUT);
        if outcome.is_ok() {
            break;
        }
    }
    let socket = outcome?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.set_write_timeout(Some(TIMEOUT))?;
    Ok(socket)
}

#[cfg(feature = "tls")]
fn start_tls(socket: TcpStream, options: &TlsOptions) -> Result<Box<dyn Stream>, String> {
    Ok(Box::new(super::tls::connect(socket, options)?))
}

#[cfg(not(feature = "tls"))]
fn start_tls(_: TcpStream, _: &TlsOptions) -> Result<Box<dyn Stream>, String> {
    Err("this respd was built without TLS".into())
}

fn explain(error: io::Error) -> String {
    if error.kind() == io::ErrorKind::WouldBlock {
        return format!("it has not answered within {} s", TIMEOUT.as_secs());
    }
    describe(&error)
}
