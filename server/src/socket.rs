//! A connection's buffers, and the framing of messages.
//!
//! Replies collect in [`Socket::output`] until the client is owed them, so a round trip costs one write. Once the
//! peer is gone, or has broken the framing, the socket is closed for good and output is dropped.
//!
//! Invariant: nothing leaves before it is durable. A session may have read a row whose commit is still on its way to
//! the disk, and any row, error or notice could tell of it. So all output but bare acknowledgements is held back until
//! the session says that no crash can undo what it has read. [`Socket::flush`] enforces this, and nothing that a
//! session has produced leaves without it.

use std::cell::{Cell, RefCell, RefMut};
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use bytes::{Buf, BytesMut};
use lockpoint_executor::Context;
use lockpoint_executor::instance::Encryption;
use lockpoint_types::{Error, Result, error};
use pgwire::tokio::server::MaybeTls;
use tokio::io::AsyncWrite;
use tokio_util::io::poll_read_buf;

/// The limit for messages that carry SQL or data.
const LARGE_MESSAGE_BYTES: usize = 256 << 20;
pub const SMALL_MESSAGE_BYTES: usize = 10_000;

/// How much of a pipeline is read ahead, to see whether the client is still there, while a statement waits.
const READ_AHEAD_BYTES: usize = 16 << 20;

const READ_BYTES: usize = 16 << 10;

/// Output beyond this is sent without waiting for the end of the round trip.
const OUTPUT_BYTES: usize = 64 << 10;

/// A type byte, and a length that counts itself.
const HEADER_BYTES: usize = 5;

pub struct Frame {
    pub kind: u8,
    pub body: BytesMut,
}

pub struct Socket {
    stream: RefCell<MaybeTls>,
    input: RefCell<BytesMut>,
    output: RefCell<BytesMut>,
    /// Where the output begins that is held back, if there is any.
    held_from: Cell<Option<usize>>,
    /// The peer sends no more, though [`Socket::input`] may still hold messages.
    input_ended: Cell<bool>,
    output_failed: Cell<bool>,
}

pub fn connection_lost() -> Error {
    error!(CONNECTION_FAILURE, "connection to client lost")
}

impl Socket {
    /// Takes over from the start-up, with what that has read ahead and has not yet sent.
    pub fn new(stream: MaybeTls, input: BytesMut, output: BytesMut) -> Socket {
        Socket {
            stream: stream.into(),
            input: input.into(),
            output: output.into(),
            held_from: Cell::new(None),
            input_ended: Cell::new(false),
            output_failed: Cell::new(false),
        }
    }

    pub fn encryption(&self) -> Option<Encryption> {
        match &*self.stream.borrow() {
            MaybeTls::Tls(stream) => crate::tls::describe(stream.get_ref().1),
            _ => None,
        }
    }

    /// Sends nothing more, not even what is buffered.
    pub fn hang_up(&self) {
        self.output_failed.set(true);
    }

