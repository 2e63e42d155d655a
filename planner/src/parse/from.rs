//! The items of a `FROM` clause: tables, subqueries, functions and joins.

use lockpoint_types::{Error, Result};

use super::name::{is_column_name, is_label};
use super::parser::Parser;
use crate::ast::{
    Alias, Expr, ExprKind, FromFunction, FromItem, Join, JoinCondition, JoinKind, Sample,
    TableName, TypedColumn,
};

const JOIN_KINDS: &[(&str, JoinKind)] = &[
    ("join", JoinKind::Inner),
    ("inner join", JoinKind::Inner),
    ("left join", JoinKind::Left),
    ("left outer join", JoinKind::Left),
    ("right join", JoinKind::Right),
    ("right outer join", JoinKind::Right),
    ("full join", JoinKind::Full),
    ("full outer join", JoinKind::Full),
];

impl Parser<'_> {
    pub(super) fn table_reference(&mut self) -> Result<FromItem> {
        self.nested(|parser| {
            let mut left = parser.table_primary()?;
            while matches!(
                parser.syntax(),
                "join" | "inner" | "left" | "right" | "full" | "cross" | "natural"
            ) {
                left = FromItem::Join(Box::new(parser.join(left)?));
                parser.deepen()?;
            }
            Ok(left)
        })
    }

    fn join(&mut self, left: FromItem) -> Result<Join> {
        let (kind, right, condition) = if self.eat("cross join") {
            (JoinKind::Inner, self.table_primary()?, JoinCondition::Cross)
        } else if self.eat("natural") {
            (
                self.expect_one(JOIN_KINDS)?,
                self.table_primary()?,
                JoinCondition::Natural,
            )
        } else {
            // The right side may itself be a join: `a JOIN b JOIN c ON x ON y`.
            let kind = self.expect_one(JOIN_KINDS)?;
            let right = self.table_reference()?;
            let condition = if self.eat("using") {
                JoinCondition::Using {
                    columns: self.tuple(Self::ident)?,
                    alias: self.after("as", Self::name)?,
                }
            } else {
                JoinCondition::On(self.expression_after("on")?)
            };
            (kind, right, condition)
        };
        Ok(Join {
            kind,
            left,
            right,
            condition,
            alias: None,
        })
    }

    fn table_primary(&mut self) -> Result<FromItem> {
        if let Some(label) = self.source_label() {
            let item = Box::new(self.nested(Self::table_primary)?);
            return Ok(FromItem::Labelled { label, item });
        }
        let lateral = self.eat("lateral");
        if self.sees_parenthesized_query() {
            let query = self.subquery()?;
            return Ok(FromItem::Subquery {
                query,
                alias: self.alias()?,
                lateral,
            });
        }
        if self.sees("(") && !lateral {
            self.advance();
            let FromItem::Join(mut join) = self.table_reference()? else {
                return Err(self.unexpected());
            };
            if join.alias.is_some() {
                return Err(self.unexpected());
            }
            self.expect(")")?;
            join.alias = self.alias()?;
            return Ok(FromItem::Join(join));
        }
        if lateral || self.sees("rows from") || self.sees_table_function() {
            return self.table_functions();
        }
        let TableName { name, only } = self.table_name()?;
        let item = FromItem::Table {
            name,
            only,
            alias: self.alias()?,
        };
        let Some(method) = self.after("tablesample", Self::function_name)? else {
            return Ok(item);
        };
        let args = self.tuple(Self::expression)?;
        let seed = self.after("repeatable", |parser| {
            parser.parenthesized(Self::expression)
        })?;
        Ok(FromItem::Sampled {
            table: Box::new(item),
            sample: Box::new(Sample { method, args, seed }),
        })
    }

    fn sees_table_function(&self) -> bool {
        let mut last = 0;
        while self.syntax_at(last + 1) == "." {
            last += 2;
        }
        let is_value_keyword = is_label(self.peek()) && !is_column_name(self.peek());
        !self.sees("only") && (self.syntax_at(last + 1) == "(" || is_value_keyword)
    }

    fn table_functions(&mut self) -> Result<FromItem> {
        let rows_from = self.eat("rows from");
        let mut functions = if rows_from {
            self.tuple(|parser| {
                let call = parser.table_function()?;
                let columns = parser.after("as", |parser| parser.tuple(Self::typed_column))?;
                Ok(FromFunction {
                    call,
                    columns: columns.unwrap_or_default(),
                })
            })?
        } else {
            vec![FromFunction {
                call: self.table_function()?,
                columns: Vec::new(),
            }]
        };
        let ordinality = self.eat("with ordinality");

        // A column definition list differs from a list of aliases in its second token.
        let name_ahead = usize::from(self.sees("as"));
        let list_ahead = name_ahead + usize::from(is_column_name(self.peek_at(name_ahead)));
        if list_ahead == 0
            || self.syntax_at(list_ahead) != "("
            || matches!(self.syntax_at(list_ahead + 2), "," | ")")
        {
            return Ok(FromItem::Functions {
                functions,
                rows_from,
                ordinality,
                alias: self.alias()?,
            });
        }
        self.eat("as");
        let at = self.at();
        let alias = if self.sees("(") {
            None
        } else {
            Some(Alias {
                name: self.name()?,
                columns: Vec::new(),
                at,
            })
        };
        let fault = match functions.as_mut_slice() {
            [_] if ordinality => "WITH ORDINALITY cannot be used with a column definition list",
            [function] if function.columns.is_empty() => {
                function.columns = self.tuple(Self::typed_column)?;
                return Ok(FromItem::Functions {
                    functions,
                    rows_from,
                    ordinality,
                    alias,
                });
            }
            [_] => "multiple column definition lists are not allowed for the same function",
            _ => "ROWS FROM() with multiple functions cannot have a column definition list",
        };
        Err(Error::syntax(fault).at(at))
    }

    fn table_function(&mut self) -> Result<Expr> {
        let at = self.at();
        if self.reference().is_some() {
            return self.primary();
        }
        if let Some(kind) = self.special_call()? {
            return Ok(Expr { kind, at });
        }
        let name = self.function_name()?;
        let call = self.call(name)?;
        if call.over.is_some() || call.filter.is_some() || call.within_group {
            return Err(Error::syntax(
                "a function in FROM cannot have OVER, FILTER or WITHIN GROUP",
            )
            .at(at));
        }
        Ok(Expr {
            kind: ExprKind::Function(call),
            at,
        })
    }

    pub(super) fn typed_column(&mut self) -> Result<TypedColumn> {
        Ok(TypedColumn {
            name: self.ident()?,
            ty: self.type_name()?,
            collation: self.after("collate", Self::qualified_name)?,
        })
    }

    fn alias(&mut self) -> Result<Option<Alias>> {
        if !self.eat("as") && !is_column_name(self.peek()) {
            return Ok(None);
        }
        Ok(Some(Alias {
            at: self.at(),
            name: self.name()?,
            columns: self.optional_tuple(Self::name)?,
        }))
    }
}
