//! The locale of a database that is made from a template.

use lockpoint_planner::catalog::{Catalog, IndexKey, KeySource};
use lockpoint_types::{Result, Type, error};

use super::{Database, DatabaseDefinition};

/// A new database has its template's locale, unless it names its own. It cannot have other letters than the template's
/// indexes were built with.
pub(super) fn inherit(definition: &mut DatabaseDefinition, template: &Database) -> Result<()> {
    let original = template.definition();
    definition.collate = definition
        .collate
        .take()
        .or_else(|| original.collate.clone());
    definition.ctype = definition.ctype.take().or_else(|| original.ctype.clone());
    if definition.letters() != original.letters() && has_index_on_letters(&template.catalog().0) {
        return Err(error!(
            INVALID_PARAMETER_VALUE,
            "new LC_CTYPE is incompatible with the LC_CTYPE of the template database"
        )
        .hint("Use the same LC_CTYPE as in the template database, or use template0 as template."));
    }
    Ok(())
}

/// Whether any index computes its keys or its predicate, or holds a type that may be `citext` or contain it.
fn has_index_on_letters(catalog: &Catalog) -> bool {
    let mut relations = catalog.objects().filter_map(|object| object.as_relation());
    relations.any(|relation| {
        relation.as_index().is_some_and(|index| {
            let is_computed = |key: &IndexKey| matches!(key.source, KeySource::Expression(_));
            let may_fold = |ty: Type| ty.builtin().is_none() || ty.extension().is_some();
            index.predicate.is_some()
                || index.keys.iter().any(is_computed)
                || relation.columns.iter().any(|column| may_fold(column.ty))
        })
    })
}
