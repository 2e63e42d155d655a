//! Run-time settings.
//!
//! [`Settings`] is one complete set of values, immutable once shared. A session swaps whole sets, so remembering
//! them for a rollback costs a reference count, and reading one on a hot path costs a field access.

mod category;
mod definition;
mod dormant;
pub(crate) mod restricted;
mod value;

use std::collections::BTreeMap;
use std::time::Duration;

pub use definition::{DEFINITIONS, Definition, Scope};
use lockpoint_planner::ast::{IsolationLevel, OptionValue, SettingValue};
use lockpoint_planner::optimize::PlanCacheMode;
use lockpoint_planner::parse::Backslashes;
use lockpoint_planner::statistics::Methods;
use lockpoint_txn::Control;
use lockpoint_types::collation::{Collation, Letters};
use lockpoint_types::identifier::quote;
use lockpoint_types::{
    Error, Formats, Oid, PostgresVersion, Result, Severity, Zone, bail, error, extension,
};
pub(crate) use value::{Kind, boolean, names, on_off};

use crate::encoding::Encoding;

/// A session may invent settings, so their number is bounded.
const SETTINGS_MAX: usize = 10_000;

/// How a transaction runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Characteristics {
    pub isolation: IsolationLevel,
    pub read_only: bool,
    pub deferrable: bool,
}

/// The typed fields always agree with the text of the settings that they come from.
#[derive(Clone)]
pub struct Settings {
    /// The values that have been set, by name in lower case.
    texts: BTreeMap<String, String>,
    pub postgres: PostgresVersion,
    pub transaction: Characteristics,
    pub synchronous_commit: bool,
    /// `session_replication_role` is `replica`.
    pub replica_role: bool,
    pub fires_event_triggers: bool,
    pub statement_timeout: Option<Duration>,
    pub lock_timeout: Option<Duration>,
    pub transaction_timeout: Option<Duration>,
    pub idle_in_transaction_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    pub wait_notice: Option<Duration>,
    /// In bytes. None until somebody sets it.
    pub work_mem: Option<usize>,
    /// In bytes.
    pub temp_file_limit: Option<usize>,
    pub controls_load: bool,
    pub hands_over_rows: bool,
    pub records_history: bool,
    pub enforces_privileges: bool,
    /// The role that `session_authorization` named when it was set. The name may since have passed to another.
    pub session_role: Option<Oid>,
    /// Likewise for `role`.
    pub set_role: Option<Oid>,
    pub deadlock_timeout: Option<Duration>,
    /// What was asked for. The database knows what is in force.
    pub control: Control,
    /// As written, `$user` and schemas that do not exist included.
    pub search_path: Vec<String>,
    pub check_function_bodies: bool,
    pub backslashes: Backslashes,
    pub least_severity: Severity,
    pub encoding: Encoding,
    pub time_zone: Zone,
    pub formats: Formats,
    /// What `lc_ctype` stands for.
    pub letters: Letters,
    /// The database's default collation.
    pub collation: Collation,
    pub cache_bytes: usize,
    pub plan_methods: Methods,
    pub plan_cache_mode: PlanCacheMode,
}

impl Default for Settings {
    fn default() -> Settings {
        // These values only fill the fields until the definitions' defaults are applied.
        let mut settings = Settings {
            texts: BTreeMap::new(),
            postgres: PostgresVersion::default(),
            transaction: Characteristics {
                isolation: IsolationLevel::Serializable,
                read_only: false,
                deferrable: false,
            },
            synchronous_commit: true,
            replica_role: false,
            fires_event_triggers: true,
            statement_timeout: None,
            lock_timeout: None,
            transaction_timeout: None,
            idle_in_transaction_timeout: None,
            idle_timeout: None,
            wait_notice: None,
            work_mem: None,
            temp_file_limit: None,
            controls_load: true,
            hands_over_rows: true,
            records_history: false,
            enforces_privileges: false,
            session_role: None,
            set_role: None,
            deadlock_timeout: None,
            control: Control::default(),
            search_path: Vec::new(),
            check_function_bodies: true,
            backslashes: Backslashes::Ordinary,
            least_severity: Severity::Notice,
            cache_bytes: 0,
            plan_methods: Methods::default(),
            plan_cache_mode: PlanCacheMode::Auto,
            encoding: Encoding::default(),
            time_zone: Zone::utc(),
            formats: Formats::default(),
            letters: Letters::default(),
            collation: Collation::CodePoint(Letters::default()),
        };
        for definition in DEFINITIONS {
            if let Some(effect) = definition.effect {
                effect(&mut settings, &mut definition.default.to_owned())
                    .expect("a default is a valid value");
            }
        }
        settings.work_mem = None;
        settings
    }
}

