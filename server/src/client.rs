//! The connection as a session sees it: somewhere to wait, and someone to send results to.

use std::cell::{Cell, RefCell};
use std::fmt::Write;
use std::future::poll_fn;
use std::pin::pin;
use std::task::{self, Poll};
use std::time::Instant;

use bytes::BufMut;
use lockpoint_executor::{Client, Completion, Context, Format, Parked, RowShape};
use lockpoint_types::{Error, Result, Severity, Value, bail};
use pgwire::messages::copy::{CopyDone, CopyInResponse, CopyOutResponse};
use pgwire::messages::response::CommandComplete;

use crate::socket::Socket;
use crate::{fiber, reply};

pub struct WireClient {
    pub socket: Socket,
    /// These two are kept for their buffers, so that neither a row nor a statement allocates.
    row: RefCell<Vec<u8>>,
    command_complete: RefCell<CommandComplete>,
    /// Whether `COPY` has read from the socket since the statement last yielded.
    is_reading: Cell<bool>,
}

impl WireClient {
    pub fn new(socket: Socket) -> WireClient {
        WireClient {
            socket,
            row: RefCell::default(),
            command_complete: CommandComplete::new(String::new()).into(),
            is_reading: Cell::new(false),
        }
    }

    /// Waits as a statement does, so a client that stops reading can still be cancelled or timed out.
    pub fn flush(&self, cx: &Context) -> Result<()> {
        cx.wait(self.socket.flush(cx)?)?
    }

    pub fn flush_if_full(&self, cx: &Context) -> Result<()> {
        if self.socket.output_is_full() {
            self.flush(cx)
        } else {
            Ok(())
        }
    }
}

impl Client for WireClient {
    fn park(
        &self,
        ready: &mut dyn FnMut(&mut task::Context) -> Poll<()>,
        deadline: Option<Instant>,
    ) -> Parked {
        let mut timer = pin!(deadline.map(|deadline| tokio::time::sleep_until(deadline.into())));
        fiber::block_on(poll_fn(|context| {
            if ready(context).is_ready() {
                return Poll::Ready(Parked::Ready);
            }
            let before = self.socket.input_len();
            let gone = self.socket.poll_gone(context).is_ready();
            // What reading ahead has brought in may be what `ready` waits for.
            if self.socket.input_len() != before && ready(context).is_ready() {
                Poll::Ready(Parked::Ready)
            } else if gone {
                Poll::Ready(Parked::ClientGone)
            } else {
                timer.as_mut().as_pin_mut().map_or(Poll::Pending, |timer| {
                    timer.poll(context).map(|()| Parked::Deadline)
                })
            }
        }))
    }

    fn park_regardless(&self, ready: &mut dyn FnMut(&mut task::Context) -> Poll<()>) {
        fiber::block_on(poll_fn(ready));
    }

    fn yield_now(&self) -> Parked {
        let mut turn = pin!(tokio::task::yield_now());
        // A statement that reads will find out for itself if the client has gone. Reading ahead of it would only
        // move its data around in memory.
        if self.is_reading.take() {
            fiber::block_on(turn);
            return Parked::Ready;
        }
        self.park(&mut |context| turn.as_mut().poll(context), None)
    }

    fn notice(&self, cx: &Context, severity: Severity, notice: &Error) {
        reply::report(
            &mut self.socket.output(),
            severity,
            notice,
            "",
            cx.encoding(),
        );
        // A notice is of most use at once. If the socket is full, the statement waits like any that sends too much;
        // an error here is met again at its next check for interrupts.
        let Ok(sending) = self.socket.flush(cx) else {
            return;
        };
        let mut sending = pin!(sending);
        if fiber::poll_once(sending.as_mut()).is_pending() && self.socket.output_is_full() {
            cx.wait_until_interrupted(sending);
        }
    }

    fn hang_up(&self) {
        self.socket.hang_up();
    }

    fn describe(&self, cx: &Context, shape: &RowShape) {
        reply::row_description(&mut self.socket.output(), shape, cx);
    }

    fn row(&self, cx: &Context, shape: &RowShape, values: &[Value]) -> Result<()> {
        let mut row = self.row.take();
        reply::data_row(&mut row, values, shape, cx)?;
        self.socket.output().put_slice(&row);
        if !self.socket.output_is_full() {
            self.row.replace(row);
            return Ok(());
        }
        self.flush(cx)
    }

    fn complete(&self, completion: Completion) {
        let mut message = self.command_complete.borrow_mut();
        message.tag.clear();
        write!(message.tag, "{completion}").expect("a string grows as needed");
        reply::message(&mut self.socket.acknowledgements(), &*message);
    }

    fn begin_copy_in(&self, cx: &Context, format: Format, columns: usize) -> Result<()> {
        let response =
            CopyInResponse::new(format as i8, columns as i16, vec![format as i16; columns]);
        reply::message(&mut self.socket.output(), &response);
        self.flush(cx)
    }

    fn read_copy_data(&self, cx: &Context, data: &mut Vec<u8>) -> Result<bool> {
        loop {
            let frame = cx.wait(poll_fn(|context| self.socket.poll_frame(context)))?;
            let frame = frame.map_err(|error| cx.end_with(error))?;
            match frame.kind {
                b'd' => {
                    data.extend_from_slice(&frame.body);
                    self.is_reading.set(true);
                    return Ok(true);
                }
                b'c' => return Ok(false),
                b'f' => {
                    let reason = String::from_utf8_lossy(
                        frame.body.strip_suffix(b"\0").unwrap_or(&frame.body),
                    );
                    bail!(QUERY_CANCELED, "COPY from stdin failed: {reason}");
                }
                // A driver may send these before it learns that its statement is a COPY.
                b'H' | b'S' => {}
                kind => {
                    let error = lockpoint_types::error!(
                        PROTOCOL_VIOLATION,
                        "unexpected message type 0x{kind:02X} during COPY from stdin"
                    );
                    return Err(cx.end_with(error));
                }
            }
        }
    }

    fn begin_copy_out(&self, format: Format, columns: usize) {
        let response =
            CopyOutResponse::new(format as i8, columns as i16, vec![format as i16; columns]);
        reply::message(&mut self.socket.output(), &response);
    }

    fn write_copy_data(&self, cx: &Context, data: &[u8]) -> Result<()> {
        reply::copy_data(&mut self.socket.output(), data);
        self.flush_if_full(cx)
    }

    fn end_copy_out(&self) {
        reply::message(&mut self.socket.output(), &CopyDone::new());
    }
}
