//! Lockpoint: a SQL database that speaks PostgreSQL's protocol and runs every transaction through a lock manager.
//!
//! This crate is the `lockpoint` command, and the way to run a server inside another program. One line starts a
//! server in memory on a free port, and dropping it stops it:
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let server = lockpoint::start()?;
//!
//! let (client, connection) = tokio_postgres::connect(&server.url(), tokio_postgres::NoTls).await?;
//! tokio::spawn(connection);
//! assert_eq!(client.query_one("SELECT 6 * 7", &[]).await?.get::<_, i32>(0), 42);
//! # Ok(())
//! # }
//! ```
//!
//! The server has threads of its own, so the caller may be synchronous or run on any runtime, and any number of
//! servers may run at once. [`Config`] has the options of `lockpoint serve`.
//!
//! Warnings are [`tracing`] events, with targets that begin with `lockpoint`. If the program has no subscriber, they
//! go to standard error.
//!
//! What this page lists is stable. The `lockpoint-*` crates underneath are not.

mod config;
mod init;
mod server;
#[doc(hidden)]
pub use lockpoint_executor::text_file;

pub use config::Config;
#[doc(hidden)]
pub use lockpoint_executor::Console;
pub use lockpoint_types::Error;
pub use server::Server;

/// Starts a server in memory on a free port, and returns once clients can connect.
pub fn start() -> Result<Server, Error> {
    Config::default().start()
}
