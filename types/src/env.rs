//! What a function may ask of the session that calls it.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use crate::collation::{Collation, Letters};
use crate::text_search::{BuiltinObjects, Configuration, Dictionary};
use crate::{
    BuiltinTypes, EnumLabel, Error, Oid, Random, Result, Severity, Timestamp, Type, TypeCatalog,
    Value, Zone, error, string,
};

pub type RowVisitor<'a> = &'a mut dyn FnMut(&[Type], &[Value]) -> Result<()>;

/// The session as functions see it. Functions that need more, and so live in the executor, downcast this.
pub trait Env: Any {
    fn formats(&self) -> Formats;

    fn time_zone(&self) -> Zone;

    fn transaction_time(&self) -> Timestamp;

    fn statement_time(&self) -> Timestamp;

    fn types(&self) -> Arc<dyn TypeCatalog>;

    /// The letters of the database's default collation.
    fn letters(&self) -> Letters {
        Letters::default()
    }

    /// Whether the database's default collation has another order than that of code points.
    fn has_linguistic_default(&self) -> bool {
        false
    }

    /// A collation of the catalog. Callers go through [`Collation::of`].
    fn collation(&self, oid: Oid) -> Result<Collation> {
        Err(error!(UNDEFINED_OBJECT, "collation {oid} does not exist"))
    }

    fn text_search_configuration(&self, oid: Oid) -> Result<Configuration> {
        Configuration::builtin(oid)
    }

    fn text_search_dictionary(&self, oid: Oid) -> Result<Dictionary> {
        Dictionary::builtin(oid)
    }

    /// The configuration that `default_text_search_config` names.
    fn default_text_search_configuration(&self) -> Result<Oid> {
        Ok(BuiltinObjects::english().configuration_oid)
    }

    /// The OID of the object called `name`, of the kind that `reg_type` (such as `regclass`) refers to.
    fn object_oid(&self, reg_type: Type, name: &str) -> Result<Oid>;

    /// The reverse of [`Env::object_oid`], quoted and qualified as needed.
    fn object_name(&self, reg_type: Type, oid: Oid) -> Option<String>;

    /// Checks `value`, which may be NULL, against the constraints of `domain` and of the domains beneath it.
    fn check_domain(&self, value: &Value, domain: Type) -> Result<()>;

    /// Fails for a label that the current transaction has added to an enum, which PostgreSQL does not let it use.
    fn check_enum_label(&self, _ty: Type, _label: &EnumLabel) -> Result<()> {
        Ok(())
    }

    /// Reads text that is part of a value in binary form.
    fn decode_client_text<'a>(&self, bytes: &'a [u8]) -> Result<Cow<'a, str>> {
        string::from_utf8(bytes).map(Cow::Borrowed)
    }

    /// Converts to the client's encoding the UTF-8 that `buffer` holds from `start` on.
    fn encode_client_text(&self, _buffer: &mut Vec<u8>, _start: usize) -> Result<()> {
        Ok(())
    }

    /// Runs one query that only reads, and gives the types of its columns. `visit` gets those with each row.
    fn query(&self, _sql: &str, _visit: RowVisitor) -> Result<Vec<Type>> {
        Err(Error::unsupported("a query outside a session"))
    }

    /// The text of a setting, if it has one.
    fn setting(&self, _name: &str) -> Option<String> {
        None
    }

    /// As `SET` does.
    fn change_setting(&self, name: &str, _text: &str) -> Result<()> {
        Err(error!(
            CANT_CHANGE_RUNTIME_PARAM,
            "parameter \"{name}\" cannot be changed"
        ))
    }

    fn notice(&self, severity: Severity, notice: Error);

    /// The session's generator behind `random()`, which `setseed()` restarts.
    fn random(&self) -> &Random;

    /// Fails if the statement has been cancelled or has run out of time. Long loops call this.
    fn check_interrupts(&self) -> Result<()>;
}

/// The settings that decide how values read and print.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Formats {
    pub date_style: DateStyle,
    pub date_order: DateOrder,
    pub interval_style: IntervalStyle,
    pub extra_float_digits: i8,
    pub bytea_output: ByteaOutput,
}

impl Default for Formats {
    fn default() -> Formats {
        Formats {
            date_style: DateStyle::Iso,
            date_order: DateOrder::Mdy,
            interval_style: IntervalStyle::Postgres,
            extra_float_digits: 1,
            bytea_output: ByteaOutput::Hex,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateStyle {
    Iso,
    Postgres,
    Sql,
    German,
}

/// How to read a date such as `01/02/03`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Mdy,
    Dmy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IntervalStyle {
    Postgres,
    PostgresVerbose,
    SqlStandard,
    Iso8601,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteaOutput {
    Hex,
    Escape,
}

/// An environment with default settings and no catalog, for tests and for printing values outside a session.
pub struct DefaultEnv {
    pub formats: Formats,
    pub time_zone: Zone,
    pub now: Timestamp,
    pub random: Random,
}

impl Default for DefaultEnv {
    fn default() -> DefaultEnv {
        DefaultEnv {
            formats: Formats::default(),
            time_zone: Zone::utc(),
            now: Timestamp::now(),
            random: Random::default(),
        }
    }
}

impl Env for DefaultEnv {
    fn formats(&self) -> Formats {
        self.formats
    }

    fn time_zone(&self) -> Zone {
        self.time_zone.clone()
    }

    fn transaction_time(&self) -> Timestamp {
        self.now
    }

    fn statement_time(&self) -> Timestamp {
        self.now
    }

    fn types(&self) -> Arc<dyn TypeCatalog> {
        Arc::new(BuiltinTypes)
    }

    fn object_oid(&self, _: Type, name: &str) -> Result<Oid> {
        Err(error!(UNDEFINED_OBJECT, "object \"{name}\" does not exist"))
    }

    fn object_name(&self, _: Type, _: Oid) -> Option<String> {
        None
    }

    fn check_domain(&self, _: &Value, domain: Type) -> Result<()> {
        BuiltinTypes.info(domain).map(drop)
    }

    fn notice(&self, _: Severity, _: Error) {}

    fn random(&self) -> &Random {
        &self.random
    }

    fn check_interrupts(&self) -> Result<()> {
        Ok(())
    }
}
