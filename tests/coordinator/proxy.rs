//! Stands between the coordinator and its sites on loopback, and stops the conversation at a chosen request.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;

/// Which request is the last, counted over all sites, and whether it still gets its answer from the site.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub request: usize,
    pub is_served: bool,
}

struct Shared {
    cut: Cut,
    requests: AtomicUsize,
    /// Told the site concerned, and how to say that the line may now go dead.
    reached: mpsc::Sender<(usize, mpsc::Sender<()>)>,
    is_closed: AtomicBool,
}

pub struct Proxy {
    pub addresses: Vec<SocketAddr>,
    pub reached: mpsc::Receiver<(usize, mpsc::Sender<()>)>,
    shared: Arc<Shared>,
}

impl Proxy {
    /// After the cut, the site concerned can no longer be reached through it.
    pub fn start(sites: &[SocketAddr], cut: Cut) -> Proxy {
        let (sender, reached) = mpsc::channel();
        let shared = Arc::new(Shared {
            cut,
            requests: 0.into(),
            reached: sender,
            is_closed: false.into(),
        });
        let listen = |(site, &target): (usize, &SocketAddr)| {
            let (listener, shared) = (TcpListener::bind("127.0.0.1:0").unwrap(), shared.clone());
            let (address, is_dead) = (
                listener.local_addr().unwrap(),
                Arc::new(AtomicBool::new(false)),
            );
            thread::spawn(move || {
                for client in listener
                    .incoming()
                    .flatten()
                    .take_while(|_| !shared.is_closed.load(SeqCst))
                {
                    let (shared, is_dead) = (shared.clone(), is_dead.clone());
                    thread::spawn(move || relay(client, target, site, &shared, &is_dead));
                }
            });
            address
        };
        Proxy {
            addresses: sites.iter().enumerate().map(listen).collect(),
            reached,
            shared,
        }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, SeqCst);
        self.addresses
            .iter()
            .for_each(|address| drop(TcpStream::connect(address)));
    }
}

/// The coordinator sends one request at a time on a connection, and each answer ends with `ReadyForQuery`.
fn relay(
    mut client: TcpStream,
    target: SocketAddr,
    site: usize,
    shared: &Shared,
    is_dead: &AtomicBool,
) -> Option<()> {
    let (mut server, mut request) = (TcpStream::connect(target).ok()?, vec![0; 1 << 16]);
    loop {
        let length = client
            .read(&mut request)
            .ok()
            .filter(|&length| length > 0 && request[0] != b'X' && !is_dead.load(SeqCst))?;
        let is_last = shared.requests.fetch_add(1, SeqCst) == shared.cut.request;
        let mut answer = Vec::new();
        if !is_last || shared.cut.is_served {
            server.write_all(&request[..length]).ok()?;
            while !answer
                .last_chunk::<6>()
                .is_some_and(|end| end.starts_with(b"Z\0\0\0\x05"))
            {
                let mut piece = [0; 4096];
                let length = server.read(&mut piece).ok().filter(|&length| length > 0)?;
                answer.extend_from_slice(&piece[..length]);
            }
        }
        if is_last {
            is_dead.store(true, SeqCst);
            let (done, waiting) = mpsc::channel();
            shared.reached.send((site, done)).ok()?;
            waiting.recv().ok();
            return client.shutdown(Shutdown::Both).ok();
        }
        client.write_all(&answer).ok()?;
    }
}
