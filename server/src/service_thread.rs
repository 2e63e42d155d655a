//! A thread that serves until its owner drops it.

use std::io;
use std::thread::{self, JoinHandle};

use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

/// Dropping it tells the thread to stop, and waits until it has.
pub struct ServiceThread {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl ServiceThread {
    /// `body` must return once its argument is ready.
    pub fn spawn(
        name: &str,
        body: impl FnOnce(oneshot::Receiver<()>) + Send + 'static,
    ) -> io::Result<ServiceThread> {
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || body(stopped))?;
        Ok(ServiceThread {
            stop: Some(stop),
            thread: Some(thread),
        })
    }
}

impl Drop for ServiceThread {
    fn drop(&mut self) {
        drop(self.stop.take());
        if let Some(thread) = self.thread.take() {
            // A thread that panicked has already said so.
            _ = thread.join();
        }
    }
}

/// A runtime whose tasks all run on the thread that drives it.
pub fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}
