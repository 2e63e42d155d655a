//! Locks that the client takes, gives up and declares by hand. A row is named by its primary key, as text.

use std::rc::Rc;

use lockpoint_planner::catalog::{Extent, Privilege};
use lockpoint_planner::parse;
use lockpoint_txn::lock::{ESCALATE_BY, Mode};
use lockpoint_txn::{Keyspace, LockOrder, LockSet, Node, RowId, RowMode, TableMode};
use lockpoint_types::{Array, Error, Result, Value, bail, builtins, error, io};

use crate::context::Context;
use crate::lock_text::sql_error;
use crate::operator::write;
use crate::table::Table;

builtins! {
    pub const FUNCTIONS(call);

    volatile fn acquire(relation: text, key: text, mode: text) -> void { acquire(Context::of(call.env)?, relation, key, mode) }
    volatile fn release(relation: text, key: text) -> void {
        let cx = Context::of(call.env)?;
        let RowName { keyspace, key, .. } = row_name(cx, &open(cx, relation, TableMode::AccessShare)?, key, TableMode::AccessShare)?;
        cx.transaction().release(keyspace, &key).map_err(|error| sql_error(&cx.catalog(), error))
    }
    volatile fn downgrade(relation: text, key: text) -> void {
        let cx = Context::of(call.env)?;
        let RowName { keyspace, key, .. } = row_name(cx, &open(cx, relation, TableMode::AccessShare)?, key, TableMode::AccessShare)?;
        cx.transaction().downgrade(keyspace, &key).map_err(|error| sql_error(&cx.catalog(), error))
    }
    volatile fn declare(reads: text_array, writes: text_array) -> void { declare(Context::of(call.env)?, reads, writes) }
}

fn acquire(cx: &Context, relation: &str, key: &str, mode: &str) -> Result<()> {
    let name = |mode| Mode::Row(mode).name();
    let Some(mode) = RowMode::ALL
        .into_iter()
        .find(|known| name(*known).eq_ignore_ascii_case(mode))
    else {
        let error = error!(INVALID_PARAMETER_VALUE, "unrecognized lock mode \"{mode}\"");
        return Err(error.hint(format!(
            "The modes are {}.",
            RowMode::ALL.map(name).join(", ")
        )));
    };
    let transaction = cx.transaction();
    let named = open(cx, relation, table_mode(mode))?;
    let RowName {
        table,
        keyspace,
        key,
    } = row_name(cx, &named, key, table_mode(mode))?;
    let parent = if transaction.capabilities().lock_order == LockOrder::ParentFirst {
        write::parent_of(cx, &table, &key)?
    } else {
        None
    };
    let node = Node {
        keyspace,
        key: &key,
        parent: parent.as_deref(),
    };
    cx.acquire(transaction.acquire_key(node, mode))
}

fn declare(cx: &Context, reads: &Array, writes: &Array) -> Result<()> {
    if reads.elements().len() + writes.elements().len() > ESCALATE_BY {
        return Err(error!(
            PROGRAM_LIMIT_EXCEEDED,
            "a lock set cannot have more than {ESCALATE_BY} items"
        )
        .hint("Declare the whole table."));
    }
    let mut set = LockSet::default();
    // A declared write may turn out to be an insert or a delete.
    for (items, mode) in [(writes, RowMode::KeyExclusive), (reads, RowMode::Shared)] {
        for item in items.elements() {
            cx.check_interrupts()?;
            let Some(item) = item.as_str() else {
                bail!(NULL_VALUE_NOT_ALLOWED, "a lock set cannot hold a null")
            };
            let (relation, key) = split_unquoted(item, ':');
            let table = open(cx, relation, table_mode(mode))?;
            if let Some(key) = key {
                let row = row_name(cx, &table, key, table_mode(mode))?;
                set.add_key(row.keyspace, &row.key, mode);
                continue;
            }
            set.add_table(table.oid(), mode);
            for descendant in cx.catalog().descendants(table.oid()) {
                cx.lock_relation(descendant.oid, table_mode(mode))?;
                set.add_table(descendant.oid, mode);
            }
        }
    }
    cx.acquire(cx.transaction().declare(set))
}

