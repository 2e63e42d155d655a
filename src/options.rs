//! The options of every command that runs a server.

use std::env;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use lockpoint::{Config, Server, text_file};
use lockpoint_types::{Result, bail};

const DEFAULT_DATA: &str = "./lockpoint-data";
const DEFAULT_PORT: u16 = 5433;

#[derive(Args, Clone)]
pub struct ServerOptions {
    /// Behave as this PostgreSQL does: its catalogs, READ COMMITTED, its SERIALIZABLE, privileges enforced
    #[arg(long, value_name = "15|16|17|18", value_parser = clap::value_parser!(u8).range(15..=18))]
    postgres: Option<u8>,
    /// The folder that holds the data; created if need be [default for serve: ./lockpoint-data]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Keep the data in memory, and lose it at exit
    #[arg(long, conflicts_with = "data")]
    pub memory: bool,
    /// Keep the log, and backups, in this folder; best on another disk
    #[arg(long, value_name = "DIR", conflicts_with = "memory")]
    archive: Option<String>,
    /// The address to listen on; any but loopback needs a password
    #[arg(long, default_value = "127.0.0.1", value_parser = host)]
    host: IpAddr,
    /// The port to listen on; 0 picks a free one [default for serve: 5433]
    #[arg(long)]
    port: Option<u16>,
    /// Create this database if it does not exist; may be repeated
    #[arg(long = "database", value_name = "NAME")]
    databases: Vec<String>,
    /// The locale of new databases, such as en_US.UTF-8 or en-US-x-icu [default: sort by code point]
    #[arg(long, value_name = "NAME")]
    locale: Option<String>,

    /// The isolation level of transactions that do not choose one [default for serve: serializable]
    #[arg(long, value_name = "LEVEL")]
    pub isolation: Option<Isolation>,
    /// Run this SQL file, or a folder's .sql files in name order, if the data is new; may be repeated
    #[arg(long, value_name = "FILE_OR_DIR")]
    init: Vec<PathBuf>,
    /// Offer the extensions in this folder, as .control and .sql files, to CREATE EXTENSION
    #[arg(long, value_name = "DIR")]
    extensions: Option<PathBuf>,
    /// Serve a live page of locks and waits, and /metrics, on this port of the loopback address
    #[arg(long, value_name = "[ADDRESS:]PORT", value_parser = page_address)]
    http: Option<SocketAddr>,
    /// Ask clients for the password in this file; LOCKPOINT_PASSWORD does the same
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Offer TLS with this PEM certificate
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM key of the certificate
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Give a setting a value; may be repeated
    #[arg(short = 'c', value_name = "NAME=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Isolation {
    Serializable,
    RepeatableRead,
    ReadCommitted,
}

impl Isolation {
    pub fn in_sql(self) -> &'static str {
        match self {
            Isolation::Serializable => "serializable",
            Isolation::RepeatableRead => "repeatable read",
            Isolation::ReadCommitted => "read committed",
        }
    }
}

fn host(text: &str) -> Result<IpAddr, &'static str> {
    match text {
        "localhost" => Ok([127, 0, 0, 1].into()),
        _ if text.starts_with('/') => Err("for a Unix socket, use -c unix_socket_directories=DIR"),
        _ => text.parse().map_err(|_| "expected an IP address"),
    }
}

fn page_address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback = |port| SocketAddr::from(([127, 0, 0, 1], port));
    text.parse()
        .map(on_loopback)
        .or_else(|_| text.parse())
        .map_err(|_| "expected a port, or an IP address and a port")
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.replace('-', "_"), value.to_owned()))
}

impl ServerOptions {
    /// Durable and on the usual port, unless the options say otherwise.
    pub fn lasting_config(&self) -> Result<Config> {
        let mut config = Config::default().port(DEFAULT_PORT);
        if !self.memory {
            config = config.data(DEFAULT_DATA);
        }
        self.apply_to(config)
    }

    pub fn keeps_data(&self) -> bool {
        self.data.is_some()
    }

    /// In memory and on a free port, unless the options say otherwise.
    pub fn throwaway_config(&self) -> Result<Config> {
        self.apply_to(Config::default())
    }

    fn apply_to(&self, mut config: Config) -> Result<Config> {
        config = config.host(self.host);
        if let Some(version) = self.postgres {
            config = config.postgres(version);
        }
        if let Some(folder) = &self.data {
            config = config.data(folder);
        }
        if let Some(folder) = &self.archive {
            config = config.archive(folder);
        }
        if let Some(folder) = &self.extensions {
            config = config.extensions(folder);
        }
        if let Some(port) = self.port {
            config = config.port(port);
        }
        if let Some(address) = self.http {
            config = config.http(address);
        }
        for name in &self.databases {
            config = config.database(name);
        }
        if let Some(name) = &self.locale {
            config = config.locale(name);
        }
        for path in &self.init {
            config = config.init(path);
        }
        if let Some(password) = self.password()? {
            config = config.password(password);
        }
        for (name, value) in &self.settings {
            config = config.setting(name, value);
        }
        if let Some(isolation) = self.isolation {
            config = config.setting("default_transaction_isolation", isolation.in_sql());
        }
        if let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) {
            config = config.tls(certificate, key);
        }
        Ok(config)
    }

    /// Starts a server with a configuration made from these options, and says where its page is.
    pub fn start(config: Config) -> Result<Server> {
        let server = config.start()?;
        if let Some(url) = server.page_url() {
            eprintln!("The live page is at {url}");
        }
        Ok(server)
    }

    pub fn password(&self) -> Result<Option<String>> {
        let Some(path) = &self.password_file else {
            return match env::var("LOCKPOINT_PASSWORD") {
                Err(env::VarError::NotUnicode(_)) => {
                    bail!(INVALID_PARAMETER_VALUE, "LOCKPOINT_PASSWORD is not UTF-8")
                }
                password => Ok(password.ok()),
            };
        };
        let text = text_file::read(path)?;
        match text
            .lines()
            .filter(|line| !line.trim().is_empty())
            .collect::<Vec<_>>()[..]
        {
            [password] => Ok(Some(password.to_owned())),
            ref lines => bail!(
                INVALID_PARAMETER_VALUE,
                "{} must hold the password on one line, but has {} lines of text",
                path.display(),
                lines.len()
            ),
        }
    }
}
