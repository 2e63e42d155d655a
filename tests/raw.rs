//! A client that sends exactly the messages that a test names, and reads the replies as short strings.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use lockpoint::Server;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, StreamOwned};

use crate::support::PATIENCE;

pub const VERSION_3: u32 = 3 << 16;
pub const CANCEL_REQUEST: u32 = (1234 << 16) + 5678;
pub const TLS_REQUEST: u32 = (1234 << 16) + 5679;

trait Stream: Read + Write + Send + Sync {}

impl<T: Read + Write + Send + Sync> Stream for T {}

pub struct Raw {
    stream: Box<dyn Stream>,
    address: SocketAddr,
    /// The body of `BackendKeyData`.
    pub key: Vec<u8>,
}

fn string(text: &str) -> Vec<u8> {
    [text.as_bytes(), b"\0"].concat()
}

fn strings(body: &[u8]) -> impl Iterator<Item = String> {
    body.split(|&byte| byte == 0)
        .filter(|part| !part.is_empty())
        .map(|part| String::from_utf8_lossy(part).into())
}

fn take<const N: usize>(body: &mut &[u8]) -> [u8; N] {
    body.split_off(..N).unwrap().try_into().unwrap()
}

impl Raw {
    /// A socket on which nothing has been said.
    pub fn dial(address: SocketAddr) -> Raw {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Raw {
            stream: Box::new(stream),
            address,
            key: Vec::new(),
        }
    }

    /// Goes on under TLS. The handshake takes place with the next message.
    pub fn encrypted(self, config: ClientConfig) -> Raw {
        let tls = ClientConnection::new(config.into(), "localhost".try_into().unwrap()).unwrap();
        Raw {
            stream: Box::new(StreamOwned::new(tls, self.stream)),
            ..self
        }
    }

    pub fn connect(server: &Server) -> Raw {
        let mut raw = Raw::dial(server.address());
        assert_eq!(
            raw.start(VERSION_3, "user postgres")
                .replies()
                .last()
                .unwrap(),
            "Z I"
        );
        raw
    }

    /// The server may have closed the connection already; the replies will show it.
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Raw {
        self.stream.write_all(bytes).ok();
        self
    }

    /// A message without a type byte.
    pub fn packet(&mut self, code: u32, body: &[u8]) -> &mut Raw {
        self.bytes(
            &[
                &(body.len() as u32 + 8).to_be_bytes(),
                &code.to_be_bytes(),
                body,
            ]
            .concat(),
        )
    }

    /// `parameters` are names and values with spaces between.
    pub fn start(&mut self, version: u32, parameters: &str) -> &mut Raw {
        self.packet(
            version,
            &parameters
                .split_whitespace()
                .flat_map(string)
                .chain([0])
                .collect::<Vec<_>>(),
        )
    }

