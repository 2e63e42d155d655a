//! `lockpoint serve`: runs a server until a signal stops it.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use lockpoint::{Config, Error, Location, Server};
use tokio::signal::unix::{SignalKind, signal};

pub const EXAMPLE: &str = "Example:\n  lockpoint serve --memory --port 0 --database shop -c lock_timeout=5s";

#[derive(Args)]
pub struct Options {
    /// The folder that holds the data; created if need be
    #[arg(long, value_name = "DIR", default_value = "./lockpoint-data")]
    data: PathBuf,
    /// Keep the data in memory, and lose it at exit
    #[arg(long, conflicts_with = "data")]
    memory: bool,
    /// The loopback address to listen on
    #[arg(long, default_value = "127.0.0.1", value_parser = host)]
    host: IpAddr,
    /// The port to listen on; 0 picks a free one
    #[arg(long, default_value_t = 5433)]
    port: u16,
    /// Create this database if it does not exist; may be repeated
    #[arg(long = "database", value_name = "NAME")]
    databases: Vec<String>,
    /// The isolation level of transactions that do not choose one [default: serializable]
    #[arg(long, value_name = "LEVEL")]
    isolation: Option<Isolation>,
    /// Give a setting a value; may be repeated
    #[arg(short = 'c', value_name = "NAME=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Isolation {
    Serializable,
    RepeatableRead,
    ReadCommitted,
}

fn host(text: &str) -> Result<IpAddr, String> {
    if text == "localhost" {
        Ok([127, 0, 0, 1].into())
    } else {
        text.parse().map_err(|_| "expected an IP address".to_owned())
    }
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.replace('-', "_"), value.to_owned()))
}

impl From<Options> for Config {
    fn from(options: Options) -> Config {
        let isolation = options.isolation.map(|isolation| match isolation {
            Isolation::Serializable => "serializable",
            Isolation::RepeatableRead => "repeatable read",
            Isolation::ReadCommitted => "read committed",
        });
        let isolation = isolation.map(|level| ("default_transaction_isolation".to_owned(), level.to_owned()));
        Config {
            location: if options.memory { Location::Memory } else { Location::Folder(options.data) },
            address: (options.host, options.port).into(),
            databases: options.databases,
            settings: options.settings.into_iter().chain(isolation).collect(),
        }
    }
}

pub fn run(options: Options) -> Result<(), Error> {
    let failed = |error: io::Error| Error::internal(format!("could not watch for signals: {error}"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().map_err(failed)?;
    runtime.block_on(async {
        // Watched from before the URL is printed, so that whoever reads it may signal at once.
        let mut interrupt = signal(SignalKind::interrupt()).map_err(failed)?;
        let mut terminate = signal(SignalKind::terminate()).map_err(failed)?;
        let server = Server::start(options.into())?;
        // The server is of use even if nobody reads its output.
        writeln!(io::stdout(), "{}", server.url()).ok();
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        server.stop()
    })
}
