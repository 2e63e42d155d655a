//! The server's threads: one that accepts connections, and workers that serve them.

use std::collections::VecDeque;
use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lockpoint_executor::Instance;
use lockpoint_types::log;
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};
use tokio::task::LocalSet;

use crate::cancel::CancelKeys;
use crate::endpoint::{Accepted, Listening};
use crate::service_thread::{ServiceThread, runtime};
use crate::{Access, Endpoints, connection, fiber, startup};

/// How long to pause when accepting fails, as it does while the process is out of file descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

/// How many clients, beyond `max_connections`, may be signing in at once. One more turns away the one that has
/// taken longest, so sockets that say nothing keep nobody out.
const SPARE_SIGN_INS: usize = 256;

/// A running server. Dropping it ends every connection, rolling back open transactions, and waits for its threads.
pub struct Server {
    instance: Arc<Instance>,
    _listener: ServiceThread,
}

/// What all connections of a server share.
pub(crate) struct Service {
    pub instance: Arc<Instance>,
    pub access: Access,
    pub cancel_keys: CancelKeys,
}

impl Server {
    /// Serves the clients that come to `endpoints`, on threads of its own.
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
        let mut workers = Workers {
            service: Arc::new(Service {
                instance: instance.clone(),
                access,
                cancel_keys: CancelKeys::new(instance.clone()),
            }),
            started: Vec::new(),
        };
        let listener = ServiceThread::spawn("listener", move |stopped| {
            runtime.block_on(accept(listening, &mut workers, stopped));
            workers.finish();
        })?;
        Ok(Server {
            instance,
            _listener: listener,
        })
    }
}

impl Drop for Server {
    /// The listener is dropped after this, and waits for the sessions that are ended here.
    fn drop(&mut self) {
        self.instance.end_sessions();
    }
}

async fn accept(listening: Listening, workers: &mut Workers, mut stopped: oneshot::Receiver<()>) {
    let sign_ins_max = workers.service.instance.max_connections() + SPARE_SIGN_INS;
    // Oldest first.
    let mut sign_ins = VecDeque::<SignInPermit>::new();
    let mut is_failing = false;
    loop {
        let accepted = tokio::select! {
            accepted = listening.accept() => accepted,
            _ = &mut stopped => return,
        };
        sign_ins.retain(SignInPermit::is_in_use);
        let admitted = accepted.and_then(|accepted| workers.admit(accepted.check_room()?));
        if admitted.is_err() || sign_ins.len() >= sign_ins_max {
            sign_ins.pop_front();
        }
        match admitted {
            Ok(permit) => {
                is_failing = false;
                sign_ins.push_back(permit);
            }
            Err(error) => {
                if !is_failing {
                    log!(
                        ERROR,
                        "could not accept a connection, and will keep trying: {error}"
                    );
                }
                is_failing = true;
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

/// Dropping this turns a client away, unless it has signed in.
struct SignInPermit(oneshot::Sender<()>);

impl SignInPermit {
    fn is_in_use(&self) -> bool {
        !self.0.is_closed()
    }
}

/// At most one worker for each processor. They start on demand, so a server with one client costs one.
struct Workers {
    service: Arc<Service>,
    started: Vec<Worker>,
}

struct Worker {
    assignments: mpsc::UnboundedSender<Assignment>,
    /// Each of its connections holds a clone, so the count of references is its load.
    load_token: Arc<()>,
    thread: JoinHandle<()>,
}

/// A socket for a worker to serve.
struct Assignment {
    accepted: Accepted,
    load_token: Arc<()>,
    /// Ready once the [`SignInPermit`] is dropped.
    permit_revoked: oneshot::Receiver<()>,
}

impl Worker {
    fn load(&self) -> usize {
        Arc::strong_count(&self.load_token) - 1
    }
}

impl Workers {
    /// Hands a socket to the least loaded worker.
    fn admit(&mut self, accepted: Accepted) -> io::Result<SignInPermit> {
        let all_busy = self.started.iter().all(|worker| worker.load() > 0);
        if all_busy
            && self.started.len() < thread::available_parallelism().map_or(1, NonZeroUsize::get)
        {
            let outcome = self.start_one();
            // With one worker running, the lack of another only costs speed.
            if self.started.is_empty() {
                outcome?;
            }
        }
        let (permit, permit_revoked) = oneshot::channel();
        if let Some(worker) = self.started.iter().min_by_key(|worker| worker.load()) {
            let assignment = Assignment {
                accepted,
                load_token: worker.load_token.clone(),
                permit_revoked,
            };
            // If the worker has died, the socket is closed.
            _ = worker.assignments.send(assignment);
        }
        Ok(SignInPermit(permit))
    }

    fn start_one(&mut self) -> io::Result<()> {
        let (assignments, receiver) = mpsc::unbounded_channel();
        let runtime = runtime()?;
        let service = self.service.clone();
        let thread = thread::Builder::new()
            .name(format!("worker-{}", self.started.len()))
            .spawn(move || work(&runtime, receiver, &service))?;
        self.started.push(Worker {
            assignments,
            load_token: Arc::default(),
            thread,
        });
        Ok(())
    }

    fn finish(self) {
        for worker in self.started {
            drop(worker.assignments);
            // A thread that panicked has already said so.
            _ = worker.thread.join();
        }
    }
}

/// Returns once the listener has stopped and every connection has ended, so no fiber is ever dropped while parked.
fn work(
    runtime: &Runtime,
    mut assignments: mpsc::UnboundedReceiver<Assignment>,
    service: &Arc<Service>,
) {
    let connections = LocalSet::new();
    connections.block_on(runtime, async {
        while let Some(assignment) = assignments.recv().await {
            tokio::task::spawn_local(serve(assignment, service.clone()));
        }
    });
    runtime.block_on(connections);
}

async fn serve(assignment: Assignment, service: Arc<Service>) {
    let _load_token = assignment.load_token;
    let signed_in = tokio::select! {
        signed_in = startup::sign_in(assignment.accepted, &service) => signed_in,
        _ = assignment.permit_revoked => None,
    };
    if let Some(signed_in) = signed_in
        && let Err(error) = fiber::run(move || connection::serve(signed_in, &service)).await
    {
        log!(
            ERROR,
            "could not allocate a stack for a connection: {error}"
        );
    }
}
