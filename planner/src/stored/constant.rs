//! Constants, kept as values, so that no setting and no renamed label or field changes them.

use std::sync::Arc;

use lockpoint_types::{
    Field, Record, RecordShape, Result, Type, TypeCatalog, TypeKind, Value, error, row,
};

use crate::catalog::Catalog;

#[derive(Clone, Debug, PartialEq)]
pub struct Constant {
    pub ty: Type,
    /// A stored row of the one value. In it, each field of a composite type bears its position as its name.
    pub encoded: Vec<u8>,
}

impl Constant {
    pub fn of(catalog: &Catalog, value: &Value, ty: Type) -> Result<Constant> {
        let value = value.map_nested(&mut |part| by_position(catalog, part))?;
        let mut encoded = Vec::new();
        row::encode(&[value], &mut encoded);
        Ok(Constant { ty, encoded })
    }

    /// The value, with its records as their types are defined now.
    pub fn value(&self, catalog: &Catalog) -> Result<Value> {
        let stored = row::decode(&self.encoded)?.pop();
        let stored =
            stored.ok_or_else(|| error!(DATA_CORRUPTED, "a stored constant has no value"))?;
        stored.map_nested(&mut |part| by_name(catalog, part))
    }
}

fn by_position(catalog: &Catalog, value: Value) -> Result<Value> {
    let Value::Record(record) = &value else {
        return Ok(value);
    };
    let Some(relation) = catalog.relation_of_type(record.shape().ty) else {
        return Ok(value);
    };
    let fields = relation.live_columns().map(|(position, column)| Field {
        name: position.to_string().into(),
        ty: column.ty,
        typmod: column.typmod,
        collation: 0,
    });
    let shape = RecordShape {
        ty: record.shape().ty,
        fields: fields.collect(),
    };
    Ok(Record::new(Arc::new(shape), record.values().to_vec())?.into())
}

/// A field that was added later, or has changed its type, is null.
fn by_name(catalog: &Catalog, value: Value) -> Result<Value> {
    let Value::Record(record) = &value else {
        return Ok(value);
    };
    let ty = record.shape().ty;
    let Some(relation) = catalog.relation_of_type(ty) else {
        return Ok(value);
    };
    let TypeKind::Composite(shape) = &catalog.info(ty)?.kind else {
        return Ok(value);
    };
    let mut values = Vec::new();
    for (position, column) in relation.live_columns() {
        let name = position.to_string();
        let stored = record
            .fields()
            .find(|(field, _)| field.name == name && field.ty == column.ty);
        values.push(stored.map_or(Value::Null, |(_, value)| value.clone()));
    }
    Ok(Record::new(Arc::clone(shape), values)?.into())
}
