//! Rows in temporary files. They are written as stored rows are, and must read back identical.
//!
//! A stored record has no collations, because a table's are in the catalog. Those of `ROW(...)` are nowhere else, so a row
//! that has any gets one more value, which lists the collation of every field of every record, innermost first.

use std::sync::Arc;

use lockpoint_types::{Error, Oid, Record, RecordShape, Result, Value, error, row};

pub(crate) fn encode(values: &[Value], out: &mut Vec<u8>) {
    let mut collations = Vec::new();
    list_collations(values, &mut collations);
    if collations.iter().all(|collation| *collation == 0) {
        return row::encode(values, out);
    }
    let list: Vec<u8> = collations.into_iter().flat_map(Oid::to_le_bytes).collect();
    row::encode(&[values, &[list.into()]].concat(), out);
}

/// What goes before a row or a key on a tape.
#[inline]
pub(crate) fn length_of(bytes: &[u8]) -> Result<[u8; 4]> {
    let length = u32::try_from(bytes.len());
    length.map(u32::to_le_bytes).map_err(|_| {
        error!(
            PROGRAM_LIMIT_EXCEEDED,
            "a row of more than 4 GB cannot spill"
        )
    })
}

/// `values` must be as long as the row that was encoded.
pub(crate) fn decode(bytes: &[u8], values: &mut [Value]) -> Result<()> {
    let mut reader = row::Reader::new(bytes)?;
    for value in values.iter_mut() {
        if !reader.read_into(value)? {
            return Err(Error::internal("a spilled row is too short"));
        }
    }
    if let Some(Value::Bytea(list)) = reader.read()? {
        let mut collations = list.as_chunks().0.iter().copied().map(Oid::from_le_bytes);
        for value in values {
            restore_collations(value, &mut collations)?;
        }
    }
    Ok(())
}

fn list_collations(values: &[Value], collations: &mut Vec<Oid>) {
    for value in values {
        match value {
            Value::Array(array) => list_collations(array.elements(), collations),
            Value::Record(record) => {
                list_collations(record.values(), collations);
                collations.extend(record.shape().fields.iter().map(|field| field.collation));
            }
            _ => {}
        }
    }
}

fn restore_collations(value: &mut Value, collations: &mut dyn Iterator<Item = Oid>) -> Result<()> {
    let mut restored = |member: &Value| {
        let mut member = member.clone();
        restore_collations(&mut member, collations).map(|()| member)
    };
    match value {
        Value::Array(array) => *value = array.try_map(array.element_type(), restored)?.into(),
        Value::Record(record) => {
            let fields = record
                .values()
                .iter()
                .map(&mut restored)
                .collect::<Result<_>>()?;
            let mut shape = RecordShape::clone(record.shape());
            for (field, collation) in shape.fields.iter_mut().zip(collations) {
                field.collation = collation;
            }
            *value = Record::new(Arc::new(shape), fields)?.into();
        }
        _ => {}
    }
    Ok(())
}
