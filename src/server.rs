//! Puts a server together from its parts, and takes it apart again.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;

use lockpoint_executor::Instance;
use lockpoint_executor::history::History;
use lockpoint_executor::instance::DatabaseDefinition;
use lockpoint_executor::settings::Settings;
use lockpoint_executor::startup;
use lockpoint_server::{Access, Endpoints, Page, Tls};
use lockpoint_types::{Result, bail, error, identifier};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::config::Password;
use crate::{Config, init};

const RESERVED_IN_URLS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-').remove(b'.');

/// A running server. Dropping it stops it, and loses no commit.
#[must_use = "dropping a server stops it"]
pub struct Server {
    page: Option<Page>,
    listener: lockpoint_server::Server,
    instance: Arc<Instance>,
    address: SocketAddr,
}

impl Server {
    /// Returns once clients can connect.
    pub fn start(config: Config) -> Result<Server> {
        let mut settings = Settings::default();
        for (name, value) in &config.settings {
            settings.set_at_start(name, value)?;
        }
        // All that can be refused comes before the data is opened, so that a refusal leaves no new folder behind.
        let access = access(&config)?;
        let socket_folders = settings
            .text_of("unix_socket_directories")
            .split(',')
            .map(str::trim);
        let endpoints = Endpoints::bind(
            config.address,
            socket_folders.filter(|it| !it.is_empty()).map(Path::new),
        )?;
        let address = endpoints.address();
        let page_socket = config
            .page
            .map(|address| bind_page(address, &config))
            .transpose()?;
        settings.state_fact("listen_addresses", address.ip().to_string());
        settings.state_fact("port", address.port().to_string());
        settings.state_fact(
            "ssl",
            if access.offers_tls() { "on" } else { "off" }.to_owned(),
        );

        let instance = match config.init.as_slice() {
            [] => startup::open(&config.location, settings)?,
            _ => init::open(&config, settings)?,
        };
        create_missing(&instance, &config.databases, "template1")?;
        let failed = |cause| error!(IO_ERROR, "could not start the server's threads: {cause}");
        let password = config.password.map(|Password(password)| password);
        let page = page_socket
            .map(|socket| Page::start(socket, instance.clone(), password))
            .transpose()
            .map_err(failed)?;
        let listener =
            lockpoint_server::Server::start(endpoints, access, instance.clone()).map_err(failed)?;
        Ok(Server {
            page,
            listener,
            instance,
            address,
        })
    }

    /// Where a client on this machine reaches the server.
    pub fn address(&self) -> SocketAddr {
        match self.address {
            SocketAddr::V4(all) if all.ip().is_unspecified() => {
                (Ipv4Addr::LOCALHOST, all.port()).into()
            }
            SocketAddr::V6(all) if all.ip().is_unspecified() => {
                (Ipv6Addr::LOCALHOST, all.port()).into()
            }
            address => address,
        }
    }

    /// The URL of the database `postgres`. It never holds the password.
    pub fn url(&self) -> String {
        self.url_of("postgres")
    }

    /// The URL of another database.
    pub fn url_of(&self, database: &str) -> String {
        format!(
            "postgresql://postgres@{}/{}",
            self.address(),
            utf8_percent_encode(database, RESERVED_IN_URLS)
        )
    }

    /// The URL of the live page, if [`Config::http`] asked for one.
    pub fn page_url(&self) -> Option<String> {
        self.page
            .as_ref()
            .map(|page| format!("http://{}/", page.address()))
    }

    /// For `lockpoint races`; not part of the stable interface.
    #[doc(hidden)]
    pub fn history(&self) -> &History {
        History::of(&self.instance)
    }

    /// Stops as dropping does, and then takes a last checkpoint, so that the next start has nothing to recover.
    pub fn stop(self) -> Result<()> {
        drop(self.page);
        drop(self.listener);
        self.instance.close()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("address", &self.address)
            .finish_non_exhaustive()
    }
}

fn access(config: &Config) -> Result<Access> {
    let host = config.address.ip();
    let password = match &config.password {
        Some(Password(password)) if password.is_empty() => {
            bail!(INVALID_PARAMETER_VALUE, "the password is empty")
        }
        Some(Password(password)) => Some(password.as_str()),
        None if host.to_canonical().is_loopback() => None,
        None => {
            return Err(error!(
                INVALID_PARAMETER_VALUE,
                "refusing to listen on {host} without a password"
            )
            .hint(
                "Set LOCKPOINT_PASSWORD or give --password-file, or listen on --host 127.0.0.1.",
            ));
        }
    };
    let tls = match &config.tls {
        Some(files) => Some(Tls::load(&files.certificate, &files.key)?),
        None => None,
    };
    Ok(Access::new(password, tls))
}

fn bind_page(address: SocketAddr, config: &Config) -> Result<TcpListener> {
    if config.password.is_none() && !address.ip().to_canonical().is_loopback() {
        return Err(error!(
            INVALID_PARAMETER_VALUE,
            "refusing to serve the page on {} without a password",
            address.ip()
        )
        .hint("Set LOCKPOINT_PASSWORD or give --password-file, or give --http only a port."));
    }
    TcpListener::bind(address).map_err(|cause| {
        error!(IO_ERROR, "could not serve the page on {address}: {cause}")
            .hint("Give --http another port; 0 picks a free one.")
    })
}

pub(crate) fn create_missing(
    instance: &Instance,
    databases: &[String],
    template: &str,
) -> Result<()> {
    for name in databases.iter().map(|name| identifier::truncate(name)) {
        if name.is_empty() {
            bail!(
                INVALID_PARAMETER_VALUE,
                "the name of a database cannot be empty"
            );
        }
        if instance.database(name).is_err() {
            instance.create_database(DatabaseDefinition::named(name), template)?;
        }
    }
    Ok(())
}
