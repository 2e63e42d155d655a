//! Parts of values: fields of records, and elements and slices of arrays and `jsonb`.

use std::sync::Arc;

use lockpoint_types::{
    Error, Field, RecordShape, Result, Type, TypeCatalog, TypeKind, bail, error, geometry,
};

use super::coerce::converts_implicitly;
use super::column::computed;
use super::polymorphic::Bindings;
use super::scope::RangeColumn;
use super::{Binder, Coercion};
use crate::ast::{self, ExprKind as Syntax, Indirection};
use crate::tree::{Call, Callee, Conversion, Expr, ExprKind, SubplanUse, Subscript};

const SUBSCRIPTS_MAX: usize = 6;

impl Binder<'_> {
    pub(super) fn indirection(
        &mut self,
        base: &ast::Expr,
        mut steps: &[Indirection],
    ) -> Result<Expr> {
        let mut value = self.expr(base)?;
        while let Some((step, rest)) = steps.split_first() {
            self.descend()?;
            (value, steps) = match step {
                Indirection::Field(name) => (self.field(value, name)?, rest),
                Indirection::Star => bail!(
                    FEATURE_NOT_SUPPORTED,
                    "row expansion via \"*\" is not supported here"
                ),
                Indirection::Index(_) | Indirection::Slice { .. } => {
                    let (run, rest) = split_subscripts(steps);
                    let base = self.without_domain(value);
                    let (subscripts, part) = match (base.ty, run) {
                        // A name can be read as an array of its bytes, from 0.
                        (Type::NAME, [Indirection::Index(_)]) => {
                            self.subscripts(&Expr::null(Type::CHAR_ARRAY), run)?
                        }
                        _ => self.subscripts(&base, run)?,
                    };
                    (
                        part.like(ExprKind::Subscript {
                            base: Box::new(base),
                            subscripts,
                        }),
                        rest,
                    )
                }
            };
        }
        Ok(value)
    }

    /// The subscripts, and a null of the type of the part that they pick.
    pub(super) fn subscripts(
        &mut self,
        base: &Expr,
        steps: &[Indirection],
    ) -> Result<(Vec<Subscript>, Expr)> {
        if base.ty == Type::JSONB || base.ty == Type::HSTORE {
            let keys = steps
                .iter()
                .map(|step| self.key_subscript(base.ty, step))
                .collect::<Result<_>>()?;
            return Ok((
                keys,
                Expr::null(if base.ty == Type::JSONB {
                    Type::JSONB
                } else {
                    Type::TEXT
                }),
            ));
        }
        let Some(element) = self
            .cx
            .catalog
            .element_type(base.ty)
            .or(geometry::part_type(base.ty))
        else {
            let ty = self.cx.type_name(base.ty);
            bail!(
                DATATYPE_MISMATCH,
                "cannot subscript type {ty} because it does not support subscripting"
            );
        };
        if steps.len() > SUBSCRIPTS_MAX {
            let count = steps.len();
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "number of array dimensions ({count}) exceeds the maximum allowed ({SUBSCRIPTS_MAX})"
            );
        }
        let is_slice = steps
            .iter()
            .any(|step| matches!(step, Indirection::Slice { .. }));
        if is_slice && base.ty.is_geometric() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "slices of fixed-length arrays not implemented"
            );
        }
        let mut subscripts = Vec::with_capacity(steps.len());
        for step in steps {
            let mut bound = |expr: &ast::Expr| {
                let value = self.expr(expr)?;
                self.try_coerce(value, Type::INT4, -1, Coercion::Assignment)?
                    .ok_or_else(|| {
                        error!(DATATYPE_MISMATCH, "array subscript must have type integer")
                            .at(expr.at)
                    })
            };
            subscripts.push(match step {
                Indirection::Index(upper) if is_slice => Subscript::Slice {
                    lower: Some(Expr::constant(1.into(), Type::INT4)),
                    upper: Some(bound(upper)?),
                },
                Indirection::Index(index) => Subscript::Index(bound(index)?),
                Indirection::Slice { lower, upper } => Subscript::Slice {
                    lower: lower.as_ref().map(&mut bound).transpose()?,
                    upper: upper.as_ref().map(&mut bound).transpose()?,
                },
                Indirection::Field(_) | Indirection::Star => {
                    return Err(Error::internal("a field among subscripts"));
                }
            });
        }
        let ty = if is_slice {
            self.array_of(element)?
        } else {
            element
        };
        Ok((
            subscripts,
            Expr {
                ty,
                ..base.like(ExprKind::Operand)
            },
        ))
    }

    fn key_subscript(&mut self, container: Type, step: &Indirection) -> Result<Subscript> {
        let Indirection::Index(index) = step else {
            bail!(
                DATATYPE_MISMATCH,
                "{container} subscript does not support slices"
            );
        };
        let key = self.expr(index)?;
        let accepted: &[Type] = if container == Type::JSONB {
            &[Type::TEXT, Type::INT4]
        } else {
            &[Type::TEXT]
        };
        match accepted
            .iter()
            .find(|ty| converts_implicitly(self.cx.catalog, key.ty, **ty))
        {
            Some(ty) => Ok(Subscript::Index(self.coerce(
                key,
                *ty,
                -1,
                Coercion::Implicit,
            )?)),
            None => bail!(
                DATATYPE_MISMATCH,
                "subscript type {} is not supported",
                self.cx.type_name(key.ty)
            ),
        }
    }

    pub(super) fn field(&mut self, record: Expr, name: &str) -> Result<Expr> {
        let shape = self.record_shape(&record)?;
        if let Some(shape) = &shape
            && let Some(position) = shape.fields.iter().position(|field| field.name == name)
        {
            return Ok(field_at(record, shape, position));
        }
        let ty = self.cx.type_name(record.ty);
        let error = match shape {
            _ if record.ty == Type::RECORD => {
                error!(
                    UNDEFINED_COLUMN,
                    "could not identify column \"{name}\" in record data type"
                )
            }
            Some(_) => error!(
                UNDEFINED_COLUMN,
                "column \"{name}\" not found in data type {ty}"
            ),
            None => {
                error!(
                    WRONG_OBJECT_TYPE,
                    "column notation .{name} applied to type {ty}, which is not a composite type"
                )
            }
        };
        self.call_as_field(name, record)?.ok_or(error)
    }

    /// `(x).*`.
    pub(super) fn expand_fields(&mut self, record: Expr) -> Result<Vec<RangeColumn>> {
        let Some(shape) = self.record_shape(&record)? else {
            if record.ty == Type::RECORD {
                bail!(WRONG_OBJECT_TYPE, "record type has not been registered");
            }
            bail!(
                WRONG_OBJECT_TYPE,
                "type {} is not composite",
                self.cx.type_name(record.ty)
            );
        };
        let column = |(position, field): (usize, &Field)| {
            computed(&field.name, field_at(record.clone(), &shape, position))
        };
        Ok(shape.fields.iter().enumerate().map(column).collect())
    }

    /// The columns that an item of a list stands for, if it ends in `*`.
    pub(super) fn expansion(&mut self, item: &ast::Expr) -> Result<Option<Vec<RangeColumn>>> {
        let columns = match &item.kind {
            Syntax::Star(qualifiers) => self.expand_star(qualifiers),
            Syntax::Indirection { base, steps } if steps.last() == Some(&Indirection::Star) => {
                let before = self.tree_nodes;
                let record = self.indirection(base, &steps[..steps.len() - 1])?;
                let width = self
                    .record_shape(&record)?
                    .map_or(0, |shape| shape.fields.len());
                self.tree_nodes += (self.tree_nodes - before) * width;
                self.descend().and_then(|()| self.expand_fields(record))
            }
            _ => return Ok(None),
        };
        columns.map(Some).map_err(|error| error.at(item.at))
    }

    /// The items of a row constructor or of `VALUES`, in which a `*` spreads out.
    pub(super) fn expr_list(&mut self, items: &[ast::Expr]) -> Result<Vec<Expr>> {
        let mut values = Vec::with_capacity(items.len());
        for item in items {
            match self.expansion(item)? {
                Some(columns) => values.extend(columns.into_iter().map(|column| column.value)),
                None => values.push(self.expr(item)?),
            }
        }
        Ok(values)
    }

    /// The fields of a value, if it is a record and they can be known before it is computed.
    pub(super) fn record_shape(&self, value: &Expr) -> Result<Option<Arc<RecordShape>>> {
        if value.ty != Type::RECORD {
            return Ok(value
                .ty
                .builtin()
                .is_none()
                .then(|| self.composite_shape(value.ty))
                .flatten());
        }
        Ok(match &value.kind {
            ExprKind::Row { shape, .. }
            | ExprKind::Cast {
                conversion: Conversion::Fields(shape),
                ..
            } => Some(shape.0.clone()),
            ExprKind::Column(slot) => self.slot_shapes.get(slot).cloned(),
            ExprKind::OfSource { value, .. } => self.record_shape(value)?,
            ExprKind::Field { record, position } => match &record.kind {
                ExprKind::Row { fields, .. } => self.record_shape(&fields[*position])?,
                _ => None,
            },
            ExprKind::Subquery(subquery) if subquery.usage == SubplanUse::Scalar => self
                .slot_shapes
                .get(&subquery.query.columns[0].slot)
                .cloned(),
            ExprKind::Call(call)
                if call.sql_json() == Some(lockpoint_types::sql_json::Function::Table) =>
            {
                Some(self.json_table_shape(call)?)
            }
            ExprKind::Call(call) => self.output_shape(call)?,
            _ => None,
        })
    }

    pub(super) fn composite_shape(&self, ty: Type) -> Option<Arc<RecordShape>> {
        match &self.cx.catalog.find(self.cx.catalog.base_type(ty))?.kind {
            TypeKind::Composite(shape) => Some(Arc::clone(shape)),
            _ => None,
        }
    }

    /// The record that a function's output parameters make.
    fn output_shape(&self, call: &Call) -> Result<Option<Arc<RecordShape>>> {
        let (declared, outputs): (Vec<Type>, Vec<(&str, Type)>) = match &call.callee {
            Callee::Builtin(builtin) => (builtin.params.to_vec(), builtin.columns.to_vec()),
            Callee::User(function) => (
                function
                    .call_parameters()
                    .map(|parameter| parameter.ty)
                    .collect(),
                function
                    .outputs()
                    .map(|parameter| (parameter.name.as_str(), parameter.ty))
                    .collect(),
            ),
        };
        let bindings = Bindings::infer(self.cx.catalog, &declared, &call.types).unwrap_or_default();
        let mut fields = Vec::with_capacity(outputs.len());
        for (name, ty) in outputs {
            let name = if name.is_empty() {
                format!("column{}", fields.len() + 1)
            } else {
                name.to_owned()
            };
            let resolved = bindings.resolve(self.cx.catalog, ty)?;
            let collation = if ty.is_polymorphic() {
                self.result_collation(call, resolved)?
            } else {
                self.cx.catalog.collation_or_domains(0, resolved)
            };
            fields.push(Field {
                collation,
                ..Field::new(name, resolved)
            });
        }
        Ok((!fields.is_empty()).then(|| {
            Arc::new(RecordShape {
                ty: Type::RECORD,
                fields,
            })
        }))
    }
}

/// The leading subscripts, and the steps after them.
pub(super) fn split_subscripts(steps: &[Indirection]) -> (&[Indirection], &[Indirection]) {
    let is_subscript =
        |step: &&Indirection| matches!(step, Indirection::Index(_) | Indirection::Slice { .. });
    steps.split_at(steps.iter().take_while(is_subscript).count())
}

pub(super) fn field_at(record: Expr, shape: &RecordShape, position: usize) -> Expr {
    if let ExprKind::OfSource { value, .. } = &record.kind
        && let ExprKind::Row { fields, .. } = &value.kind
    {
        return fields[position].clone();
    }
    let Field {
        ty,
        typmod,
        collation,
        ..
    } = shape.fields[position];
    Expr {
        typmod,
        collation,
        ..Expr::new(
            ExprKind::Field {
                record: Box::new(record),
                position,
            },
            ty,
        )
    }
}
