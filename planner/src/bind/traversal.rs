//! `SEARCH` and `CYCLE`. Both are shorthand for further columns of a recursive query, and are spelled out as those.

use lockpoint_types::{Error, Result, bail};

use crate::ast::{
    Alias, CommonTable, Expr, ExprKind, FromItem, Ident, Operator, Query, QueryBody, Select,
    SelectItem,
};
use crate::parse;

/// The names of the columns that the clauses add, in order.
pub(super) fn added_columns(table: &CommonTable) -> Vec<&str> {
    let search = table.search.iter().map(|search| &search.sequence_column);
    let cycle = table
        .cycle
        .iter()
        .flat_map(|cycle| [&cycle.mark_column, &cycle.path_column]);
    search.chain(cycle).map(String::as_str).collect()
}

/// `columns` are the query's own.
pub(super) fn check_names(table: &CommonTable, columns: &[String]) -> Result<()> {
    let lists = table.search.iter().map(|it| ("search", &it.columns));
    for (clause, list) in lists.chain(table.cycle.iter().map(|it| ("cycle", &it.columns))) {
        for (position, Ident { name, .. }) in list.iter().enumerate() {
            if !columns.contains(name) {
                bail!(
                    SYNTAX_ERROR,
                    "{clause} column \"{name}\" not in WITH query column list"
                );
            }
            if list[..position].iter().any(|earlier| earlier.name == *name) {
                bail!(
                    DUPLICATE_COLUMN,
                    "{clause} column \"{name}\" specified more than once"
                );
            }
        }
    }
    let added = added_columns(table);
    for (position, name) in added.iter().enumerate() {
        if columns.iter().any(|column| column == name) || added[..position].contains(name) {
            bail!(
                SYNTAX_ERROR,
                "column name \"{name}\" already used in WITH query column list"
            );
        }
    }
    Ok(())
}

/// The non-recursive term, with the values that start each path.
pub(super) fn first_term(table: &CommonTable, columns: &[String], term: &Query) -> Result<Query> {
    if matches!(term.body, QueryBody::SetOperation { .. }) {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "with a SEARCH or CYCLE clause, the left side of the UNION must be a SELECT"
        );
    }
    let mut added = Vec::new();
    if let Some(search) = &table.search {
        let keys = list(&search.columns);
        let start = if search.breadth_first {
            format!("ROW(0::int8, {keys})")
        } else {
            format!("ARRAY[ROW({keys})]")
        };
        added.push(parse::expression(&start)?);
    }
    if let Some(cycle) = &table.cycle {
        added.push(case(
            parse::expression("false")?,
            &cycle.mark_value,
            &cycle.mark_default,
        ));
        added.push(parse::expression(&format!(
            "ARRAY[ROW({})]",
            list(&cycle.columns)
        ))?);
    }
    Ok(extended(table, columns, term.clone(), added, None))
}

/// The recursive term, which carries each path one step on and stops at a row that closed a cycle.
pub(super) fn next_term(table: &CommonTable, columns: &[String], term: &Query) -> Result<Query> {
    let mut term = term.clone();
    let QueryBody::Select(select) = &mut term.body else {
        bail!(
            SYNTAX_ERROR,
            "with a SEARCH or CYCLE clause, the right side of the UNION must be a SELECT"
        );
    };
    let own = select
        .from
        .iter()
        .find_map(|item| reference_name(item, &table.name.name))
        .map(str::to_owned);
    let own = own.ok_or_else(|| {
        if select.from.is_empty() {
            Error::syntax("WITH query is not recursive")
        } else {
            Error::unsupported("SEARCH or CYCLE with the recursive reference in a subquery")
        }
    })?;
    select
        .items
        .extend(added_columns(table).into_iter().map(|name| SelectItem {
            expr: column(&[&own, name]),
            alias: Some(name.to_owned()),
        }));

    let longer = |path: &str, keys| {
        parse::expression(&format!("{} || ARRAY[ROW({})]", quoted(path), list(keys)))
    };
    let mut added = Vec::new();
    let mut filter = None;
    if let Some(search) = &table.search {
        let sequence = &search.sequence_column;
        let keys = &search.columns;
        added.push(if search.breadth_first {
            parse::expression(&format!(
                "ROW(({}).f1 + 1, {})",
                quoted(sequence),
                list(keys)
            ))?
        } else {
            longer(sequence, keys)?
        });
    }
    if let Some(cycle) = &table.cycle {
        let is_seen = format!(
            "ROW({}) = ANY ({})",
            list(&cycle.columns),
            quoted(&cycle.path_column)
        );
        added.push(case(
            parse::expression(&is_seen)?,
            &cycle.mark_value,
            &cycle.mark_default,
        ));
        added.push(longer(&cycle.path_column, &cycle.columns)?);
        let left = Some(Box::new(column(&[&cycle.mark_column])));
        let right = Box::new(cycle.mark_value.clone());
        filter = Some(Expr {
            kind: ExprKind::Operator {
                operator: Operator::new("<>"),
                left,
                right,
            },
            at: term.at,
        });
    }
    Ok(extended(table, columns, term, added, filter))
}

/// `SELECT columns, added FROM (term) AS name (columns) WHERE filter`.
fn extended(
    table: &CommonTable,
    columns: &[String],
    term: Query,
    added: Vec<Expr>,
    filter: Option<Expr>,
) -> Query {
    let own = columns.iter().map(|name| SelectItem {
        expr: column(&[name]),
        alias: None,
    });
    let added = added.into_iter().zip(added_columns(table));
    let items = own
        .chain(added.map(|(expr, name)| SelectItem {
            expr,
            alias: Some(name.to_owned()),
        }))
        .collect();
    let at = term.at;
    let alias = Alias {
        name: format!("{}_step", table.name.name),
        columns: columns.to_vec(),
        at,
    };
    let from = vec![FromItem::Subquery {
        query: Box::new(term),
        alias: Some(alias),
        lateral: false,
    }];
    Query::new(
        QueryBody::Select(Box::new(Select {
            items,
            from,
            filter,
            ..Select::default()
        })),
        at,
    )
}

/// What an item of `FROM` calls the query, if it reads it.
fn reference_name<'a>(item: &'a FromItem, query: &str) -> Option<&'a str> {
    match item {
        FromItem::Table { name, alias, .. } if name.schema.is_none() && name.name == query => {
            Some(alias.as_ref().map_or(&name.name, |alias| &alias.name))
        }
        FromItem::Join(join) => {
            reference_name(&join.left, query).or_else(|| reference_name(&join.right, query))
        }
        _ => None,
    }
}

fn case(condition: Expr, then: &Expr, otherwise: &Expr) -> Expr {
    let branches = vec![(condition, then.clone())];
    let otherwise = Some(Box::new(otherwise.clone()));
    Expr {
        kind: ExprKind::Case {
            operand: None,
            branches,
            otherwise,
        },
        at: then.at,
    }
}

fn column(names: &[&str]) -> Expr {
    Expr {
        kind: ExprKind::Column(names.iter().map(|&name| name.to_owned()).collect()),
        at: 0,
    }
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn list(columns: &[Ident]) -> String {
    columns
        .iter()
        .map(|column| quoted(&column.name))
        .collect::<Vec<_>>()
        .join(", ")
}
