//! An object's bytes, cut into numbered pages. A page that is missing or short reads as zeros, up to the end of the last.

use lockpoint_types::{Result, Value, bail, check_size};

use super::LargeObject;

/// PostgreSQL's, which shows in `pg_largeobject`.
const PAGE_BYTES: i64 = 2048;

/// Pages are numbered by an `int4`.
pub(super) const OBJECT_BYTES_MAX: i64 = i32::MAX as i64 * PAGE_BYTES;

struct Page {
    /// Of its first byte.
    offset: i64,
    bytes: Vec<u8>,
}

impl Page {
    /// From its number and its data.
    fn of(row: &[Value]) -> Option<Page> {
        let [Value::Int4(number), Value::Bytea(bytes)] = row else {
            return None;
        };
        Some(Page {
            offset: i64::from(*number) * PAGE_BYTES,
            bytes: bytes.to_vec(),
        })
    }

    fn end(&self) -> i64 {
        self.offset + self.bytes.len() as i64
    }
}

fn page_number(offset: i64) -> Value {
    Value::Int4((offset / PAGE_BYTES) as i32)
}

pub(super) fn check_position(position: i64) -> Result<()> {
    if !(0..=OBJECT_BYTES_MAX).contains(&position) {
        bail!(
            INVALID_PARAMETER_VALUE,
            "invalid large object seek target: {position}"
        );
    }
    Ok(())
}

impl LargeObject<'_> {
    pub(super) fn size(self) -> Result<i64> {
        const LAST: &str = "SELECT pageno, data FROM pg_catalog.pg_largeobject WHERE loid = $1 ORDER BY pageno DESC LIMIT 1";
        let rows = self.run(LAST, [])?;
        Ok(rows
            .first()
            .and_then(|row| Page::of(row))
            .map_or(0, |page| page.end()))
    }

    /// The pages that hold the bytes from `first` to `last`.
    fn pages(self, first: i64, last: i64) -> Result<Vec<Page>> {
        const BETWEEN: &str = "SELECT pageno, data FROM pg_catalog.pg_largeobject WHERE loid = $1 AND pageno BETWEEN $2 AND $3";
        let rows = self.run(BETWEEN, [page_number(first), page_number(last)])?;
        Ok(rows.into_iter().filter_map(|row| Page::of(&row)).collect())
    }

    /// The page that holds this byte. It is empty if it is not stored.
    fn page_at(self, position: i64) -> Result<Page> {
        let stored = self.pages(position, position)?.pop();
        Ok(stored.unwrap_or(Page {
            offset: position - position % PAGE_BYTES,
            bytes: Vec::new(),
        }))
    }

    fn store(self, page: Page) -> Result<()> {
        const UPSERT: &str = "INSERT INTO pg_catalog.pg_largeobject VALUES ($1, $2, $3) \
            ON CONFLICT (loid, pageno) DO UPDATE SET data = excluded.data";
        self.run(UPSERT, [page_number(page.offset), page.bytes.into()])
            .map(drop)
    }

    /// Fewer bytes if the object ends sooner.
    pub fn read(self, start: i64, length: i64) -> Result<Vec<u8>> {
        check_position(start)?;
        // The size and the pages must be those of one instant.
        super::sql::within(self.runner, Some(self.runner.statement_view()), || {
            let end = self.size()?.min(start.saturating_add(length));
            if end <= start {
                return Ok(Vec::new());
            }
            check_size((end - start) as usize)?;
            let mut bytes = vec![0; (end - start) as usize];
            for page in self.pages(start, end - 1)? {
                let part = page
                    .bytes
                    .iter()
                    .skip((start - page.offset).max(0) as usize);
                let place = bytes.iter_mut().skip((page.offset - start).max(0) as usize);
                for (byte, stored) in place.zip(part) {
                    *byte = *stored;
                }
            }
            Ok(bytes)
        })
    }

    pub fn write(self, mut position: i64, mut bytes: &[u8]) -> Result<()> {
        check_position(position)?;
        if position + bytes.len() as i64 > OBJECT_BYTES_MAX {
            bail!(
                INVALID_PARAMETER_VALUE,
                "invalid large object write request size: {}",
                bytes.len()
            );
        }
        while !bytes.is_empty() {
            self.runner.check_interrupts()?;
            let start = (position % PAGE_BYTES) as usize;
            let (part, rest) = bytes.split_at(bytes.len().min(PAGE_BYTES as usize - start));
            let end = start + part.len();
            let mut page = match part.len() as i64 {
                PAGE_BYTES => Page {
                    offset: position,
                    bytes: Vec::new(),
                },
                _ => self.page_at(position)?,
            };
            page.bytes.resize(page.bytes.len().max(end), 0);
            page.bytes[start..end].copy_from_slice(part);
            self.store(page)?;
            position += part.len() as i64;
            bytes = rest;
        }
        Ok(())
    }

    /// Cuts the object to this size, or extends it with zeros.
    pub(super) fn truncate(self, size: i64) -> Result<()> {
        const DELETE_AFTER: &str =
            "DELETE FROM pg_catalog.pg_largeobject WHERE loid = $1 AND pageno > $2";
        if !(0..=OBJECT_BYTES_MAX).contains(&size) {
            bail!(
                INVALID_PARAMETER_VALUE,
                "invalid large object truncation target: {size}"
            );
        }
        let mut last = self.page_at(size)?;
        last.bytes.resize((size % PAGE_BYTES) as usize, 0);
        self.store(last)?;
        self.run(DELETE_AFTER, [page_number(size)]).map(drop)
    }
}
