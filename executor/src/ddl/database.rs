//! `CREATE`, `ALTER` and `DROP DATABASE`.

use std::sync::Arc;
use std::time::Duration;

use lockpoint_planner::ast::{
    DatabaseChange, DatabaseStatement, NamedOption, OptionValue, RoleAttribute, RoleName,
};
use lockpoint_types::collation::Letters;
use lockpoint_types::{Error, Oid, Result, SqlState, bail, error};

use super::Editor;
use crate::encoding::Encoding;
use crate::instance::{
    Database, DatabaseDefinition, Interrupt, LocaleChoice, Provider, SharedChange,
    duplicate_database,
};
use crate::runner::{Purpose, Runner};
use crate::settings;

/// How long to wait for a database's other sessions to go, since a client may have only just disconnected.
const PATIENCE: Duration = Duration::from_secs(5);

/// Returns the command tag.
pub(crate) fn run_database_statement(
    runner: &Runner,
    statement: &DatabaseStatement,
) -> Result<&'static str> {
    let tag = match statement {
        DatabaseStatement::Create { .. } => "CREATE DATABASE",
        DatabaseStatement::Drop { .. } => "DROP DATABASE",
        DatabaseStatement::Alter { .. } => "ALTER DATABASE",
    };
    runner.check_writable(tag)?;
    // The others take effect at once, and no rollback could take them back.
    if !matches!(statement, DatabaseStatement::Alter { .. }) {
        runner.forbid_block(tag)?;
    }
    let editor = Editor::new(runner);
    match statement {
        DatabaseStatement::Create { name, options } => editor.create_database(name, options),
        DatabaseStatement::Drop {
            name,
            if_exists,
            force,
        } => editor.drop_database(name, *force).or_else(|error| {
            let is_absent = error.state() == SqlState::INVALID_CATALOG_NAME;
            editor.skip_if(*if_exists && is_absent, error)
        }),
        DatabaseStatement::Alter { name, change } => editor.alter_database(name, change),
    }
    .map(|()| tag)
}

fn provider_named(name: &str) -> Result<Provider> {
    match name.to_ascii_lowercase().as_str() {
        "libc" | "builtin" => Ok(Provider::Libc),
        "icu" => Ok(Provider::Icu),
        _ => bail!(
            INVALID_OBJECT_DEFINITION,
            "unrecognized locale provider: {name}"
        ),
    }
}

/// The operating system's locale that stands in for a database's locale of the provider `builtin`, if it has one.
fn builtin_locale(options: &[NamedOption]) -> Result<Option<&'static str>> {
    let text_of = |name: &str| match &options.iter().find(|option| option.name == name)?.value {
        OptionValue::Text(text) => Some(text.as_str()),
        _ => None,
    };
    let is_builtin =
        text_of("locale_provider").is_some_and(|it| it.eq_ignore_ascii_case("builtin"));
    if !is_builtin && text_of("builtin_locale").is_some() {
        bail!(
            INVALID_OBJECT_DEFINITION,
            "BUILTIN_LOCALE cannot be specified unless locale provider is builtin"
        );
    }
    if !is_builtin {
        return Ok(None);
    }
    let Some(name) = text_of("builtin_locale").or(text_of("locale")) else {
        bail!(
            INVALID_PARAMETER_VALUE,
            "LOCALE or BUILTIN_LOCALE must be specified"
        );
    };
    match Letters::of_builtin(name)? {
        Letters::Ascii => Ok(Some("C")),
        Letters::Posix => Ok(Some("C.UTF-8")),
        _ => Err(Error::unsupported(format_args!(
            "a database with the locale {name}"
        ))),
    }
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

