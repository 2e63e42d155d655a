//! Binding [stored SQL](crate::stored), in which nothing is looked up by name.

use lockpoint_types::{Error, Result, Type, error};

use super::from::Item;
use super::scope::{Range, Scope};
use super::{Binder, Coercion, FoundOperator, Inputs, can_convert};
use crate::ast::{self, Resolved};
use crate::stored::{
    BuiltinId, CastForm, ColumnId, Reference, Routine, SourceLabel, StoredSql, column_ids,
};
use crate::tree::{Callee, Expr, ExprKind, From, Query, Source};
use crate::{Context, parse};

/// A source that stored SQL knows by its number.
pub(super) struct NumberedSource {
    pub range: Range,
    /// One for each column of the range.
    pub ids: Vec<ColumnId>,
}

impl Binder<'_> {
    /// Runs `bind` on a binder that sees the catalog as `sql` is to see it, and has none of this one's sources.
    pub(super) fn reading<T>(
        &mut self,
        sql: &StoredSql,
        inputs: Inputs,
        bind: impl FnOnce(&mut Binder) -> Result<T>,
    ) -> Result<T> {
        let outer_cx = self.cx;
        let outer_inputs = self.inputs;
        let outer_sources = std::mem::take(&mut self.numbered_sources);
        let narrowed = sql
            .reliance
            .as_ref()
            .and_then(|it| outer_cx.catalog.with_only_casts(&it.casts));
        let catalog = narrowed.as_ref().unwrap_or(outer_cx.catalog);

        let mut inner: Binder = std::mem::replace(self, Binder::new(outer_cx, Inputs::default()));
        inner.cx = Context {
            catalog,
            ..outer_cx.for_stored_sql()
        };
        inner.inputs = inputs;
        let bound = bind(&mut inner);
        *self = Binder {
            cx: outer_cx,
            inputs: outer_inputs,
            numbered_sources: outer_sources,
            ..inner
        };
        bound.map_err(|mut error| {
            // A position in stored SQL is none in the client's statement.
            error.fields_mut().position = None;
            error
        })
    }

    /// Binds SQL from the catalog, which sees nothing of the statement that it is expanded into.
    pub(super) fn expanding<T>(
        &mut self,
        sql: &StoredSql,
        bind: impl FnOnce(&mut Binder) -> Result<T>,
    ) -> Result<T> {
        self.reading(sql, Inputs::default(), |binder| {
            Ok(binder.in_scope(Scope::barrier(), bind)?.0)
        })
    }

    /// Must be called within [`Binder::reading`].
    pub(super) fn stored_expr(&mut self, sql: &StoredSql) -> Result<Expr> {
        self.expr(&parse::stored_expression(self.cx, sql)?)
    }

    /// Stored SQL that is a statement of its own, and may read the variables of its function.
    pub(super) fn stored_statement(&mut self, sql: &StoredSql) -> Result<Query> {
        self.reading(sql, self.inputs, |binder| {
            binder.dml(&parse::stored_statement(binder.cx, sql)?)
        })
    }

    pub(super) fn number_source(&mut self, number: u32, range: &Range, ids: Vec<ColumnId>) {
        self.numbered_sources.insert(
            number,
            NumberedSource {
                range: range.clone(),
                ids,
            },
        );
    }

    pub(super) fn labelled_item(
        &mut self,
        label: &SourceLabel,
        item: &ast::FromItem,
    ) -> Result<Item> {
        let (mut from, mut ranges) = self.bind_from_item(item)?;
        let (From::Source(source), [range]) = (&mut from, &mut ranges[..]) else {
            return Err(Error::internal("a join bears the label of a source"));
        };
        let ids = column_ids(self.cx.catalog, source);
        for (id, alias) in &label.aliases {
            if let Some(index) = ids.iter().position(|own| own == id) {
                give_alias(source, range, index, alias);
            }
        }
        self.number_source(label.number, range, ids);
        // Its name may since have become that of another source.
        range.name = None;
        if let Some(lock) = label.lock {
            self.lock_from(&mut from, lock, &|_| true, false)?;
        }
        Ok((from, ranges))
    }

    pub(super) fn resolved(&mut self, resolved: &Resolved) -> Result<Expr> {
        let mut operands = self.exprs(&resolved.operands)?;
        match (&resolved.reference, &mut operands[..]) {
            (Reference::Column { source, column }, []) => {
                Ok(self.numbered_column(*source, column)?.value)
            }
            (Reference::Constant(constant), []) => Ok(Expr::constant(
                constant.value(self.cx.catalog)?,
                constant.ty,
            )),
            (
                Reference::Operator {
                    operator,
                    quantifier,
                },
                _,
            ) => {
                let operator = FoundOperator::BuiltIn(self.stored_builtin(operator)?);
                self.stored_operator(operator, *quantifier, operands)
            }
            (
                Reference::DefinedOperator {
                    operator: oid,
                    quantifier,
                },
                _,
            ) => {
                let missing =
                    || error!(UNDEFINED_FUNCTION, "operator with OID {oid} does not exist");
                let operator = self.cx.catalog.operator(*oid).ok_or_else(missing)?;
                self.stored_operator(FoundOperator::Defined(operator), *quantifier, operands)
            }
            (Reference::Constructor(ty), _) => {
                let built = self.construct(*ty, &mut operands)?;
                built.ok_or_else(|| Error::internal("a type has lost its constructor"))
            }
            (Reference::Cast { ty, typmod, form }, [operand]) => {
                self.stored_cast(operand.take(), *ty, *typmod, *form)
            }
            (Reference::Using, [condition]) => Ok(condition.take()),
            _ => Err(error!(DATA_CORRUPTED, "a stored expression is malformed")),
        }
    }

    fn stored_operator(
        &mut self,
        operator: FoundOperator,
        quantifier: Option<ast::Quantifier>,
        mut operands: Vec<Expr>,
    ) -> Result<Expr> {
        match (quantifier, &mut operands[..]) {
            (Some(quantifier), [left, array]) => {
                self.apply_quantified(operator, quantifier, left.take(), array.take())
            }
            _ => self.apply_operator(operator, operands),
        }
    }

    pub(super) fn numbered_column(
        &self,
        source: u32,
        id: &ColumnId,
    ) -> Result<super::scope::RangeColumn> {
        let missing = || {
            error!(
                UNDEFINED_COLUMN,
                "a definition reads a column that is not there"
            )
        };
        let NumberedSource { range, ids } =
            self.numbered_sources.get(&source).ok_or_else(missing)?;
        if let Some(index) = ids.iter().position(|own| own == id) {
            return range.columns.get(index).cloned().ok_or_else(missing);
        }
        let value = match id {
            ColumnId::WholeRow => self.whole_row(range)?,
            ColumnId::Named(name) => self.system_column(range, name)?.ok_or_else(missing)?,
            ColumnId::Of { .. } | ColumnId::Own(_) => return Err(missing()),
        };
        Ok(super::column::computed("", value))
    }

    pub(super) fn stored_callee(&self, function: &Routine) -> Result<Callee> {
        match function {
            Routine::BuiltIn(id) => self.stored_builtin(id).map(Callee::Builtin),
            Routine::Defined(oid) => match self.cx.catalog.function(*oid) {
                Some(function) => Ok(Callee::User(function.clone())),
                None => Err(error!(
                    UNDEFINED_FUNCTION,
                    "function with OID {oid} does not exist"
                )),
            },
        }
    }

    fn stored_builtin(&self, id: &BuiltinId) -> Result<&'static lockpoint_types::Builtin> {
        id.find(self.cx.library)
            .ok_or_else(|| error!(UNDEFINED_FUNCTION, "function {} does not exist", id.name))
    }

    fn stored_cast(
        &mut self,
        operand: Expr,
        ty: Type,
        typmod: i32,
        form: CastForm,
    ) -> Result<Expr> {
        // The user's cast that implied a way through text may be gone; the way is not.
        if form == CastForm::Implied
            && can_convert(self.cx.catalog, operand.ty, ty, Coercion::Assignment)
        {
            return self.coerce(operand, ty, typmod, Coercion::Assignment);
        }
        let mut cast = self.written_cast(operand, ty, typmod)?;
        if let ExprKind::Cast { is_call, .. } = &mut cast.kind {
            is_call.0 |= form == CastForm::Call;
        }
        Ok(cast)
    }
}

fn give_alias(source: &mut Source, range: &mut Range, index: usize, alias: &str) {
    let column = &mut range.columns[index];
    alias.clone_into(&mut column.name);
    let slot = column.value.as_column();
    if let Some(own) = source.columns.iter_mut().find(|own| Some(own.slot) == slot) {
        alias.clone_into(&mut own.name);
    }
}