    pub fn send(&mut self, kind: u8, body: &[u8]) -> &mut Raw {
        self.bytes(&[&[kind][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat())
    }

    pub fn query(&mut self, sql: &str) -> Vec<String> {
        self.send_query(sql).replies()
    }

    pub fn send_query(&mut self, sql: &str) -> &mut Raw {
        self.send(b'Q', &string(sql))
    }

    pub fn parse(&mut self, name: &str, sql: &str) -> &mut Raw {
        self.send(b'P', &[string(name), string(sql), vec![0, 0]].concat())
    }

    pub fn bind(&mut self, portal: &str, statement: &str, values: &[&str]) -> &mut Raw {
        let mut body = [
            string(portal),
            string(statement),
            vec![0, 0, 0, values.len() as u8],
        ]
        .concat();
        for value in values {
            body.extend(
                (value.len() as u32)
                    .to_be_bytes()
                    .into_iter()
                    .chain(value.bytes()),
            );
        }
        self.send(b'B', &[body, vec![0, 0]].concat())
    }

    pub fn execute(&mut self, portal: &str, rows_max: i32) -> &mut Raw {
        self.send(
            b'E',
            &[string(portal), rows_max.to_be_bytes().into()].concat(),
        )
    }

    /// Parse, Bind and Execute, all unnamed.
    pub fn run(&mut self, sql: &str) -> &mut Raw {
        self.parse("", sql).bind("", "", &[]).execute("", 0)
    }

    pub fn sync(&mut self) -> Vec<String> {
        self.send(b'S', b"").replies()
    }

    /// The only value of a query, in binary format.
    pub fn binary_value(&mut self, sql: &str) -> Vec<u8> {
        self.parse("", sql)
            .send(b'B', b"\0\0\0\0\0\0\0\x01\0\x01")
            .execute("", 0)
            .send(b'S', b"");
        assert_eq!([self.reply(), self.reply()], ["1", "2"], "{sql}");
        let Some((b'D', row)) = self.message() else {
            panic!("{sql} gave no row")
        };
        self.replies();
        row[6..].to_vec()
    }

    /// Asks on another socket that this connection's statement be cancelled, and waits until that has been served.
    pub fn cancel(&self, has_right_key: bool) {
        let mut key = self.key.clone();
        *key.last_mut().unwrap() ^= u8::from(!has_right_key);
        self.cancel_with(&key);
    }

    pub fn cancel_with(&self, key: &[u8]) {
        assert_eq!(
            Raw::dial(self.address).packet(CANCEL_REQUEST, key).reply(),
            "closed"
        );
    }

    pub fn byte(&mut self) -> u8 {
        let mut byte = [0];
        self.stream.read_exact(&mut byte).unwrap();
        byte[0]
    }

    /// Up to `ReadyForQuery`, the start of a `COPY FROM`, or the end of the connection.
    pub fn replies(&mut self) -> Vec<String> {
        let mut replies = vec![self.reply()];
        while replies
            .last()
            .is_some_and(|last| !last.starts_with(['Z', 'G']) && last != "closed")
        {
            replies.push(self.reply());
        }
        replies
    }

    /// The next message's type and body, unless the connection has ended.
    fn message(&mut self) -> Option<(u8, Vec<u8>)> {
        let mut header = [0; 5];
        if let Err(error) = self.stream.read_exact(&mut header) {
            assert_ne!(
                error.kind(),
                std::io::ErrorKind::WouldBlock,
                "the server does not answer"
            );
            return None;
        }
        let [kind, length @ ..] = header;
        let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
        self.stream.read_exact(&mut body).unwrap();
        Some((kind, body))
    }

    /// The type of the next message, and what matters of its body.
    pub fn reply(&mut self) -> String {
        let Some((kind, body)) = self.message() else {
            return "closed".to_owned();
        };
        if kind == b'K' {
            self.key.clone_from(&body);
        }
        format!("{} {}", char::from(kind), summary(kind, &body).join("|"))
            .trim_end()
            .to_owned()
    }
}

fn summary(kind: u8, mut body: &[u8]) -> Vec<String> {
    let count = if b"DTt".contains(&kind) {
        u16::from_be_bytes(take(&mut body))
    } else {
        0
    };
    match kind {
        b'C' | b'Z' | b'S' | b'd' => strings(body).collect(),
        b'A' | b'R' | b'V' => strings(&body[4..]).collect(),
        b'v' => strings(&body[8..]).collect(),
        b'E' | b'N' => strings(body)
            .filter_map(|field| field.strip_prefix('C').map(str::to_owned))
            .collect(),
        b't' => (0..count)
            .map(|_| u32::from_be_bytes(take(&mut body)).to_string())
            .collect(),
        b'T' => Vec::from_iter((0..count).map(|_| {
            let name = strings(body).next().unwrap();
            body = &body[name.len() + 1..];
            let [.., a, b, c, d] = take::<10>(&mut body);
            take::<8>(&mut body);
            format!("{name}:{}", u32::from_be_bytes([a, b, c, d]))
        })),
        b'D' => Vec::from_iter((0..count).map(|_| {
            match usize::try_from(i32::from_be_bytes(take(&mut body))) {
                Ok(length) => body.split_off(..length).unwrap().escape_ascii().to_string(),
                Err(_) => "NULL".to_owned(),
            }
        })),
        _ => Vec::new(),
    }
}
