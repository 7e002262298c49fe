use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};

use respd::resp::{ReplyBuffer, ReplyError, RequestParser};

use super::{Reply, TIMEOUT};

/// A request in multibulk form.
pub fn encode(arguments: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut request = ReplyBuffer::new();
    request.array(arguments.len());
    for argument in arguments {
        request.bulk(argument);
    }
    request.take()
}

#[track_caller]
fn encode_line(line: &str) -> Vec<u8> {
    let mut parser = RequestParser::new();
    parser.feed(format!("{line}\n").as_bytes());
    let request = parser
        .next_request()
        .expect("balanced quotes")
        .expect("a command");
    encode(&request.iter().collect::<Vec<_>>())
}

/// A blocking connection. A `line` is a command as typed in redis-cli, quotes and all.
pub struct Client {
    pub socket: TcpStream,
    received: Vec<u8>,
    start: usize,
}

impl Client {
    pub fn try_connect(address: SocketAddr) -> io::Result<Self> {
        let socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        socket.set_write_timeout(Some(TIMEOUT))?;
        Ok(Self {
            socket,
            received: Vec::new(),
            start: 0,
        })
    }

    pub fn connect(address: SocketAddr) -> Self {
        Self::try_connect(address).expect("a server to connect to")
    }

    #[track_caller]
    pub fn send_raw(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).expect("an open connection");
    }

    #[track_caller]
    pub fn send(&mut self, line: &str) {
        self.send_raw(&encode_line(line));
    }

    /// The next reply, or the error that ended the connection.
    pub fn try_read(&mut self) -> io::Result<Reply> {
        loop {
            match Reply::parse(&self.received[self.start..]) {
                Ok((reply, len)) => {
                    self.start += len;
                    return Ok(reply);
                }
                Err(ReplyError::Incomplete) => {}
                Err(error) => panic!("{error}: {}", self.received[self.start..].escape_ascii()),
            }
            self.received.drain(..self.start);
            self.start = 0;
            let mut chunk = [0; 64 * 1024];
            match self.socket.read(&mut chunk)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => self.received.extend_from_slice(&chunk[..count]),
            }
        }
    }

    #[track_caller]
    pub fn read(&mut self) -> Reply {
        self.try_read().expect("a reply")
    }

    /// Whether the server closes the connection instead of sending anything more.
    pub fn is_closed(&mut self) -> bool {
        self.try_read().is_err_and(|error| {
            !matches!(
                error.kind(),
                io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut
            )
        })
    }

    #[track_caller]
    pub fn call(&mut self, line: &str) -> Reply {
        self.send(line);
        self.read()
    }

    #[track_caller]
    pub fn call_args(&mut self, arguments: &[impl AsRef<[u8]>]) -> Reply {
        self.send_raw(&encode(arguments));
        self.read()
    }

    /// Sends the lines in one write, and then reads their replies.
    #[track_caller]
    pub fn pipeline(&mut self, lines: &[impl AsRef<str>]) -> Vec<Reply> {
        let requests = lines.iter().flat_map(|line| encode_line(line.as_ref()));
        self.send_raw(&Vec::from_iter(requests));
        let mut replies = Vec::new();
        for _ in lines {
            replies.push(self.read());
        }
        replies
    }

    /// Asserts that the reply matches `expected`, in the notation of the transcripts.
    #[track_caller]
    pub fn check(&mut self, line: &str, expected: &str) {
        let reply = self.call(line);
        assert!(
            reply.matches(expected),
            "{line}\n  expected {expected}\n  received {reply}"
        );
    }

    /// A field of `INFO everything`, or an empty string.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        let info = self.call("INFO everything").text();
        info.lines()
            .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))
            .unwrap_or_default()
            .into()
    }
}
