//! The context as built-in functions see it.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use lockpoint_planner::catalog::DEFAULT_COLLATION;
use lockpoint_types::collation::{Collation, Collator, Letters};
use lockpoint_types::text_search::{Configuration, Dictionary};
use lockpoint_types::{
    EnumLabel, Env, Error, Formats, Oid, Random, Result, RowVisitor, Severity, Timestamp, Type,
    TypeCatalog, Value, Zone, error,
};

use super::Context;

impl Context {
    /// The context behind the environment of a function call.
    pub(crate) fn of(env: &dyn Env) -> Result<&Context> {
        (env as &dyn Any)
            .downcast_ref()
            .ok_or_else(|| Error::internal("this function can only run in a session"))
    }
}

impl Env for Context {
    fn formats(&self) -> Formats {
        self.settings.borrow().formats
    }

    fn time_zone(&self) -> Zone {
        self.settings.borrow().time_zone.clone()
    }

    fn transaction_time(&self) -> Timestamp {
        self.statement.rehearsal.note_transient_read();
        self.transaction.borrow().started_at
    }

    fn statement_time(&self) -> Timestamp {
        self.statement.rehearsal.note_transient_read();
        self.statement.started_at.get()
    }

    fn types(&self) -> Arc<dyn TypeCatalog> {
        self.catalog()
    }

    fn query(&self, sql: &str, visit: RowVisitor) -> Result<Vec<Type>> {
        self.host().query(sql, visit)
    }

    fn setting(&self, name: &str) -> Option<String> {
        self.show(name).ok()
    }

    fn change_setting(&self, name: &str, text: &str) -> Result<()> {
        self.host().change_setting(name, text)
    }

    fn letters(&self) -> Letters {
        self.settings.borrow().letters
    }

    fn has_linguistic_default(&self) -> bool {
        !matches!(self.settings.borrow().collation, Collation::CodePoint(_))
    }

    fn collation(&self, oid: Oid) -> Result<Collation> {
        if oid == DEFAULT_COLLATION {
            return Ok(self.settings.borrow().collation.clone());
        }
        let catalog = self.catalog();
        let defined = catalog
            .collation(oid)
            .ok_or_else(|| error!(UNDEFINED_OBJECT, "collation {oid} does not exist"))?;
        if let Some(locale) = &defined.locale {
            return Ok(Collation::Icu(Collator::cached(
                locale,
                defined.deterministic,
            )?));
        }
        if let Some(locale) = &defined.builtin {
            return Letters::of_builtin(locale).map(Collation::CodePoint);
        }
        let letters = defined
            .ctype
            .as_deref()
            .map_or_else(|| self.letters(), Letters::of_locale);
        Collation::of_system(defined.collate.as_deref().unwrap_or("C"), letters)
    }

    fn text_search_configuration(&self, oid: Oid) -> Result<Configuration> {
        let catalog = self.catalog();
        let found = catalog
            .text_search(oid)
            .and_then(|object| object.as_configuration());
        found.cloned().ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "text search configuration {oid} does not exist"
            )
        })
    }

    fn text_search_dictionary(&self, oid: Oid) -> Result<Dictionary> {
        let catalog = self.catalog();
        let found = catalog
            .text_search(oid)
            .and_then(|object| object.as_dictionary());
        found.cloned().ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "text search dictionary {oid} does not exist"
            )
        })
    }

    fn default_text_search_configuration(&self) -> Result<Oid> {
        self.object_oid(
            Type::REGCONFIG,
            self.settings().text_of("default_text_search_config"),
        )
    }

    fn object_oid(&self, reg_type: Type, name: &str) -> Result<Oid> {
        // Roles are not in the catalog.
        if reg_type == Type::REGROLE {
            self.statement.rehearsal.note_transient_read();
        }
        self.host().object_oid(reg_type, name)
    }

    fn object_name(&self, reg_type: Type, oid: Oid) -> Option<String> {
        self.host().object_name(reg_type, oid)
    }

    fn check_domain(&self, value: &Value, domain: Type) -> Result<()> {
        if self.catalog().domain(domain).is_none() || self.statement.rehearsal.suppresses_effect() {
            return Ok(());
        }
        self.host().check_domain(value, domain)
    }

    fn check_enum_label(&self, ty: Type, label: &EnumLabel) -> Result<()> {
        if !self
            .transaction
            .borrow()
            .added_labels
            .contains(&(ty, label.key.clone()))
        {
            return Ok(());
        }
        let name = self.catalog().type_name(ty, -1);
        Err(error!(
            UNSAFE_NEW_ENUM_VALUE_USAGE,
            "unsafe use of new value \"{}\" of enum type {name}", label.label
        )
        .hint("New enum values must be committed before they can be used."))
    }

    fn decode_client_text<'a>(&self, bytes: &'a [u8]) -> Result<Cow<'a, str>> {
        self.encoding().decode(bytes)
    }

    fn encode_client_text(&self, buffer: &mut Vec<u8>, start: usize) -> Result<()> {
        self.encoding().encode_tail(buffer, start)
    }

    fn notice(&self, severity: Severity, notice: Error) {
        if !self.statement.rehearsal.suppresses_effect() {
            Context::notice(self, severity, notice);
        }
    }

    fn random(&self) -> &Random {
        &self.random
    }

    fn check_interrupts(&self) -> Result<()> {
        Context::check_interrupts(self)
    }
}