impl Editor<'_> {
    fn create_database(&self, name: &str, options: &[NamedOption]) -> Result<()> {
        let mut definition = DatabaseDefinition {
            owner: self.runner.current_role(),
            ..DatabaseDefinition::named(name)
        };
        let mut template = "template1";
        let mut locale = LocaleChoice::default();
        for option in options {
            let OptionValue::Text(text) = &option.value else {
                continue;
            };
            let is_provided = match option.name.as_str() {
                "encoding" => text == "6" || Encoding::named(text) == Some(Encoding::default()),
                category @ ("locale" | "lc_collate" | "lc_ctype") => {
                    // LOCALE gives way to the other two, in whichever order they are written.
                    for (name, chosen) in [
                        ("lc_collate", &mut locale.named.collate),
                        ("lc_ctype", &mut locale.named.ctype),
                    ] {
                        if category == name || (category == "locale" && chosen.is_none()) {
                            *chosen = Some(text.clone());
                        }
                    }
                    true
                }
                "locale_provider" => {
                    locale.provider = Some(provider_named(text)?);
                    true
                }
                "builtin_locale" => true,
                "icu_rules" => false,
                "icu_locale" => {
                    locale.named.icu = Some(text.clone());
                    true
                }
                "tablespace" => text == "pg_default",
                "oid" => false,
                // A version is that of the library which sorted a dumped database.
                "strategy" | "collation_version" => true,
                "template" => {
                    template = text;
                    true
                }
                "owner" => {
                    definition.owner = self.role_oid(&RoleName::Named(text.clone()))?;
                    true
                }
                _ => apply_option(&mut definition, option).map(|()| true)?,
            };
            if !is_provided {
                let feature = format!("a database with {} {text}", option.name.to_uppercase());
                return Err(Error::unsupported(feature).at(option.at));
            }
        }
        if let Some(builtin) = builtin_locale(options)? {
            locale.named.collate = Some("C".to_owned());
            locale.named.ctype = Some(builtin.to_owned());
        }
        self.runner
            .require_attribute(RoleAttribute::CreateDb, "create database")?;
        self.runner.require_membership(definition.owner)?;
        if let Ok(original) = self
            .runner
            .database_named(template)
            .map(|it| it.definition())
            && !original.is_template
            && !self.runner.has_rights_of(original.owner)
        {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied to copy database \"{template}\""
            );
        }
        self.runner.lock_role(definition.owner, Purpose::Refer)?;
        self.claim_database_name(name)?;
        self.runner.retry_while_in_use(PATIENCE, || {
            self.runner
                .instance
                .create_database_in(locale.clone(), definition.clone(), template)
        })
    }

    pub fn require_owner_of_database(&self, database: &DatabaseDefinition) -> Result<()> {
        if !self.runner.has_rights_of(database.owner) {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "must be owner of database {}",
                database.name
            );
        }
        Ok(())
    }

    pub fn transfer_database(&self, database: &mut DatabaseDefinition, owner: Oid) -> Result<()> {
        if database.owner != owner {
            self.runner.require_membership(owner)?;
            self.runner
                .require_attribute(RoleAttribute::CreateDb, "change owner of database")?;
            database.transfer_to(owner);
        }
        Ok(())
    }

    fn claim_database_name(&self, name: &str) -> Result<()> {
        let is_free = || self.runner.database_named(name).is_err();
        if is_free() {
            self.runner.reserve_database_name(name)?;
            if is_free() {
                return Ok(());
            }
        }
        Err(duplicate_database(name))
    }

    fn drop_database(&self, name: &str, force: bool) -> Result<()> {
        let runner = self.runner;
        // Its sessions go first, since one of them may have it locked.
        let database = runner.database_named(name)?;
        self.check_droppable(&database)?;
        for backend in runner.instance.backends() {
            if force && Arc::ptr_eq(&backend.database, &database) {
                runner.require_to_signal(&backend)?;
            }
        }
        self.await_departures(&database, force)?;
        runner.instance.check_unused(&database)?;

        let database = runner.lock_database_named(name, Purpose::Drop)?;
        self.check_droppable(&database)?;
        let oid = database.definition().oid;
        if runner.instance.shared.has_entry_for_database(oid)? {
            runner.change_shared(SharedChange::DropDatabase(oid));
        }
        runner.instance.drop_database(name)
    }

    fn check_droppable(&self, database: &Arc<Database>) -> Result<()> {
        self.require_owner_of_database(&database.definition())?;
        if database.definition().is_template {
            bail!(WRONG_OBJECT_TYPE, "cannot drop a template database");
        }
        if Arc::ptr_eq(database, self.runner.database()) {
            bail!(OBJECT_IN_USE, "cannot drop the currently open database");
        }
        Ok(())
    }

    fn await_departures(&self, database: &Arc<Database>, force: bool) -> Result<()> {
        let all_gone = || {
            let mut users = self.runner.instance.backends();
            users.retain(|backend| Arc::ptr_eq(&backend.database, database));
            if force {
                for backend in &users {
                    backend.interrupt(Interrupt::Terminate);
                }
            }
            users.is_empty()
        };
        self.runner.poll_until(PATIENCE, all_gone).map(drop)
    }

    pub fn edit_database(
        &self,
        name: &str,
        change: impl FnOnce(&mut DatabaseDefinition) -> Result<()>,
    ) -> Result<()> {
        let database = self.runner.lock_database_named(name, Purpose::Alter)?;
        let mut definition = Arc::unwrap_or_clone(self.runner.definition_of(&database));
        change(&mut definition)?;
        self.runner
            .change_shared(SharedChange::PutDatabase(Arc::new(definition)));
        Ok(())
    }

    fn alter_database(&self, name: &str, change: &DatabaseChange) -> Result<()> {
        let runner = self.runner;
        self.edit_database(name, |definition| {
            self.require_owner_of_database(definition)?;
            let is_current = definition.oid == runner.database().definition().oid;
            match change {
                DatabaseChange::Rename(new_name) => {
                    runner.require_attribute(RoleAttribute::CreateDb, "rename database")?;
                    self.claim_database_name(new_name)?;
                    if is_current {
                        bail!(FEATURE_NOT_SUPPORTED, "current database cannot be renamed");
                    }
                    let database = runner.database_named(name)?;
                    self.await_departures(&database, false)?;
                    runner.instance.check_unused(&database)?;
                    definition.name.clone_from(new_name);
                }
                DatabaseChange::Owner(role) => {
                    self.transfer_database(definition, self.role_oid(role)?)?
                }
                DatabaseChange::Setting(change) => {
                    let set = settings::Settings::set_for_database;
                    runner.record_setting_by(set, &mut definition.settings, change)?;
                    definition.override_settings(&runner.instance.settings)?;
                }
                DatabaseChange::Options(options) => {
                    for option in options {
                        apply_option(definition, option)?;
                    }
                    if is_current && !definition.allow_connections {
                        bail!(
                            INVALID_PARAMETER_VALUE,
                            "cannot disallow connections for current database"
                        );
                    }
                }
            }
            Ok(())
        })
    }
}