    /// Where any message may go.
    pub fn output(&self) -> RefMut<'_, BytesMut> {
        let output = self.output.borrow_mut();
        if self.held_from.get().is_none() {
            self.held_from.set(Some(output.len()));
        }
        output
    }

    /// Where a message may go that says only that a request has succeeded. It need not wait for a sync, which is what
    /// lets a client go on with its transaction while the last writer of a hot row commits.
    pub fn acknowledgements(&self) -> RefMut<'_, BytesMut> {
        self.output.borrow_mut()
    }

    pub fn input_len(&self) -> usize {
        self.input.borrow().len()
    }

    pub fn output_is_full(&self) -> bool {
        self.output.borrow().len() >= OUTPUT_BYTES
    }

    /// The next message if all of it has arrived. After an error the framing is lost, and so is the connection.
    pub fn buffered_frame(&self) -> Result<Option<Frame>> {
        let mut input = self.input.borrow_mut();
        let Some(&[kind, ref length @ ..]) = input.first_chunk::<HEADER_BYTES>() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes(*length) as usize;
        let limit = if matches!(kind, b'Q' | b'P' | b'B' | b'd' | b'F') {
            LARGE_MESSAGE_BYTES
        } else {
            SMALL_MESSAGE_BYTES
        };
        if !(4..=limit).contains(&length) {
            return Err(
                error!(PROTOCOL_VIOLATION, "invalid message length").detail(format!(
                    "A message of type {kind} claims {length} bytes; the limit is {limit}."
                )),
            );
        }
        if input.len() <= length {
            return Ok(None);
        }
        input.advance(HEADER_BYTES);
        Ok(Some(Frame {
            kind,
            body: input.split_to(length - 4),
        }))
    }

    pub fn poll_frame(&self, context: &mut task::Context) -> Poll<Result<Frame>> {
        loop {
            if let Some(frame) = self.buffered_frame()? {
                return Poll::Ready(Ok(frame));
            }
            if self.input_ended.get() {
                return Poll::Ready(Err(connection_lost()));
            }
            ready!(self.poll_fill(context));
        }
    }

    /// Ready once the peer has gone. What it sent before is kept for later.
    pub fn poll_gone(&self, context: &mut task::Context) -> Poll<()> {
        while !self.input_ended.get() && !self.output_failed.get() {
            if self.input.borrow().len() >= READ_AHEAD_BYTES {
                return Poll::Pending;
            }
            ready!(self.poll_fill(context));
        }
        Poll::Ready(())
    }

    /// The buffer grows with what arrives, not with what a header claims.
    fn poll_fill(&self, context: &mut task::Context) -> Poll<()> {
        let mut input = self.input.borrow_mut();
        if input.capacity() - input.len() < READ_BYTES / 4 {
            input.reserve(READ_BYTES);
        }
        let read = ready!(poll_read_buf(
            Pin::new(&mut *self.stream.borrow_mut()),
            context,
            &mut *input
        ));
        self.input_ended.set(!matches!(read, Ok(1..)));
        Poll::Ready(())
    }

    /// Waits until the output may leave, and returns the future that sends it. If what the session has read is lost
    /// instead, so is all output from what was held back on, and the session ends.
    pub fn flush(&self, session: &Context) -> Result<impl Future<Output = Result<()>> + use<'_>> {
        if let Some(start) = self.held_from.get()
            && let Err(error) = session.await_durable_reads()
        {
            self.output.borrow_mut().truncate(start);
            return Err(error);
        }
        self.held_from.set(None);
        Ok(poll_fn(|context| self.poll_flush(context)))
    }

    /// Sends the last words, once there is no session. What a session left behind must have been through [`Socket::flush`].
    pub async fn flush_farewell(&self) -> Result<()> {
        poll_fn(|context| self.poll_flush(context)).await
    }

    fn poll_flush(&self, context: &mut task::Context) -> Poll<Result<()>> {
        let mut stream = self.stream.borrow_mut();
        let mut output = self.output.borrow_mut();
        while !output.is_empty() && !self.output_failed.get() {
            match ready!(Pin::new(&mut *stream).poll_write(context, &output)) {
                Ok(written) if written == output.len() => output.clear(),
                Ok(written @ 1..) => output.advance(written),
                _ => self.output_failed.set(true),
            }
        }
        if self.output_failed.get() || ready!(Pin::new(&mut *stream).poll_flush(context)).is_err() {
            self.output_failed.set(true);
            output.clear();
            return Poll::Ready(Err(connection_lost()));
        }
        Poll::Ready(Ok(()))
    }

    /// Gives back the memory that one large message or value took.
    pub fn shrink(&self) {
        for buffer in [&self.input, &self.output] {
            let mut buffer = buffer.borrow_mut();
            if buffer.is_empty() && buffer.try_reclaim(16 * OUTPUT_BYTES) {
                *buffer = BytesMut::new();
            }
        }
    }
}
