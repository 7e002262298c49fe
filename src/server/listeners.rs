//! The listening sockets.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use crate::config::Config;
use crate::engine::Refusal;
use crate::sys::connection::Endpoints;
use crate::sys::describe;
use crate::sys::disk::Location;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Service {
    Tcp,
    Tls,
    Unix,
    Metrics,
}

pub struct Listener {
    socket: Socket,
    pub service: Service,
    /// The socket's file, which goes when the listener does.
    path: Option<Location>,
}

/// All of them share one token: there are few, and connections are rare beside requests.
pub struct Listeners {
    pub all: Vec<Listener>,
    token: Token,
}

impl Listeners {
    pub fn open(
        config: &mut Config,
        any_port: bool,
        registry: &Registry,
        token: Token,
    ) -> Result<Self, String> {
        let mut listeners = Self {
            all: Vec::new(),
            token,
        };
        if any_port && config.port == 0 {
            listeners.listen(Service::Tcp, 0, config, registry)?;
            config.port = listeners.address().map_or(0, |address| address.port());
        } else {
            listeners.open_port(Service::Tcp, config, registry)?;
        }
        listeners.open_port(Service::Tls, config, registry)?;
        if !config.unixsocket.is_empty() {
            let path = config.locate(&config.unixsocket);
            let opened = match listen_at_path(&path.path(), config) {
                Ok(socket) => listeners.add(socket, Service::Unix, Some(path), registry),
                Err(error) => Err(error),
            };
            if let Err(error) = opened {
                return Err(format!(
                    "Can't listen on the Unix socket {}: {}",
                    config.unixsocket,
                    describe(&error)
                ));
            }
        }
        if listeners.all.is_empty() {
            return Err(
                "There is nowhere to listen: set port or tls-port with a bind address, or unixsocket".into(),
            );
        }
        listeners.open_port(Service::Metrics, config, registry)?;
        Ok(listeners)
    }

    pub fn reconfigure(
        &mut self,
        old: &Config,
        new: &Config,
        registry: &Registry,
    ) -> Result<(), Refusal> {
        if old.unixsocketgroup != new.unixsocketgroup {
            for path in self
                .all
                .iter()
                .filter_map(|listener| listener.path.as_ref())
            {
                set_group(&path.path(), &new.unixsocketgroup)
                    .map_err(|error| Refusal::of("unixsocketgroup", describe(&error)))?;
            }
        }
        let has_moved =
            |service: &Service| old.bind != new.bind || service.port(old) != service.port(new);
        let moved: Vec<_> = [Service::Tcp, Service::Tls, Service::Metrics]
            .into_iter()
            .filter(has_moved)
            .collect();
        self.all
            .retain(|listener| !moved.contains(&listener.service));
        for service in moved {
            if let Err(cause) = self.open_port(service, new, registry) {
                log::warn!("{cause}");
                if old.bind != new.bind {
                    let cause = "Failed to bind to specified addresses.";
                    return Err(Refusal::of("bind", cause));
                }
                let cause = "Unable to listen on this port. The server's log has the cause.";
                return Err(Refusal::of(service.port_directive(), cause));
            }
        }
        Ok(())
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.all
            .iter()
            .find(|listener| listener.service == Service::Tcp)?
            .socket
            .local_addr()
            .ok()?
            .as_socket()
    }

    /// The names of the services that are on.
    pub fn kinds(&self) -> impl Iterator<Item = &'static str> {
        let is_on =
            |service: &Service| self.all.iter().any(|listener| listener.service == *service);
        [Service::Tcp, Service::Tls, Service::Unix]
            .into_iter()
            .filter(is_on)
            .map(Service::name)
    }

    fn open_port(
        &mut self,
        service: Service,
        config: &Config,
        registry: &Registry,
    ) -> Result<(), String> {
        match service.port(config) {
            0 => Ok(()),
            port => self.listen(service, port, config, registry),
        }
    }

    fn listen(
        &mut self,
        service: Service,
        mut port: u16,
        config: &Config,
        registry: &Registry,
    ) -> Result<(), String> {
        for host in &config.bind {
            // Once the kernel has picked a port, the other addresses get the same.
            if port == 0
                && let Some(address) = self.address()
            {
                port = address.port();
            }
            let is_optional = host.starts_with('-');
            let host = host.strip_prefix('-').unwrap_or(host);
            let opened = listen_on_port(host, port, config)
                .and_then(|socket| self.add(socket, service, None, registry));
            let Err(error) = opened else { continue };
            log::warn!("Can't listen on {host}:{port}: {}", describe(&error));
            let is_unsupported = matches!(
                error.raw_os_error(),
                Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)
            );
            let is_absent = error.kind() == ErrorKind::AddrNotAvailable;
            let may_skip = is_unsupported || (is_optional && is_absent);
            if !may_skip {
                return Err(format!(
                    "Failed listening on port {port}, which is for {} connections",
                    service.name()
                ));
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        socket: Socket,
        service: Service,
        path: Option<Location>,
        registry: &Registry,
    ) -> io::Result<()> {
        socket.set_nonblocking(true)?;
        registry.register(
            &mut SourceFd(&socket.as_raw_fd()),
            self.token,
            Interest::READABLE,
        )?;
        self.all.push(Listener {
            socket,
            service,
            path,
        });
        Ok(())
    }
}

