//! The parameters of a start-up packet: who connects, to which database, and with which settings.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use lockpoint_executor::ConnectRequest;
use lockpoint_types::{Error, Result, bail};

/// `address` is `None` for a Unix socket.
pub fn connect_request(
    mut parameters: BTreeMap<String, String>,
    address: Option<SocketAddr>,
) -> Result<ConnectRequest> {
    let Some(user) = parameters.remove("user").filter(|user| !user.is_empty()) else {
        bail!(
            INVALID_AUTHORIZATION_SPECIFICATION,
            "no PostgreSQL user name specified in startup packet"
        );
    };
    let database = parameters
        .remove("database")
        .filter(|name| !name.is_empty())
        .unwrap_or_else(|| user.clone());
    if parameters
        .remove("replication")
        .is_some_and(|mode| !matches!(mode.as_str(), "false" | "off" | "no" | "0"))
    {
        return Err(Error::unsupported("a replication connection"));
    }
    let mut settings = command_line_settings(&parameters.remove("options").unwrap_or_default())?;
    // These ask for extensions of the protocol, which pgwire declines.
    parameters.retain(|name, _| !name.starts_with("_pq_."));
    settings.extend(parameters);
    Ok(ConnectRequest {
        user,
        database,
        settings,
        address,
    })
}

/// Reads the `options` parameter: `-c name=value` or `--name=value`, where a backslash protects a space.
fn command_line_settings(options: &str) -> Result<Vec<(String, String)>> {
    let mut words = vec![String::new()];
    let mut characters = options.chars();
    while let Some(character) = characters.next() {
        match (character, words.last_mut()) {
            ('\\', Some(word)) => word.extend(characters.next()),
            (_, Some(word)) if !character.is_ascii_whitespace() => word.push(character),
            _ => words.push(String::new()),
        }
    }
    let mut words = words
        .iter()
        .map(String::as_str)
        .filter(|word| !word.is_empty());
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let assignment = if word == "-c" {
            words.next()
        } else {
            word.strip_prefix("-c").or(word.strip_prefix("--"))
        };
        let Some((name, value)) = assignment.and_then(|assignment| assignment.split_once('='))
        else {
            return Err(Error::syntax(format!(
                "invalid command-line argument for server process: {word}"
            ))
            .hint("Write -c name=value."));
        };
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::command_line_settings;

    #[test]
    fn options_are_read_in_every_spelling() {
        let settings = command_line_settings(r" -c a=1  -cb=two\ words --long-name=x=y").unwrap();
        let expected = [("a", "1"), ("b", "two words"), ("long_name", "x=y")];
        assert_eq!(
            settings,
            expected.map(|(name, value)| (name.to_owned(), value.to_owned()))
        );
        assert!(command_line_settings("-c").is_err());
    }
}
