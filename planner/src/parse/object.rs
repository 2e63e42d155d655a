//! How statements name objects of any kind, and `DROP` and `COMMENT`, which need no more than that.

use lockpoint_types::{Error, Result, Type};

use super::alter::RELATION_KINDS;
use super::parser::Parser;
use crate::ast::{Ddl, ObjectName, RoutineKind};
use crate::catalog::TextSearchKind;

const OBJECT_KINDS: &[&str] = &[
    "table",
    "index",
    "sequence",
    "view",
    "materialized view",
    "event trigger",
    "publication",
    "statistics",
    "type",
    "domain",
    "collation",
    "text search configuration",
    "text search dictionary",
    "function",
    "procedure",
    "routine",
    "aggregate",
    "operator",
    "large object",
    "cast",
    "trigger",
    "policy",
    "rule",
    "schema",
    "extension",
    "database",
    "role",
    "user",
    "group",
];

/// The kinds of object that PostgreSQL has and Lockpoint has not.
const REFUSED_KINDS: &[&str] = &[
    "access method",
    "conversion",
    "default conversion",
    "foreign data wrapper",
    "foreign server",
    "foreign table",
    "language",
    "operator class",
    "operator family",
    "procedural language",
    "server",
    "subscription",
    "system",
    "tablespace",
    "text search parser",
    "text search template",
    "transform",
    "trusted",
    "user mapping for",
    "user mapping if",
];

impl Parser<'_> {
    pub(super) fn refuse_object_kind(&self, verb: &str) -> Result<()> {
        match REFUSED_KINDS.iter().find(|kind| self.sees(kind)) {
            Some(kind) => self.refuse(kind, &format!("{verb} {}", kind.to_uppercase())),
            None => Ok(()),
        }
    }

    pub(super) fn eat_object_kind(&mut self) -> Option<&'static str> {
        OBJECT_KINDS.iter().copied().find(|kind| self.eat(kind))
    }

    pub(super) fn object_kind(&mut self) -> Result<&'static str> {
        self.eat_object_kind().ok_or_else(|| self.unexpected())
    }

    pub(super) fn object_name(&mut self, kind: &str) -> Result<ObjectName> {
        if let Some(&(_, kind)) = RELATION_KINDS.iter().find(|(phrase, _)| *phrase == kind) {
            return Ok(ObjectName::Relation(kind, self.qualified_name()?));
        }
        Ok(match kind {
            "event trigger" => ObjectName::EventTrigger(self.name()?),
            "publication" => ObjectName::Publication(self.name()?),
            "statistics" => ObjectName::Statistics(self.qualified_name()?),
            "type" => ObjectName::Type(self.type_name()?),
            "domain" => ObjectName::Domain(self.type_name()?),
            "collation" => ObjectName::Collation(self.qualified_name()?),
            "text search configuration" => {
                ObjectName::TextSearch(TextSearchKind::Configuration, self.qualified_name()?)
            }
            "text search dictionary" => {
                ObjectName::TextSearch(TextSearchKind::Dictionary, self.qualified_name()?)
            }
            "function" => ObjectName::Routine(self.routine_name(RoutineKind::Function)?),
            "procedure" => ObjectName::Routine(self.routine_name(RoutineKind::Procedure)?),
            "routine" => ObjectName::Routine(self.routine_name(RoutineKind::Any)?),
            "aggregate" => ObjectName::Routine(self.aggregate_name()?),
            "operator" => ObjectName::Operator(self.operator_name()?),
            "large object" => {
                let number = self.number()?;
                ObjectName::LargeObject(
                    number
                        .parse()
                        .map_err(|_| Error::invalid_input(Type::OID, &number))?,
                )
            }
            "cast" => ObjectName::Cast(self.cast_types()?),
            "trigger" => ObjectName::Trigger {
                name: self.name()?,
                table: self.expect("on").and_then(|()| self.qualified_name())?,
            },
            "rule" => ObjectName::Rule {
                name: self.name()?,
                table: self.expect("on").and_then(|()| self.qualified_name())?,
            },
            "policy" => ObjectName::Policy {
                name: self.name()?,
                table: self.expect("on").and_then(|()| self.qualified_name())?,
            },
            "schema" => ObjectName::Schema(self.name()?),
            "extension" => ObjectName::Extension(self.name()?),
            "database" => ObjectName::Database(self.name()?),
            _ => ObjectName::Role(self.named_role()?),
        })
    }

    pub(super) fn drop_objects(&mut self) -> Result<Ddl> {
        self.refuse_object_kind("DROP")?;
        let kind = self.object_kind()?;
        let concurrently = kind == "index" && self.eat("concurrently");
        let if_exists = self.eat("if exists");
        let objects = self.list(|parser| parser.object_name(kind))?;
        Ok(Ddl::Drop {
            objects,
            if_exists,
            cascade: self.cascade(),
            concurrently,
        })
    }

    pub(super) fn comment(&mut self) -> Result<Ddl> {
        self.expect("on")?;
        self.refuse_object_kind("COMMENT ON")?;
        let object = if self.eat("column") {
            self.table_and_column()
                .map(|(table, name)| ObjectName::Column { table, name })?
        } else if self.eat("constraint") {
            let name = self.name()?;
            self.expect("on")?;
            if self.syntax_at(1) != "is" && self.eat("domain") {
                ObjectName::DomainConstraint {
                    domain: self.type_name()?,
                    name,
                }
            } else {
                ObjectName::Constraint {
                    table: self.qualified_name()?,
                    name,
                }
            }
        } else {
            let kind = self.object_kind()?;
            self.object_name(kind)?
        };
        self.expect("is")?;
        Ok(Ddl::Comment {
            object,
            text: if self.eat("null") {
                None
            } else {
                Some(self.string()?)
            },
        })
    }
}
