//! The message loop of one connection.
//!
//! An error in an extended query makes the loop discard messages up to the next `Sync`. A panic is an error like
//! any other: it ends the transaction and not the connection.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use lockpoint_executor::{
    Client, Encoding, Executed, FormatList, RowShape, Session, TransactionStatus,
};
use lockpoint_types::{Error, Result, Severity, Type, error};
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, ParseComplete, PortalSuspended,
};
use pgwire::messages::response::{self, EmptyQueryResponse, ReadyForQuery};
use pgwire::messages::startup::{Authentication, BackendKeyData, SecretKey};
use pgwire::messages::{DecodeContext, Message};

use crate::client::WireClient;
use crate::listener::Service;
use crate::socket::{Frame, Socket};
use crate::startup::SignedIn;
use crate::{fiber, reply};

/// How long the last words to a client may take to send.
const FAREWELL_TIMEOUT: Duration = Duration::from_millis(500);

/// Serves a connection to its end. Runs on a fiber.
pub fn serve(signed_in: SignedIn, service: &Service) {
    let SignedIn {
        socket,
        request,
        proved_password,
        cancel_key,
    } = signed_in;
    let client = Rc::new(WireClient::new(socket));
    let report_fatal = |error: Error, encoding| {
        reply::report(
            &mut client.socket.output(),
            Severity::Fatal,
            &error,
            "",
            encoding,
        );
    };
    match Session::sign_in(&service.instance, request, client.clone()) {
        Ok(session) => {
            if let Some(encryption) = client.socket.encryption() {
                session.note_encryption(encryption);
            }
            if proved_password {
                session.note_authentication();
            }
            let registration = service.cancel_keys.register(session.pid(), &cancel_key);
            let mut connection = Connection {
                client: &client,
                session: &session,
                skips_to_sync: false,
                awaits_query: true,
            };
            let outcome = catch_panic(|| connection.run(cancel_key));
            // What is still buffered goes with the farewell, so it must be cleared to leave now.
            let outcome = client.socket.flush(&session).and(outcome);
            let encoding = session.encoding();
            drop(registration);
            session.close();
            if let Err(error) = outcome {
                report_fatal(error, encoding);
            }
        }
        Err(error) => report_fatal(error, Encoding::default()),
    }
    // The connection ends whether or not the client hears this.
    let farewell = client.socket.flush_farewell();
    _ = fiber::block_on(tokio::time::timeout(FAREWELL_TIMEOUT, farewell));
}

struct Connection<'a> {
    client: &'a WireClient,
    session: &'a Session,
    /// An extended query has failed, and its `Sync` has not come yet.
    skips_to_sync: bool,
    /// Nothing has been received since `ReadyForQuery`.
    awaits_query: bool,
}

