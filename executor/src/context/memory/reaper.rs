//! Freeing a gigabyte, or closing a file of that size, takes long enough to stall a worker's other clients. So a thread
//! of its own does it.

use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};
use std::thread;

/// Less than this is freed within a time slice.
const BYTES_MIN: usize = 4 << 20;

static REAPER: LazyLock<Sender<Box<dyn Send>>> = LazyLock::new(|| {
    let (sender, receiver) = mpsc::channel();
    // Without the thread, sending fails, and the sender drops what it has.
    _ = thread::Builder::new()
        .name("reaper".to_owned())
        .spawn(move || receiver.into_iter().for_each(drop));
    sender
});

/// Drops something that holds about `bytes`, without making the caller wait if that is much.
#[inline]
pub(crate) fn discard(garbage: impl Send + 'static, bytes: usize) {
    if bytes >= BYTES_MIN {
        _ = REAPER.send(Box::new(garbage));
    }
}
