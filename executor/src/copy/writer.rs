//! Lays out the rows of `COPY TO`.

use super::options::{Layout, Options};

/// Appends one field of a line of text or CSV, with the delimiter before it. `None` is a null.
pub fn push_field(
    line: &mut Vec<u8>,
    position: usize,
    field: Option<&[u8]>,
    force_quote: bool,
    options: &Options,
) {
    if position > 0 {
        line.push(options.delimiter);
    }
    match field {
        None => line.extend_from_slice(options.null.as_bytes()),
        Some(field) if options.layout == Layout::Csv => push_csv(line, field, force_quote, options),
        Some(field) => push_text(line, field, options.delimiter),
    }
}

fn push_text(line: &mut Vec<u8>, field: &[u8], delimiter: u8) {
    for &byte in field {
        let letter = if byte < b' ' {
            super::ESCAPES.iter().find(|(control, _)| *control == byte)
        } else {
            None
        };
        match letter {
            Some(&(_, letter)) => line.extend([b'\\', letter]),
            None if byte == b'\\' || byte == delimiter => line.extend([b'\\', byte]),
            None => line.push(byte),
        }
    }
}

fn push_csv(line: &mut Vec<u8>, field: &[u8], force_quote: bool, options: &Options) {
    let is_end_marker = field == b"\\." && options.force_quote.len() == 1;
    let is_special = |byte: &u8| [options.delimiter, options.quote, b'\n', b'\r'].contains(byte);
    if !(force_quote
        || is_end_marker
        || field == options.null.as_bytes()
        || field.iter().any(is_special))
    {
        return line.extend_from_slice(field);
    }
    line.push(options.quote);
    for &byte in field {
        if byte == options.quote || byte == options.escape {
            line.push(options.escape);
        }
        line.push(byte);
    }
    line.push(options.quote);
}
