//! `CREATE`, `ALTER` and `DROP DATABASE`.

use std::sync::Arc;
use std::time::Duration;

use lockpoint_planner::ast::{DatabaseChange, DatabaseStatement, NamedOption, OptionValue};
use lockpoint_planner::catalog::{Catalog, IndexKey, KeySource};
use lockpoint_types::{Error, Result, Type, bail, error};

use super::Editor;
use crate::instance::{Database, DatabaseDefinition, Interrupt};
use crate::{Encoding, Session, settings};

/// How long to wait for a database's other sessions to go, since a client may have only just disconnected.
const PATIENCE: Duration = Duration::from_secs(5);

/// Returns the command tag.
pub(crate) fn run_database_statement(
    session: &Session,
    statement: &DatabaseStatement,
) -> Result<&'static str> {
    let tag = match statement {
        DatabaseStatement::Create { .. } => "CREATE DATABASE",
        DatabaseStatement::Drop { .. } => "DROP DATABASE",
        DatabaseStatement::Alter { .. } => "ALTER DATABASE",
    };
    session.check_writable(tag)?;
    // These take effect at once, and no rollback could take them back.
    if !matches!(statement, DatabaseStatement::Alter { change, .. } if !matches!(change, DatabaseChange::Rename(_)))
    {
        session.forbid_block(tag)?;
    }
    let editor = Editor::new(session);
    match statement {
        DatabaseStatement::Create { name, options } => editor.create_database(name, options),
        DatabaseStatement::Drop {
            name,
            if_exists,
            force,
        } => editor.drop_database(name, *if_exists, *force),
        DatabaseStatement::Alter { name, change } => editor.alter_database(name, change),
    }
    .map(|()| tag)
}

/// Applies an option that both `CREATE` and `ALTER` take.
fn apply_option(
    definition: &mut DatabaseDefinition,
    NamedOption { name, value, at }: &NamedOption,
) -> Result<()> {
    match (name.as_str(), value) {
        ("is_template", _) => definition.is_template = settings::option_is_on(name, value)?,
        ("allow_connections", _) => {
            definition.allow_connections = settings::option_is_on(name, value)?
        }
        ("connection_limit", OptionValue::Text(limit)) => {
            let parsed = limit.parse().ok().filter(|&limit| limit >= -1);
            definition.connection_limit = parsed.ok_or_else(|| {
                error!(INVALID_PARAMETER_VALUE, "invalid connection limit: {limit}")
            })?;
        }
        _ => return Err(Error::syntax(format!("option \"{name}\" not recognized")).at(*at)),
    }
    Ok(())
}

/// A new database has its template's locale, unless it names its own. It cannot have other letters than the template's
/// indexes were built with.
fn inherit_locale(definition: &mut DatabaseDefinition, template: &Database) -> Result<()> {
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

impl Editor<'_> {
    fn create_database(&self, name: &str, options: &[NamedOption]) -> Result<()> {
        let mut definition = DatabaseDefinition {
            owner: self.session.current_role(),
            ..DatabaseDefinition::named(name)
        };
        let mut template = "template1";
        for option in options {
            let OptionValue::Text(text) = &option.value else {
                continue;
            };
            let is_provided = match option.name.as_str() {
                "encoding" => text == "6" || Encoding::named(text) == Some(Encoding::default()),
                category @ ("locale" | "lc_collate" | "lc_ctype") => {
                    // LOCALE gives way to the other two, in whichever order they are written.
                    for (name, chosen) in [
                        ("lc_collate", &mut definition.collate),
                        ("lc_ctype", &mut definition.ctype),
                    ] {
                        if category == name || (category == "locale" && chosen.is_none()) {
                            *chosen = Some(text.clone());
                        }
                    }
                    matches!(text.split('.').next(), Some("C" | "POSIX"))
                }
                "locale_provider" => text.eq_ignore_ascii_case("libc"),
                "tablespace" => text == "pg_default",
                "icu_locale" | "oid" => false,
                "strategy" => true,
                "template" => {
                    template = text;
                    true
                }
                "owner" => self
                    .session
                    .role_named(text)
                    .map(|owner| definition.owner = owner)
                    .map(|()| true)?,
                _ => apply_option(&mut definition, option).map(|()| true)?,
            };
            if !is_provided {
                return Err(Error::unsupported(format!("a database with {} {text}", option.name.to_uppercase()))
                    .hint("Text is always UTF-8 and sorts by code point. A column can have an ICU collation.")
                    .at(option.at));
            }
        }
        if let Ok(template) = self.session.instance.database(template) {
            inherit_locale(&mut definition, &template)?;
        }
        self.session.retry_while_in_use(PATIENCE, || {
            self.session
                .instance
                .create_database(definition.clone(), template)
        })
    }

    fn drop_database(&self, name: &str, if_exists: bool, force: bool) -> Result<()> {
        let database = match self.session.instance.database(name) {
            Ok(database) => database,
            Err(error) => return self.skip_if(if_exists, error),
        };
        if database.definition().is_template {
            bail!(WRONG_OBJECT_TYPE, "cannot drop a template database");
        }
        if Arc::ptr_eq(&database, self.session.database()) {
            bail!(OBJECT_IN_USE, "cannot drop the currently open database");
        }
        self.await_departures(&database, force)?;
        self.session.instance.drop_database(name)
    }

    fn await_departures(&self, database: &Arc<Database>, force: bool) -> Result<()> {
        let all_gone = || {
            let mut users = self.session.instance.backends();
            users.retain(|backend| Arc::ptr_eq(&backend.database, database));
            users
                .iter()
                .filter(|_| force)
                .for_each(|backend| backend.interrupt(Interrupt::Terminate));
            users.is_empty()
        };
        self.session.poll_until(PATIENCE, all_gone).map(drop)
    }

    fn alter_database(&self, name: &str, change: &DatabaseChange) -> Result<()> {
        let database = self.session.instance.database(name)?;
        let mut wanted = DatabaseDefinition::clone(&self.session.definition_of(&database));
        let is_current = Arc::ptr_eq(&database, self.session.database());
        match change {
            DatabaseChange::Rename(_) if is_current => {
                bail!(FEATURE_NOT_SUPPORTED, "current database cannot be renamed")
            }
            DatabaseChange::Rename(new_name) => {
                self.await_departures(&database, false)?;
                return self.session.instance.rename_database(name, new_name);
            }
            DatabaseChange::Owner(role) => wanted.owner = self.role_oid(role)?,
            DatabaseChange::Setting(change) => self.session.record_setting_by(
                settings::Settings::set_for_database,
                &mut wanted.settings,
                change,
            )?,
            DatabaseChange::Options(options) => options
                .iter()
                .try_for_each(|option| apply_option(&mut wanted, option))?,
        }
        if is_current && !wanted.allow_connections {
            bail!(
                INVALID_PARAMETER_VALUE,
                "cannot disallow connections for current database"
            );
        }
        self.session.change_database(database, move |definition| {
            *definition = DatabaseDefinition {
                name: definition.name.clone(),
                ..wanted.clone()
            }
        });
        Ok(())
    }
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
