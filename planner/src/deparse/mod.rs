//! From a typed tree back to SQL, laid out as PostgreSQL's `pg_get_expr` and `pg_get_viewdef` do it.
//!
//! Binding the text again gives an equivalent tree: constants carry their types, implicit casts of arguments are
//! spelled out, and `*` is expanded. Names are qualified unless the context's search path finds them.
//!
//! The same walk makes [stored SQL](crate::stored), with identities where a reader is given names.

mod call;
mod constant;
mod definition;
mod expr;
mod from;
mod join;
mod json;
mod modify;
mod names;
mod partition;
mod query;
mod routine;
mod rule;
mod statistics;
mod stored;

use std::collections::HashMap;

use lockpoint_types::identifier::quote;
use lockpoint_types::{PostgresVersion, Result, Type};

pub use self::definition::Definitions;
pub use self::stored::{store_expression, store_query, store_rule_action};
use crate::Context;
use crate::bind::Place;
use crate::catalog::{Function, Relation};
use crate::stored::{ColumnId, OWN_ROW};
use crate::tree::{Aggregate, Body, Cte, Expr, From, Query, Slot, Window, WindowCall};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parentheses {
    /// Around every operator, as definitions are stored and dumped.
    Always,
    /// PostgreSQL's `pretty`.
    WhereNeeded,
}

/// An expression's text, with every operator in parentheses.
pub fn expression(cx: Context, expr: &Expr, place: Place) -> Result<String> {
    expression_with(cx, expr, place, Parentheses::Always)
}

/// An expression's text, in which names are qualified as far as the search path requires.
pub(crate) fn expression_with(
    cx: Context,
    expr: &Expr,
    place: Place,
    parentheses: Parentheses,
) -> Result<String> {
    let mut printer = Printer::new(cx, parentheses);
    printer.placed(expr, place)?;
    Ok(printer.out)
}

/// A query's text, laid out as `pg_get_viewdef` shows it.
pub(crate) fn query_with(cx: Context, query: &Query, parentheses: Parentheses) -> Result<String> {
    let mut printer = Printer::new(cx, parentheses);
    if let Body::Select(select) = &query.body
        && let [From::Source(_)] = select.from[..]
        && cx.postgres() >= PostgresVersion::V16
    {
        printer.single_source_query = Some(query);
    }
    printer.query(query, None)?;
    Ok(printer.out)
}

/// What to print where a slot is read.
#[derive(Clone)]
enum Meaning<'a> {
    /// A column, with its source's name unless there is only one row in sight.
    Column {
        source: Option<String>,
        name: String,
        /// The number of its source, and what stored SQL knows it by.
        number: u32,
        id: ColumnId,
    },
    /// The marker of a source.
    Marker {
        name: String,
        number: u32,
    },
    /// An output column, seen from its own query's `ORDER BY` or `DISTINCT ON`.
    Output {
        number: usize,
        target: Option<&'a Expr>,
    },
    Aggregate(&'a Aggregate),
    Window(&'a Window, &'a WindowCall),
    Grouping(Vec<&'a Expr>),
}

/// A row that a stored expression can read whole.
struct OwnRow {
    name: String,
    number: u32,
    ty: Option<Type>,
    slots: Vec<Slot>,
}

/// How far the clauses of a query are indented from what encloses it.
const INDENT: i32 = 8;

/// Whether anything can refer to a query's columns by their names.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ColumnNames {
    Visible,
    Unused,
}

/// Which operand of an operator or a join is being printed. Both group to the left.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Left,
    Right,
}

struct Printer<'a> {
    cx: Context<'a>,
    pretty: bool,
    out: String,
    /// Present while it makes stored SQL; `out` then holds the syntax since the last identity.
    draft: Option<stored::Draft>,
    source_count: u32,
    indent: i32,
    slots: HashMap<Slot, Meaning<'a>>,
    /// The expression behind each output column of a subquery, for the names of an anonymous record's fields.
    origins: HashMap<Slot, &'a Expr>,
    /// The columns of work tables that such subqueries read.
    work_slots: Vec<Slot>,
    /// The names of the sources of the enclosing queries, none of which a new source may hide.
    source_names: Vec<String>,
    /// The queries of the enclosing `WITH` clauses.
    common_tables: Vec<&'a Cte>,
    rows: Vec<OwnRow>,
    /// The table of a policy, whose name its columns need inside a subquery.
    outer_table: Option<String>,
    /// The function whose parameters are to be printed by name.
    function: Option<&'a Function>,
    /// Of the query being printed.
    column_names: ColumnNames,
    /// The query being printed, if its columns go without the name of its one source.
    single_source_query: Option<&'a Query>,
}