impl Service {
    fn name(self) -> &'static str {
        match self {
            Self::Tcp => "tcp",
            Self::Tls => "tls",
            Self::Unix => "unix",
            Self::Metrics => "metrics",
        }
    }

    fn port_directive(self) -> &'static str {
        match self {
            Self::Tcp => "port",
            Self::Tls => "tls-port",
            Self::Unix => "unixsocket",
            Self::Metrics => "metrics-port",
        }
    }

    fn port(self, config: &Config) -> u16 {
        match self {
            Self::Tcp => config.port,
            Self::Tls => config.tls_port,
            Self::Unix => 0,
            Self::Metrics => config.metrics_port,
        }
    }
}

impl Listener {
    pub fn accept(&self, config: &Config) -> io::Result<(Socket, Endpoints)> {
        let (socket, peer) = self.socket.accept()?;
        socket.set_nonblocking(true)?;
        let local = socket.local_addr()?;
        let (Some(peer), Some(local)) = (peer.as_socket(), local.as_socket()) else {
            return Ok((socket, Endpoints::Unix));
        };
        tune(&socket, config);
        Ok((socket, Endpoints::Tcp { peer, local }))
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            let _ = path.remove();
        }
    }
}

/// Sets the options of a TCP connection. One that refuses them is still usable.
pub fn tune(socket: &Socket, config: &Config) {
    let _ = socket.set_tcp_nodelay(true);
    if config.tcp_keepalive > 0 {
        let idle = Duration::from_secs(config.tcp_keepalive);
        let probes = TcpKeepalive::new()
            .with_time(idle)
            .with_interval((idle / 3).max(Duration::from_secs(1)));
        let _ = socket.set_tcp_keepalive(&probes.with_retries(3));
    }
}

fn listen_on_port(host: &str, port: u16, config: &Config) -> io::Result<Socket> {
    let address: SocketAddr = match host {
        "*" => (Ipv4Addr::UNSPECIFIED, port).into(),
        "::*" => (Ipv6Addr::UNSPECIFIED, port).into(),
        _ => {
            let is_wanted = |address: &SocketAddr| address.is_ipv6() == host.contains(':');
            (host, port)
                .to_socket_addrs()?
                .find(is_wanted)
                .ok_or(ErrorKind::AddrNotAvailable)?
        }
    };
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    if config.socket_mark_id != 0 {
        crate::sys::socket::set_mark(&socket, config.socket_mark_id)?;
    }
    socket.bind(&address.into())?;
    socket.listen(config.tcp_backlog)?;
    Ok(socket)
}

fn listen_at_path(path: &Path, config: &Config) -> io::Result<Socket> {
    if path
        .symlink_metadata()
        .is_ok_and(|left_over| left_over.file_type().is_socket())
    {
        std::fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    // Nobody can connect before `listen`, so the permissions are never too wide.
    if !config.unixsocketgroup.is_empty() {
        set_group(path, &config.unixsocketgroup)?;
    }
    if config.unixsocketperm != 0 {
        std::fs::set_permissions(path, std::fs::Permissions::from_mode(config.unixsocketperm))?;
    }
    socket.listen(config.tcp_backlog)?;
    Ok(socket)
}

/// Without a name, the file gets the process's own group.
fn set_group(path: &Path, name: &str) -> io::Result<()> {
    let group = match name {
        "" => rustix::process::getegid().as_raw(),
        name => crate::sys::process::group_id(name)?,
    };
    std::os::unix::fs::lchown(path, None, Some(group))
}
