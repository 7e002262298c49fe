//! A replica that reads its snapshot only when it is told to.

use std::io::{self, BufRead, BufReader, Read};
use std::net::{SocketAddr, TcpStream};

use crate::support::Client;

pub struct RawReplica(BufReader<TcpStream>);

impl RawReplica {
    /// Asks for a snapshot that ends with a mark, and returns once its moment has passed.
    pub fn diskless(primary: SocketAddr) -> Self {
        let mut client = Client::connect(primary);
        client.check("REPLCONF capa eof", "+OK");
        Self::sync(client)
    }

    /// The same, but it must be told the snapshot's length first.
    pub fn with_length(primary: SocketAddr) -> Self {
        Self::sync(Client::connect(primary))
    }

    fn sync(mut client: Client) -> Self {
        client.send("PSYNC ? -1");
        let mut replica = Self(BufReader::new(client.socket));
        let answer = replica.read_line().unwrap();
        assert!(answer.starts_with("+FULLRESYNC"), "{answer}");
        replica
    }

    /// It fails if the primary has given the transfer up.
    pub fn read_snapshot(&mut self) -> io::Result<Vec<u8>> {
        let header = self.read_line()?;
        let Some(mark) = header.strip_prefix("$EOF:") else {
            let mut snapshot = vec![0; header[1..].parse().unwrap()];
            self.0.read_exact(&mut snapshot)?;
            return Ok(snapshot);
        };
        // Nothing follows the mark until we acknowledge it.
        let mut snapshot = Vec::new();
        let mut chunk = vec![0; 1 << 20];
        while !snapshot.ends_with(mark.as_bytes()) {
            match self.0.read(&mut chunk)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => snapshot.extend_from_slice(&chunk[..count]),
            }
        }
        snapshot.truncate(snapshot.len() - mark.len());
        Ok(snapshot)
    }

    /// It skips the empty lines that keep the link alive.
    fn read_line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        while line.trim().is_empty() {
            if self.0.read_line(&mut line)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(line.trim().into())
    }
}
