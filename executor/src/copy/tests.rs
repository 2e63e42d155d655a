use lockpoint_planner::ast::Statement;
use lockpoint_planner::parse;
use lockpoint_types::{Error, Result, SqlState};

use super::options::Options;
use super::reader::{Fields, Reader};
use super::writer::push_field;
use crate::encoding::Encoding;

type Row = Vec<Option<String>>;

fn options(clauses: &str) -> Options {
    let Statement::Copy(copy) = parse::statements(&format!("copy t from stdin {clauses}"))
        .unwrap()
        .remove(0)
        .statement
    else {
        unreachable!()
    };
    Options::read(
        &copy.options,
        true,
        &["a", "b"],
        Encoding::default(),
        Default::default(),
        &|_, name| Error::internal(name),
    )
    .unwrap()
}

fn read(data: &[u8], options: &Options, piece_bytes: usize) -> Result<Vec<Row>> {
    let mut pieces = data.chunks(piece_bytes);
    let mut source = |buffer: &mut Vec<u8>| {
        Ok(pieces
            .next()
            .map(|piece| buffer.extend_from_slice(piece))
            .is_some())
    };
    let mut reader = Reader::new(options, &mut source);
    let mut fields = Fields::default();
    let mut rows = Vec::new();
    reader.begin()?;
    while reader.next_row(&mut fields)? {
        rows.push(
            fields
                .iter()
                .map(|field| field.map(|bytes| String::from_utf8_lossy(bytes).into_owned()))
                .collect(),
        );
    }
    Ok(rows)
}

#[test]
fn what_is_written_reads_back_however_it_is_cut() {
    let awkward = [
        None,
        Some(""),
        Some("\\N"),
        Some("\\."),
        Some("a\tb,c|d"),
        Some("\"'\\"),
        Some("x\r\ny\n"),
        Some("é"),
    ];
    let rows: Vec<Row> = awkward
        .iter()
        .flat_map(|a| awkward.map(|b| vec![a.map(str::to_owned), b.map(str::to_owned)]))
        .collect();
    for clauses in [
        "",
        "delimiter '|' null 'nil'",
        "csv",
        "csv quote '''' escape '\\' null 'N'",
    ] {
        let options = options(clauses);
        let mut data = Vec::new();
        for row in &rows {
            for (position, field) in row.iter().enumerate() {
                push_field(
                    &mut data,
                    position,
                    field.as_deref().map(str::as_bytes),
                    false,
                    &options,
                );
            }
            data.push(b'\n');
        }
        for piece_bytes in [1, 2, 7, data.len()] {
            assert_eq!(
                read(&data, &options, piece_bytes).unwrap(),
                rows,
                "{clauses}"
            );
        }
    }
}

#[test]
fn files_read_the_same_as_people_save_them() {
    let clean = read(b"1,x\n2,y\n", &options("csv"), 3).unwrap();
    for data in [
        &b"\xEF\xBB\xBF1,x\n2,y\n"[..],
        b"1,x\r\n2,y\r\n",
        b"1,x\n2,y",
        b"1,x\n2,y\n\\.\nignored",
    ] {
        assert_eq!(read(data, &options("csv"), 3).unwrap(), clean);
    }
}

#[test]
fn damaged_data_is_refused() {
    for (clauses, data) in [
        ("csv", &b"1,\"open\n"[..]),
        ("", b"1\n2\r\n"),
        ("", b"1\\.x\n"),
        ("binary", b"PGCOPY\n\xFF\r\n\0\0\0"),
    ] {
        assert_eq!(
            read(data, &options(clauses), 4).unwrap_err().state(),
            SqlState::BAD_COPY_FILE_FORMAT
        );
    }
}
