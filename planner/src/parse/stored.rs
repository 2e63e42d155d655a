//! Reading [stored SQL](crate::stored), whose references stand where names and operators otherwise would.

use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Oid, Result, error};

use super::parser::Parser;
use super::token::{TokenKind, tokenize};
use crate::Context;
use crate::ast::{Dml, Expr, ExprKind, QualifiedName, Resolved};
use crate::catalog::Definition;
use crate::stored::{Name, Part, Reference, Routine, SourceLabel, StoredSql};

/// Holds the place of a reference in the text. It is one token, whatever stands around it.
const PLACEHOLDER: &str = "$0";

/// A reference, and the offset of its token.
pub(super) struct Placed<'a> {
    at: u32,
    reference: &'a Reference,
}

/// Reads a stored expression back. It fails with 42704 if an object that it names is gone.
pub fn stored_expression(cx: Context, sql: &StoredSql) -> Result<Expr> {
    whole(cx, sql, |parser| parser.expression())
}

/// Reads a stored query or write back, as [`stored_expression`] does an expression.
pub fn stored_statement(cx: Context, sql: &StoredSql) -> Result<Dml> {
    whole(cx, sql, |parser| parser.dml())
}

fn whole<T>(
    cx: Context,
    sql: &StoredSql,
    rule: impl FnOnce(&mut Parser) -> Result<T>,
) -> Result<T> {
    let mut text = String::new();
    let mut references = Vec::new();
    for part in sql.parts.iter() {
        match part {
            Part::Syntax(syntax) => text += syntax,
            Part::Name(name) => text += &spelling(cx.for_stored_sql(), name)?,
            Part::Reference(reference) => {
                text.push(' ');
                references.push(Placed {
                    at: text.len() as u32,
                    reference,
                });
                text += PLACEHOLDER;
                text.push(' ');
            }
        }
    }
    let mut tokens = tokenize(&text)?;
    if !references.is_empty() {
        for token in &mut tokens {
            if references
                .binary_search_by_key(&token.at, |placed| placed.at)
                .is_ok()
            {
                token.kind = TokenKind::Reference;
            }
        }
    }
    let mut parser = Parser::new(&text, &tokens);
    parser.references = &references;
    let parsed = rule(&mut parser)?;
    if parser.at_end() {
        Ok(parsed)
    } else {
        Err(parser.unexpected())
    }
}

fn spelling(cx: Context, name: &Name) -> Result<String> {
    match *name {
        Name::Object(oid) => {
            let object = cx.catalog.object(oid).ok_or_else(|| gone(oid))?;
            if let Definition::Constraint(constraint) = &object.definition {
                return Ok(quote(&constraint.name).into_owned());
            }
            let schema = cx
                .catalog
                .schema(object.schema())
                .ok_or_else(|| gone(object.schema()))?;
            Ok(match object.as_operator() {
                Some(operator) => format!("OPERATOR({}.{})", quote(&schema.name), operator.name),
                None => format!("{}.{}", quote(&schema.name), quote(object.name())),
            })
        }
        Name::Column { relation, position } => {
            let column = cx
                .catalog
                .relation(relation)
                .and_then(|relation| relation.columns.get(position));
            let column = column
                .filter(|column| !column.dropped)
                .ok_or_else(|| gone(relation))?;
            Ok(quote(&column.name).into_owned())
        }
        Name::Type { ty, typmod } => {
            lockpoint_types::TypeCatalog::info(cx.catalog, ty)?;
            Ok(cx.type_sql(ty, typmod))
        }
    }
}

fn gone(oid: Oid) -> Error {
    error!(
        UNDEFINED_OBJECT,
        "a definition refers to the object with OID {oid}, or a part of it, which is gone"
    )
}

impl<'a> Parser<'a> {
    /// The reference that the next token stands for, if any.
    pub(super) fn reference(&self) -> Option<&'a Reference> {
        let found = self
            .references
            .binary_search_by_key(&self.at(), |placed| placed.at);
        Some(self.references[found.ok()?].reference)
    }

    pub(super) fn source_label(&mut self) -> Option<SourceLabel> {
        let Reference::Source(label) = self.reference()? else {
            return None;
        };
        self.advance();
        Some(label.clone())
    }

    /// The expression that begins with a reference.
    pub(super) fn resolved_expression(&mut self, reference: &Reference) -> Result<ExprKind> {
        let at = self.advance().at;
        let operands = match reference {
            Reference::Source(_) => return Err(self.unexpected()),
            Reference::Function {
                function,
                in_sql_syntax,
            } => {
                let name = match function {
                    Routine::BuiltIn(builtin) => builtin.name.clone(),
                    Routine::Defined(oid) => oid.to_string(),
                };
                let mut call = self.call(QualifiedName::bare(name, at))?;
                call.resolved = Some(Box::new(function.clone()));
                call.sql_syntax = *in_sql_syntax;
                return Ok(ExprKind::Function(call));
            }
            Reference::Column { .. } | Reference::Constant(_) => Vec::new(),
            Reference::Constructor(_) => self.tuple_or_empty(|parser| {
                parser.eat("variadic");
                parser.expression()
            })?,
            Reference::Operator { .. }
            | Reference::DefinedOperator { .. }
            | Reference::Cast { .. }
            | Reference::Using => self.tuple_or_empty(Self::expression)?,
        };
        let kind = ExprKind::Resolved(Box::new(Resolved {
            reference: reference.clone(),
            operands,
        }));
        self.with_indirection(Expr { kind, at })
    }
}
