//! Freeing a gigabyte, or closing a file of that size, takes long enough to stall a worker's other clients. So other
//! threads do it. Files have one of their own: closing one may take seconds, and memory must not pile up behind it.

use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};
use std::thread;

/// Less than this is freed within a time slice.
const BYTES_MIN: usize = 4 << 20;

type Reaper = Sender<Box<dyn Send>>;

static OF_MEMORY: LazyLock<Reaper> = LazyLock::new(|| start("memory-reaper"));
static OF_FILES: LazyLock<Reaper> = LazyLock::new(|| start("file-reaper"));

fn start(name: &str) -> Reaper {
    let (sender, receiver) = mpsc::channel();
    // Without the thread, sending fails, and the sender drops what it has.
    _ = thread::Builder::new()
        .name(name.to_owned())
        .spawn(move || receiver.into_iter().for_each(drop));
    sender
}

/// Drops something that holds about `bytes` of memory, without making the caller wait if that is much.
#[inline]
pub(crate) fn discard(garbage: impl Send + 'static, bytes: usize) {
    if bytes >= BYTES_MIN {
        _ = OF_MEMORY.send(Box::new(garbage));
    }
}

/// Likewise for a file.
pub(super) fn close(file: impl Send + 'static, bytes: usize) {
    if bytes >= BYTES_MIN {
        _ = OF_FILES.send(Box::new(file));
    }
}