impl Settings {
    /// A setting's value as `SHOW` gives it; `None` if there is no such setting.
    pub fn get(&self, name: &str) -> Option<&str> {
        let set = self
            .texts
            .get(&name.to_ascii_lowercase())
            .map(String::as_str);
        let definition =
            || Definition::named(name).filter(|it| it.versions.contains(self.postgres));
        set.or_else(|| Some(definition()?.default))
            .or_else(|| Some(extension::setting(name)?.default))
    }

    /// The value of a setting that is known to exist.
    pub fn text_of(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    /// Whether a text is sure to be read and planned under these as under `other`. Applications set their own name, time-outs and settings of their own
    /// all the time, and those make no difference.
    pub fn plans_like(&self, other: &Settings) -> bool {
        let matters = |(name, _): &(&String, &String)| {
            !name.contains('.') && !name.ends_with("_timeout") && *name != "application_name"
        };
        (self.texts.iter().filter(matters)).eq(other.texts.iter().filter(matters))
    }

    /// A setting that counts memory, in bytes.
    pub(crate) fn bytes_of(&self, name: &str) -> usize {
        value::bytes(self.text_of(name))
    }

    /// A setting that counts time; `None` if it is zero.
    pub(crate) fn duration_of(&self, name: &str) -> Option<Duration> {
        value::duration(self.text_of(name))
    }

    /// Gives its value to a setting that describes the server, and that nobody may set.
    pub fn state_fact(&mut self, name: &str, text: String) {
        self.texts.insert(name.to_owned(), text);
    }

    /// Changes a setting as a session may. A name with a dot that no definition has is the application's own.
    pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
        if Definition::named(name).is_some_and(|definition| definition.scope == Scope::Database) {
            return Err(error!(
                CANT_CHANGE_RUNTIME_PARAM,
                "parameter \"{name}\" belongs to a whole database"
            )
            .hint(format!(
                "Use ALTER DATABASE ... SET {name}, or start the server with -c {name}=VALUE."
            )));
        }
        self.set_for_database(name, text)
    }

    /// Changes a setting as `ALTER DATABASE` may.
    pub(crate) fn set_for_database(&mut self, name: &str, text: &str) -> Result<()> {
        if Definition::named(name).is_some_and(|definition| definition.scope == Scope::Server) {
            return Err(error!(
                CANT_CHANGE_RUNTIME_PARAM,
                "parameter \"{name}\" cannot be changed without restarting the server"
            )
            .hint(format!("Start the server with -c {name}=VALUE.")));
        }
        self.set_at_start(name, text)
    }

    /// Changes a setting as the command line may.
    pub fn set_at_start(&mut self, name: &str, text: &str) -> Result<()> {
        let key = name.to_ascii_lowercase();
        let text = match Definition::named(name) {
            Some(definition) => self.apply(definition, text)?,
            None if let Some(setting) = extension::setting(name) => {
                setting.parse(text)?.to_string()
            }
            None if !key.contains('.') || key.starts_with("lockpoint.") => {
                return Err(unrecognized(name));
            }
            None if !key.split('.').all(is_simple_name) => {
                bail!(
                    INVALID_NAME,
                    "invalid configuration parameter name \"{name}\""
                )
            }
            None if self.texts.len() >= SETTINGS_MAX && !self.texts.contains_key(&key) => {
                bail!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "a session cannot have more than {SETTINGS_MAX} settings"
                )
            }
            None => text.to_owned(),
        };
        self.texts.insert(key, text);
        Ok(())
    }

    fn apply(&mut self, definition: &Definition, text: &str) -> Result<String> {
        let name = definition.name;
        let mut text = definition.normalize(text)?;
        match definition.scope {
            Scope::Internal => bail!(
                CANT_CHANGE_RUNTIME_PARAM,
                "parameter \"{name}\" cannot be changed"
            ),
            Scope::Transaction => {
                bail!(
                    CANT_CHANGE_RUNTIME_PARAM,
                    "parameter \"{name}\" can only be set in a transaction"
                )
            }
            Scope::Fixed if text != definition.default => {
                return Err(Error::unsupported(format!("{name} = {text}")));
            }
            Scope::Fixed | Scope::Server | Scope::Database | Scope::Session => {}
        }
        if let Some(effect) = definition.effect {
            effect(self, &mut text)?;
        }
        Ok(text)
    }

    /// Gives a setting the value that it has in `other`. An application's setting, once used, is never absent again.
    pub(crate) fn copy_from(&mut self, other: &Settings, name: &str) -> Result<()> {
        match name {
            "session_authorization" => self.session_role = other.session_role,
            "role" => self.set_role = other.set_role,
            _ => {}
        }
        let default = || Definition::named(name).map(|definition| definition.default);
        self.set(name, other.get(name).or_else(default).unwrap_or_default())?;
        if name.eq_ignore_ascii_case("work_mem") {
            self.work_mem = other.work_mem;
        }
        Ok(())
    }

    /// Keeps the application's settings that `other` has and this lacks, as empty strings.
    pub(crate) fn declare_all_of(&mut self, other: &Settings) {
        for name in other.own_names() {
            self.texts.entry(name.clone()).or_default();
        }
    }

    pub(crate) fn declares_all_of(&self, other: &Settings) -> bool {
        other.own_names().all(|name| self.texts.contains_key(name))
    }

    fn own_names(&self) -> impl Iterator<Item = &String> {
        self.texts.keys().filter(|name| {
            name.contains('.')
                && !name.starts_with("lockpoint.")
                && !name.starts_with("pg_stat_statements.")
        })
    }
}

