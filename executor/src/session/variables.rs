//! The session's settings, which follow its transactions: `SET`, `SET LOCAL`, `RESET` and `SHOW`.

use std::rc::Rc;

use lockpoint_planner::ast::{SettingChange, TransactionMode};
use lockpoint_types::{Result, Severity, bail, error};

use super::Session;
use crate::settings::{self, DEFINITIONS, Definition, Scope, Settings};

/// A clone is the state to return to at a rollback.
#[derive(Clone)]
pub(super) struct Variables {
    pub current: Rc<Settings>,
    /// What is in force once the transaction commits: `current` without the effects of `SET LOCAL`.
    pub lasting: Rc<Settings>,
}

/// `RESET ALL` leaves these alone.
const IDENTITY: [&str; 2] = ["session_authorization", "role"];

impl Session {
    pub fn settings(&self) -> Rc<Settings> {
        self.variables.borrow().current.clone()
    }

    /// What `RESET` returns to.
    pub fn initial_settings(&self) -> &Settings {
        &self.initial_settings
    }

    pub fn show(&self, name: &str) -> Result<String> {
        let characteristics = self.characteristics();
        Ok(match name.to_ascii_lowercase().as_str() {
            "transaction_isolation" => characteristics.isolation.name().to_owned(),
            "transaction_read_only" => settings::on_off(characteristics.read_only).to_owned(),
            "transaction_deferrable" => settings::on_off(characteristics.deferrable).to_owned(),
            "lockpoint.protocol" => self.database().data.control().protocol.name().to_owned(),
            "lockpoint.deadlock" => self.database().data.control().deadlock.name().to_owned(),
            _ => self
                .settings()
                .get(name)
                .ok_or_else(|| settings::unrecognized(name))?
                .to_owned(),
        })
    }

    /// Sets a setting, or resets it if there is no value.
    pub fn set(&self, name: &str, value: Option<&str>, local: bool) -> Result<()> {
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
        if let Some(role) =
            value.filter(|&role| IDENTITY.contains(&name) && (name, role) != ("role", "none"))
        {
            self.role_named(role)
                .map_err(|error| error!(INVALID_PARAMETER_VALUE, "{}", error.message()))?;
        }
        let value = value.unwrap_or(self.initial_settings.text_of(name));
        self.change_settings(local, |settings| {
            settings.set(name, value)?;
            if name == "session_authorization" {
                settings.set("role", "none")
            } else {
                Ok(())
            }
        })
    }

    fn change_settings(
        &self,
        local: bool,
        change: impl Fn(&mut Settings) -> Result<()>,
    ) -> Result<()> {
        let changed = |settings: &Settings| {
            let mut settings = settings.clone();
            change(&mut settings).map(|()| Rc::new(settings))
        };
        let Variables {
            current: before,
            lasting,
        } = self.variables.borrow().clone();
        let current = changed(&before)?;
        let lasting = match local {
            true => lasting,
            false if Rc::ptr_eq(&before, &lasting) => current.clone(),
            false => changed(&lasting)?,
        };
        self.install(Variables { current, lasting });
        Ok(())
    }

    /// Returns to an earlier state, except that the application's own settings stay known.
    pub(super) fn restore_variables(&self, mut earlier: Variables) {
        let now = self.settings();
        if Rc::ptr_eq(&now, &earlier.current)
            && Rc::ptr_eq(&self.variables.borrow().lasting, &earlier.lasting)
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
        let (before, after) = (self.settings(), variables.current.clone());
        self.variables.replace(variables);
        if before.search_path != after.search_path
            || IDENTITY
                .iter()
                .any(|name| before.get(name) != after.get(name))
        {
            self.forget_plans();
        }
        after
            .text_of("application_name")
            .clone_into(&mut self.backend.activity.lock().application_name);
    }

    /// Runs `body` with some settings changed, as a function's `SET` clauses ask.
    pub fn with_settings<T>(
        &self,
        settings: &[(String, String)],
        body: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if settings.is_empty() {
            return body();
        }
        let before = self.variables.borrow().clone();
        settings
            .iter()
            .try_for_each(|(name, value)| self.set(name, Some(value), true))?;
        let result = body()?;
        // A plain `SET` in the body outlives it.
        let lasting = self.variables.borrow().lasting.clone();
        let restored = |name: &str| {
            if lasting.get(name) == before.lasting.get(name) {
                &before.current
            } else {
                &lasting
            }
        };
        self.change_settings(true, |current| {
            settings
                .iter()
                .try_for_each(|(name, _)| current.copy_from(restored(name), name))
        })?;
        Ok(result)
    }

    pub(super) fn apply_setting(&self, change: &SettingChange, local: bool) -> Result<()> {
        match change {
            SettingChange::To { name, values } => {
                self.set(name, Some(&settings::join_values(name, values)?), local)
            }
            SettingChange::FromCurrent(name) => self.set(name, Some(&self.show(name)?), local),
            SettingChange::Default(name) => self.set(name, None, local),
            SettingChange::DefaultAll => self.change_settings(false, |settings| {
                let before = std::mem::replace(settings, Settings::clone(&self.initial_settings));
                settings.declare_all_of(&before);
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
                stored.clear();
                return Ok(());
            }
        };
        let name = Definition::named(name).map_or(name.as_str(), |definition| definition.name);
        stored.retain(|(earlier, _)| earlier != name);
        if let Some(value) = value {
            set(&mut Settings::clone(&self.settings()), name, &value)?;
            stored.push((name.to_owned(), value));
        }
        Ok(())
    }

    pub(super) fn set_default_mode(&self, mode: TransactionMode) -> Result<()> {
        let (name, value) = match mode {
            TransactionMode::Isolation(level) => ("default_transaction_isolation", level.name()),
            TransactionMode::ReadOnly(on) => {
                ("default_transaction_read_only", settings::on_off(on))
            }
            TransactionMode::Deferrable(on) => {
                ("default_transaction_deferrable", settings::on_off(on))
            }
        };
        self.set(name, Some(value), false)
    }

    /// The reported settings whose values the client has not been told yet.
    pub fn take_changed_settings(&self) -> Vec<(&'static str, String)> {
        let current = &self.variables.borrow().current;
        if self
            .reported_settings
            .borrow()
            .as_ref()
            .is_some_and(|reported| Rc::ptr_eq(reported, current))
        {
            return Vec::new();
        }
        let reported = self.reported_settings.replace(Some(current.clone()));
        let names = DEFINITIONS
            .iter()
            .filter(|definition| definition.reported)
            .map(|definition| definition.name);
        let changed = names.filter(|name| {
            reported
                .as_ref()
                .is_none_or(|reported| reported.get(name) != current.get(name))
        });
        changed
            .map(|name| (name, current.text_of(name).to_owned()))
            .collect()
    }

    /// Warns that a statement is pointless outside a transaction block.
    pub(super) fn warn_outside_block(&self, statement: &str) {
        if let Err(warning) = self.require_block(statement) {
            self.notice(Severity::Warning, warning);
        }
    }

    pub(crate) fn require_block(&self, statement: &str) -> Result<()> {
        if self.runs_alone() {
            bail!(
                NO_ACTIVE_SQL_TRANSACTION,
                "{statement} can only be used in transaction blocks"
            );
        }
        Ok(())
    }
}
