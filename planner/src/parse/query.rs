//! Queries: `WITH`, set operations, `SELECT`, and the clauses that order, limit and lock a result.

use lockpoint_types::{Error, Result};

use super::keyword::is_bare_label;
use super::name::is_label;
use super::parser::{Parser, SelectInto};
use super::token::TokenKind;
use crate::ast::{
    CommonTable, Cycle, Direction, Distinct, Expr, ExprKind, FromItem, GroupItem, Literal,
    LockStrength, LockWait, LockingClause, NewTable, OrderItem, Persistence, Query, QueryBody,
    Search, Select, SelectItem, SetOperator, With,
};

const LOCK_STRENGTHS: &[(&str, LockStrength)] = &[
    ("for update", LockStrength::Update),
    ("for no key update", LockStrength::NoKeyUpdate),
    ("for share", LockStrength::Share),
    ("for key share", LockStrength::KeyShare),
];

/// Whether a keyword can carry a query on after a complete operand.
fn continues_query(word: &str) -> bool {
    matches!(
        word,
        "union" | "intersect" | "except" | "order" | "limit" | "offset" | "fetch" | "for"
    )
}

fn literal(literal: Literal, at: u32) -> Expr {
    Expr {
        kind: ExprKind::Literal(literal),
        at,
    }
}

fn repeated(clause: &str, at: u32) -> Error {
    Error::syntax(format!("multiple {clause} clauses not allowed")).at(at)
}

