//! The messages that pgwire cannot encode, or only at a cost. All others go through [`message`].
//!
//! - Descriptions of rows, errors, notices, settings and notifications hold text in the client's encoding. pgwire's
//!   hold a `String`, which is UTF-8.
//! - pgwire's `DataRow` and `CopyData` own their bytes, so each row would be copied once more. Framing a row of 100
//!   bytes takes 94 instructions here and 161 there; a line of `COPY` takes 65 and 264, as it allocates too. (Counted
//!   by callgrind, over 100,000 messages in an optimized build with mimalloc.)

use bytes::{BufMut, BytesMut};
use lockpoint_executor::instance::Notification;
use lockpoint_executor::{Context, Encoding, Format, RowShape};
use lockpoint_types::{Env, Error, Result, Severity, Value, bail, io};
use pgwire::messages::Message;

const ROW_BYTES_MAX: usize = 1 << 30;

/// Appends a message as pgwire encodes it. Its size must be bounded.
pub fn message(output: &mut BytesMut, message: &impl Message) {
    message
        .encode(output)
        .expect("only a message of unbounded size can fail to encode");
}

/// Appends a message whose length is known only once its body is written.
fn framed(output: &mut BytesMut, kind: u8, body: impl FnOnce(&mut BytesMut)) {
    output.put_u8(kind);
    let start = output.len();
    output.put_u32(0);
    body(output);
    let length = (output.len() - start) as u32;
    output[start..start + 4].copy_from_slice(&length.to_be_bytes());
}

/// A zero byte ends a string on the wire, so one inside it is left out.
fn put_string(output: &mut BytesMut, text: &str, encoding: Encoding) {
    for part in encoding.encode_lossy(text).split(|&byte| byte == 0) {
        output.put_slice(part);
    }
    output.put_u8(0);
}

/// The protocol counts characters, from 1.
fn character_position(text: &str, byte_offset: u32) -> Option<String> {
    let before = text.get(..byte_offset as usize)?;
    Some((before.chars().count() + 1).to_string())
}

/// An `ErrorResponse` or a `NoticeResponse`. The error's position is a byte offset into `query`.
pub fn report(
    output: &mut BytesMut,
    severity: Severity,
    error: &Error,
    query: &str,
    encoding: Encoding,
) {
    let fields = error.fields();
    let position = fields
        .position
        .and_then(|offset| character_position(query, offset));
    let internal = fields.internal_query.as_ref();
    let internal_position =
        internal.and_then(|query| character_position(&query.text, query.position));
    let state = fields.state.to_string();
    let texts = [
        (b'S', Some(severity.as_str())),
        (b'V', Some(severity.as_str())),
        (b'C', Some(state.as_str())),
        (b'M', Some(fields.message.as_str())),
        (b'D', fields.detail.as_deref()),
        (b'H', fields.hint.as_deref()),
        (b'P', position.as_deref()),
        (b'p', internal_position.as_deref()),
        (b'q', internal.map(|query| query.text.as_str())),
        (b'W', fields.context.as_deref()),
        (b's', fields.schema.as_deref()),
        (b't', fields.table.as_deref()),
        (b'c', fields.column.as_deref()),
        (b'd', fields.data_type.as_deref()),
        (b'n', fields.constraint.as_deref()),
        (b'R', fields.routine.as_deref()),
    ];
    let kind = match severity {
        Severity::Error | Severity::Fatal => b'E',
        _ => b'N',
    };
    framed(output, kind, |body| {
        for (code, text) in texts {
            if let Some(text) = text {
                body.put_u8(code);
                put_string(body, text, encoding);
            }
        }
        body.put_u8(0);
    });
}

pub fn parameter_status(output: &mut BytesMut, name: &str, value: &str, encoding: Encoding) {
    framed(output, b'S', |body| {
        put_string(body, name, encoding);
        put_string(body, value, encoding);
    });
}

pub fn notification(output: &mut BytesMut, notification: &Notification, encoding: Encoding) {
    framed(output, b'A', |body| {
        body.put_i32(notification.sender);
        put_string(body, &notification.channel, encoding);
        put_string(body, &notification.payload, encoding);
    });
}

pub fn function_result(output: &mut BytesMut, result: Option<&[u8]>) {
    framed(output, b'V', |body| {
        body.put_i32(result.map_or(-1, |bytes| bytes.len() as i32));
        body.put_slice(result.unwrap_or_default());
    });
}

pub fn copy_data(output: &mut BytesMut, data: &[u8]) {
    framed(output, b'd', |body| body.put_slice(data));
}

pub fn row_description(output: &mut BytesMut, shape: &RowShape, cx: &Context) {
    let encoding = cx.encoding();
    framed(output, b'T', |body| {
        body.put_u16(shape.columns.len() as u16);
        for (position, column) in shape.columns.iter().enumerate() {
            put_string(body, &column.name, encoding);
            body.put_u32(column.table);
            body.put_i16(column.number);
            body.put_u32(column.reported_type.0);
            body.put_i16(column.length);
            body.put_i32(column.typmod);
            body.put_i16(shape.formats.at(position) as i16);
        }
    });
}

/// Writes a whole `DataRow` into `row`. It is built apart because printing a value can fail halfway.
pub fn data_row(row: &mut Vec<u8>, values: &[Value], shape: &RowShape, cx: &Context) -> Result<()> {
    let encoding = cx.encoding();
    row.clear();
    row.put_slice(b"D\0\0\0\0");
    row.put_u16(values.len() as u16);
    for (position, (value, column)) in values.iter().zip(shape.columns.iter()).enumerate() {
        row.put_i32(-1);
        if value.is_null() {
            continue;
        }
        let start = row.len();
        let format = shape.formats.at(position);
        match format {
            Format::Text => io::write_text(value, column.ty, cx as &dyn Env, row)?,
            Format::Binary => io::write_binary(value, column.ty, cx as &dyn Env, row)?,
        }
        if format == Format::Text {
            encoding.encode_tail(row, start)?;
        }
        if row.len() > ROW_BYTES_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a result row is larger than the limit of {ROW_BYTES_MAX} bytes"
            );
        }
        let length = (row.len() - start) as u32;
        row[start - 4..start].copy_from_slice(&length.to_be_bytes());
    }
    let length = (row.len() - 1) as u32;
    row[1..5].copy_from_slice(&length.to_be_bytes());
    Ok(())
}
