//! How to run a server.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use lockpoint_txn::Protocol;

use lockpoint_executor::Location;
use lockpoint_types::Result;

use crate::Server;

/// The options of a server. The default keeps its data in memory, and listens on a free port of the loopback address.
///
/// ```
/// let server = lockpoint::Config::default()
///     .database("shop")
///     .setting("default_transaction_isolation", "read committed")
///     .start()?;
/// assert!(server.url_of("shop").ends_with("/shop"));
/// # Ok::<(), lockpoint::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    postgres: Option<u8>,
    pub(crate) location: Location,
    pub(crate) address: SocketAddr,
    pub(crate) databases: Vec<String>,
    pub(crate) settings: Vec<(String, String)>,
    pub(crate) init: Vec<PathBuf>,
    pub(crate) password: Option<Password>,
    pub(crate) page: Option<SocketAddr>,
    pub(crate) tls: Option<TlsFiles>,
}

#[derive(Clone, Debug)]
pub(crate) struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

#[derive(Clone)]
pub(crate) struct Password(pub String);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

impl Default for Config {
    fn default() -> Config {
        Config {
            postgres: None,
            location: Location::Memory,
            address: ([127, 0, 0, 1], 0).into(),
            databases: Vec::new(),
            settings: Vec::new(),
            init: Vec::new(),
            password: None,
            page: None,
            tls: None,
        }
    }
}

impl Config {
    /// Behaves as that major version of PostgreSQL, from 15 to 18, does out of the box: its catalogs, READ COMMITTED,
    /// its kind of SERIALIZABLE, and privileges enforced. Any [`Config::setting`] overrides its part of that.
    pub fn postgres(mut self, major_version: u8) -> Config {
        self.postgres = Some(major_version);
        self
    }
    /// Keeps the data durably in a folder, which is created if need be.
    pub fn data(mut self, folder: impl Into<PathBuf>) -> Config {
        self.location = Location::Folder(folder.into());
        self
    }

    /// Keeps the log, and backups, in a second folder. It needs [`Config::data`].
    pub fn archive(self, folder: impl Into<PathBuf>) -> Config {
        self.setting("lockpoint.archive", folder.into().to_string_lossy())
    }

    /// Offers the extensions in a folder, which are written in SQL, to `CREATE EXTENSION`.
    pub fn extensions(self, folder: impl Into<PathBuf>) -> Config {
        self.setting("lockpoint.extensions", folder.into().to_string_lossy())
    }

    /// The address to listen on. Any but a loopback address needs a [`Config::password`].
    pub fn host(mut self, host: IpAddr) -> Config {
        self.address.set_ip(host);
        self
    }

    /// The port to listen on; 0 picks a free one.
    pub fn port(mut self, port: u16) -> Config {
        self.address.set_port(port);
        self
    }

    /// Creates a database if it does not exist. When [`Config::init`] runs, it starts as a copy of `postgres`.
    pub fn database(mut self, name: impl Into<String>) -> Config {
        self.databases.push(name.into());
        self
    }

    /// The locale of new databases: the operating system's, such as `en_US.UTF-8`, or ICU's, such as `en-US-x-icu`.
    /// Without one they sort by code point.
    pub fn locale(self, name: impl Into<String>) -> Config {
        self.setting("lockpoint.locale", name)
    }

    /// Gives a setting a value, as `-c` does.
    pub fn setting(mut self, name: impl Into<String>, value: impl Into<String>) -> Config {
        self.settings.push((name.into(), value.into()));
        self
    }

    /// Runs a SQL file, or a folder's `.sql` files in name order, in the database `postgres` if the data is new.
    pub fn init(mut self, file_or_folder: impl Into<PathBuf>) -> Config {
        self.init.push(file_or_folder.into());
        self
    }

    /// Makes every client prove, by SCRAM-SHA-256, that it knows this password.
    pub fn password(mut self, password: impl Into<String>) -> Config {
        self.password = Some(Password(password.into()));
        self
    }

    /// Offers TLS, with a certificate and its key from PEM files.
    pub fn tls(mut self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Config {
        self.tls = Some(TlsFiles {
            certificate: certificate.into(),
            key: key.into(),
        });
        self
    }

    /// Serves the live page and `/metrics` at this address. Any but a loopback address needs a [`Config::password`].
    pub fn http(mut self, address: SocketAddr) -> Config {
        self.page = Some(address);
        self
    }

    /// Starts the server, and returns once clients can connect.
    pub fn start(mut self) -> Result<Server> {
        if let Some(version) = self.postgres {
            let defaults = [
                ("lockpoint.postgres_version", &*version.to_string()),
                ("default_transaction_isolation", "read committed"),
                ("lockpoint.protocol", Protocol::OF_POSTGRES.name()),
                ("lockpoint.enforce_privileges", "on"),
            ]
            .map(|(name, value)| (name.to_owned(), value.to_owned()));
            self.settings.splice(0..0, defaults);
        }
        Server::start(self)
    }
}