impl<'a> Printer<'a> {
    fn new(cx: Context<'a>, parentheses: Parentheses) -> Self {
        let slots = HashMap::new();
        let origins = HashMap::new();
        let pretty = parentheses == Parentheses::WhereNeeded;
        Printer {
            cx,
            pretty,
            out: String::new(),
            draft: None,
            source_count: 0,
            indent: 0,
            slots,
            origins,
            work_slots: Vec::new(),
            source_names: Vec::new(),
            common_tables: Vec::new(),
            rows: Vec::new(),
            outer_table: None,
            function: None,
            column_names: ColumnNames::Visible,
            single_source_query: None,
        }
    }

    fn placed(&mut self, expr: &'a Expr, place: Place) -> Result<()> {
        match place {
            Place::Default
            | Place::DomainCheck(..)
            | Place::ExecuteParameter
            | Place::PartitionBound => {}
            Place::TriggerCondition(table) | Place::RuleCondition(table, _) => {
                self.add_new_and_old(table)
            }
            Place::Policy(table) => {
                self.add_row(table, None);
                self.source_names.push(table.name.clone());
                self.outer_table = Some(table.name.clone());
            }
            Place::Check(table)
            | Place::Generated(table)
            | Place::IndexKey(table)
            | Place::IndexPredicate(table)
            | Place::Transform(table)
            | Place::CopyFilter(table) => self.add_row(table, None),
        }
        self.expr(expr::without_implicit_casts(expr))
    }

    fn add_new_and_old(&mut self, table: &Relation) {
        for name in ["new", "old"] {
            self.add_row(table, Some(name));
            self.source_names.push(name.to_owned());
        }
    }

    /// Its slots follow those of the rows before it.
    fn add_row(&mut self, table: &Relation, name: Option<&str>) {
        let number = OWN_ROW + self.rows.len() as u32;
        let first_slot = self.rows.len() * table.columns.len();
        let mut slots = Vec::new();
        for (position, column) in table.live_columns() {
            let slot = Slot((first_slot + position) as u32);
            let id = ColumnId::of(table, position);
            self.slots.insert(
                slot,
                Meaning::Column {
                    source: name.map(str::to_owned),
                    name: column.name.clone(),
                    number,
                    id,
                },
            );
            slots.push(slot);
        }
        let name = name.unwrap_or(&table.name).to_owned();
        self.rows.push(OwnRow {
            name,
            number,
            ty: table.row_type.map(|row| row.ty),
            slots,
        });
        self.source_count = number + 1;
    }

    fn cast_to(&mut self, ty: Type, typmod: i32) {
        self.write("::");
        self.type_name(ty, typmod);
    }

    fn write(&mut self, text: &str) {
        self.out.push_str(text);
    }

    fn name(&mut self, name: &str) {
        self.out.push_str(&quote(name));
    }

    /// Starts a line, `offset` columns from the current indentation.
    fn line(&mut self, offset: i32, text: &str) {
        self.out.truncate(self.out.trim_end_matches(' ').len());
        if self.is_storing() {
            self.out.push(' ');
            return self.write(text);
        }
        self.out.push('\n');
        // Bounded, so that the text of a deep query does not grow with the square of its depth.
        self.out.extend(std::iter::repeat_n(
            ' ',
            (self.indent + offset).clamp(0, 80) as usize,
        ));
        self.write(text);
    }

    fn separated<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        separator: &str,
        mut print: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        for (position, item) in items.into_iter().enumerate() {
            self.write(if position == 0 { "" } else { separator });
            print(self, item)?;
        }
        Ok(())
    }

    fn between(
        &mut self,
        open: &str,
        close: &str,
        print: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.write(open);
        print(self)?;
        self.write(close);
        Ok(())
    }

    fn parenthesized_if(
        &mut self,
        condition: bool,
        print: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if condition {
            self.between("(", ")", print)
        } else {
            print(self)
        }
    }
}
