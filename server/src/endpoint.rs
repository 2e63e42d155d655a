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

/// Bound sockets on which nobody is served yet.
pub struct Endpoints {
    address: SocketAddr,
    tcp: TcpListener,
    unix: Vec<UnixEndpoint<UnixListener>>,
}

struct UnixEndpoint<Listener> {
    listener: Listener,
    file: SocketFile,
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
    /// Binds `address`, and in each folder a socket that is named for the port.
    pub fn bind<'a>(
        address: SocketAddr,
        socket_folders: impl Iterator<Item = &'a Path>,
    ) -> Result<Endpoints> {
        let cannot_listen = |cause: io::Error| {
            let error = error!(IO_ERROR, "could not listen on {address}: {cause}");
            match cause.kind() {
                io::ErrorKind::AddrInUse => error
                    .hint("Stop the program that has the port, or choose another with --port (0 picks a free one)."),
                _ => error,
            }
        };
        let tcp = TcpListener::bind(address).map_err(cannot_listen)?;
        let address = tcp.local_addr().map_err(cannot_listen)?;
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

    /// The TCP address, with the port that was picked if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Ties the sockets to the current runtime.
    pub(crate) fn listen(self) -> io::Result<Listening> {
        self.tcp.set_nonblocking(true)?;
        let mut unix = Vec::new();
        for UnixEndpoint { listener, file } in self.unix {
            listener.set_nonblocking(true)?;
            let listener = tokio::net::UnixListener::from_std(listener)?;
            unix.push(UnixEndpoint { listener, file });
        }
        let tcp = tokio::net::TcpListener::from_std(self.tcp)?;
        Ok(Listening { tcp, unix })
    }
}

fn bind_unix(path: &Path) -> io::Result<UnixEndpoint<UnixListener>> {
    let is_socket =
        fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket
        && UnixStream::connect(path)
            .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    {
        fs::remove_file(path)?;
    }
    let bound = UnixEndpoint {
        listener: UnixListener::bind(path)?,
        file: SocketFile(path.to_owned()),
    };
    // As in PostgreSQL, the folder's permissions decide who may connect.
    fs::set_permissions(path, Permissions::from_mode(0o777))?;
    Ok(bound)
}

pub(crate) struct Listening {
    tcp: tokio::net::TcpListener,
    unix: Vec<UnixEndpoint<tokio::net::UnixListener>>,
}

impl Listening {
    pub async fn accept(&self) -> io::Result<Accepted> {
        poll_fn(|context| {
            for UnixEndpoint { listener, .. } in &self.unix {
                if let Poll::Ready((stream, _)) = listener.poll_accept(context)? {
                    return Poll::Ready(stream.into_std().map(Accepted::Unix));
                }
            }
            let (stream, peer) = std::task::ready!(self.tcp.poll_accept(context))?;
            Poll::Ready(Ok(Accepted::Tcp {
                stream: stream.into_std()?,
                peer,
            }))
        })
        .await
    }
}

/// An accepted socket on its way to a worker. It belongs to no runtime.
pub(crate) enum Accepted {
    Tcp { stream: TcpStream, peer: SocketAddr },
    Unix(UnixStream),
}

/// How many file descriptors clients must leave free. Without one for its next segment, the log would stop.
const RESERVED_DESCRIPTORS: u64 = 32;

impl Accepted {
    /// A new descriptor is the lowest that is free, so its number says how many are in use.
    pub fn check_room(self) -> io::Result<Accepted> {
        let descriptor = match &self {
            Accepted::Tcp { stream, .. } => stream.as_raw_fd(),
            Accepted::Unix(stream) => stream.as_raw_fd(),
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
}