impl Connection<'_> {
    fn socket(&self) -> &Socket {
        &self.client.socket
    }

    fn send(&self, message: impl Message) {
        reply::message(&mut self.socket().output(), &message);
    }

    /// Sends a message that tells nothing of any row.
    fn acknowledge(&self, message: impl Message) {
        reply::message(&mut self.socket().acknowledgements(), &message);
    }

    /// An error from here is fatal.
    fn run(&mut self, cancel_key: SecretKey) -> Result<()> {
        self.send(Authentication::Ok);
        self.session.fire_login_triggers()?;
        self.report_settings();
        self.send(BackendKeyData::new(self.session.pid(), cancel_key));
        self.ready_for_query()?;
        loop {
            let frame = self.next_frame()?;
            let kind = frame.kind;
            match kind {
                b'X' => return Ok(()),
                b'S' => self.skips_to_sync = false,
                // The rest of a COPY that has failed.
                b'd' | b'c' | b'f' => continue,
                b'Q' | b'P' | b'B' | b'D' | b'E' | b'C' | b'H' | b'F' if self.skips_to_sync => {
                    continue;
                }
                b'Q' | b'P' | b'B' | b'D' | b'E' | b'C' | b'H' | b'F' => {}
                _ => {
                    return Err(error!(
                        PROTOCOL_VIOLATION,
                        "invalid frontend message type {kind}"
                    ));
                }
            }
            self.awaits_query = false;
            let outcome = catch_panic(|| self.handle(frame));
            let ends_round_trip = matches!(kind, b'Q' | b'S' | b'F');
            if let Err(error) = outcome {
                self.session.check_alive()?;
                self.session.fail();
                reply::report(
                    &mut self.socket().output(),
                    Severity::Error,
                    &error,
                    &self.session.current_query(),
                    self.session.encoding(),
                );
                self.skips_to_sync = !ends_round_trip;
            }
            if ends_round_trip {
                self.ready_for_query()?;
            } else if kind == b'H' || self.skips_to_sync || self.socket().output_is_full() {
                self.flush()?;
            }
        }
    }

    /// Waits for a message, passing on notifications meanwhile.
    fn next_frame(&mut self) -> Result<Frame> {
        loop {
            self.session.check_alive()?;
            if let Some(frame) = self.socket().buffered_frame()? {
                return Ok(frame);
            }
            match self.session.wait_idle(
                self.awaits_query,
                poll_fn(|context| self.socket().poll_frame(context)),
            )? {
                Some(frame) => return frame,
                None => {
                    self.report_notifications();
                    self.flush()?;
                }
            }
        }
    }

    /// Between statements a cancel request means nothing, so only the end of the session stops this wait.
    fn flush(&self) -> Result<()> {
        let mut sending = pin!(self.socket().flush(self.session)?);
        match fiber::poll_once(sending.as_mut()) {
            Poll::Ready(outcome) => outcome,
            Poll::Pending => self.session.wait_between_statements(sending)?,
        }
    }

    fn handle(&self, Frame { kind, mut body }: Frame) -> Result<()> {
        let session = self.session;
        match kind {
            b'Q' => {
                let sql = take_string(&mut body)?;
                if !session.simple_query(&session.encoding().decode(&sql)?)? {
                    self.send(EmptyQueryResponse::new());
                }
            }
            b'P' => self.parse(body)?,
            b'B' => {
                let bind: Bind = decode(body)?;
                let parameter_formats = FormatList::from_codes(&bind.parameter_format_codes)?;
                let result_formats = FormatList::from_codes(&bind.result_column_format_codes)?;
                session.bind(
                    name(&bind.portal_name),
                    name(&bind.statement_name),
                    &bind.parameters,
                    &parameter_formats,
                    result_formats,
                )?;
                self.acknowledge(BindComplete::new());
            }
            b'D' => self.describe(&decode(body)?)?,
            b'E' => {
                let execute: Execute = decode(body)?;
                let limit = u64::try_from(execute.max_rows)
                    .ok()
                    .filter(|&rows| rows > 0);
                match session.execute_portal(name(&execute.name), limit)? {
                    Executed::Complete(completion) => self.client.complete(completion),
                    Executed::Suspended => self.send(PortalSuspended::new()),
                    Executed::Empty => self.send(EmptyQueryResponse::new()),
                }
            }
            b'C' => {
                let close: Close = decode(body)?;
                match close.target_type {
                    b'S' => session.close_statement(name(&close.name)),
                    b'P' => session.close_portal(name(&close.name)),
                    other => {
                        return Err(error!(
                            PROTOCOL_VIOLATION,
                            "invalid CLOSE message subtype {other}"
                        ));
                    }
                }
                self.acknowledge(CloseComplete::new());
            }
            b'S' => session.sync()?,
            b'F' => self.call_function(body)?,
            _ => {}
        }
        Ok(())
    }

    /// Read here and not by pgwire, which would replace bytes that are not UTF-8 and know of no other encoding.
    fn parse(&self, mut body: BytesMut) -> Result<()> {
        let name = take_string(&mut body)?;
        let sql = take_string(&mut body)?;
        let count = body.try_get_u16().map_err(|_| malformed())?;
        let types = (0..count)
            .map(|_| body.try_get_u32().map(Type).map_err(|_| malformed()))
            .collect::<Result<_>>()?;
        self.session.parse(
            &String::from_utf8_lossy(&name),
            &self.session.encoding().decode(&sql)?,
            types,
        )?;
        self.acknowledge(ParseComplete::new());
        Ok(())
    }

    /// pgwire does not know this message.
    fn call_function(&self, mut body: BytesMut) -> Result<()> {
        let function = body.try_get_u32().map_err(|_| malformed())?;
        let codes = take_list(&mut body, |body| body.try_get_i16().ok())?;
        let arguments = take_list(&mut body, |body| match body.try_get_i32().ok()? {
            -1 => Some(None),
            length => {
                let length = usize::try_from(length)
                    .ok()
                    .filter(|&length| length <= body.len())?;
                Some(Some(body.split_to(length)))
            }
        })?;
        let result_code = body
            .try_get_i16()
            .ok()
            .filter(|_| body.is_empty())
            .ok_or_else(malformed)?;
        let result_format = FormatList::from_codes(&[result_code])?.at(0);
        let result = self.session.call_function(
            function,
            &arguments,
            &FormatList::from_codes(&codes)?,
            result_format,
        )?;
        reply::function_result(&mut self.socket().output(), result.as_deref());
        Ok(())
    }

    fn describe(&self, describe: &Describe) -> Result<()> {
        let shape: Option<RowShape> = match describe.target_type {
            b'P' => self.session.describe_portal(name(&describe.name))?,
            b'S' => {
                let parameters = self.session.describe_parameters(name(&describe.name))?;
                let types = parameters.iter().map(|ty| ty.0).collect();
                self.acknowledge(ParameterDescription::new(types));
                self.session.describe_result(name(&describe.name))?
            }
            other => {
                return Err(error!(
                    PROTOCOL_VIOLATION,
                    "invalid DESCRIBE message subtype {other}"
                ));
            }
        };
        match shape {
            Some(shape) => self.client.describe(self.session, &shape),
            None => self.acknowledge(NoData::new()),
        }
        Ok(())
    }

    fn ready_for_query(&mut self) -> Result<()> {
        self.report_notifications();
        self.report_settings();
        self.acknowledge(ReadyForQuery::new(match self.session.become_idle() {
            TransactionStatus::Idle => response::TransactionStatus::Idle,
            TransactionStatus::InBlock => response::TransactionStatus::Transaction,
            TransactionStatus::Failed => response::TransactionStatus::Error,
        }));
        self.awaits_query = true;
        // A reply wakes its client, which may take the processor. So the thread's other requests are served first,
        // while the code is in the caches, and their replies then go out in a row.
        fiber::let_others_run();
        self.flush()?;
        self.socket().shrink();
        Ok(())
    }

    fn report_settings(&self) {
        for (name, value) in self.session.take_changed_settings() {
            reply::parameter_status(
                &mut self.socket().output(),
                name,
                &value,
                self.session.encoding(),
            );
        }
    }

    fn report_notifications(&self) {
        for notification in self.session.take_notifications() {
            reply::notification(
                &mut self.socket().output(),
                &notification,
                self.session.encoding(),
            );
        }
    }
}

