//! The client of a session that no connection drives: it drops results, prints warnings and supplies the data of `COPY`.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::task::{self, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

use lockpoint_types::{Error, Result, Severity, Value, log};

use crate::context::{Client, Completion, Context, Format, Parked, RowShape};

#[derive(Default)]
pub struct Console {
    /// The file and line being run.
    place: RefCell<String>,
    copy_data: Cell<Vec<u8>>,
}

impl Console {
    pub fn set_place(&self, place: String) {
        self.place.replace(place);
    }

    pub fn set_copy_data(&self, data: &str) {
        self.copy_data.set(data.into());
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl Client for Console {
    fn park(
        &self,
        ready: &mut dyn FnMut(&mut task::Context) -> Poll<()>,
        deadline: Option<Instant>,
    ) -> Parked {
        let waker = Waker::from(Arc::new(Unpark(thread::current())));
        while ready(&mut task::Context::from_waker(&waker)).is_pending() {
            match deadline.map(|deadline| deadline.checked_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Some(left)) => thread::park_timeout(left),
                Some(None) => return Parked::Deadline,
            }
        }
        Parked::Ready
    }

    fn park_regardless(&self, ready: &mut dyn FnMut(&mut task::Context) -> Poll<()>) {
        self.park(ready, None);
    }

    fn yield_now(&self) -> Parked {
        Parked::Ready
    }

    fn notice(&self, _: &Context, severity: Severity, notice: &Error) {
        if severity >= Severity::Warning {
            let place = self.place.borrow();
            let separator = if place.is_empty() { "" } else { ": " };
            log!(
                WARN,
                "{place}{separator}{}: {}",
                severity.as_str(),
                notice.message()
            );
        }
    }

    fn hang_up(&self) {}

    fn describe(&self, _: &Context, _: &RowShape) {}

    fn row(&self, _: &Context, _: &RowShape, _: &[Value]) -> Result<()> {
        Ok(())
    }

    fn complete(&self, _: Completion) {}

    fn begin_copy_in(&self, _: &Context, _: Format, _: usize) -> Result<()> {
        Ok(())
    }

    fn read_copy_data(&self, _: &Context, data: &mut Vec<u8>) -> Result<bool> {
        let mut all = self.copy_data.take();
        let has_data = !all.is_empty();
        data.append(&mut all);
        Ok(has_data)
    }

    fn begin_copy_out(&self, _: Format, _: usize) {}

    fn write_copy_data(&self, _: &Context, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn end_copy_out(&self) {}
}
