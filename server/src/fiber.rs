//! Fibers: synchronous code on a stack of its own, driven as a future.
//!
//! [`block_on`] parks the calling fiber and lets its thread run others. A fiber never changes thread. Thread per
//! connection needs no `unsafe`, but the wire alone then costs about a third more processor time per statement.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::ptr::NonNull;
use std::task::{Context, Poll, Waker};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use lockpoint_types::stack::{self, Limit};

/// Address space only: pages are committed as they are touched.
const STACK_BYTES: usize = 32 << 20;

/// The rest of the stack is for recursion that does not check, such as dropping a tree.
const CHECKED_STACK_BYTES: usize = STACK_BYTES / 2;

struct Running {
    yielder: NonNull<Yielder<Waker, ()>>,
    waker: Waker,
}

thread_local! {
    /// Invariant: if set, this thread is on the stack of the fiber that owns the yielder.
    static RUNNING: Cell<Option<Running>> = const { Cell::new(None) };
}

/// Runs `body` on a new stack. Fails only if the stack cannot be mapped.
pub async fn run(body: impl FnOnce() + 'static) -> io::Result<()> {
    let mut coroutine = Coroutine::with_stack(
        DefaultStack::new(STACK_BYTES)?,
        |yielder: &Yielder<Waker, ()>, waker| {
            stack::set_limit(Limit::below_here(CHECKED_STACK_BYTES));
            RUNNING.set(Some(Running {
                yielder: yielder.into(),
                waker,
            }));
            let _leaving = Leaving;
            body();
        },
    );
    let mut limit = Limit::below_here(0);
    std::future::poll_fn(|context| {
        let outer = stack::set_limit(limit);
        let outcome = coroutine.resume(context.waker().clone());
        limit = stack::set_limit(outer);
        match outcome {
            CoroutineResult::Yield(()) => Poll::Pending,
            CoroutineResult::Return(()) => Poll::Ready(Ok(())),
        }
    })
    .await
}

/// Upholds the invariant of [`RUNNING`] when a fiber ends, by returning or by unwinding.
struct Leaving;

impl Drop for Leaving {
    fn drop(&mut self) {
        RUNNING.set(None);
    }
}

/// Puts the running fiber back when [`block_on`] ends, also if the future panics.
struct Borrowed(Option<Running>);

impl Drop for Borrowed {
    fn drop(&mut self) {
        RUNNING.set(self.0.take());
    }
}

/// Polls a future to completion, parking the calling fiber while it is pending.
///
/// # Panics
/// Outside a fiber, or inside the poll of another `block_on`.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    let mut borrowed = Borrowed(RUNNING.take());
    let running = borrowed.0.as_mut().expect("only a fiber may block");
    loop {
        if let Poll::Ready(output) = future
            .as_mut()
            .poll(&mut Context::from_waker(&running.waker))
        {
            return output;
        }
        // SAFETY: `running` came from `RUNNING`, so this code runs inside the body that was lent the yielder, which
        // lives as long as that body. `RUNNING` is empty while we are suspended, so no other code can reach it.
        running.waker = unsafe { running.yielder.as_ref() }.suspend(());
    }
}

/// Polls a future once, with this fiber's waker, and never suspends.
pub fn poll_once<F: Future>(mut future: Pin<&mut F>) -> Poll<F::Output> {
    block_on(poll_fn(|context| {
        Poll::Ready(future.as_mut().poll(context))
    }))
}

/// Goes behind the fibers of this thread that are ready now. Unlike a full yield, it costs no look at the sockets.
pub fn let_others_run() {
    let mut has_waited = false;
    block_on(std::future::poll_fn(|context| {
        if has_waited {
            return Poll::Ready(());
        }
        has_waited = true;
        context.waker().wake_by_ref();
        Poll::Pending
    }));
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::rc::Rc;

    use super::*;

    #[tokio::test]
    async fn a_parked_fiber_lets_another_run() {
        let log = Rc::new(RefCell::new(Vec::new()));
        let (sender, receiver) = tokio::sync::oneshot::channel();
        let first_log = log.clone();
        let second_log = log.clone();
        let first = run(move || {
            first_log.borrow_mut().push("waiting");
            let message = block_on(receiver).unwrap();
            first_log.borrow_mut().push(message);
        });
        let second = run(move || {
            second_log.borrow_mut().push("sending");
            sender.send("received").unwrap();
        });
        tokio::try_join!(first, second).unwrap();
        assert_eq!(*log.borrow(), ["waiting", "sending", "received"]);
    }
}