fn name(name: &Option<String>) -> &str {
    name.as_deref().unwrap_or_default()
}

fn malformed() -> Error {
    error!(PROTOCOL_VIOLATION, "invalid message format")
}

fn decode<M: Message>(mut body: BytesMut) -> Result<M> {
    let length = body.len() + 4;
    M::decode_body(&mut body, length, &DecodeContext::default())
        .ok()
        .filter(|_| body.is_empty())
        .ok_or_else(malformed)
}

/// A count, and so many items.
fn take_list<T>(body: &mut BytesMut, item: impl Fn(&mut BytesMut) -> Option<T>) -> Result<Vec<T>> {
    let count = body.try_get_u16().map_err(|_| malformed())?;
    (0..count)
        .map(|_| item(body).ok_or_else(malformed))
        .collect()
}

fn take_string(body: &mut BytesMut) -> Result<BytesMut> {
    let end = std::ffi::CStr::from_bytes_until_nul(body)
        .map_err(|_| malformed())?
        .count_bytes();
    let text = body.split_to(end);
    body.advance(1);
    Ok(text)
}

fn catch_panic(work: impl FnOnce() -> Result<()>) -> Result<()> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(panic_error(&*panic)))
}

fn panic_error(panic: &(dyn std::any::Any + Send)) -> Error {
    let message = panic
        .downcast_ref::<&str>()
        .copied()
        .or(panic.downcast_ref::<String>().map(String::as_str));
    Error::internal(format!("internal error: {}", message.unwrap_or("panic")))
        .hint("This is a bug in Lockpoint. The transaction has been rolled back.")
}
