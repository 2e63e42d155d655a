//! Foreign keys between columns of different types: which are possible, and how a child's value becomes a parent's.

use lockpoint_planner::bind::{self, Coercion};
use lockpoint_planner::catalog::{Catalog, Column};
use lockpoint_types::{Result, SqlState, Type, TypeCatalog, Value, error};

use crate::context::Context;
use crate::eval;

/// The types of a family compare with one another exactly, so a child may be wider than its parent.
const FAMILIES: [&[Type]; 4] = [
    &[Type::INT2, Type::INT4, Type::INT8],
    &[Type::FLOAT4, Type::FLOAT8],
    &[Type::DATE, Type::TIMESTAMP, Type::TIMESTAMPTZ],
    &[Type::TEXT, Type::NAME],
];

/// The type as which an index compares values of `ty`.
pub(super) fn compared_as(catalog: &Catalog, ty: Type) -> Type {
    match catalog.base_type(ty) {
        Type::VARCHAR => Type::TEXT,
        Type::CIDR => Type::INET,
        base if base.is_reg() => Type::OID,
        base => base,
    }
}

fn are_of_one_family(one: Type, other: Type) -> bool {
    FAMILIES
        .iter()
        .any(|family| family.contains(&one) && family.contains(&other))
}

/// Whether a column of type `child` may refer to one of type `parent`.
pub(crate) fn can_refer(catalog: &Catalog, child: Type, parent: Type) -> bool {
    let from = catalog.base_type(child);
    let to = compared_as(catalog, parent);
    let is_array = catalog.element_type(to).is_some();
    from == to
        || are_of_one_family(from, to)
        || (!is_array && bind::can_convert(catalog, from, to, Coercion::Implicit))
}

/// The value of the parent's type that equals a child's value, if there is one.
pub(super) fn as_parent(
    cx: &Context,
    value: Value,
    child: Type,
    parent: Type,
) -> Result<Option<Value>> {
    let catalog = cx.catalog();
    let from = catalog.base_type(child);
    let to = compared_as(&catalog, parent);
    if !are_of_one_family(from, to) {
        return eval::convert(cx, value, from, to, -1).map(Some);
    }
    let out_of_range = [
        SqlState::NUMERIC_VALUE_OUT_OF_RANGE,
        SqlState::DATETIME_FIELD_OVERFLOW,
    ];
    let converted = match eval::convert(cx, value.clone(), from, to, -1) {
        Err(error) if out_of_range.contains(&error.state()) => return Ok(None),
        converted => converted?,
    };
    // A time of day that the clocks skip has no way back, but is compared as the instant that it converts to.
    if to == Type::TIMESTAMPTZ {
        return Ok(Some(converted));
    }
    let is_exact = eval::convert(cx, converted.clone(), to, from, -1)? == value;
    Ok(is_exact.then_some(converted))
}

/// A parent's value as the child's column stores it, for `ON UPDATE CASCADE`.
pub(super) fn as_child(cx: &Context, value: Value, parent: Type, child: &Column) -> Result<Value> {
    let catalog = cx.catalog();
    if parent != child.ty && !bind::can_convert(&catalog, parent, child.ty, Coercion::Assignment) {
        return Err(error!(
            DATATYPE_MISMATCH,
            "column \"{}\" is of type {} but expression is of type {}",
            child.name,
            catalog.type_name(child.ty, -1),
            catalog.type_name(parent, -1)
        ));
    }
    eval::convert(cx, value, parent, child.ty, child.typmod)
}
