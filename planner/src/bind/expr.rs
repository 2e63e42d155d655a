//! Value expressions.

use lockpoint_types::collation::check_determined;
use lockpoint_types::{Error, RecordShape, Result, Type, TypeCatalog, Value, bail, error, io};

use super::collation::Comparing;
use super::scope::Clause;
use super::{Binder, Coercion};
use crate::ast::{self, ExprKind as Syntax, IsTest, Literal, SqlValueFunction};
use crate::tree::{Conversion, Expr, ExprKind, Same};

impl Binder<'_> {
    pub(super) fn expr(&mut self, expr: &ast::Expr) -> Result<Expr> {
        self.descend()?;
        self.expr_kind(expr).map_err(|error| error.at(expr.at))
    }

    pub(super) fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Vec<Expr>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    pub(super) fn condition(&mut self, expr: &ast::Expr, construct: &str) -> Result<Expr> {
        let bound = self.expr(expr)?;
        self.coerce_argument(bound, Type::BOOL, construct)
            .map_err(|error| error.at(expr.at))
    }

    /// A clause, such as `WHERE`, that is a condition and may be absent.
    pub(super) fn condition_clause(
        &mut self,
        expr: Option<&ast::Expr>,
        clause: Clause,
    ) -> Result<Option<Expr>> {
        expr.map(|expr| self.in_clause(clause, |binder| binder.condition(expr, clause.name)))
            .transpose()
    }

    fn expr_kind(&mut self, expr: &ast::Expr) -> Result<Expr> {
        match &expr.kind {
            Syntax::Literal(literal) => self.literal(literal),
            Syntax::Parameter(number) => self.parameter(*number as usize),
            Syntax::Column(names) => Ok(self.column(names)?.value),
            Syntax::Star(qualifiers) => self.star_as_row(qualifiers),
            Syntax::Indirection { base, steps } => self.indirection(base, steps),
            Syntax::Operator {
                operator,
                left,
                right,
            } => self.operator_expr(operator, left.as_deref(), right),
            Syntax::Quantified {
                operator,
                quantifier,
                left,
                array,
            } => {
                let left = self.expr(left)?;
                let array = self.expr(array)?;
                self.quantified(operator, *quantifier, left, array)
            }
            Syntax::And(operands) => self.connective(operands, "AND", ExprKind::And),
            Syntax::Or(operands) => self.connective(operands, "OR", ExprKind::Or),
            Syntax::Not(operand) => Ok(boolean(ExprKind::Not(Box::new(
                self.condition(operand, "NOT")?,
            )))),
            Syntax::Is {
                operand,
                test,
                negated,
            } => self.is_test(operand, *test, *negated),
            Syntax::Distinct {
                left,
                right,
                negated,
            } => self.distinct_from(left, right, *negated),
            Syntax::Between {
                operand,
                low,
                high,
                negated,
                symmetric,
            } => self.between(operand, [low, high], *negated, *symmetric),
            Syntax::InList {
                operand,
                list,
                negated,
            } => self.in_list(operand, list, *negated),
            Syntax::QuantifiedSubquery {
                operator,
                quantifier,
                left,
                query,
            } => self.quantified_subquery(operator, *quantifier, left, query),
            Syntax::Subquery(query) => self.scalar_subquery(query),
            Syntax::Exists(query) => self.exists(query),
            Syntax::ArraySubquery(query) => self.array_subquery(query),
            Syntax::Array(items) => self.array(items, None),
            Syntax::Row { fields, .. } => self.expr_list(fields).map(row),
            Syntax::Cast { operand, to } => self.cast(operand, to),
            Syntax::Collate { operand, collation } => self
                .expr(operand)
                .and_then(|it| self.collate(it, collation)),
            Syntax::Case {
                operand,
                branches,
                otherwise,
            } => self.case(operand.as_deref(), branches, otherwise.as_deref()),
            Syntax::Function(call) => self.function(call),
            Syntax::Coalesce(operands) => self.coalesce(operands),
            Syntax::Greatest(operands) => self.extreme(operands, true),
            Syntax::Least(operands) => self.extreme(operands, false),
            Syntax::NullIf(left, right) => self.null_if(left, right),
            Syntax::Grouping(arguments) => self.grouping_call(arguments),
            Syntax::SqlValue {
                function,
                precision,
            } => self.sql_value(*function, *precision),
            Syntax::Resolved(resolved) => self.resolved(resolved),
            Syntax::Default => Err(Error::syntax("DEFAULT is not allowed in this context")),
        }
    }

    fn literal(&self, literal: &Literal) -> Result<Expr> {
        let parsed = |text: &str, ty| {
            Ok(Expr::constant(
                io::parse_text(text, ty, -1, self.cx.env)?,
                ty,
            ))
        };
        match literal {
            Literal::Null => Ok(Expr::null(Type::UNKNOWN)),
            Literal::Bool(value) => Ok(Expr::boolean(*value)),
            Literal::Integer(value) => Ok(match i32::try_from(*value) {
                Ok(value) => Expr::constant(Value::Int4(value), Type::INT4),
                Err(_) => Expr::constant(Value::Int8(*value), Type::INT8),
            }),
            Literal::Numeric(text) => parsed(text, Type::NUMERIC),
            Literal::String(text) => Ok(Expr::constant(Value::text(text.as_str()), Type::UNKNOWN)),
            Literal::BitString(text) => parsed(text, Type::BIT),
        }
    }

    fn connective(
        &mut self,
        operands: &[ast::Expr],
        name: &str,
        kind: fn(Vec<Expr>) -> ExprKind,
    ) -> Result<Expr> {
        operands
            .iter()
            .map(|operand| self.condition(operand, name))
            .collect::<Result<_>>()
            .map(kind)
            .map(boolean)
    }

    fn is_test(&mut self, operand: &ast::Expr, test: IsTest, negated: bool) -> Result<Expr> {
        let operand = match test {
            IsTest::Null => self.expr(operand)?,
            IsTest::True => self.condition(operand, "IS TRUE")?,
            IsTest::False => self.condition(operand, "IS FALSE")?,
            IsTest::Unknown => self.condition(operand, "IS UNKNOWN")?,
        };
        Ok(boolean(ExprKind::Is {
            operand: Box::new(operand),
            test,
            negated,
        }))
    }

    fn cast(&mut self, operand: &ast::Expr, to: &ast::TypeName) -> Result<Expr> {
        let (ty, typmod) = self.cx.resolve_type(to)?;

        let value = match (&operand.kind, self.cx.catalog.element_type(ty)) {
            // A cast that a user writes goes to the elements. In stored SQL those have had theirs.
            (Syntax::Array(items), Some(element)) if items.is_empty() || !self.cx.is_stored_sql => {
                let mut array = self.array(items, Some(element))?;
                // No array can be cast to one of these, but a constructor makes them directly.
                if matches!(ty, Type::INT2VECTOR | Type::OIDVECTOR) {
                    array.ty = ty;
                }
                array
            }
            _ => self.expr(operand)?,
        };
        let is_literal = value.ty == Type::UNKNOWN;
        let cast = self.written_cast(value, ty, typmod);
        if is_literal {
            cast.map_err(|error| error.at(operand.at))
        } else {
            cast
        }
    }

    pub(super) fn written_cast(&mut self, value: Expr, ty: Type, typmod: i32) -> Result<Expr> {
        if ty.is_polymorphic() || ty == Type::ANY {
            return Ok(value);
        }
        if value.ty == ty && typmod < 0 && value.typmod >= 0 {
            return Ok(self.cast_node(value, Conversion::Relabel, ty, -1, true));
        }
        self.coerce(value, ty, typmod, Coercion::Explicit)
    }

    /// `ARRAY[…]`. A cast around it decides the element type, so that each item may convert explicitly.
    fn array(&mut self, items: &[ast::Expr], cast_to: Option<Type>) -> Result<Expr> {
        self.descend()?;
        let catalog = self.cx.catalog;
        let mut bound = Vec::with_capacity(items.len());
        for item in items {
            bound.push(match &item.kind {
                Syntax::Array(inner) => self.array(inner, cast_to)?,
                _ => self.expr(item)?,
            });
        }
        let nested = bound.iter().any(|item| {
            catalog.domain(item.ty).is_none() && catalog.element_type(item.ty).is_some()
        });
        let model = match cast_to {
            Some(element) => {
                let ty = if nested {
                    self.array_of(element)?
                } else {
                    element
                };
                for item in &mut bound {
                    *item = self.coerce(item.take(), ty, -1, Coercion::Explicit)?;
                }
                Expr {
                    collation: self.merged_collation(&bound)?,
                    ..Expr::null(ty)
                }
            }
            None if bound.is_empty() => {
                let error = error!(
                    INDETERMINATE_DATATYPE,
                    "cannot determine type of empty array"
                );
                return Err(error
                    .hint("Explicitly cast to the desired type, for example ARRAY[]::integer[]."));
            }
            None => self.unify(bound.iter_mut().collect(), "ARRAY")?,
        };
        let (element, ty) = match catalog.element_type(model.ty).filter(|_| nested) {
            Some(element) => (element, model.ty),
            None => (model.ty, self.array_of(model.ty)?),
        };
        Ok(Expr {
            ty,
            ..model.like(ExprKind::Array {
                element,
                items: bound,
                nested,
            })
        })
    }

    fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        branches: &[(ast::Expr, ast::Expr)],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Expr> {
        let operand = operand
            .map(|it| self.expr(it).and_then(|it| self.text_if_unknown(it)))
            .transpose()?;
        let mut bound = Vec::with_capacity(branches.len());
        for (when, then) in branches {
            let test = match &operand {
                Some(operand) => {
                    let value = self.expr(when)?;
                    self.equality(operand.like(ExprKind::Operand), value)
                        .map_err(|error| error.at(when.at))?
                }
                None => self.condition(when, "CASE/WHEN")?,
            };
            bound.push((test, self.expr(then)?));
        }
        let mut otherwise = otherwise.map_or(Ok(Expr::null(Type::UNKNOWN)), |it| self.expr(it))?;
        let results = [&mut otherwise]
            .into_iter()
            .chain(bound.iter_mut().map(|(_, then)| then));
        let model = self.unify(results.collect(), "CASE")?;
        let kind = ExprKind::Case {
            operand: operand.map(Box::new),
            branches: bound,
            otherwise: Box::new(otherwise),
        };
        self.without_sets(model.like(kind), "CASE")
    }

    fn coalesce(&mut self, operands: &[ast::Expr]) -> Result<Expr> {
        let mut operands = self.exprs(operands)?;
        let model = self.unify(operands.iter_mut().collect(), "COALESCE")?;
        self.without_sets(model.like(ExprKind::Coalesce(operands)), "COALESCE")
    }

    /// A set would be expanded before the construct had chosen which of its parts to evaluate.
    fn without_sets(&mut self, expr: Expr, construct: &str) -> Result<Expr> {
        if self.scope().clause.sets && expr.has_set_call() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "set-returning functions are not allowed in {construct}"
            );
        }
        Ok(expr)
    }

    fn extreme(&mut self, operands: &[ast::Expr], greatest: bool) -> Result<Expr> {
        let mut operands = self.exprs(operands)?;
        let model = self.unify(
            operands.iter_mut().collect(),
            if greatest { "GREATEST" } else { "LEAST" },
        )?;
        check_determined(model.collation)?;
        if self
            .comparable(model.clone(), Comparing::Order)?
            .is_collation_key()
        {
            for operand in &mut operands {
                *operand = self.key_of(operand.take(), model.collation, Comparing::Order);
            }
        }
        Ok(model.like(ExprKind::Extreme { greatest, operands }))
    }

    pub(super) fn sql_value(
        &mut self,
        function: SqlValueFunction,
        precision: Option<i32>,
    ) -> Result<Expr> {
        use SqlValueFunction as F;
        let (name, ty) = match function {
            F::CurrentDate => ("now", Type::DATE),
            F::CurrentTime => ("now", Type::TIMETZ),
            F::CurrentTimestamp => ("now", Type::TIMESTAMPTZ),
            F::LocalTime => ("now", Type::TIME),
            F::LocalTimestamp => ("now", Type::TIMESTAMP),
            F::CurrentRole | F::CurrentUser | F::User => ("current_user", Type::NAME),
            F::SessionUser => ("session_user", Type::NAME),
            F::SystemUser => ("system_user", Type::TEXT),
            F::CurrentCatalog => ("current_database", Type::NAME),
            F::CurrentSchema => ("current_schema", Type::NAME),
        };
        let call = self.function(&ast::FunctionCall::plain(
            ast::QualifiedName::system(name, 0),
            Vec::new(),
        ))?;
        let value = self.coerce(
            call,
            ty,
            precision.map_or(-1, |digits| digits.min(6)),
            Coercion::Explicit,
        )?;
        let text = function.keyword().to_uppercase()
            + &precision.map(|it| format!("({it})")).unwrap_or_default();
        let typmod = value.typmod;
        Ok(Expr {
            typmod,
            ..Expr::new(
                ExprKind::Keyword {
                    text,
                    value: Box::new(value),
                },
                ty,
            )
        })
    }
}

pub(super) fn boolean(kind: ExprKind) -> Expr {
    Expr::new(kind, Type::BOOL)
}

/// An anonymous row.
pub(super) fn row(fields: Vec<Expr>) -> Expr {
    let shape = Same(RecordShape::anonymous(
        fields.iter().map(|field| (field.ty, field.collation)),
    ));
    Expr::new(ExprKind::Row { shape, fields }, Type::RECORD)
}
