//! The locale of a database that is made from a template.

use lockpoint_planner::catalog::{Catalog, FIRST_USER_OID, IndexKey, KeySource};
use lockpoint_types::collation::Locale;
use lockpoint_types::{Result, Type, bail, error};

use super::Database;
use crate::settings::Settings;

/// What `CREATE DATABASE` says of the locale. What it leaves out is inherited.
#[derive(Clone, Default)]
pub struct LocaleChoice {
    pub named: Locale,
    pub provider: Option<Provider>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provider {
    Libc,
    Icu,
}

/// The locale that `--locale` gives to new databases.
pub(super) fn of_server(settings: &Settings) -> Result<Locale> {
    Locale::named(settings.text_of("lockpoint.locale"))
}

/// A new database cannot have another order than its template's rows were checked and indexed under, nor other letters
/// than its indexes were built with.
pub(super) fn choose(
    choice: LocaleChoice,
    template: &Database,
    settings: &Settings,
) -> Result<Locale> {
    let (catalog, _) = template.catalog();
    let has_relations = catalog
        .objects()
        .any(|it| it.oid() >= FIRST_USER_OID && it.as_relation().is_some());
    let original = template.definition();
    let configured = of_server(settings)?;
    let is_blank = original.oid < FIRST_USER_OID && original.is_template && !has_relations;
    let inherited = if is_blank && configured != Locale::default() {
        &configured
    } else {
        &original.locale
    };

    let LocaleChoice { named, provider } = choice;
    let uses_icu = provider.map_or(inherited.icu.is_some(), |it| it == Provider::Icu);
    if named.icu.is_some() && !uses_icu {
        bail!(
            INVALID_OBJECT_DEFINITION,
            "ICU locale cannot be specified unless locale provider is ICU"
        );
    }
    let locale = Locale {
        collate: named.collate.or_else(|| inherited.collate.clone()),
        ctype: named.ctype.or_else(|| inherited.ctype.clone()),
        icu: named
            .icu
            .or_else(|| inherited.icu.clone().filter(|_| uses_icu)),
    };
    if uses_icu && locale.icu.is_none() {
        bail!(INVALID_PARAMETER_VALUE, "ICU locale must be specified");
    }
    locale.check()?;

    let incompatible = |part| {
        error!(
            INVALID_PARAMETER_VALUE,
            "new {part} is incompatible with the {part} of the template database"
        )
        .hint(format!(
            "Use the same {part} as in the template database, or use template0 as template."
        ))
    };
    if locale.order() != original.locale.order() && has_relations {
        return Err(incompatible("collation"));
    }
    if locale.letters() != original.locale.letters() && has_index_on_letters(&catalog) {
        return Err(incompatible("LC_CTYPE"));
    }
    Ok(locale)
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
