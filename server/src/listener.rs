//! The server's threads: one that accepts connections, and workers that serve them.

use std::collections::VecDeque;
use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lockpoint_executor::Instance;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{mpsc, oneshot};
use tokio::task::LocalSet;

use crate::endpoint::{Arrival, Listening};
use crate::{Access, Endpoints, connection, fiber, startup};

/// How long to pause when accepting fails, as it does while the process is out of file descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

/// How many clients, beyond `max_connections`, may be signing in at once. One more turns away the one that has
/// taken longest, so sockets that say nothing keep nobody out.
const SPARE_NEWCOMERS: usize = 256;

/// A running server. Dropping it ends every connection, rolling back open transactions, and waits for its threads.
pub struct Server {
    instance: Arc<Instance>,
    /// The listening thread, which stops when the sender is dropped.
    listener: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Server {
    pub fn start(
        endpoints: Endpoints,
        access: Access,
        instance: Arc<Instance>,
    ) -> io::Result<Server> {
        let runtime = runtime()?;
        let listening = {
            let _context = runtime.enter();
            endpoints.listen()?
        };
        let (stop, stopped) = oneshot::channel();
        let mut workers = Workers {
            instance: instance.clone(),
            access: Arc::new(access),
            started: Vec::new(),
        };
        let thread = thread::Builder::new()
            .name("listener".to_owned())
            .spawn(move || {
                runtime.block_on(accept(listening, &mut workers, stopped));
                workers.finish();
            })?;
        Ok(Server {
            instance,
            listener: Some((stop, thread)),
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.instance.end_sessions();
        if let Some((stop, thread)) = self.listener.take() {
            drop(stop);
            // A thread that panicked has already said so.
            thread.join().ok();
        }
    }
}

fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

async fn accept(listening: Listening, workers: &mut Workers, mut stopped: oneshot::Receiver<()>) {
    let newcomers_max = workers.instance.max_connections() + SPARE_NEWCOMERS;
    let mut newcomers = VecDeque::<oneshot::Sender<()>>::new();
    let mut is_failing = false;
    loop {
        let accepted = tokio::select! {
            accepted = listening.accept() => accepted,
            _ = &mut stopped => return,
        };
        newcomers.retain(|welcome| !welcome.is_closed());
        let admitted = accepted.and_then(|arrival| workers.admit(arrival.check_room()?));
        if admitted.is_err() || newcomers.len() >= newcomers_max {
            newcomers.pop_front();
        }
        let was_failing = std::mem::replace(&mut is_failing, admitted.is_err());
        match admitted {
            Ok(welcome) => newcomers.push_back(welcome),
            Err(error) => {
                if !was_failing {
                    eprintln!(
                        "lockpoint: could not accept a connection, and will keep trying: {error}"
                    );
                }
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

/// At most one worker for each processor. They start on demand, so a server with one client costs one.
struct Workers {
    instance: Arc<Instance>,
    access: Arc<Access>,
    started: Vec<Worker>,
}

struct Worker {
    visitors: mpsc::UnboundedSender<Visitor>,
    /// Each of its connections holds a clone, so the count of references is its load.
    ticket: Arc<()>,
    thread: JoinHandle<()>,
}

struct Visitor {
    arrival: Arrival,
    ticket: Arc<()>,
    /// Ready once the listener has lost patience. It matters only until the client has signed in.
    unwelcome: oneshot::Receiver<()>,
}

impl Worker {
    fn load(&self) -> usize {
        Arc::strong_count(&self.ticket) - 1
    }
}

impl Workers {
    /// Hands a socket to the least loaded worker. Dropping the result turns the client away unless it has signed in.
    fn admit(&mut self, arrival: Arrival) -> io::Result<oneshot::Sender<()>> {
        let all_busy = self.started.iter().all(|worker| worker.load() > 0);
        if all_busy
            && self.started.len() < thread::available_parallelism().map_or(1, NonZeroUsize::get)
        {
            // With one worker running, the lack of another only costs speed.
            self.start_one().or_else(|error| {
                if self.started.is_empty() {
                    Err(error)
                } else {
                    Ok(())
                }
            })?;
        }
        let (welcome, unwelcome) = oneshot::channel();
        if let Some(worker) = self.started.iter().min_by_key(|worker| worker.load()) {
            worker
                .visitors
                .send(Visitor {
                    arrival,
                    ticket: worker.ticket.clone(),
                    unwelcome,
                })
                .ok();
        }
        Ok(welcome)
    }

    fn start_one(&mut self) -> io::Result<()> {
        let (visitors, arrivals) = mpsc::unbounded_channel();
        let (runtime, instance, access) = (runtime()?, self.instance.clone(), self.access.clone());
        let thread = thread::Builder::new()
            .name(format!("worker-{}", self.started.len()))
            .spawn(move || work(&runtime, arrivals, &instance, &access))?;
        self.started.push(Worker {
            visitors,
            ticket: Arc::default(),
            thread,
        });
        Ok(())
    }

    fn finish(self) {
        for Worker {
            visitors, thread, ..
        } in self.started
        {
            drop(visitors);
            thread.join().ok();
        }
    }
}

/// Returns once the listener has stopped and every connection has ended, so no fiber is ever dropped while parked.
fn work(
    runtime: &Runtime,
    mut visitors: mpsc::UnboundedReceiver<Visitor>,
    instance: &Arc<Instance>,
    access: &Arc<Access>,
) {
    let connections = LocalSet::new();
    connections.block_on(runtime, async {
        while let Some(visitor) = visitors.recv().await {
            tokio::task::spawn_local(serve(visitor, instance.clone(), access.clone()));
        }
    });
    runtime.block_on(connections);
}

async fn serve(
    Visitor {
        arrival,
        ticket: _ticket,
        unwelcome,
    }: Visitor,
    instance: Arc<Instance>,
    access: Arc<Access>,
) {
    let greeting = tokio::select! {
        greeting = startup::greet(arrival, &access, &instance) => greeting,
        _ = unwelcome => None,
    };
    if let Some(greeting) = greeting
        && let Err(error) = fiber::run(move || connection::serve(greeting, &instance)).await
    {
        eprintln!("lockpoint: could not allocate a stack for a connection: {error}");
    }
}
