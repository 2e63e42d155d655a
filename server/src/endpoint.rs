//! Where clients connect: a TCP address, and perhaps Unix sockets named as libpq expects them.

use std::fs::{self, Permissions};
use std::future::poll_fn;
use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::task::Poll;

use lockpoint_types::{Result, error};
use rustix::process::{Resource, getrlimit};
use tokio::io::{AsyncRead, AsyncWrite};

pub trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

/// Bound sockets on which nobody is served yet.
pub struct Endpoints {
    address: SocketAddr,
    tcp: TcpListener,
    unix: Vec<(UnixListener, SocketFile)>,
}

/// Removes the file when dropped.
struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        // One that stays is replaced at the next start.
        fs::remove_file(&self.0).ok();
    }
}

impl Endpoints {
    pub fn bind<'a>(
        address: SocketAddr,
        socket_folders: impl Iterator<Item = &'a Path>,
    ) -> Result<Endpoints> {
        let bound = TcpListener::bind(address).and_then(|tcp| Ok((tcp.local_addr()?, tcp)));
        let (address, tcp) = bound.map_err(|cause| {
            let error = error!(IO_ERROR, "could not listen on {address}: {cause}");
            match cause.kind() {
                io::ErrorKind::AddrInUse => error
                    .hint("Stop the program that has the port, or choose another with --port (0 picks a free one)."),
                _ => error,
            }
        })?;
        let unix = socket_folders.map(|folder| {
            let path = folder.join(format!(".s.PGSQL.{}", address.port()));
            bind_unix(&path).map_err(|cause| {
                error!(IO_ERROR, "could not listen on {}: {cause}", path.display())
                    .hint("Set unix_socket_directories to a folder that exists, is writable and has a short path.")
            })
        });
        Ok(Endpoints {
            address,
            tcp,
            unix: unix.collect::<Result<_>>()?,
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Ties the sockets to the current runtime.
    pub(crate) fn listen(self) -> io::Result<Listening> {
        self.tcp.set_nonblocking(true)?;
        let unix = self.unix.into_iter().map(|(listener, file)| {
            listener.set_nonblocking(true)?;
            Ok((tokio::net::UnixListener::from_std(listener)?, file))
        });
        Ok(Listening {
            tcp: tokio::net::TcpListener::from_std(self.tcp)?,
            unix: unix.collect::<io::Result<_>>()?,
        })
    }
}

fn bind_unix(path: &Path) -> io::Result<(UnixListener, SocketFile)> {
    let is_socket =
        fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket
        && UnixStream::connect(path)
            .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    {
        fs::remove_file(path)?;
    }
    let bound = (UnixListener::bind(path)?, SocketFile(path.to_owned()));
    // As in PostgreSQL, the folder's permissions decide who may connect.
    fs::set_permissions(path, Permissions::from_mode(0o777))?;
    Ok(bound)
}

pub(crate) struct Listening {
    tcp: tokio::net::TcpListener,
    unix: Vec<(tokio::net::UnixListener, SocketFile)>,
}

impl Listening {
    pub async fn accept(&self) -> io::Result<Arrival> {
        poll_fn(|context| {
            for (listener, _) in &self.unix {
                if let Poll::Ready((stream, _)) = listener.poll_accept(context)? {
                    return Poll::Ready(stream.into_std().map(Arrival::Unix));
                }
            }
            let (stream, peer) = std::task::ready!(self.tcp.poll_accept(context))?;
            Poll::Ready(Ok(Arrival::Tcp(stream.into_std()?, peer)))
        })
        .await
    }
}

/// An accepted socket on its way to a worker. It belongs to no runtime.
pub(crate) enum Arrival {
    Tcp(TcpStream, SocketAddr),
    Unix(UnixStream),
}

/// How many file descriptors clients must leave free. Without one for its next segment, the log would stop.
const RESERVED_DESCRIPTORS: u64 = 32;

impl Arrival {
    /// A new descriptor is the lowest that is free, so its number says how many are in use.
    pub fn check_room(self) -> io::Result<Arrival> {
        let descriptor = match &self {
            Arrival::Tcp(stream, _) => stream.as_raw_fd(),
            Arrival::Unix(stream) => stream.as_raw_fd(),
        };
        match getrlimit(Resource::Nofile).current {
            Some(limit) if descriptor as u64 + RESERVED_DESCRIPTORS.min(limit / 4) >= limit => {
                Err(io::Error::other(format!(
                    "too many open files for the limit of {limit}; raise it with ulimit -n"
                )))
            }
            _ => Ok(self),
        }
    }

    /// Ties the socket to the current runtime. A Unix socket has no peer address.
    pub fn into_stream(self) -> io::Result<(Box<dyn Stream>, Option<SocketAddr>)> {
        Ok(match self {
            Arrival::Tcp(stream, peer) => {
                stream.set_nodelay(true)?;
                (
                    Box::new(tokio::net::TcpStream::from_std(stream)?),
                    Some(peer),
                )
            }
            Arrival::Unix(stream) => (Box::new(tokio::net::UnixStream::from_std(stream)?), None),
        })
    }
}
