//! The session's settings, which follow its transactions: `SET`, `SET LOCAL`, `RESET` and `SHOW`.

use std::rc::Rc;

use lockpoint_planner::ast::{RoleAttribute, SettingChange, TransactionMode};
use lockpoint_planner::catalog::TextSearchKind;
use lockpoint_planner::parse;
use lockpoint_types::{Oid, Result, bail, error, extension};

use super::Runner;
use crate::settings;
use crate::settings::restricted::{self, ENFORCE_PRIVILEGES};
use crate::settings::{Definition, Scope, Settings};

/// A clone is the state to return to at a rollback.
#[derive(Clone)]
pub(super) struct Variables {
    pub current: Rc<Settings>,
    /// What is in force once the transaction commits: `current` without the effects of `SET LOCAL`.
    pub lasting: Rc<Settings>,
}

/// `RESET ALL` leaves these alone.
const IDENTITY: [&str; 2] = ["session_authorization", "role"];

/// How long a change to a setting lasts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Duration {
    /// `SET LOCAL`.
    Transaction,
    Session,
}

impl Runner {
    pub(super) fn variables(&self) -> Variables {
        Variables {
            current: self.settings(),
            lasting: self.lasting_settings.borrow().clone(),
        }
    }

    /// At a commit.
    pub(super) fn end_local_settings(&self) {
        let lasting = self.lasting_settings.borrow().clone();
        self.restore_variables(Variables {
            current: lasting.clone(),
            lasting,
        });
    }

    /// Sets a setting, or resets it if there is no value.
    pub(crate) fn set(&self, name: &str, value: Option<&str>, duration: Duration) -> Result<()> {
        let definition = Definition::named(name);
        if let Some(definition) =
            definition.filter(|definition| definition.scope == Scope::Transaction)
        {
            let default = format!("default_{}", definition.name);
            let text = definition.normalize(value.unwrap_or(self.settings().text_of(&default)))?;
            return self.set_transaction_mode(match definition.name {
                "transaction_isolation" => {
                    TransactionMode::Isolation(settings::isolation_named(&text))
                }
                "transaction_read_only" => TransactionMode::ReadOnly(text == "on"),
                _ => TransactionMode::Deferrable(text == "on"),
            });
        }
        let name = definition.map_or(name, |definition| definition.name);
        if IDENTITY.contains(&name) {
            return self.set_identity(name, value, duration);
        }
        if restricted::is_restricted(name) && !self.may_set_restricted(name) {
            return Err(restricted::permission_denied(name));
        }
        let configuration = value.filter(|_| name == "default_text_search_config");
        let configuration = configuration
            .map(|name| self.qualified_configuration(name))
            .transpose()?;
        let value = configuration.as_deref().or(value);
        self.change_settings(duration, |settings| match value {
            Some(value) => settings.set(name, value),
            None => settings.copy_from(self.initial_settings(), name),
        })
    }

    /// `SET ROLE` or `SET SESSION AUTHORIZATION`, or their `RESET`.
    fn set_identity(&self, setting: &str, value: Option<&str>, duration: Duration) -> Result<()> {
        let is_of_session = setting == "session_authorization";
        let named = value.filter(|&name| is_of_session || name != "none");
        let role = named
            .map(|name| self.role_to_become(name, is_of_session))
            .transpose()?;
        self.stop_acting(setting)?;
        self.change_settings(duration, |settings| {
            match value {
                Some(name) if is_of_session => {
                    settings.set(setting, name)?;
                    settings.session_role = role;
                }
                Some(name) => {
                    settings.set(setting, name)?;
                    settings.set_role = role;
                }
                None => settings.copy_from(self.initial_settings(), setting)?,
            }
            if is_of_session {
                settings.set("role", "none")?;
                settings.set_role = None;
            }
            Ok(())
        })
    }

