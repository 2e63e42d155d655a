//! How stored SQL tells the sources of a query, and their columns, apart without their names.

use lockpoint_types::{Oid, Type};

use crate::catalog::{Catalog, FIRST_USER_OID, Relation};
use crate::tree::{FromFunction, RowLock, Source, SourceKind};

#[derive(Clone, Debug, PartialEq)]
pub struct SourceLabel {
    /// Unique within the definition. For the target of an `INSERT`, the next number is that of `excluded`.
    pub number: u32,
    /// The columns that go by another name than the catalog gives them.
    pub aliases: Vec<(ColumnId, String)>,
    pub lock: Option<RowLock>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ColumnId {
    /// Of a user's relation or composite type. `repeat` counts the earlier functions of `ROWS FROM` that give it too.
    Of {
        relation: Oid,
        position: usize,
        repeat: usize,
    },
    /// A system column, or one of a system relation, whose positions differ between versions.
    Named(String),
    /// The one at this place among those that the definition itself brings about, as a subquery's are.
    Own(usize),
    WholeRow,
}

impl ColumnId {
    pub fn of(relation: &Relation, position: usize) -> ColumnId {
        if relation.oid < FIRST_USER_OID {
            return ColumnId::Named(relation.columns[position].name.clone());
        }
        ColumnId::Of {
            relation: relation.oid,
            position,
            repeat: 0,
        }
    }

    /// For the columns that have not been dropped.
    pub fn all_of(relation: &Relation) -> Vec<ColumnId> {
        relation
            .live_columns()
            .map(|(position, _)| ColumnId::of(relation, position))
            .collect()
    }
}

/// One for each column of the source that has not been dropped, in order.
pub fn column_ids(catalog: &Catalog, source: &Source) -> Vec<ColumnId> {
    match &source.kind {
        SourceKind::Relation { relation, .. }
        | SourceKind::Subquery {
            view: Some(relation),
            ..
        } => ColumnId::all_of(relation),
        SourceKind::Functions {
            functions,
            ordinality,
        } => function_column_ids(catalog, functions, *ordinality),
        _ => (0..source.columns.len()).map(ColumnId::Own).collect(),
    }
}

/// A composite type may gain and lose fields, which must not shift the columns after them.
fn function_column_ids(
    catalog: &Catalog,
    functions: &[FromFunction],
    ordinality: bool,
) -> Vec<ColumnId> {
    let composite =
        |ty: Type| catalog.relation_of_type(lockpoint_types::TypeCatalog::base_type(catalog, ty));
    let mut ids = Vec::new();
    let mut composites: Vec<Oid> = Vec::new();
    let mut own = (0..).map(ColumnId::Own);
    for function in functions {
        let Some(relation) = composite(function.call.ty) else {
            ids.extend(own.by_ref().take(function.width()));
            continue;
        };
        let earlier = composites
            .iter()
            .filter(|&&oid| oid == relation.oid)
            .count();
        composites.push(relation.oid);
        for mut id in ColumnId::all_of(relation) {
            if let ColumnId::Of { repeat, .. } = &mut id {
                *repeat = earlier;
            }
            ids.push(id);
        }
    }
    ids.extend(own.take(usize::from(ordinality)));
    ids
}
