//! From a typed tree back to SQL, laid out as PostgreSQL's `pg_get_expr` and `pg_get_viewdef` do it.
//!
//! Binding the text again gives an equivalent tree: constants carry their types, implicit casts of arguments are
//! spelled out, and `*` is expanded. Names are read from the context's catalog by OID and qualified unless its search
//! path finds them, so printing an old tree under a new catalog follows renames.

mod call;
mod constant;
mod definition;
mod expr;
mod from;
mod names;
mod query;
mod routine;

use std::collections::HashMap;

use lockpoint_types::Result;
use lockpoint_types::identifier::quote;

pub use self::definition::Definitions;
pub use self::routine::body;
use crate::Context;
use crate::bind::Place;
use crate::catalog::{Function, Relation};
use crate::tree::{Aggregate, Cte, Expr, Query, Slot, Window, WindowCall};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parentheses {
    /// Around every operator, as definitions are stored and dumped.
    Always,
    /// PostgreSQL's `pretty`.
    WhereNeeded,
}

pub fn expression(cx: Context, expr: &Expr, place: Place) -> Result<String> {
    expression_with(cx, expr, place, Parentheses::Always)
}

pub fn query(cx: Context, query: &Query) -> Result<String> {
    query_with(cx, query, Parentheses::Always)
}

pub fn expression_with(
    cx: Context,
    expr: &Expr,
    place: Place,
    parentheses: Parentheses,
) -> Result<String> {
    let mut printer = Printer::new(cx, parentheses);
    match place {
        Place::Default | Place::DomainCheck(..) | Place::ExecuteParameter => {}
        Place::TriggerCondition(table) => {
            printer.add_row(table, Some("new"), 0);
            printer.add_row(table, Some("old"), table.columns.len());
        }
        Place::Check(table)
        | Place::Generated(table)
        | Place::IndexKey(table)
        | Place::IndexPredicate(table)
        | Place::Transform(table)
        | Place::CopyFilter(table) => printer.add_row(table, None, 0),
    }
    printer.expr(expr::without_implicit_casts(expr))?;
    Ok(printer.out)
}

pub fn query_with(cx: Context, query: &Query, parentheses: Parentheses) -> Result<String> {
    let mut printer = Printer::new(cx, parentheses);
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
    },
    /// The marker of the source with this name.
    Marker(String),
    /// An output column, seen from its own query's `ORDER BY` or `DISTINCT ON`.
    Output {
        number: usize,
        target: Option<&'a Expr>,
    },
    Aggregate(&'a Aggregate),
    Window(&'a Window, &'a WindowCall),
    Grouping(Vec<&'a Expr>),
}

/// How far the clauses of a query are indented from what encloses it.
const INDENT: i32 = 8;

struct Printer<'a> {
    cx: Context<'a>,
    pretty: bool,
    out: String,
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
    /// For a stored expression: the name and the slots of each row that it can read whole.
    rows: Vec<(String, Vec<Slot>)>,
    /// The function whose parameters are to be printed by name.
    function: Option<&'a Function>,
    /// Whether anything can refer to the columns of the query being printed by their names.
    names_matter: bool,
}

impl<'a> Printer<'a> {
    fn new(cx: Context<'a>, parentheses: Parentheses) -> Self {
        let (slots, origins) = (HashMap::new(), HashMap::new());
        let pretty = parentheses == Parentheses::WhereNeeded;
        Printer {
            cx,
            pretty,
            out: String::new(),
            indent: 0,
            slots,
            origins,
            work_slots: Vec::new(),
            source_names: Vec::new(),
            common_tables: Vec::new(),
            rows: Vec::new(),
            function: None,
            names_matter: true,
        }
    }

    fn add_row(&mut self, table: &Relation, name: Option<&str>, first_slot: usize) {
        let slot = |position: usize| Slot((first_slot + position) as u32);
        for (position, column) in table.live_columns() {
            self.slots.insert(
                slot(position),
                Meaning::Column {
                    source: name.map(str::to_owned),
                    name: column.name.clone(),
                },
            );
        }
        self.rows.push((
            name.unwrap_or(&table.name).to_owned(),
            table
                .live_columns()
                .map(|(position, _)| slot(position))
                .collect(),
        ));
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