/// How a statement that locks rows in this mode locks their table.
fn table_mode(mode: RowMode) -> TableMode {
    if mode >= RowMode::Exclusive {
        TableMode::RowExclusive
    } else {
        TableMode::AccessShare
    }
}

fn open(cx: &Context, name: &str, mode: TableMode) -> Result<Rc<Table>> {
    if mode == TableMode::RowExclusive {
        cx.check_writable("a request for an exclusive lock")?;
    }
    let parsed = parse::qualified_name(name)
        .map_err(|_| error!(INVALID_NAME, "invalid table name \"{name}\""))?;
    let find = || {
        cx.with_planner(|context| context.relation(&parsed).map(|it| it.oid))
            .map_err(Error::without_position)
    };
    loop {
        let oid = find()?;
        let needed = if mode == TableMode::RowExclusive {
            Privilege::Update
        } else {
            Privilege::Select
        };
        cx.require(&[needed], oid, &Extent::Whole)?;
        cx.lock_relation(oid, mode)?;
        if find()? == oid {
            if cx.catalog().relation(oid).is_none_or(|it| {
                (it.storage == 0 && !it.is_partitioned()) || it.as_index().is_some()
            }) {
                bail!(WRONG_OBJECT_TYPE, "\"{name}\" is not a table");
            }
            return Table::open(cx, oid);
        }
    }
}

/// The name under which a row is locked, and the table or partition that holds it.
struct RowName {
    table: Rc<Table>,
    keyspace: Keyspace,
    key: Vec<u8>,
}

/// A key of several columns is written as `lockpoint.locks` shows it, `(1,'a')`, with or without the parentheses.
fn row_name(cx: &Context, table: &Rc<Table>, text: &str, mode: TableMode) -> Result<RowName> {
    let Some(primary) = table.primary_index() else {
        return Err(error!(
            INVALID_PARAMETER_VALUE,
            "table \"{}\" has no primary key", table.relation.name
        )
        .hint("A row is locked under its primary key."));
    };
    let positions: Vec<_> = primary.columns().flatten().collect();
    let fields = if positions.len() == 1 {
        vec![text.to_owned()]
    } else {
        fields_of(text)
    };
    if fields.len() != positions.len() {
        let name = &table.relation.name;
        let wanted = positions.len();
        bail!(
            INVALID_PARAMETER_VALUE,
            "the primary key of \"{name}\" has {wanted} columns, and \"{text}\" does not"
        );
    }
    let mut row = vec![Value::Null; table.relation.columns.len()];
    for (position, field) in positions.into_iter().zip(fields) {
        let column = &table.relation.columns[position];
        row[position] = io::parse_text(&field, column.ty, column.typmod, cx)?;
    }
    let member = write::route(cx, table, &row, mode)?;
    let (keyspace, key) = member.table.lock_name(cx, RowId(0), &member.inward(row))?;
    Ok(RowName {
        table: member.table,
        keyspace,
        key,
    })
}

fn fields_of(text: &str) -> Vec<String> {
    let text = text.trim();
    let mut rest = Some(
        text.strip_prefix('(')
            .and_then(|inner| inner.strip_suffix(')'))
            .unwrap_or(text),
    );
    let next = || {
        let field;
        (field, rest) = split_unquoted(rest?, ',');
        let field = field.trim();
        let unquote = |quote: &str| {
            Some(
                field
                    .strip_prefix(quote)?
                    .strip_suffix(quote)?
                    .replace(&quote.repeat(2), quote),
            )
        };
        Some(
            unquote("'")
                .or_else(|| unquote("\""))
                .unwrap_or_else(|| field.to_owned()),
        )
    };
    std::iter::from_fn(next).collect()
}

/// Splits at the first `separator` outside quotes, if there is one.
fn split_unquoted(text: &str, separator: char) -> (&str, Option<&str>) {
    let mut quote = None;
    let found = text.split_once(|character| {
        match quote {
            None if matches!(character, '\'' | '"') => quote = Some(character),
            Some(open) if open == character => quote = None,
            _ => {}
        }
        quote.is_none() && character == separator
    });
    found.map_or((text, None), |(first, rest)| (first, Some(rest)))
}
