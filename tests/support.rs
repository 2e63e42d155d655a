//! What the end-to-end tests share.

use lockpoint::{Config, Server};
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};

/// A server in memory, on a free port.
pub fn server() -> Server {
    Server::start(Config::default()).expect("the server starts")
}

pub async fn connect(url: &str) -> Client {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await.expect("the client connects");
    tokio::spawn(connection);
    client
}

/// The rows of a simple query as text, with `NULL` for a null.
pub fn text_rows(messages: &[SimpleQueryMessage]) -> Vec<Vec<String>> {
    let row = |message: &SimpleQueryMessage| match message {
        SimpleQueryMessage::Row(row) => {
            Some((0..row.len()).map(|column| row.get(column).unwrap_or("NULL").to_owned()).collect())
        }
        _ => None,
    };
    messages.iter().filter_map(row).collect()
}