    /// The user that signed in decides who the session's user may be, and that one decides the role.
    fn role_to_become(&self, name: &str, is_of_session: bool) -> Result<Oid> {
        let role = self
            .role_named(name)
            .map_err(|error| error!(INVALID_PARAMETER_VALUE, "{}", error.message()))?;
        if !self.enforces_privileges() {
            return Ok(role);
        }
        let signed_in = self.backend.role;
        if is_of_session
            && role != signed_in
            && !self.roles().has(signed_in, RoleAttribute::Superuser)
        {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied to set session authorization \"{name}\""
            );
        }
        if !is_of_session && !self.may_become(self.session_role(), role) {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied to set role \"{name}\""
            );
        }
        Ok(role)
    }

    /// With its schema, so that a later search path does not change what the setting means.
    fn qualified_configuration(&self, name: &str) -> Result<String> {
        let qualified = self.with_planner(|context| {
            let found = context
                .text_search_object(TextSearchKind::Configuration, &parse::qualified_name(name)?)?;
            Ok(context.qualified_sql(found.schema, &found.name))
        });
        qualified.map_err(|_: lockpoint_types::Error| {
            error!(
                INVALID_PARAMETER_VALUE,
                "invalid value for parameter \"default_text_search_config\": \"{name}\""
            )
        })
    }

    fn change_settings(
        &self,
        duration: Duration,
        change: impl Fn(&mut Settings) -> Result<()>,
    ) -> Result<()> {
        let changed = |settings: &Settings| {
            let mut settings = settings.clone();
            change(&mut settings)?;
            self.roles().state_superuser(&mut settings);
            Result::<_>::Ok(Rc::new(settings))
        };
        let Variables {
            current: before,
            lasting,
        } = self.variables();
        let current = changed(&before)?;
        let lasting = match duration {
            Duration::Transaction => lasting,
            Duration::Session if Rc::ptr_eq(&before, &lasting) => current.clone(),
            Duration::Session => changed(&lasting)?,
        };
        self.install(Variables { current, lasting });
        Ok(())
    }

    /// Returns to an earlier state, except that the application's own settings stay known.
    pub(super) fn restore_variables(&self, mut earlier: Variables) {
        let now = self.settings();
        if Rc::ptr_eq(&now, &earlier.current)
            && Rc::ptr_eq(&self.lasting_settings.borrow(), &earlier.lasting)
        {
            return;
        }
        for settings in [&mut earlier.current, &mut earlier.lasting] {
            if !settings.declares_all_of(&now) {
                Rc::make_mut(settings).declare_all_of(&now);
            }
        }
        self.install(earlier);
    }

    fn install(&self, variables: Variables) {
        let after = variables.current.clone();
        self.install_settings(variables.current);
        self.lasting_settings.replace(variables.lasting);
        after
            .text_of("application_name")
            .clone_into(&mut self.backend.activity.lock().application_name);
    }

    /// Runs `body` with some settings changed, as a function's `SET` clauses ask.
    pub(crate) fn with_settings<T>(
        &self,
        settings: &[(String, String)],
        body: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if settings.is_empty() {
            return body();
        }
        let before = self.variables();
        for (name, value) in settings {
            self.set(name, Some(value), Duration::Transaction)?;
        }
        let result = body()?;
        // A plain `SET` in the body outlives it.
        let lasting = self.lasting_settings.borrow().clone();
        let restored = |name: &str| {
            if lasting.get(name) == before.lasting.get(name) {
                &before.current
            } else {
                &lasting
            }
        };
        self.change_settings(Duration::Transaction, |current| {
            settings
                .iter()
                .try_for_each(|(name, _)| current.copy_from(restored(name), name))
        })?;
        Ok(result)
    }

    pub(crate) fn apply_setting(&self, change: &SettingChange, duration: Duration) -> Result<()> {
        match change {
            SettingChange::To { name, values } => {
                self.set(name, Some(&settings::join_values(name, values)?), duration)
            }
            SettingChange::FromCurrent(name) => self.set(name, Some(&self.show(name)?), duration),
            SettingChange::Default(name) => self.set(name, None, duration),
            SettingChange::DefaultAll => self.change_settings(Duration::Session, |settings| {
                let before = std::mem::replace(settings, Settings::clone(self.initial_settings()));
                settings.declare_all_of(&before);
                if self.limited_rights().is_some() {
                    settings.copy_from(&before, ENFORCE_PRIVILEGES)?;
                }
                IDENTITY
                    .iter()
                    .try_for_each(|name| settings.copy_from(&before, name))
            }),
        }
    }

    /// Applies a `SET` or `RESET` clause to the settings that a role or function keeps.
    pub(crate) fn record_setting(
        &self,
        stored: &mut Vec<(String, String)>,
        change: &SettingChange,
    ) -> Result<()> {
        self.record_setting_by(Settings::set, stored, change)
    }

    /// Likewise, for whatever may make the changes that `set` allows.
    pub(crate) fn record_setting_by(
        &self,
        set: fn(&mut Settings, &str, &str) -> Result<()>,
        stored: &mut Vec<(String, String)>,
        change: &SettingChange,
    ) -> Result<()> {
        let (name, value) = match change {
            SettingChange::To { name, values } => {
                (name, Some(settings::join_values(name, values)?))
            }
            SettingChange::FromCurrent(name) => (name, Some(self.show(name)?)),
            SettingChange::Default(name) => (name, None),
            SettingChange::DefaultAll => {
                stored.retain(|(name, _)| !self.may_record(name));
                return Ok(());
            }
        };
        let name = Definition::named(name).map_or(name.as_str(), |definition| definition.name);
        if !self.may_record(name) {
            return Err(restricted::permission_denied(name));
        }
        stored.retain(|(earlier, _)| earlier != name);
        if let Some(value) = value {
            set(&mut Settings::clone(&self.settings()), name, &value)?;
            stored.push((name.to_owned(), value));
        }
        Ok(())
    }

    /// As in PostgreSQL, a setting that nothing defines might be one that only a superuser may change.
    fn may_record(&self, name: &str) -> bool {
        let is_unknown = name.contains('.')
            && Definition::named(name).is_none()
            && extension::setting(name).is_none();
        !(is_unknown || restricted::is_restricted(name)) || self.may_set_restricted(name)
    }

    fn may_set_restricted(&self, name: &str) -> bool {
        self.limited_rights()
            .is_none_or(|rights| self.roles().may_set(&rights, name))
    }

    pub(crate) fn set_default_mode(&self, mode: TransactionMode) -> Result<()> {
        let (name, value) = match mode {
            TransactionMode::Isolation(level) => ("default_transaction_isolation", level.name()),
            TransactionMode::ReadOnly(on) => {
                ("default_transaction_read_only", settings::on_off(on))
            }
            TransactionMode::Deferrable(on) => {
                ("default_transaction_deferrable", settings::on_off(on))
            }
        };
        self.set(name, Some(value), Duration::Session)
    }
}
