//! Rows as values: composite types and anonymous records.

use std::borrow::Cow;
use std::sync::Arc;

use crate::value::Footprint;
use crate::{Env, Oid, Result, Text, Type, TypeInfo, TypeKind, Value};

/// The fields of a record. All records that one expression produces share one shape.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordShape {
    /// The composite type, or `RECORD` for an anonymous row.
    pub ty: Type,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: Text,
    pub ty: Type,
    pub typmod: i32,
    /// 0 for the default. It is not stored with a record: that of a composite type's field is in the catalog.
    pub collation: Oid,
}

impl Field {
    /// A field without a modifier or a collation.
    pub fn new(name: impl Into<Text>, ty: Type) -> Field {
        Field {
            name: name.into(),
            ty,
            typmod: -1,
            collation: 0,
        }
    }
}

impl RecordShape {
    /// The shape of `ROW(...)`, whose fields are called `f1`, `f2` and so on.
    pub fn anonymous(
        types_and_collations: impl IntoIterator<Item = (Type, Oid)>,
    ) -> Arc<RecordShape> {
        let field = |((ty, collation), number)| Field {
            collation,
            ..Field::new(format!("f{number}"), ty)
        };
        Arc::new(RecordShape {
            ty: Type::RECORD,
            fields: types_and_collations
                .into_iter()
                .zip(1usize..)
                .map(field)
                .collect(),
        })
    }
}

#[derive(Clone, Debug)]
pub struct Record {
    shape: Arc<RecordShape>,
    values: Vec<Value>,
    footprint: Footprint,
}

impl Record {
    /// A record with a value for each field of `shape`; fields beyond `values` are NULL. Fails if it would be too
    /// large or too deeply nested.
    pub fn new(shape: Arc<RecordShape>, mut values: Vec<Value>) -> Result<Record> {
        values.resize(shape.fields.len(), Value::Null);
        Ok(Record {
            footprint: Footprint::of(&values)?,
            shape,
            values,
        })
    }

    pub fn shape(&self) -> &Arc<RecordShape> {
        &self.shape
    }

    pub fn values(&self) -> &[Value] {
        &self.values
    }

    pub fn fields(&self) -> impl Iterator<Item = (&Field, &Value)> {
        self.shape.fields.iter().zip(&self.values)
    }

    /// This record as its type is defined now. A stored record keeps the fields that it was written with, and the
    /// type may since have had some added, dropped or renamed.
    pub fn current(&self, env: &dyn Env) -> Result<Cow<'_, Record>> {
        let types = env.types();
        let Some(TypeInfo {
            kind: TypeKind::Composite(shape),
            ..
        }) = types.user_type(self.shape.ty)
        else {
            return Ok(Cow::Borrowed(self));
        };
        if Arc::ptr_eq(shape, &self.shape) || *shape == self.shape {
            return Ok(Cow::Borrowed(self));
        }
        let is_gone = |old: &Field| shape.fields.iter().all(|field| field.name != old.name);
        let value_of = |(position, field): (usize, &Field)| {
            let renamed = || self.fields().nth(position).filter(|(old, _)| is_gone(old));
            let stored = self
                .fields()
                .find(|(old, _)| old.name == field.name)
                .or_else(renamed);
            stored
                .filter(|(old, _)| old.ty == field.ty)
                .map_or(Value::Null, |(_, value)| value.clone())
        };
        Record::new(
            shape.clone(),
            shape.fields.iter().enumerate().map(value_of).collect(),
        )
        .map(Cow::Owned)
    }

    pub(crate) fn footprint(&self) -> Footprint {
        self.footprint
    }
}
