//! Declaring a system relation as a sequence of items and an expression for each column.

use lockpoint_types::Value;

use super::Wanted;

/// Declares a family of system relations.
///
/// ```text
/// projections! {
///     pub const RELATIONS(reader);
///
///     PG_CATALOG.pg_namespace = 2615 by (oid: Oid, nspname: Name)
///     for object in reader.objects().filter(|object| object.as_schema().is_some()) => {
///         oid: oid = object.oid(),
///         nspname: name = object.name(),
///         nspacl: aclitem_array,
///     }
/// }
/// ```
///
/// Types and values are those of [`builtins!`](lockpoint_types::builtins!), and a column without a value is null. Only
/// the columns that a query reads are computed. `by` lists the columns by which rows can be found without visiting the
/// whole catalog, each with the [`Path`](super::reader::Path) from its value to the objects that `reader` then offers.
macro_rules! projections {
    (
        $visibility:vis const $family:ident($reader:ident);
        $(
            $(#[doc = $doc:literal])*
            $schema:ident.$name:ident = $oid:literal $(since $since:ident)? $(by ($($key:ident: $path:ident),*))?
            for $item:pat in $items:expr => { $($(#[$bound:ident($version:ident)])* $column:ident: $ty:ident $(= $value:expr)?),* $(,)? }
        )*
    ) => {
        $visibility const $family: &[$crate::system::SystemRelation] = &[$({
            use lockpoint_types::sql::{self, SqlType};
            const COLUMNS: &[$crate::system::SystemColumn] = &[$($crate::system::SystemColumn {
                name: stringify!($column),
                ty: sql::$ty::TYPE,
                versions: lockpoint_types::Versions::ALL$(.$bound(lockpoint_types::PostgresVersion::$version))*,
            }),*];
            const PATHS: &[(&str, $crate::system::reader::Path)] =
                &[$($((stringify!($key), $crate::system::reader::Path::$path)),*)?];
            $crate::system::SystemRelation {
                oid: $oid,
                schema: $schema,
                name: stringify!($name),
                versions: lockpoint_types::Versions::ALL$(.since(lockpoint_types::PostgresVersion::$since))?,
                columns: COLUMNS,
                lookups: &[$($(stringify!($key)),*)?],
                rows: |cx, lookup, wanted| {
                    let key = lookup.and_then(|(position, value)| {
                        Some((PATHS.iter().find(|(name, _)| *name == COLUMNS[position].name)?.1, value))
                    });
                    $crate::system::reader::Reader::with_key(cx, key, |$reader| {
                        let (mut rows, _) = (Vec::new(), $reader);
                        for $item in $items {
                            let mut row = $crate::system::projection::Row::new(COLUMNS.len(), wanted);
                            $(if row.wants_next_column() {
                                row.values.push($crate::system::projection::value!($ty $(, $value)?));
                            })*
                            rows.push(row.values);
                        }
                        Ok(rows)
                    })
                },
            }
        }),*];
    };
}
pub(super) use projections;

/// That of a column, which is null if it has no expression.
macro_rules! value {
    ($ty:ident) => {
        lockpoint_types::Value::Null
    };
    ($ty:ident, $value:expr) => {
        lockpoint_types::sql::IntoSql::<lockpoint_types::sql::$ty>::into_sql($value)?
    };
}
pub(super) use value;

/// The wanted columns of a row, filled from left to right.
pub(super) struct Row {
    pub values: Vec<Value>,
    /// From the next column on.
    wanted: Wanted,
}

impl Row {
    pub fn new(width: usize, wanted: Wanted) -> Row {
        Row {
            values: Vec::with_capacity(width.min(wanted.count_ones() as usize)),
            wanted,
        }
    }

    #[inline]
    pub fn wants_next_column(&mut self) -> bool {
        let is_wanted = self.wanted & 1 == 1;
        self.wanted >>= 1;
        is_wanted
    }
}