impl Definition {
    /// Checks a value's form, and gives its usual spelling.
    pub fn normalize(&self, text: &str) -> Result<String> {
        self.kind.normalize(self.name, text)
    }
}

fn is_simple_name(part: &str) -> bool {
    let letter = |character: char| {
        character.is_ascii_alphabetic() || character == '_' || !character.is_ascii()
    };
    part.starts_with(letter)
        && part
            .chars()
            .all(|character| letter(character) || character.is_ascii_digit() || character == '$')
}

pub(crate) fn unrecognized(name: &str) -> Error {
    error!(
        UNDEFINED_OBJECT,
        "unrecognized configuration parameter \"{name}\""
    )
}

/// `name` must be a normalized value of an isolation setting.
pub(crate) fn isolation_named(name: &str) -> IsolationLevel {
    IsolationLevel::ALL
        .into_iter()
        .find(|level| level.name() == name)
        .unwrap_or(IsolationLevel::Serializable)
}

/// The text that the values of a `SET` statement stand for.
pub(crate) fn join_values(name: &str, values: &[SettingValue]) -> Result<String> {
    let kind = Definition::named(name).map(|definition| definition.kind);
    if values.len() > 1 && !matches!(kind, Some(Kind::List | Kind::Names)) {
        bail!(
            INVALID_PARAMETER_VALUE,
            "SET {name} takes only one argument"
        );
    }
    let text = |value: &SettingValue| match value {
        SettingValue::Text(text) if matches!(kind, Some(Kind::Names)) => quote(text).into_owned(),
        SettingValue::Text(text) | SettingValue::Number(text) => text.clone(),
    };
    Ok(values.iter().map(text).collect::<Vec<_>>().join(", "))
}

/// A statement's Boolean option, which is on if it has no value.
pub(crate) fn option_is_on(name: &str, value: &OptionValue) -> Result<bool> {
    let on = match value {
        OptionValue::Absent => Some(true),
        OptionValue::Text(text) => boolean(text),
        OptionValue::Star | OptionValue::List(_) => None,
    };
    on.ok_or_else(|| Error::syntax(format!("{name} requires a Boolean value")))
}

#[cfg(test)]
mod tests {
    use lockpoint_types::SqlState;

    use super::*;

    #[test]
    fn values_take_their_usual_spelling() {
        let cases = [
            ("statement_timeout", "90000", "90s"),
            ("lock_timeout", "1.5 min", "90s"),
            ("work_mem", "2048", "2MB"),
            ("jit", "FA", "off"),
            ("synchronous_commit", "true", "on"),
            ("datestyle", "german", "German, DMY"),
            ("DATESTYLE", "ymd", "German, YMD"),
            ("client_encoding", "iso-8859-1", "LATIN1"),
            ("app.Tenant", "7", "7"),
        ];
        let mut settings = Settings::default();
        for (name, written, shown) in cases {
            settings.set(name, written).unwrap();
            assert_eq!(settings.get(name), Some(shown));
        }
        assert_eq!(settings.lock_timeout, Some(Duration::from_secs(90)));
    }

    #[test]
    fn bad_settings_are_refused_by_kind() {
        let cases = [
            ("nothing", "1", SqlState::UNDEFINED_OBJECT),
            ("lockpoint.nothing", "1", SqlState::UNDEFINED_OBJECT),
            ("work_mem", "1s", SqlState::INVALID_PARAMETER_VALUE),
            ("jit", "o", SqlState::INVALID_PARAMETER_VALUE),
            ("search_path", "a b", SqlState::INVALID_PARAMETER_VALUE),
            ("max_connections", "5", SqlState::CANT_CHANGE_RUNTIME_PARAM),
            ("array_nulls", "off", SqlState::FEATURE_NOT_SUPPORTED),
        ];
        for (name, text, state) in cases {
            assert_eq!(
                Settings::default().set(name, text).unwrap_err().state(),
                state,
                "{name}"
            );
        }
    }
}