impl Parser<'_> {
    pub fn query(&mut self) -> Result<Query> {
        let with = self.with_clause()?;
        self.query_after(with)
    }

    pub(super) fn subquery(&mut self) -> Result<Box<Query>> {
        self.parenthesized(Self::query).map(Box::new)
    }

    /// Whether the next parenthesis encloses exactly a query: `((SELECT 1) UNION ...)` but not `((SELECT 1) + 1)`.
    pub(super) fn sees_parenthesized_query(&self) -> bool {
        let mut open = (0..)
            .take_while(|&ahead| self.syntax_at(ahead) == "(")
            .count();
        let starts_query = match self.syntax_at(open) {
            "select" | "with" | "table" => true,
            word => word == "values" && self.syntax_at(open + 1) == "(",
        };
        if open == 0 || !starts_query {
            return false;
        }
        // Each of the inner leading parentheses must be followed, once closed, by more of a query or by its end.
        let mut ahead = open;
        let mut depth = open;
        while open > 1 && self.peek_at(ahead).kind != TokenKind::End {
            match self.syntax_at(ahead) {
                "(" => depth += 1,
                ")" => depth -= 1,
                _ => {}
            }
            ahead += 1;
            if depth < open {
                open = depth;
                if self.syntax_at(ahead) != ")" && !continues_query(self.syntax_at(ahead)) {
                    return false;
                }
            }
        }
        true
    }

    pub(super) fn query_after(&mut self, with: Option<With>) -> Result<Query> {
        let mut query = self.unions()?;
        if with.is_some() && std::mem::replace(&mut query.with, with).is_some() {
            return Err(repeated("WITH", query.at));
        }
        let at = self.at();
        if self.eat("order by")
            && !std::mem::replace(&mut query.order_by, self.list(Self::order_item)?).is_empty()
        {
            return Err(repeated("ORDER BY", at));
        }
        let locks_first = self.locking_clauses(&mut query)?;
        self.limits(&mut query)?;
        if !locks_first {
            self.locking_clauses(&mut query)?;
        }
        if query.with_ties && query.order_by.is_empty() {
            return Err(Error::syntax(
                "WITH TIES cannot be specified without ORDER BY clause",
            ));
        }
        if query.with_ties
            && query
                .locking
                .iter()
                .any(|clause| clause.wait == LockWait::SkipLocked)
        {
            return Err(Error::syntax(
                "SKIP LOCKED and WITH TIES options cannot be used together",
            ));
        }
        Ok(query)
    }

    /// A chain of `UNION` and `EXCEPT`, which bind less tightly than `INTERSECT`.
    fn unions(&mut self) -> Result<Query> {
        let operators = [
            ("union", SetOperator::Union),
            ("except", SetOperator::Except),
        ];
        self.set_operations(&operators, Self::intersections)
    }

    fn intersections(&mut self) -> Result<Query> {
        self.set_operations(&[("intersect", SetOperator::Intersect)], Self::simple_query)
    }

    fn set_operations(
        &mut self,
        operators: &[(&str, SetOperator)],
        operand: fn(&mut Self) -> Result<Query>,
    ) -> Result<Query> {
        self.nested(|parser| {
            let mut left = operand(parser)?;
            while let Some(operator) = parser.eat_one(operators) {
                let all = parser.eat_one(&[("all", true), ("distinct", false)]) == Some(true);
                let at = left.at;
                let right = Box::new(operand(parser)?);
                left = Query::new(
                    QueryBody::SetOperation {
                        operator,
                        all,
                        left: Box::new(left),
                        right,
                    },
                    at,
                );
                parser.deepen()?;
            }
            Ok(left)
        })
    }

    fn simple_query(&mut self) -> Result<Query> {
        let at = self.at();
        if self.sees("(") {
            return self.parenthesized(Self::query);
        }
        let into = std::mem::take(&mut self.select_into);
        let mut target = None;
        let body = if self.eat("values") {
            QueryBody::Values(self.list(|parser| parser.tuple(Self::expression))?)
        } else if self.eat("table") {
            let items = vec![SelectItem {
                expr: Expr {
                    kind: ExprKind::Star(Vec::new()),
                    at,
                },
                alias: None,
            }];
            let table = self.table_name()?;
            let from = vec![FromItem::Table {
                name: table.name,
                only: table.only,
                alias: None,
            }];
            QueryBody::Select(Box::new(Select {
                items,
                from,
                ..Select::default()
            }))
        } else {
            QueryBody::Select(
                self.select(matches!(into, SelectInto::Allowed).then_some(&mut target))?,
            )
        };
        self.select_into = match (into, target) {
            (SelectInto::Found(table), _) | (_, Some(table)) => SelectInto::Found(table),
            _ => SelectInto::Refused,
        };
        Ok(Query::new(body, at))
    }

    /// `into` is where to put the target of `INTO`, if one is allowed.
    fn select(&mut self, into: Option<&mut Option<Box<NewTable>>>) -> Result<Box<Select>> {
        self.expect("select")?;
        let mut select = Box::<Select>::default();
        if self.eat("distinct on") {
            select.distinct = Some(Distinct::On(self.tuple(Self::expression)?));
        } else if self.eat_one(&[("distinct", true), ("all", false)]) == Some(true) {
            select.distinct = Some(Distinct::Rows);
        }
        let no_items = self.at_statement_end()
            || continues_query(self.syntax())
            || matches!(
                self.syntax(),
                ")" | "from"
                    | "into"
                    | "where"
                    | "group"
                    | "having"
                    | "window"
                    | "on"
                    | "returning"
            );
        if !no_items || select.distinct.is_some() {
            select.items = self.list(Self::select_item)?;
        }
        if self.sees("into") {
            let into = into.ok_or_else(|| {
                Error::syntax("SELECT ... INTO is not allowed here").at(self.at())
            })?;
            *into = Some(self.select_target()?);
        }
        select.from = self.list_after("from", Self::table_reference)?;
        select.filter = self.after("where", Self::expression)?;
        if self.eat("group by") {
            select.group_distinct =
                self.eat_one(&[("distinct", true), ("all", false)]) == Some(true);
            select.group_by = self.list(Self::group_item)?;
        }
        select.having = self.after("having", Self::expression)?;
        select.windows = self.list_after("window", |parser| {
            let name = parser.ident()?;
            parser.expect("as")?;
            Ok((name, parser.window()?))
        })?;
        Ok(select)
    }

    fn select_target(&mut self) -> Result<Box<NewTable>> {
        self.expect("into")?;
        let is_name = matches!(self.syntax_at(1), "from" | ";" | ".");
        let persistence = if is_name {
            Persistence::Permanent
        } else {
            self.persistence()
        };
        self.eat("table");
        let name = self.qualified_name()?;
        Ok(Box::new(NewTable {
            name,
            persistence,
            if_not_exists: false,
            storage_options: Vec::new(),
            on_commit: None,
        }))
    }

    pub(super) fn select_item(&mut self) -> Result<SelectItem> {
        let at = self.at();
        if self.eat("*") {
            return Ok(SelectItem {
                expr: Expr {
                    kind: ExprKind::Star(Vec::new()),
                    at,
                },
                alias: None,
            });
        }
        let expr = self.expression()?;
        let labelled = self.eat("as") || (is_label(self.peek()) && is_bare_label(self.syntax()));
        Ok(SelectItem {
            expr,
            alias: if labelled { Some(self.label()?) } else { None },
        })
    }

    fn group_item(&mut self) -> Result<GroupItem> {
        if self.eat("( )") {
            return Ok(GroupItem::Empty);
        }
        if self.eat("grouping sets") {
            return self
                .nested(|parser| parser.tuple(Self::group_item))
                .map(GroupItem::Sets);
        }
        let item = match (self.syntax(), self.syntax_at(1)) {
            ("rollup", "(") => GroupItem::Rollup,
            ("cube", "(") => GroupItem::Cube,
            _ => return self.key_expression().map(GroupItem::Expr),
        };
        self.advance();
        self.tuple(Self::expression).map(item)
    }

    pub(super) fn order_item(&mut self) -> Result<OrderItem> {
        let expr = self.key_expression()?;
        let direction = match self.descending() {
            Some(true) => Direction::Descending,
            None if self.eat("using") => Direction::Using(self.operator()?),
            _ => Direction::Ascending,
        };
        Ok(OrderItem {
            expr,
            direction,
            nulls_first: self.nulls_first(),
        })
    }

    pub(super) fn descending(&mut self) -> Option<bool> {
        self.eat_one(&[("asc", false), ("desc", true)])
    }

    pub(super) fn nulls_first(&mut self) -> Option<bool> {
        self.eat_one(&[("nulls first", true), ("nulls last", false)])
    }

    /// Returns whether there were any.
    fn locking_clauses(&mut self, query: &mut Query) -> Result<bool> {
        if !self.sees("for") || self.eat("for read only") {
            return Ok(false);
        }
        while let Some(strength) = self.eat_one(LOCK_STRENGTHS) {
            let of = self.list_after("of", Self::ident)?;
            if self.sees(".") {
                return Err(Error::syntax(
                    "a locking clause must specify unqualified relation names",
                )
                .at(self.at()));
            }
            let wait = self.eat_one(&[
                ("nowait", LockWait::NoWait),
                ("skip locked", LockWait::SkipLocked),
            ]);
            query.locking.push(LockingClause {
                strength,
                of,
                wait: wait.unwrap_or(LockWait::Block),
            });
        }
        Ok(true)
    }

    /// `LIMIT` or `FETCH`, and `OFFSET`, in either order.
    fn limits(&mut self, query: &mut Query) -> Result<()> {
        loop {
            let at = self.at();
            let (clause, earlier) = if self.eat("offset") {
                let offset = self.expression()?;
                self.eat_one(&[("row", ()), ("rows", ())]);
                ("OFFSET", query.offset.replace(offset))
            } else if self.eat("limit") {
                let limit = if self.eat("all") {
                    literal(Literal::Null, at)
                } else {
                    self.expression()?
                };
                if self.sees(",") {
                    return Err(Error::syntax("LIMIT #,# syntax is not supported")
                        .hint("Use separate LIMIT and OFFSET clauses.")
                        .at(at));
                }
                ("LIMIT", query.limit.replace(limit))
            } else if self.eat("fetch") {
                self.expect_one(&[("first", ()), ("next", ())])?;
                let counted = !matches!(self.syntax(), "row" | "rows");
                let limit = if counted {
                    self.restricted_expression()?
                } else {
                    literal(Literal::Integer(1), at)
                };
                self.expect_one(&[("row", ()), ("rows", ())])?;
                query.with_ties = self.expect_one(&[("only", false), ("with ties", true)])?;
                ("LIMIT", query.limit.replace(limit))
            } else {
                return Ok(());
            };
            if earlier.is_some() {
                return Err(repeated(clause, at));
            }
        }
    }

    pub(super) fn with_clause(&mut self) -> Result<Option<With>> {
        if !self.eat("with") {
            return Ok(None);
        }
        let into = std::mem::take(&mut self.select_into);
        let recursive = self.eat("recursive");
        let tables = self.nested(|parser| parser.list(Self::common_table))?;
        self.select_into = into;
        Ok(Some(With { recursive, tables }))
    }

    fn common_table(&mut self) -> Result<CommonTable> {
        let name = self.ident()?;
        let columns = self.optional_tuple(Self::name)?;
        self.expect("as")?;
        let materialized = self.eat_one(&[("materialized", true), ("not materialized", false)]);
        let body = self.parenthesized(Self::dml)?;
        let search = self.after("search", |parser| {
            let breadth_first =
                parser.expect_one(&[("breadth first by", true), ("depth first by", false)])?;
            let columns = parser.list(Self::ident)?;
            parser.expect("set")?;
            Ok(Search {
                breadth_first,
                columns,
                sequence_column: parser.name()?,
            })
        })?;
        Ok(CommonTable {
            name,
            columns,
            materialized,
            body,
            search,
            cycle: self.after("cycle", Self::cycle)?,
        })
    }

    fn cycle(&mut self) -> Result<Box<Cycle>> {
        let columns = self.list(Self::ident)?;
        self.expect("set")?;
        let at = self.at();
        let mark_column = self.name()?;
        let (mark_value, mark_default) = match self.after("to", Self::primary)? {
            Some(value) => (value, self.expect("default").and_then(|()| self.primary())?),
            None => (
                literal(Literal::Bool(true), at),
                literal(Literal::Bool(false), at),
            ),
        };
        self.expect("using")?;
        Ok(Box::new(Cycle {
            columns,
            mark_column,
            mark_value,
            mark_default,
            path_column: self.name()?,
        }))
    }
}
