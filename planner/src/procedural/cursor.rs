//! `OPEN`, `FETCH` and `MOVE`.

use lockpoint_types::{Result, Type, bail};

use super::parser::BodyParser;
use super::{CursorSource, SqlId, StatementKind as Kind, VariableId, VariableType};
use crate::ast::FetchDirection::{Absolute, Backward, Forward, Relative};

impl BodyParser<'_> {
    pub fn cursor_variable(&mut self) -> Result<VariableId> {
        let id = self.variable()?;
        let variable = &self.program.variables[id];
        match &variable.ty {
            VariableType::Known(Type::REFCURSOR) | VariableType::OfVariable(_) => Ok(id),
            VariableType::Named(name) if name.name.name == "refcursor" => Ok(id),
            _ => bail!(
                DATATYPE_MISMATCH,
                "variable \"{}\" must be of type cursor or refcursor",
                variable.name
            ),
        }
    }

    pub fn open(&mut self) -> Result<Kind> {
        let cursor = self.cursor_variable()?;
        if self.program.variables[cursor].cursor.is_some() {
            return Ok(Kind::Open {
                cursor,
                source: CursorSource::Bound(self.cursor_arguments(cursor)?),
            });
        }
        let scroll = self.eat_one(&[("scroll", true), ("no scroll", false)]);
        self.expect("for")?;
        Ok(Kind::Open {
            cursor,
            source: CursorSource::Given {
                rows: self.rows_until(";")?,
                scroll,
            },
        })
    }

    /// In the order of the cursor's parameters.
    pub fn cursor_arguments(&mut self, cursor: VariableId) -> Result<Vec<SqlId>> {
        let variables = &self.program.variables;
        let name = variables[cursor].name.clone();
        let parameters: Vec<String> = variables[cursor]
            .cursor
            .iter()
            .flat_map(|it| &it.parameters)
            .map(|it| variables[*it].name.clone())
            .collect();
        let mut arguments = vec![None; parameters.len()];
        let mut count = 0;
        if self.eat("(") {
            self.separated(|parser| {
                let named = if matches!(parser.syntax_at(1), ":=" | "=>") {
                    Some(parser.label()?)
                } else {
                    None
                };
                parser.eat_one(&[(":=", ()), ("=>", ())]);
                let position = named.map_or(Some(count), |named| {
                    parameters.iter().position(|it| *it == named)
                });
                count += 1;
                match position.and_then(|position| arguments.get_mut(position)) {
                    Some(argument @ None) => {
                        *argument = Some(parser.expression_until(&[",", ")"])?)
                    }
                    _ => bail!(
                        SYNTAX_ERROR,
                        "cursor \"{name}\" has no such argument, or it is given twice"
                    ),
                }
                Ok(())
            })?;
            self.expect(")")?;
        }
        match arguments.into_iter().collect() {
            Some(arguments) => Ok(arguments),
            None => bail!(SYNTAX_ERROR, "not enough arguments for cursor \"{name}\""),
        }
    }

    pub fn fetch(&mut self, has_targets: bool) -> Result<Kind> {
        let fixed = [
            ("next", Forward(1)),
            ("prior", Backward(1)),
            ("first", Absolute(1)),
            ("last", Absolute(-1)),
        ];
        let all = [
            ("all", Forward(i64::MAX)),
            ("forward all", Forward(i64::MAX)),
            ("backward all", Backward(i64::MAX)),
        ];
        let counted = [
            ("absolute", Absolute(1)),
            ("relative", Relative(1)),
            ("forward", Forward(1)),
            ("backward", Backward(1)),
        ];
        let names_cursor = |parser: &Self| {
            parser
                .peek_variable()
                .is_some_and(|(_, length)| matches!(parser.syntax_at(length), "into" | ";"))
        };
        let (direction, count) = match self.eat_one(&fixed).or_else(|| self.eat_one(&all)) {
            Some(direction) => (direction, None),
            None => {
                let direction = self.eat_one(&counted).unwrap_or(Forward(1));
                let is_bare = names_cursor(self) || self.sees("from") || self.sees("in");
                (
                    direction,
                    if is_bare {
                        None
                    } else {
                        Some(self.expression_until(&["from", "in"])?)
                    },
                )
            }
        };
        self.eat_one(&[("from", ()), ("in", ())]);
        let cursor = self.cursor_variable()?;
        let mut into = Vec::new();
        if has_targets {
            if matches!(direction, Forward(rows) | Backward(rows) if rows > 1 || count.is_some()) {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "FETCH statement cannot return multiple rows"
                );
            }
            self.expect("into")?;
            into = self.targets()?;
        }
        Ok(Kind::Fetch {
            cursor,
            direction,
            count,
            into,
        })
    }
}
