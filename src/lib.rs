//! Lockpoint: a SQL database that speaks PostgreSQL's protocol and runs every transaction through a lock manager.
//!
//! This crate is the `lockpoint` command, and the way to run a server inside another program:
//!
//! ```
//! let server = lockpoint::Server::start(lockpoint::Config::default())?;
//! assert!(server.url().starts_with("postgresql://postgres@127.0.0.1:"));
//! server.stop()?;
//! # Ok::<(), lockpoint::Error>(())
//! ```

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use lockpoint_executor::Instance;
pub use lockpoint_executor::Location;
use lockpoint_executor::instance::DatabaseDefinition;
use lockpoint_executor::settings::Settings;
pub use lockpoint_types::Error;
use lockpoint_types::{Result, error, identifier};

/// How to run a server. The default keeps its data in memory and picks a free port.
#[derive(Clone, Debug)]
pub struct Config {
    pub location: Location,
    pub address: SocketAddr,
    /// Created if they do not exist.
    pub databases: Vec<String>,
    /// Names and values, as `-c` takes them.
    pub settings: Vec<(String, String)>,
}

impl Default for Config {
    fn default() -> Config {
        Config {
            location: Location::Memory,
            address: ([127, 0, 0, 1], 0).into(),
            databases: Vec::new(),
            settings: Vec::new(),
        }
    }
}

/// A running server. Dropping it stops it too, but leaves recovery for the next start.
pub struct Server {
    listener: lockpoint_server::Server,
    instance: Arc<Instance>,
}

impl Server {
    /// Returns once clients can connect.
    pub fn start(config: Config) -> Result<Server> {
        let mut settings = Settings::default();
        for (name, value) in &config.settings {
            settings.set_at_start(name, value)?;
        }
        // Bound first, so that a port in use leaves no new data folder behind.
        let socket = bind(config.address)?;
        let instance = Instance::open(&config.location, settings)?;
        for name in config.databases.iter().map(|name| identifier::truncate(name)) {
            if instance.database(name).is_err() {
                instance.create_database(DatabaseDefinition::named(name), "template1")?;
            }
        }
        let listener = lockpoint_server::Server::start(socket, instance.clone());
        Ok(Server {
            listener: listener.map_err(|cause| error!(IO_ERROR, "could not start the server's threads: {cause}"))?,
            instance,
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// The URL of the database `postgres`.
    pub fn url(&self) -> String {
        format!("postgresql://postgres@{}/postgres", self.address())
    }

    /// Ends every connection, rolling back open transactions, and takes a last checkpoint.
    pub fn stop(self) -> Result<()> {
        drop(self.listener);
        self.instance.close()
    }
}

fn bind(address: SocketAddr) -> Result<TcpListener> {
    if !address.ip().is_loopback() {
        return Err(error!(
            INVALID_PARAMETER_VALUE,
            "refusing to listen on {}: the server asks for no password",
            address.ip()
        )
        .hint("Use a loopback address, such as --host 127.0.0.1."));
    }
    TcpListener::bind(address).map_err(|cause| {
        let error = error!(IO_ERROR, "could not listen on {address}: {cause}");
        match cause.kind() {
            io::ErrorKind::AddrInUse => {
                error.hint("Stop the program that has the port, or choose another with --port (0 picks a free one).")
            }
            _ => error,
        }
    })
}
