//! Waiting and interruption. Whatever suspends a session goes through here, so whatever should end a wait does.

use std::pin::pin;
use std::task::{self, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use lockpoint_txn::DeadlockPolicy;
use lockpoint_txn::lock::WaitReport;
use lockpoint_types::{Error, Result, Severity, SqlState, error};

use super::{Context, Parked};
use crate::instance::Interrupt;
use crate::lock_text;

/// How long a statement may keep its thread from the other sessions.
const TIME_SLICE: Duration = Duration::from_millis(2);

const POLL_INTERVAL: Duration = Duration::from_millis(1);

const REPORT_INTERVAL: Duration = Duration::from_millis(500);

const NOTICED_BLOCKERS_MAX: usize = 5;

/// How many checks for interrupts share one look at the clock.
const CHECKS_PER_CLOCK: u32 = 64;

/// Work on more bytes than this has a look at the clock to itself.
const BYTES_PER_CLOCK: usize = 8 << 10;

impl Context {
    /// Fails if the statement was cancelled or is out of time, or if the session is to end. Cheap enough for every
    /// row. It may suspend the session, so the caller must hold no latch or mutex.
    #[inline]
    pub(crate) fn check_interrupts(&self) -> Result<()> {
        let checks = self.checks.get().wrapping_add(1);
        self.checks.set(checks);
        if checks.is_multiple_of(CHECKS_PER_CLOCK) || self.backend.must_stop() {
            self.share_thread()
        } else {
            Ok(())
        }
    }

    /// As [`Context::check_interrupts`], after work on so many bytes that it may have taken far longer than a row does.
    #[inline]
    pub(crate) fn check_interrupts_after(&self, bytes: usize) -> Result<()> {
        if bytes > BYTES_PER_CLOCK {
            self.share_thread()
        } else {
            self.check_interrupts()
        }
    }

    #[cold]
    fn share_thread(&self) -> Result<()> {
        let now = Instant::now();
        match self.slice_start.get() {
            None => self.slice_start.set(Some(now)),
            Some(start) if now - start < TIME_SLICE => {}
            Some(_) => self.resumed(self.client.yield_now()),
        }
        self.check_stopped(now)
    }

    fn resumed(&self, reason: Parked) {
        self.slice_start.set(None);
        if reason == Parked::ClientGone {
            self.end_with(error!(CONNECTION_FAILURE, "connection to client lost"));
        }
    }

    fn check_stopped(&self, now: Instant) -> Result<()> {
        self.check_alive()?;
        self.check_transaction_timeout(now)?;
        if self.backend.take(Interrupt::Doomed) {
            self.check_not_doomed()?;
        }
        if self.backend.take(Interrupt::Cancel) {
            return Err(error!(
                QUERY_CANCELED,
                "canceling statement due to user request"
            ));
        }
        if self
            .statement
            .deadline
            .get()
            .is_some_and(|deadline| now >= deadline)
        {
            self.statement.deadline.set(None);
            return Err(error!(
                QUERY_CANCELED,
                "canceling statement due to statement timeout"
            ));
        }
        Ok(())
    }

    /// Fails, with the reason, once the session is to end. No handler may swallow that.
    pub fn check_alive(&self) -> Result<()> {
        if !self.backend.is_pending(Interrupt::Terminate) {
            return Ok(());
        }
        Err(self.end_with(error!(
            ADMIN_SHUTDOWN,
            "terminating connection due to administrator command"
        )))
    }

    /// Dooms the session, and returns the first reason that was given for it.
    pub fn end_with(&self, reason: Error) -> Error {
        self.backend.interrupt(Interrupt::Terminate);
        self.end_reason.get_or_init(|| reason).clone()
    }

    /// Parks until the future is ready, `wakes` holds, the deadline passes or the client goes.
    pub(crate) fn park<T>(
        &self,
        future: &mut (impl Future<Output = T> + Unpin),
        deadline: Option<Instant>,
        wakes: impl Fn() -> bool,
    ) -> Option<T> {
        let mut output = None;
        let mut ready = |context: &mut task::Context| {
            if let Poll::Ready(value) = pin!(&mut *future).poll(context) {
                output = Some(value);
                return Poll::Ready(());
            }
            self.backend.waker.register(context.waker());
            if wakes() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        };
        self.resumed(self.client.park(&mut ready, deadline));
        output
    }

    /// Waits as part of a statement. `None` means that `until` came first.
    pub(crate) fn wait_until<T>(
        &self,
        future: &mut (impl Future<Output = T> + Unpin),
        until: Option<Instant>,
    ) -> Result<Option<T>> {
        loop {
            let deadlines = [
                until,
                self.statement.deadline.get(),
                self.transaction_deadline(),
            ];
            let deadline = deadlines.into_iter().flatten().min();
            if let Some(output) = self.park(future, deadline, || self.backend.must_stop()) {
                return Ok(Some(output));
            }
            let now = Instant::now();
            let expired = until.filter(|&until| now >= until);
            // Of two time-outs that have passed, the earlier is reported.
            self.check_stopped(expired.unwrap_or(now))?;
            if expired.is_some() {
                return Ok(None);
            }
        }
    }

    /// Runs a future for the current statement, suspending the session only if it is not ready at once.
    pub fn wait<F: Future>(&self, future: F) -> Result<F::Output> {
        let mut future = pin!(future);
        if let Poll::Ready(output) = future
            .as_mut()
            .poll(&mut task::Context::from_waker(Waker::noop()))
        {
            return Ok(output);
        }
        loop {
            if let Some(output) = self.wait_until(&mut future, None)? {
                return Ok(output);
            }
        }
    }

    /// [`Context::wait`] for a future that may queue for a lock: it is also subject to `lock_timeout`, and the client
    /// is told whom it waits for.
    #[inline]
    fn wait_for_lock<F: Future>(&self, future: F) -> Result<F::Output> {
        let mut future = pin!(future);
        if let Poll::Ready(output) = future
            .as_mut()
            .poll(&mut task::Context::from_waker(Waker::noop()))
        {
            return Ok(output);
        }
        self.backend.activity.lock().waits_for_lock = true;
        self.observer.wait_begins(self);
        let outcome = self.queue(&mut future);
        self.observer.wait_ends(self, outcome.as_ref().err());
        self.backend.activity.lock().waits_for_lock = false;
        outcome
    }

    /// [`Context::wait_for_lock`], with a refusal put in terms of tables and keys.
    #[inline]
    pub(crate) fn acquire<T>(
        &self,
        future: impl Future<Output = lockpoint_txn::Result<T>>,
    ) -> Result<T> {
        self.wait_for_lock(future)?
            .map_err(|error| self.refusal(error))
    }

    #[cold]
    fn refusal(&self, error: lockpoint_txn::Error) -> Error {
        if let lockpoint_txn::Error::Deadlock(deadlock) = &error {
            self.observer.deadlock(self, deadlock);
            self.note_lost_deadlock();
        }
        self.lock_error(error)
    }

    fn send_wait_notice(&self) {
        let catalog = self.catalog();
        let describe = |wait: &WaitReport| {
            if !self.sees_wait(wait) {
                return format!(
                    "blocked by pid {}. {}",
                    wait.blocker.pid,
                    super::disclosure::DETAIL_WITHHELD
                );
            }
            let backend = self.instance.backend(wait.blocker.pid);
            let last = backend.map_or(wait.blocker.statement.clone(), |backend| {
                backend.activity.lock().query.clone()
            });
            format!(
                "{}\n  its last statement: {}",
                lock_text::describe_wait(&catalog, wait),
                lock_text::statement_text(&last)
            )
        };
        let blockers = self.connection.waits();
        let mut waits: Vec<_> = blockers
            .iter()
            .take(NOTICED_BLOCKERS_MAX)
            .map(describe)
            .collect();
        if let more @ 1.. = blockers.len() - waits.len() {
            waits.push(format!("and {more} more, which lockpoint.waits lists"));
        }
        if !waits.is_empty() {
            let notice =
                error!(SUCCESSFUL_COMPLETION, "still waiting for a lock").detail(waits.join("\n"));
            self.notice(
                Severity::Notice,
                notice.hint("SET lockpoint.wait_notice = 0 turns this notice off."),
            );
        }
    }

    #[cold]
    fn queue<T>(&self, future: &mut (impl Future<Output = T> + Unpin)) -> Result<T> {
        let settings = self.settings();
        let start = Instant::now();
        let period = settings
            .deadlock_timeout
            .filter(|_| self.transaction().control().deadlock == DeadlockPolicy::Periodic);
        let [timeout, mut notice, mut search] =
            [settings.lock_timeout, settings.wait_notice, period]
                .map(|delay| delay.map(|delay| start + delay));
        loop {
            let next = [timeout, notice, search].into_iter().flatten().min();
            if let Some(output) = self.wait_until(future, next)? {
                return Ok(output);
            }
            if next == timeout {
                return Err(error!(
                    LOCK_NOT_AVAILABLE,
                    "canceling statement due to lock timeout"
                ));
            }
            if next == search {
                self.database().data.detect_deadlocks();
                search = period.map(|period| Instant::now() + period);
            } else {
                self.send_wait_notice();
                notice = None;
            }
        }
    }

    /// Runs a future that must not be abandoned halfway, such as a commit.
    pub(crate) fn wait_regardless<F: Future>(&self, future: F) -> F::Output {
        let mut future = pin!(future);
        let mut output = None;
        let mut ready = |context: &mut task::Context| {
            future
                .as_mut()
                .poll(context)
                .map(|value| output = Some(value))
        };
        if ready(&mut task::Context::from_waker(Waker::noop())).is_pending() {
            self.client.park_regardless(&mut ready);
            self.slice_start.set(None);
        }
        output.expect("the session is resumed only when the future is ready")
    }

    /// Does long work on a thread of its own, so that the sessions which share this one's go on. `meanwhile` runs now
    /// and then, and hears whether the statement is still wanted. The work is waited for in any case.
    pub(crate) fn aside<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
        meanwhile: impl Fn(bool),
    ) -> Result<T> {
        let worker = thread::Builder::new().name("aside".to_owned()).spawn(work);
        let worker = worker
            .map_err(|cause| error!(INSUFFICIENT_RESOURCES, "could not start a thread: {cause}"))?;
        let watch = || {
            while !self.poll_until(REPORT_INTERVAL, || worker.is_finished())? {
                meanwhile(true);
            }
            Ok::<_, Error>(())
        };
        let watched = watch().inspect_err(|_| meanwhile(false));
        watched.and(
            worker
                .join()
                .map_err(|_| Error::internal("a thread failed unexpectedly")),
        )
    }

    pub(crate) fn sleep(&self, duration: Duration) -> Result<()> {
        self.wait_until(
            &mut std::future::pending::<()>(),
            Instant::now().checked_add(duration),
        )
        .map(drop)
    }

    /// Waits a limited time for a condition that wakes nobody, such as the end of another session.
    pub(crate) fn poll_until(
        &self,
        patience: Duration,
        condition: impl Fn() -> bool,
    ) -> Result<bool> {
        let start = Instant::now();
        while !condition() {
            if start.elapsed() >= patience {
                return Ok(false);
            }
            self.sleep(POLL_INTERVAL)?;
        }
        Ok(true)
    }

    /// As [`Context::poll_until`], but the time does not count towards `statement_timeout`.
    pub(crate) fn pause_until(
        &self,
        patience: Duration,
        condition: impl Fn() -> bool,
    ) -> Result<bool> {
        let deadline = self.statement.deadline.take();
        let start = Instant::now();
        let outcome = self.poll_until(patience, condition);
        self.statement
            .deadline
            .set(deadline.map(|deadline| deadline + start.elapsed()));
        outcome
    }

    /// Tries again, for a limited time, something that fails while others use a database.
    pub(crate) fn retry_while_in_use(
        &self,
        patience: Duration,
        attempt: impl Fn() -> Result<()>,
    ) -> Result<()> {
        let start = Instant::now();
        loop {
            match attempt() {
                Err(error)
                    if error.state() == SqlState::OBJECT_IN_USE && start.elapsed() < patience =>
                {
                    self.sleep(POLL_INTERVAL)?;
                }
                outcome => return outcome,
            }
        }
    }

    /// Waits where no error can be returned. An interrupt ends the wait, and stays pending for the next check.
    pub fn wait_until_interrupted(&self, future: impl Future) {
        self.park(&mut pin!(future), self.statement.deadline.get(), || {
            self.backend.must_stop()
        });
    }

    /// As [`Context::acquire`], but returns false if the request would not wait and the lock is taken.
    #[inline]
    pub(crate) fn try_acquire(
        &self,
        request: impl Future<Output = lockpoint_txn::Result<()>>,
    ) -> Result<bool> {
        Ok(self.acquire_if_free(request)?.is_some())
    }

    /// [`Context::try_acquire`] for a request that has a result.
    #[inline]
    pub(crate) fn acquire_if_free<T>(
        &self,
        request: impl Future<Output = lockpoint_txn::Result<T>>,
    ) -> Result<Option<T>> {
        match self.wait_for_lock(request)? {
            Ok(granted) => Ok(Some(granted)),
            Err(lockpoint_txn::Error::Busy(_)) => Ok(None),
            Err(error) => Err(self.refusal(error)),
        }
    }
}
