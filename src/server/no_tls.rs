//! Takes the place of `tls/` in a build without the `tls` feature. It refuses every configuration
//! that asks for TLS, so no session can exist.

use std::io::{self, ErrorKind, IoSlice};
use std::net::TcpStream;

use crate::config::{CertificateField, Config};
use crate::sys::socket::Stream;

pub struct Settings;

impl Settings {
    pub fn load(config: &Config) -> Result<Self, String> {
        let uses = [
            ("tls-port", config.tls_port != 0),
            ("tls-replication", config.tls_replication),
            ("tls-cluster", config.tls_cluster),
        ];
        match uses.iter().find(|(_, is_on)| *is_on) {
            Some((name, _)) => Err(format!(
                "{name} needs TLS, and respd was built without its 'tls' feature"
            )),
            None => Ok(Self),
        }
    }

    pub fn update(&mut self, _: Self) {}

    pub fn accept(&self) -> io::Result<Session> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn connect(&self) -> io::Result<Session> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn connect_blocking(&self, _: TcpStream) -> io::Result<Box<dyn Stream>> {
        Err(ErrorKind::Unsupported.into())
    }
}

pub enum Session {}

impl Session {
    pub fn is_handshaking(&self) -> bool {
        match *self {}
    }

    pub fn is_established(&self) -> bool {
        match *self {}
    }

    pub fn take_peer_names(&mut self, _: CertificateField) -> Option<Vec<String>> {
        match *self {}
    }

    pub fn is_closed_by_peer(&self) -> bool {
        match *self {}
    }

    pub fn has_input(&self) -> bool {
        match *self {}
    }

    pub fn input_buffer(&mut self) -> &mut Vec<u8> {
        match *self {}
    }

    pub fn decrypt(&mut self, _: &mut Vec<u8>) -> io::Result<usize> {
        match *self {}
    }

    pub fn encrypt(&mut self, _: &[IoSlice]) -> io::Result<usize> {
        match *self {}
    }

    pub fn output(&self) -> &[u8] {
        match *self {}
    }

    pub fn consume_output(&mut self, _: usize) {
        match *self {}
    }

    pub fn close(&mut self) {
        match *self {}
    }
}
