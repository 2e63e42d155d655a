//! `SET`, `RESET` and `SHOW`, and the statements about whole databases.

use lockpoint_types::{Error, Result};

use super::parser::Parser;
use crate::ast::{
    DatabaseChange, DatabaseStatement, NamedOption, OptionValue, Set, SettingChange, SettingValue,
    Statement,
};

/// Settings that SQL names with several words.
const SPELLED_OUT: &[(&str, &str)] = &[
    ("time zone", "timezone"),
    ("transaction isolation level", "transaction_isolation"),
    ("session authorization", "session_authorization"),
];

impl Parser<'_> {
    pub(super) fn set(&mut self) -> Result<Statement> {
        if !self.sees_assignment() && self.eat("constraints") {
            let names = if self.eat("all") {
                Vec::new()
            } else {
                self.list(Self::qualified_name)?
            };
            return Ok(Statement::SetConstraints {
                names,
                deferred: self.expect_one(&[("deferred", true), ("immediate", false)])?,
            });
        }
        let scoped = !self.sees_assignment()
            && !self.sees("session authorization")
            && !self.sees("session characteristics");
        let local = scoped && self.eat_one(&[("local", true), ("session", false)]) == Some(true);
        if self.eat("transaction snapshot") {
            return self.string().map(Statement::SetSnapshot);
        }
        if !self.sees_assignment()
            && let Some(as_default) = self.eat_one(&[
                ("transaction", false),
                ("session characteristics as transaction", true),
            ])
        {
            if self.at_statement_end() {
                return Err(self.unexpected());
            }
            return Ok(Statement::SetTransaction {
                modes: self.transaction_modes()?,
                as_default,
            });
        }
        Ok(Statement::Set(Set {
            change: self.setting_assignment()?,
            local,
            reset: false,
        }))
    }

    pub(super) fn reset(&mut self) -> Result<Statement> {
        Ok(Statement::Set(Set {
            change: self.setting_reset()?,
            local: false,
            reset: true,
        }))
    }

    pub(super) fn show(&mut self) -> Result<Statement> {
        Ok(Statement::Show(if self.eat("all") {
            None
        } else {
            Some(self.setting_name()?)
        }))
    }

    /// `SET ...` or `RESET ...`, as a clause of another statement.
    pub(super) fn setting_clause(&mut self) -> Result<Option<SettingChange>> {
        if self.eat("set") {
            self.setting_assignment().map(Some)
        } else {
            self.after("reset", Self::setting_reset)
        }
    }

    /// Whether the next word is the name of a setting, even if it is also a keyword.
    fn sees_assignment(&self) -> bool {
        matches!(self.syntax_at(1), "to" | "=" | "." | "from")
    }

    fn setting_name(&mut self) -> Result<String> {
        if let Some(name) = self.eat_one(SPELLED_OUT) {
            return Ok(name.to_owned());
        }
        let first = self.name()?;
        Ok(self.dotted_from(first)?.join("."))
    }

    fn setting_reset(&mut self) -> Result<SettingChange> {
        if self.eat("all") {
            Ok(SettingChange::DefaultAll)
        } else {
            self.setting_name().map(SettingChange::Default)
        }
    }

    fn setting_assignment(&mut self) -> Result<SettingChange> {
        let special = [
            ("time zone", "timezone"),
            ("session authorization", "session_authorization"),
            ("schema", "search_path"),
            ("names", "client_encoding"),
            ("role", "role"),
            ("xml option", "xmloption"),
        ];
        if !self.sees_assignment()
            && let Some(name) = self.eat_one(&special)
        {
            if self.eat("default")
                || (name == "timezone" && self.eat("local"))
                || (name == "client_encoding" && self.at_statement_end())
            {
                return Ok(SettingChange::Default(name.to_owned()));
            }
            let value = if name == "timezone" && self.eat("interval") {
                self.zone_interval()?
            } else {
                self.setting_value()?
            };
            return Ok(SettingChange::To {
                name: name.to_owned(),
                values: vec![value],
            });
        }
        let name = self.setting_name()?;
        if self.eat("from current") {
            return Ok(SettingChange::FromCurrent(name));
        }
        self.expect_one(&[("to", ()), ("=", ())])?;
        if self.eat("default") {
            return Ok(SettingChange::Default(name));
        }
        Ok(SettingChange::To {
            name,
            values: self.list(Self::setting_value)?,
        })
    }

    /// The rest of `INTERVAL '-08:00' HOUR TO MINUTE`, in the form that the `timezone` setting takes.
    fn zone_interval(&mut self) -> Result<SettingValue> {
        let offset = self.string()?;
        let hours = !self.eat("hour to minute") && self.eat("hour") && !offset.contains(':');
        Ok(SettingValue::Text(format!(
            "INTERVAL '{offset}{}'",
            if hours { " hours" } else { "" }
        )))
    }

    fn setting_value(&mut self) -> Result<SettingValue> {
        match self.syntax() {
            "true" | "false" | "on" => self.label().map(SettingValue::Text),
            _ if self.sees_number() => self.number().map(SettingValue::Number),
            _ => self.word_or_string().map(SettingValue::Text),
        }
    }

    pub(super) fn database(&mut self) -> Result<DatabaseStatement> {
        if self.eat("create database") {
            return Ok(DatabaseStatement::Create {
                name: self.name()?,
                options: self.database_options()?,
            });
        }
        if self.eat("drop database") {
            let if_exists = self.eat("if exists");
            let name = self.name()?;
            let force = self.eat("with") || self.sees("(");
            if force {
                self.tuple(|parser| parser.expect("force"))?;
            }
            return Ok(DatabaseStatement::Drop {
                name,
                if_exists,
                force,
            });
        }
        self.expect("alter database")?;
        let name = self.name()?;
        self.refuse("set tablespace", "ALTER DATABASE SET TABLESPACE")?;
        let change = if self.eat("rename to") {
            DatabaseChange::Rename(self.name()?)
        } else if self.eat("owner to") {
            DatabaseChange::Owner(self.role_name()?)
        } else if let Some(change) = self.setting_clause()? {
            DatabaseChange::Setting(change)
        } else {
            DatabaseChange::Options(self.database_options()?)
        };
        Ok(DatabaseStatement::Alter { name, change })
    }

    fn database_options(&mut self) -> Result<Vec<NamedOption>> {
        self.eat("with");
        let mut options = Vec::<NamedOption>::new();
        while !self.at_statement_end() {
            let at = self.at();
            let name = if self.eat("connection limit") {
                "connection_limit".to_owned()
            } else {
                self.name()?
            };
            if options.iter().any(|option| option.name == name) {
                return Err(Error::syntax("conflicting or redundant options").at(at));
            }
            self.eat("=");
            let value = if self.eat("default") {
                OptionValue::Absent
            } else {
                self.option_value()?
            };
            options.push(NamedOption { name, value, at });
        }
        Ok(options)
    }
}
