//! Constants, in a form that reads back as the same value of the same type under any settings.

use std::sync::Arc;

use lockpoint_types::{
    DefaultEnv, Env, Error, Formats, Oid, Random, Result, Severity, Timestamp, Type, TypeCatalog,
    Value, Zone, io,
};

use super::Printer;
use crate::catalog::Catalog;

impl Printer<'_> {
    /// With its type, unless the literal alone has that type and `always_typed` is false.
    pub(super) fn constant(
        &mut self,
        value: &Value,
        ty: Type,
        typmod: i32,
        always_typed: bool,
    ) -> Result<()> {
        let text = if value.is_null() {
            None
        } else {
            Some(self.text_of(value, ty)?)
        };
        let is_bare = text.as_ref().is_some_and(|text| match ty {
            Type::BOOL => true,
            Type::INT4 => !text.starts_with('-'),
            Type::NUMERIC => {
                text.starts_with(|first: char| first.is_ascii_digit()) && text.contains('.')
            }
            _ => false,
        });
        match (text, value) {
            (None, _) => self.write("NULL"),
            (_, Value::Bool(value)) => self.write(if *value { "true" } else { "false" }),
            (Some(text), _) if is_bare => self.write(&text),
            (Some(text), _) => self.write(&format!("'{}'", text.replace('\'', "''"))),
        }
        if (ty != Type::UNKNOWN || value.is_null()) && (always_typed || !is_bare || typmod >= 0) {
            self.write(&format!("::{}", self.cx.type_sql(ty, typmod)));
        }
        Ok(())
    }

    fn text_of(&self, value: &Value, ty: Type) -> Result<String> {
        match value {
            Value::Oid(oid) if ty.is_reg() => self
                .cx
                .object_sql(ty, *oid)
                .map_or_else(|| io::to_text(value, ty, self.cx.env), Ok),
            _ => {
                let plain = DefaultEnv {
                    time_zone: self.cx.env.time_zone(),
                    ..DefaultEnv::default()
                };
                io::to_text(
                    value,
                    ty,
                    &Portable {
                        plain,
                        catalog: Arc::new(self.cx.catalog.clone()),
                    },
                )
            }
        }
    }
}

/// Default formats, which are exact and unambiguous, with the catalog's types.
struct Portable {
    plain: DefaultEnv,
    catalog: Arc<Catalog>,
}

impl Env for Portable {
    fn types(&self) -> Arc<dyn TypeCatalog> {
        self.catalog.clone()
    }

    fn formats(&self) -> Formats {
        self.plain.formats()
    }

    fn time_zone(&self) -> Zone {
        self.plain.time_zone()
    }

    fn transaction_time(&self) -> Timestamp {
        self.plain.transaction_time()
    }

    fn statement_time(&self) -> Timestamp {
        self.plain.statement_time()
    }

    fn object_oid(&self, reg_type: Type, name: &str) -> Result<Oid> {
        self.plain.object_oid(reg_type, name)
    }

    fn object_name(&self, reg_type: Type, oid: Oid) -> Option<String> {
        self.plain.object_name(reg_type, oid)
    }

    fn check_domain(&self, value: &Value, domain: Type) -> Result<()> {
        self.plain.check_domain(value, domain)
    }

    fn notice(&self, severity: Severity, notice: Error) {
        self.plain.notice(severity, notice);
    }

    fn random(&self) -> &Random {
        self.plain.random()
    }

    fn check_interrupts(&self) -> Result<()> {
        self.plain.check_interrupts()
    }
}
