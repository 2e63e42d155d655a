//! `RAISE`, `ASSERT` and `GET DIAGNOSTICS`.

use lockpoint_types::{Result, Severity, bail};

use super::parser::BodyParser;
use super::{Diagnostic, Raise, StatementKind as Kind};

const LEVELS: &[(&str, Option<Severity>)] = &[
    ("exception", None),
    ("warning", Some(Severity::Warning)),
    ("notice", Some(Severity::Notice)),
    ("info", Some(Severity::Info)),
    ("log", Some(Severity::Log)),
    ("debug", Some(Severity::Debug)),
];

const RAISE_OPTIONS: &[(&str, Diagnostic)] = &[
    ("errcode", Diagnostic::State),
    ("message", Diagnostic::Message),
    ("detail", Diagnostic::Detail),
    ("hint", Diagnostic::Hint),
    ("column", Diagnostic::Column),
    ("constraint", Diagnostic::Constraint),
    ("datatype", Diagnostic::DataType),
    ("table", Diagnostic::Table),
    ("schema", Diagnostic::Schema),
];

const CURRENT_ITEMS: &[(&str, Diagnostic)] = &[
    ("row_count", Diagnostic::RowCount),
    ("pg_context", Diagnostic::Context),
    ("pg_routine_oid", Diagnostic::RoutineOid),
];

const STACKED_ITEMS: &[(&str, Diagnostic)] = &[
    ("returned_sqlstate", Diagnostic::State),
    ("message_text", Diagnostic::Message),
    ("pg_exception_detail", Diagnostic::Detail),
    ("pg_exception_hint", Diagnostic::Hint),
    ("pg_exception_context", Diagnostic::ErrorContext),
    ("column_name", Diagnostic::Column),
    ("constraint_name", Diagnostic::Constraint),
    ("pg_datatype_name", Diagnostic::DataType),
    ("table_name", Diagnostic::Table),
    ("schema_name", Diagnostic::Schema),
];

impl BodyParser<'_> {
    pub fn raise(&mut self) -> Result<Kind> {
        if self.sees(";") {
            return Ok(Kind::Reraise);
        }
        let severity = self.eat_one(LEVELS).flatten();
        let mut raise = Raise {
            severity,
            condition: None,
            format: None,
            arguments: Vec::new(),
            options: Vec::new(),
        };
        if self.sees_string() {
            let format = self.string()?;
            while self.eat(",") {
                raise
                    .arguments
                    .push(self.expression_until(&[",", ";", "using"])?);
            }
            let wanted = format.replace("%%", "").matches('%').count();
            if wanted != raise.arguments.len() {
                let amount = if wanted < raise.arguments.len() {
                    "many"
                } else {
                    "few"
                };
                bail!(SYNTAX_ERROR, "too {amount} parameters specified for RAISE");
            }
            raise.format = Some(format);
        } else if !self.sees("using") {
            raise.condition = Some(self.condition()?);
        }
        if self.eat("using") {
            raise.options = self.separated(|parser| {
                let option = parser.expect_one(RAISE_OPTIONS)?;
                parser.expect_one(&[("=", ()), (":=", ())])?;
                Ok((option, parser.expression_until(&[",", ";"])?))
            })?;
        }
        Ok(Kind::Raise(raise))
    }

    pub fn assert(&mut self) -> Result<Kind> {
        let condition = self.expression_until(&[",", ";"])?;
        Ok(Kind::Assert {
            condition,
            message: if self.eat(",") {
                Some(self.expression_until(&[";"])?)
            } else {
                None
            },
        })
    }

    pub fn diagnostics(&mut self) -> Result<Kind> {
        let items = self
            .eat_one(&[("stacked", STACKED_ITEMS), ("current", CURRENT_ITEMS)])
            .unwrap_or(CURRENT_ITEMS);
        self.expect("diagnostics")?;
        let item = |parser: &mut Self| {
            let target = parser.target()?;
            parser
                .program
                .scalars
                .extend(target.field.is_none().then_some(target.variable));
            parser.expect_one(&[("=", ()), (":=", ())])?;
            Ok((target, parser.expect_one(items)?))
        };
        self.separated(item).map(Kind::Diagnostics)
    }
}
