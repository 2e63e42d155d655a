//! The server's threads: one that accepts connections, and workers that serve them.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lockpoint_executor::Instance;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{mpsc, watch};
use tokio::task::LocalSet;

use crate::{connection, fiber, startup};

/// How long to pause when accepting fails, as it does while the process is out of file descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

/// Sockets admitted beyond `max_connections`, so that a full server can still say so and take cancel requests.
const SPARE_SOCKETS: usize = 256;

/// A running server. Dropping it ends every connection, rolling back open transactions, and waits for its threads.
pub struct Server {
    address: SocketAddr,
    instance: Arc<Instance>,
    stop: watch::Sender<bool>,
    threads: Vec<JoinHandle<()>>,
}

struct Worker {
    sockets: mpsc::UnboundedSender<(TcpStream, Ticket)>,
    load: Arc<AtomicUsize>,
}

/// One socket's share of a worker's load.
struct Ticket(Arc<AtomicUsize>);

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Server {
    /// Serves `instance` on a bound socket, with a worker for each processor.
    pub fn start(listener: TcpListener, instance: Arc<Instance>) -> io::Result<Server> {
        listener.set_nonblocking(true)?;
        let (stop, stopping) = watch::channel(false);
        let mut server = Server { address: listener.local_addr()?, instance, stop, threads: Vec::new() };
        let mut workers = Vec::new();
        for number in 0..thread::available_parallelism().map_or(1, NonZeroUsize::get) {
            let (sockets, arrivals) = mpsc::unbounded_channel();
            workers.push(Worker { sockets, load: Arc::default() });
            let (runtime, instance, stopping) = (runtime()?, server.instance.clone(), stopping.clone());
            server.spawn(format!("worker-{number}"), move || work(&runtime, arrivals, &instance, &stopping))?;
        }
        let runtime = runtime()?;
        let listener = {
            let _context = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        let sockets_max = server.instance.max_connections() + SPARE_SOCKETS;
        server
            .spawn("listener".to_owned(), move || runtime.block_on(accept(listener, workers, sockets_max, stopping)))?;
        Ok(server)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    fn spawn(&mut self, name: String, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
        self.threads.push(thread::Builder::new().name(name).spawn(body)?);
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.send_replace(true);
        self.instance.end_sessions();
        for thread in self.threads.drain(..) {
            // A thread that panicked has already said so.
            thread.join().ok();
        }
    }
}

fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

async fn accept(
    listener: tokio::net::TcpListener,
    workers: Vec<Worker>,
    sockets_max: usize,
    mut stopping: watch::Receiver<bool>,
) {
    let load = |worker: &Worker| worker.load.load(Ordering::Relaxed);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted.and_then(|(socket, _)| socket.into_std()),
            _ = stopping.changed() => return,
        };
        match (accepted, workers.iter().min_by_key(|worker| load(worker))) {
            (Ok(socket), Some(worker)) if workers.iter().map(load).sum::<usize>() < sockets_max => {
                worker.load.fetch_add(1, Ordering::Relaxed);
                worker.sockets.send((socket, Ticket(worker.load.clone()))).ok();
            }
            (Ok(_), _) => {}
            (Err(error), _) => {
                eprintln!("lockpoint: could not accept a connection: {error}");
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

/// Returns once the listener has stopped and every connection has ended, so no fiber is ever dropped while parked.
fn work(
    runtime: &Runtime,
    mut arrivals: mpsc::UnboundedReceiver<(TcpStream, Ticket)>,
    instance: &Arc<Instance>,
    stopping: &watch::Receiver<bool>,
) {
    let connections = LocalSet::new();
    connections.block_on(runtime, async {
        while let Some((socket, ticket)) = arrivals.recv().await {
            let (instance, mut stopping) = (instance.clone(), stopping.clone());
            tokio::task::spawn_local(async move {
                let _ticket = ticket;
                let greeting = tokio::select! {
                    greeting = startup::greet(socket, &instance) => greeting,
                    _ = stopping.changed() => None,
                };
                if let Some(greeting) = greeting
                    && let Err(error) = fiber::run(move || connection::serve(greeting, &instance)).await
                {
                    eprintln!("lockpoint: could not allocate a stack for a connection: {error}");
                }
            });
        }
    });
    runtime.block_on(connections);
}
