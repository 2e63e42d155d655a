//! Blocks: their declarations and their exception handlers.

use lockpoint_types::{Error, Result, SqlState, Type, bail, error};

use super::parser::{BodyParser, Construct, Enclosing};
use super::{Block, BoundCursor, Handler, Variable, VariableId, VariableType};
use crate::ast::QualifiedName;
use crate::parse::Parser;

impl BodyParser<'_> {
    pub fn opening_label(&mut self) -> Result<Option<String>> {
        self.after("<<", |parser| {
            parser
                .label()
                .and_then(|label| parser.expect(">>").map(|()| label))
        })
    }

    pub fn closing_label(&mut self, opening: Option<&String>) -> Result<()> {
        if self.at_statement_end() {
            return Ok(());
        }
        match (self.label()?, opening) {
            (label, None) => bail!(
                SYNTAX_ERROR,
                "end label \"{label}\" specified for unlabeled block"
            ),
            (label, Some(opening)) if label != *opening => {
                bail!(
                    SYNTAX_ERROR,
                    "end label \"{label}\" differs from block's label \"{opening}\""
                )
            }
            _ => Ok(()),
        }
    }

    /// Parses something with a scope of its own, which `EXIT` can leave.
    pub fn labelled<T>(
        &mut self,
        label: &Option<String>,
        construct: Construct,
        parse: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = self.scope;
        self.add_name(label.as_deref().unwrap_or(""), None);
        self.enclosing.push(Enclosing {
            label: label.clone(),
            construct,
        });
        let parsed = parse(self)?;
        self.enclosing.pop();
        self.scope = outer;
        self.closing_label(label.as_ref())?;
        Ok(parsed)
    }

    pub fn block(&mut self, label: Option<String>) -> Result<Block> {
        self.labelled(&label, Construct::Block, |parser| {
            let mut declared = Vec::new();
            while parser.eat("declare") {
                while !parser.sees("begin") && !parser.sees("declare") {
                    let line = parser.line();
                    declared.extend(parser.declaration()?.map(|variable| (variable, line)));
                    parser.expect(";")?;
                }
            }
            parser.expect("begin")?;
            let body = parser.statements()?;
            let mut handlers = Vec::new();
            let mut error_variables = None;
            if parser.eat("exception") {
                error_variables = Some(
                    ["sqlstate", "sqlerrm"]
                        .map(|name| parser.declare(name, VariableType::Known(Type::TEXT))),
                );
                while handlers.is_empty() || parser.sees("when") {
                    handlers.push(parser.handler()?);
                }
            }
            parser.expect("end")?;
            Ok(Block {
                label: label.clone(),
                declared,
                body,
                handlers,
                error_variables,
            })
        })
    }

    fn handler(&mut self) -> Result<Handler> {
        self.expect("when")?;
        let mut conditions = Vec::new();
        while conditions.is_empty() || self.eat("or") {
            conditions.push(if self.eat("others") {
                None
            } else {
                Some(self.condition()?.0)
            });
        }
        self.expect("then")?;
        Ok(Handler {
            conditions,
            body: self.statements()?,
        })
    }

    /// A condition's name, or `SQLSTATE 'code'`.
    pub fn condition(&mut self) -> Result<(SqlState, String)> {
        if let Some(code) = self.after("sqlstate", Parser::string)? {
            return Ok((
                SqlState::from_code(&code).ok_or_else(|| Error::syntax("invalid SQLSTATE code"))?,
                code,
            ));
        }
        let name = self.label()?;
        let state = SqlState::from_condition(&name).ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "unrecognized exception condition \"{name}\""
            )
        });
        Ok((state?, name))
    }

    /// None for an alias, which is only another name.
    fn declaration(&mut self) -> Result<Option<VariableId>> {
        let name = self.label()?;
        if self.is_declared_in_this_block(&name) {
            bail!(SYNTAX_ERROR, "duplicate declaration of \"{name}\"");
        }
        if self.eat("alias for") {
            let missing = error!(
                UNDEFINED_OBJECT,
                "variable \"{}\" does not exist",
                self.peek().text
            );
            let variable = self.variable().map_err(|_| missing)?;
            self.add_name(&name, Some(variable));
            return Ok(None);
        }
        if let Some(scroll) = self.eat_one(&[
            ("cursor", None),
            ("scroll cursor", Some(true)),
            ("no scroll cursor", Some(false)),
        ]) {
            let cursor = self.bound_cursor(&name, scroll)?;
            let id = self.declare(&name, VariableType::Known(Type::REFCURSOR));
            self.program.variables[id].cursor = Some(cursor);
            return Ok(Some(id));
        }
        let constant = self.eat("constant");
        let ty = self.variable_type()?;
        let collation = self.after("collate", Parser::qualified_name)?;
        let not_null = self.eat("not null");
        let default = match self.eat_one(&[("default", ()), (":=", ()), ("=", ())]) {
            Some(()) => Some(self.expression_until(&[";"])?),
            None if not_null => {
                bail!(
                    NULL_VALUE_NOT_ALLOWED,
                    "variable \"{name}\" must have a default value, since it's declared NOT NULL"
                )
            }
            None => None,
        };
        let id = self.declare(&name, ty.clone());
        self.program.variables[id] = Variable {
            name,
            ty,
            collation,
            constant,
            not_null,
            default,
            cursor: None,
        };
        Ok(Some(id))
    }

    fn bound_cursor(&mut self, name: &str, scroll: Option<bool>) -> Result<BoundCursor> {
        let outer = self.scope;
        let mut parameters = Vec::new();
        self.add_name(name, None);
        if self.eat("(") {
            parameters = self.separated(|parser| {
                let name = parser.label()?;
                let ty = parser.variable_type()?;
                Ok(parser.declare(&name, ty))
            })?;
            self.expect(")")?;
        }
        self.expect_one(&[("for", ()), ("is", ())])?;
        let tokens = self.tokens_until(&[";"])?;
        let query = self.sql_of(tokens)?;
        self.scope = outer;
        Ok(BoundCursor {
            query,
            parameters,
            scroll,
        })
    }

    fn variable_type(&mut self) -> Result<VariableType> {
        let element = self.undecorated_type()?;
        let mut is_array = self.eat("array");
        while self.eat("[") {
            if !self.sees("]") {
                self.integer()?;
            }
            self.expect("]")?;
            is_array = true;
        }
        Ok(if is_array {
            VariableType::ArrayOf(Box::new(element))
        } else {
            element
        })
    }

    fn undecorated_type(&mut self) -> Result<VariableType> {
        if self.peek_variable().is_some_and(|(_, length)| {
            self.syntax_at(length) == "%" && self.syntax_at(length + 1) == "type"
        }) {
            let variable = self.variable()?;
            return self
                .expect("% type")
                .map(|()| VariableType::OfVariable(variable));
        }
        let names = self.peek_names();
        if names.is_empty() || self.syntax_at(2 * names.len() - 1) != "%" {
            return self.type_name().map(VariableType::Named);
        }
        let name = self.qualified_name()?;
        if self.eat("% rowtype") {
            return Ok(VariableType::RowOf(name));
        }
        self.expect("% type")?;
        match name.schema {
            Some(table) => Ok(VariableType::OfColumn(
                QualifiedName {
                    schema: name.database,
                    ..QualifiedName::bare(table, name.at)
                },
                name.name,
            )),
            None => bail!(SYNTAX_ERROR, "variable \"{}\" does not exist", name.name),
        }
    }
}
