//! How a session reaches its connection. The server implements [`Client`]; the executor knows nothing of sockets.

use super::Context;
use crate::encoding::Encoding;
use lockpoint_types::{Env, io};
use std::fmt;
use std::rc::Rc;
use std::task::{self, Poll};
use std::time::Instant;

use lockpoint_types::{Error, Oid, Result, Severity, Type, Value, bail};

pub trait Client {
    /// Suspends the session until `ready` is, the deadline passes or the client goes away.
    fn park(
        &self,
        ready: &mut dyn FnMut(&mut task::Context) -> Poll<()>,
        deadline: Option<Instant>,
    ) -> Parked;

    /// Suspends the session until `ready` is, whatever happens to the client.
    fn park_regardless(&self, ready: &mut dyn FnMut(&mut task::Context) -> Poll<()>);

    /// Lets the other sessions of this thread run.
    fn yield_now(&self) -> Parked;

    /// May suspend the session, if the client is slow to read.
    fn notice(&self, cx: &Context, severity: Severity, notice: &Error);

    /// Drops the connection as a failing network would: the client hears nothing more.
    fn hang_up(&self);

    fn describe(&self, cx: &Context, shape: &RowShape);

    fn row(&self, cx: &Context, shape: &RowShape, values: &[Value]) -> Result<()>;

    fn complete(&self, completion: Completion);

    fn begin_copy_in(&self, cx: &Context, format: Format, columns: usize) -> Result<()>;

    /// Appends the next piece of the data, cut wherever the client chose. Returns false at the end.
    fn read_copy_data(&self, cx: &Context, data: &mut Vec<u8>) -> Result<bool>;

    fn begin_copy_out(&self, format: Format, columns: usize);

    fn write_copy_data(&self, cx: &Context, data: &[u8]) -> Result<()>;

    fn end_copy_out(&self);
}

/// Why a session was resumed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parked {
    Ready,
    Deadline,
    ClientGone,
}

/// The discriminant is the protocol's format code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Text = 0,
    Binary = 1,
}

/// The formats of a row's columns or a statement's parameters.
#[derive(Clone, Debug)]
pub enum FormatList {
    All(Format),
    Each(Rc<[Format]>),
}

impl FormatList {
    pub fn from_codes(codes: &[i16]) -> Result<FormatList> {
        let format = |&code: &i16| match code {
            0 => Ok(Format::Text),
            1 => Ok(Format::Binary),
            _ => bail!(INVALID_PARAMETER_VALUE, "unsupported format code: {code}"),
        };
        match codes {
            [] => Ok(FormatList::All(Format::Text)),
            [code] => format(code).map(FormatList::All),
            codes => codes
                .iter()
                .map(format)
                .collect::<Result<_>>()
                .map(FormatList::Each),
        }
    }

    /// The number of formats, if it is not `count` and should be.
    pub(crate) fn mismatch(&self, count: usize) -> Option<usize> {
        match self {
            FormatList::Each(formats) if formats.len() != count => Some(formats.len()),
            _ => None,
        }
    }

    pub fn at(&self, position: usize) -> Format {
        match self {
            FormatList::All(format) => *format,
            FormatList::Each(formats) => formats[position],
        }
    }
}

/// The columns of a result and the formats in which the client wants them.
#[derive(Clone, Debug)]
pub struct RowShape {
    pub columns: Rc<[ResultColumn]>,
    pub formats: FormatList,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ResultColumn {
    pub name: String,
    pub ty: Type,
    /// What clients are told: a domain's base type.
    pub reported_type: Type,
    pub typmod: i32,
    /// 0 for the default.
    pub collation: Oid,
    pub length: i16,
    /// The table and the column's number in it, or zeros if the value is computed.
    pub table: Oid,
    pub number: i16,
}

/// What a statement did. It prints as the command tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Completion {
    pub command: &'static str,
    pub rows: Option<u64>,
}

impl Completion {
    pub fn of(command: &'static str) -> Completion {
        Completion {
            command,
            rows: None,
        }
    }

    pub fn counted(command: &'static str, rows: u64) -> Completion {
        Completion {
            command,
            rows: Some(rows),
        }
    }
}

impl fmt::Display for Completion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.command, self.rows) {
            // The zero is where the OID of the new row once stood.
            ("INSERT", Some(rows)) => write!(f, "INSERT 0 {rows}"),
            (command, Some(rows)) => write!(f, "{command} {rows}"),
            (command, None) => f.write_str(command),
        }
    }
}

impl Context {
    /// A parameter, or a field of `COPY`, as the client wrote it. `encoding` is that of the text format only.
    pub(crate) fn read_value(
        &self,
        bytes: Option<&[u8]>,
        format: Format,
        ty: Type,
        typmod: i32,
        encoding: Encoding,
    ) -> Result<Value> {
        match (bytes, format) {
            (None, _) if ty.builtin().is_some() => Ok(Value::Null),
            (None, _) => Env::check_domain(self, &Value::Null, ty).map(|()| Value::Null),
            (Some(bytes), Format::Text) => {
                io::parse_text(&encoding.decode(bytes)?, ty, typmod, self)
            }
            (Some(bytes), Format::Binary) => io::parse_binary(bytes, ty, typmod, self),
        }
    }
}
