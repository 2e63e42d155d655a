//! What the experiments that go over the wire share.

use lockpoint_types::{Error, Result, SqlState, error};
use tokio_postgres::{Client, Config, NoTls};

/// Reads a URL or libpq's `key=value` form.
pub fn parse_url(url: &str) -> Result<Config> {
    // The URL may hold a password, so it is not quoted.
    url.parse().map_err(|cause| {
        error!(
            INVALID_PARAMETER_VALUE,
            "this is not a PostgreSQL URL: {}",
            describe(&cause)
        )
        .hint("It should look like postgresql://postgres@127.0.0.1:5433/postgres.")
    })
}

pub(crate) async fn connect(config: &Config) -> Result<Client> {
    let (client, connection) = config.connect(NoTls).await.during("could not connect")?;
    tokio::spawn(connection);
    Ok(client)
}

pub(crate) async fn connect_to(server: &Config, database: &str) -> Result<Client> {
    connect(server.clone().dbname(database)).await
}

/// The server's own words, with the SQLSTATE, or else what went wrong on the way there.
pub(crate) fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => format!("{} ({})", refusal.message(), refusal.code().code()),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

/// Turns a driver's error into one of ours.
pub trait During<T> {
    /// The message is `failure`, and then the server's own words.
    fn during(self, failure: &str) -> Result<T>;
}

impl<T> During<T> for Result<T, tokio_postgres::Error> {
    fn during(self, failure: &str) -> Result<T> {
        self.map_err(|cause| {
            Error::new(
                SqlState::CONNECTION_FAILURE,
                format!("{failure}: {}", describe(&cause)),
            )
        })
    }
}
