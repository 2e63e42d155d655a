//! The objects that a view or a stored expression needs, so that they are not dropped from under it.

use std::collections::BTreeSet;

use lockpoint_types::{Oid, Type, TypeCatalog, Value};

use crate::catalog::{Address, Catalog, ConstraintKind, FIRST_USER_OID};
use crate::tree::{
    Body, Call, Callee, Child, Expr, ExprKind, From, Query, SlotSet, Source, SourceKind,
};

/// What a query names itself: a view, but not the tables beneath that view.
pub fn query_dependencies(catalog: &Catalog, query: &Query) -> Vec<Address> {
    let mut query = query.clone();
    empty_views(&mut query);
    let (mut read, mut found) = (SlotSet::default(), BTreeSet::new());
    Child::Query(&query).add_read_slots(&mut read);
    Child::Query(&query).walk(&mut |part| match part {
        Child::Expr(expr) => add_objects(catalog, expr, &mut found),
        Child::Query(query) => {
            found.extend(
                aggregate_calls(query)
                    .filter_map(|call| provider(catalog, call))
                    .map(Address::whole),
            );
            query
                .from()
                .iter()
                .flat_map(From::sources)
                .for_each(|it| add_source(catalog, query, it, &read, &mut found));
        }
    });
    found
        .into_iter()
        .filter(|address| address.oid >= FIRST_USER_OID)
        .collect()
}

/// For an expression bound in a [`super::Place`]. `row` is the OID and the width of that place's relation.
pub fn expression_dependencies(
    catalog: &Catalog,
    expr: &Expr,
    row: Option<(Oid, usize)>,
) -> Vec<Address> {
    let mut found = BTreeSet::new();
    Child::Expr(expr).walk(&mut |part| {
        if let Child::Expr(expr) = part {
            add_objects(catalog, expr, &mut found);
            found.extend(
                row.zip(expr.as_column())
                    .map(|((oid, width), slot)| Address::column(oid, slot.index() % width)),
            );
        }
    });
    found
        .into_iter()
        .filter(|address| address.oid >= FIRST_USER_OID)
        .collect()
}

/// The column behind a field of a composite type.
fn field_address(catalog: &Catalog, ty: Type, field: usize) -> Option<Address> {
    let relation = catalog.relation_of_type(catalog.base_type(ty))?;
    relation
        .live_columns()
        .nth(field)
        .map(|(position, _)| Address::column(relation.oid, position))
}

/// The primary key that lets a grouped query read other columns of its table.
fn grouping_key(catalog: &Catalog, query: &Query, source: &Source) -> Option<Address> {
    let (Body::Select(select), SourceKind::Relation { relation, .. }) = (&query.body, &source.kind)
    else {
        return None;
    };
    select
        .grouping
        .as_ref()?
        .dependent_columns
        .iter()
        .find(|&&slot| source.slots().any(|own| own == slot))?;
    let key = catalog
        .constraints(relation.oid)
        .find(|it| matches!(it.kind, ConstraintKind::PrimaryKey { .. }))?;
    Some(Address::whole(key.oid))
}

fn add_source(
    catalog: &Catalog,
    query: &Query,
    source: &Source,
    read: &SlotSet,
    found: &mut BTreeSet<Address>,
) {
    let relation = match &source.kind {
        SourceKind::Relation { relation, .. }
        | SourceKind::Subquery {
            view: Some(relation),
            ..
        } => relation,
        SourceKind::Functions { functions, .. } => {
            // The stored text names a function's columns by position, so it needs them all.
            for relation in functions
                .iter()
                .filter_map(|function| catalog.relation_of_type(function.call.ty))
            {
                found.extend(
                    relation
                        .live_columns()
                        .map(|(position, _)| Address::column(relation.oid, position)),
                );
            }
            return;
        }
        _ => return,
    };
    let columns = source
        .columns
        .iter()
        .enumerate()
        .filter(|(_, column)| read.contains(column.slot));
    found.extend(columns.map(|(position, _)| Address::column(relation.oid, position)));
    found.insert(Address::whole(relation.oid));
    found.extend(grouping_key(catalog, query, source));
}

fn add_objects(catalog: &Catalog, expr: &Expr, found: &mut BTreeSet<Address>) {
    let of_type = |ty: Type| match ty.extension() {
        Some(name) => catalog.extension_named(name).map(|extension| extension.oid),
        None => catalog.type_definer(ty).map(|object| object.oid()),
    };
    let needed = match &expr.kind {
        ExprKind::Const(Value::Oid(oid)) if expr.ty.is_reg() => catalog.object(*oid).map(|_| *oid),
        ExprKind::Const(_)
        | ExprKind::Cast { .. }
        | ExprKind::Array { .. }
        | ExprKind::Row { .. } => of_type(expr.ty),
        ExprKind::Collate(_) => Some(expr.collation),
        ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. } => {
            provider(catalog, call)
        }
        _ => None,
    };
    found.extend(
        needed
            .into_iter()
            .chain(needed_cast(catalog, expr))
            .map(Address::whole),
    );
    if let ExprKind::Field { record, position } = &expr.kind {
        found.extend(field_address(catalog, record.ty, *position));
    }
}

/// The function itself, or the extension that brings it.
fn provider(catalog: &Catalog, call: &Call) -> Option<Oid> {
    match &call.callee {
        Callee::User(function) => Some(function.oid),
        Callee::Builtin(builtin) => catalog
            .extension_named(builtin.extension?)
            .map(|extension| extension.oid),
    }
}

/// The user's cast without which a conversion would fail, or mean something else, when its text is read again.
fn needed_cast(catalog: &Catalog, expr: &Expr) -> Option<Oid> {
    let ExprKind::Cast { operand, .. } = &expr.kind else {
        return None;
    };
    let cast = catalog.cast_between(catalog.base_type(operand.ty), expr.ty)?;
    (cast.function.is_some() || !(catalog.is_string(cast.from) || catalog.is_string(cast.to)))
        .then_some(cast.oid)
}

fn aggregate_calls(query: &Query) -> impl Iterator<Item = &Call> {
    let select = if let Body::Select(select) = &query.body {
        Some(select)
    } else {
        None
    };
    select.into_iter().flat_map(|select| {
        let grouped = select
            .grouping
            .iter()
            .flat_map(|grouping| &grouping.aggregates)
            .map(|it| &it.call);
        grouped.chain(
            select
                .windows
                .iter()
                .flat_map(|window| &window.calls)
                .map(|it| &it.call),
        )
    })
}

fn empty_views(query: &mut Query) {
    for source in query.from_mut().iter_mut().flat_map(From::sources_mut) {
        if let SourceKind::Subquery {
            query,
            view: Some(_),
            ..
        } = &mut source.kind
        {
            **query = Query::new(Body::Values(Vec::new()), Vec::new());
        }
    }
    query.each_child_mut(&mut |child| child.each_outermost_query(&mut empty_views));
}
