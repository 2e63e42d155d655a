//! Operators, and the constructs that are defined by them: `BETWEEN`, `IN`, `ANY`, `IS DISTINCT FROM`, `NULLIF`.

use lockpoint_types::{CompareOp, Error, Field, Result, Type, TypeCatalog, bail};

use super::coerce::{common_type, converts_implicitly};
use super::collation::Comparing;
use super::expr::boolean;
use super::operator_lookup::FoundOperator;
use super::polymorphic::Bindings;
use super::{Binder, Coercion};
use crate::ast::{self, ExprKind as Syntax, IsTest, Literal, Operator, Quantifier};
use crate::tree::{Call, Callee, Expr, ExprKind, Spelled, Spelling};

impl Binder<'_> {
    pub(super) fn operator_expr(
        &mut self,
        op: &Operator,
        left: Option<&ast::Expr>,
        right: &ast::Expr,
    ) -> Result<Expr> {
        match (left.map(|left| &left.kind), &right.kind) {
            (Some(Syntax::Row { fields: left, .. }), Syntax::Row { fields: right, .. }) => {
                let left = self.expr_list(left)?;
                let right = self.expr_list(right)?;
                self.compare_rows(op, left, right)
            }
            (Some(Syntax::Row { fields, .. }), Syntax::Subquery(query)) => {
                self.compare_row_with_subquery(op, fields, query)
            }
            _ => {
                let operands = self.exprs(left.into_iter().chain([right]))?;
                self.operator(op, operands)
            }
        }
    }

    pub(super) fn operator(&mut self, op: &Operator, operands: Vec<Expr>) -> Result<Expr> {
        let types: Vec<Type> = operands.iter().map(|operand| operand.ty).collect();
        self.apply_operator(self.cx.best_operator(op, &types)?, operands)
    }

    /// For a definition that keeps only a symbol, which no operator on a reader's search path may capture.
    pub(super) fn built_in_operator(&mut self, symbol: &str, operands: Vec<Expr>) -> Result<Expr> {
        let types: Vec<Type> = operands.iter().map(|operand| operand.ty).collect();
        let operator = self
            .cx
            .for_stored_sql()
            .best_operator(&Operator::new(symbol), &types)?;
        self.apply_operator(operator, operands)
    }

    pub(super) fn apply_operator(
        &mut self,
        operator: FoundOperator,
        operands: Vec<Expr>,
    ) -> Result<Expr> {
        let (mut operands, bindings) = self.convert_arguments(operands, operator.operands())?;
        if let (Some(op), [left, right]) = (built_in_comparison(operator), &mut operands[..]) {
            self.check_records_are_alike(left, right)?;
            if let Some(element) = self
                .cx
                .catalog
                .element_type(left.ty)
                .filter(|&it| it.is_geometric() || it == Type::XML)
            {
                bail!(
                    UNDEFINED_FUNCTION,
                    "could not identify an equality operator for type {element}"
                );
            }
            let (left, right) = self.collated_pair(left.take(), right.take(), comparing(op))?;
            return Ok(Expr::compare(op, left, right));
        }
        let call = self.operator_call(operator, operands)?;
        let returns = bindings.resolve(self.cx.catalog, call.callee.declared_result())?;
        self.call_expr(call, returns)
    }

    fn operator_call(&self, operator: FoundOperator, operands: Vec<Expr>) -> Result<Call> {
        match operator {
            FoundOperator::BuiltIn(builtin) => Ok(Call::new(
                Callee::Builtin(builtin),
                operands,
                Spelling::Operator,
            )),
            FoundOperator::Defined(operator) => {
                let function = operator
                    .function
                    .as_ref()
                    .ok_or_else(|| Error::internal("a shell was called"))?;
                let call = Call::new(self.callee_of(function)?, operands, Spelling::Operator);
                Ok(Call {
                    operator: Spelled(Some(operator.clone())),
                    ..call
                })
            }
        }
    }

    /// Records are compared field by field as they are, with no conversions.
    fn check_records_are_alike(&self, left: &Expr, right: &Expr) -> Result<()> {
        let (Some(left), Some(right)) = (self.record_shape(left)?, self.record_shape(right)?)
        else {
            return Ok(());
        };
        let differs = |(left, right): &(&Field, &Field)| {
            left.ty != right.ty && ![left.ty, right.ty].contains(&Type::UNKNOWN)
        };
        if let Some((left, right)) = left.fields.iter().zip(&right.fields).find(differs) {
            let left = self.cx.type_name(left.ty);
            let right = self.cx.type_name(right.ty);
            bail!(
                DATATYPE_MISMATCH,
                "cannot compare dissimilar column types {left} and {right}"
            );
        }
        if left.fields.len() != right.fields.len() {
            bail!(
                DATATYPE_MISMATCH,
                "cannot compare record types with different numbers of columns"
            );
        }
        Ok(())
    }

    pub(super) fn equality(&mut self, left: Expr, right: Expr) -> Result<Expr> {
        self.operator(&Operator::new("="), vec![left, right])
    }

    pub(super) fn compare_rows(
        &mut self,
        op: &Operator,
        left: Vec<Expr>,
        right: Vec<Expr>,
    ) -> Result<Expr> {
        if left.len() != right.len() {
            return Err(Error::syntax(
                "unequal number of entries in row expressions",
            ));
        }
        let mut pairs = Vec::with_capacity(left.len());
        for (left, right) in left.into_iter().zip(right) {
            let pair = self.operator(op, vec![left, right])?;
            if pair.ty != Type::BOOL {
                let ty = self.cx.type_name(pair.ty);
                bail!(
                    DATATYPE_MISMATCH,
                    "row comparison operator must yield type boolean, not type {ty}"
                );
            }
            pairs.push(pair);
        }
        // Nothing says that a user's `=` is an equality.
        let is_defined = pairs
            .iter()
            .any(|pair| matches!(&pair.kind, ExprKind::Call(call) if call.operator.0.is_some()));
        match (op.symbol.as_str(), &mut pairs[..]) {
            (_, []) => bail!(FEATURE_NOT_SUPPORTED, "cannot compare rows of zero length"),
            (_, [only]) => Ok(only.take()),
            ("=", _) if !is_defined => Ok(boolean(ExprKind::And(pairs))),
            ("<>", _) if !is_defined => Ok(boolean(ExprKind::Or(pairs))),
            (symbol, _) => {
                let mut common = CompareOp::Eq;
                let mut lefts = Vec::new();
                let mut rights = Vec::new();
                for pair in pairs {
                    let ExprKind::Compare { op, left, right } = pair.kind else {
                        bail!(
                            FEATURE_NOT_SUPPORTED,
                            "could not determine interpretation of row comparison operator {symbol}"
                        );
                    };
                    common = op;
                    lefts.push(*left);
                    rights.push(*right);
                }
                Ok(boolean(ExprKind::CompareRows {
                    op: common,
                    left: lefts,
                    right: rights,
                }))
            }
        }
    }

    pub(super) fn quantified(
        &mut self,
        op: &Operator,
        quantifier: Quantifier,
        left: Expr,
        array: Expr,
    ) -> Result<Expr> {
        let operator = self
            .cx
            .best_operator(op, &[left.ty, self.quantified_element(&array)?])?;
        self.apply_quantified(operator, quantifier, left, array)
    }

    fn quantified_element(&self, array: &Expr) -> Result<Type> {
        match self.cx.catalog.element_type(array.ty) {
            Some(element) => Ok(element),
            None if array.ty == Type::UNKNOWN => Ok(Type::UNKNOWN),
            None => bail!(
                WRONG_OBJECT_TYPE,
                "op ANY/ALL (array) requires array on right side"
            ),
        }
    }

    pub(super) fn apply_quantified(
        &mut self,
        operator: FoundOperator,
        quantifier: Quantifier,
        left: Expr,
        array: Expr,
    ) -> Result<Expr> {
        let catalog = self.cx.catalog;
        let element = self.quantified_element(&array)?;
        let actual = [left.ty, element];
        let call = self.operator_call(operator, Vec::new())?;
        if call.callee.returns_set() {
            bail!(
                WRONG_OBJECT_TYPE,
                "op ANY/ALL (array) requires operator not to return a set"
            );
        }
        if call.callee.declared_result() != Type::BOOL {
            bail!(
                WRONG_OBJECT_TYPE,
                "op ANY/ALL (array) requires operator to yield boolean"
            );
        }
        let bindings = Bindings::infer(catalog, operator.operands(), &actual).unwrap_or_default();
        let types = operator
            .operands()
            .iter()
            .map(|ty| bindings.resolve(catalog, *ty))
            .collect::<Result<Vec<_>>>()?;
        let mut left = self.coerce(left, types[0], -1, Coercion::Implicit)?;
        let mut array = if element == types[1] {
            array
        } else {
            self.coerce(array, self.array_of(types[1])?, -1, Coercion::Implicit)?
        };
        if let Some(op) = call.callee.comparison() {
            (left, array) = self.collated_pair(left, array, comparing(op))?;
        }
        let mut call = Call {
            types,
            args: vec![left, array],
            ..call
        };
        if call.callee.comparison().is_none() {
            self.apply_collation(&mut call)?;
        }
        Ok(boolean(ExprKind::Quantified {
            quantifier,
            operator: Box::new(call),
        }))
    }

    pub(super) fn between(
        &mut self,
        operand: &ast::Expr,
        ends: [&ast::Expr; 2],
        negated: bool,
        symmetric: bool,
    ) -> Result<Expr> {
        let mut within = |low, high| {
            let (from, to) = if negated { ("<", ">") } else { (">=", "<=") };
            let tests = vec![
                self.operator_expr(&Operator::new(from), Some(operand), low)?,
                self.operator_expr(&Operator::new(to), Some(operand), high)?,
            ];
            Ok(connect(tests, !negated))
        };
        let forward: Result<Expr> = within(ends[0], ends[1]);
        if symmetric {
            Ok(connect(vec![forward?, within(ends[1], ends[0])?], negated))
        } else {
            forward
        }
    }

    /// The items that read no column become one array, if they have a common type; the rest are compared one by one.
    pub(super) fn in_list(
        &mut self,
        operand: &ast::Expr,
        list: &[ast::Expr],
        negated: bool,
    ) -> Result<Expr> {
        let (op, quantifier) = if negated {
            ("<>", Quantifier::All)
        } else {
            ("=", Quantifier::Any)
        };
        let op = Operator::new(op);
        if matches!(operand.kind, Syntax::Row { .. }) {
            let tests = list
                .iter()
                .map(|item| self.operator_expr(&op, Some(operand), item));
            return Ok(connect(tests.collect::<Result<_>>()?, negated));
        }
        let catalog = self.cx.catalog;
        let left = self.expr(operand)?;
        let (constants, mut others): (Vec<_>, Vec<_>) = self
            .exprs(list)?
            .into_iter()
            .partition(|item| item.free_slots().is_empty());
        let types: Vec<Type> = [&left]
            .into_iter()
            .chain(&constants)
            .map(|item| item.ty)
            .collect();
        let element = common_type(catalog, &types).ok().filter(|element| {
            constants.len() > 1
                && *element != Type::RECORD
                && types
                    .iter()
                    .all(|ty| converts_implicitly(catalog, *ty, *element))
        });
        let mut tests = Vec::new();
        if let Some((element, array_type)) =
            element.and_then(|element| Some((element, catalog.array_type(element)?)))
        {
            let items: Vec<Expr> = constants
                .into_iter()
                .map(|item| self.coerce_to_chosen(item, element, "IN"))
                .collect::<Result<_>>()?;
            let array = Expr {
                collation: self.merged_collation(&items)?,
                ..Expr::new(
                    ExprKind::Array {
                        element,
                        items,
                        nested: false,
                    },
                    array_type,
                )
            };
            tests.push(self.quantified(&op, quantifier, left, array)?);
        } else {
            others.splice(0..0, constants);
        }
        for item in others {
            let left = self.expr(operand)?;
            tests.push(self.operator(&op, vec![left, item])?);
        }
        Ok(connect(tests, negated))
    }

    pub(super) fn distinct_from(
        &mut self,
        left: &ast::Expr,
        right: &ast::Expr,
        negated: bool,
    ) -> Result<Expr> {
        let (left, right) = match (&left.kind, &right.kind) {
            (Syntax::Row { fields: left, .. }, Syntax::Row { fields: right, .. }) => {
                (self.expr_list(left)?, self.expr_list(right)?)
            }
            (_, Syntax::Literal(Literal::Null)) if !self.is_record(left)? => {
                return self.null_test(left, !negated);
            }
            _ => (vec![self.expr(left)?], vec![self.expr(right)?]),
        };
        if left.len() != right.len() {
            return Err(Error::syntax(
                "unequal number of entries in row expressions",
            ));
        }
        let tests = left.into_iter().zip(right).map(|(left, right)| {
            Ok(
                match self.equal_operands(left, right, "IS DISTINCT FROM")? {
                    Equality::OfValues(left, right) => boolean(ExprKind::Distinct {
                        left,
                        right,
                        negated,
                    }),
                    Equality::ByCall(call) => distinct_by_call(call, negated),
                },
            )
        });
        Ok(connect(tests.collect::<Result<_>>()?, negated))
    }

    fn is_record(&mut self, expr: &ast::Expr) -> Result<bool> {
        let ty = self.expr(expr)?.ty;
        Ok(ty == Type::RECORD
            || self
                .cx
                .catalog
                .relation_of_type(self.cx.catalog.base_type(ty))
                .is_some())
    }

    fn null_test(&mut self, operand: &ast::Expr, negated: bool) -> Result<Expr> {
        Ok(boolean(ExprKind::Is {
            operand: Box::new(self.expr(operand)?),
            test: IsTest::Null,
            negated,
        }))
    }

    pub(super) fn null_if(&mut self, left: &ast::Expr, right: &ast::Expr) -> Result<Expr> {
        let left = self.expr(left)?;
        let right = self.expr(right)?;
        let (left, right) = match self.equal_operands(left, right, "NULLIF")? {
            Equality::OfValues(left, right) => (left, right),
            Equality::ByCall(call) => {
                let left = call.args[0].clone();
                let branches = vec![(boolean(ExprKind::Call(call)), Expr::null(left.ty))];
                return Ok(left.like(ExprKind::Case {
                    operand: None,
                    branches,
                    otherwise: Box::new(left.clone()),
                }));
            }
        };
        let sides = [left.uncollated(), right.uncollated()];
        let model = Expr {
            collation: self.merged_collation(sides)?,
            ..sides[0].like(ExprKind::Operand)
        };
        Ok(model.like(ExprKind::NullIf(left, right)))
    }

    /// Two values, converted as `=` would convert them.
    fn equal_operands(&mut self, left: Expr, right: Expr, construct: &str) -> Result<Equality> {
        let types = [left.ty, right.ty];
        match self.equality(left, right)?.kind {
            ExprKind::Compare { left, right, .. } => Ok(Equality::OfValues(left, right)),
            ExprKind::Call(call) if call.operator.0.is_some() || call.types[0].is_geometric() => {
                if call.callee.declared_result() != Type::BOOL {
                    bail!(
                        DATATYPE_MISMATCH,
                        "{construct} requires = operator to yield boolean"
                    );
                }
                // The operands will be written out, and computed, more than once.
                if call
                    .args
                    .iter()
                    .any(|arg| arg.is_volatile() || arg.has_subquery() || arg.has_set_call())
                {
                    return Err(Error::unsupported(format_args!(
                        "{construct} of these types on a subquery or a volatile value"
                    )));
                }
                self.tree_nodes += 3 * call.args.iter().map(Expr::size).sum::<usize>();
                self.descend().map(|()| Equality::ByCall(call))
            }
            // The operator is a function of its own, as between a date and a timestamp: compare in the common type.
            ExprKind::Call(mut call) if common_type(self.cx.catalog, &types).is_ok() => {
                self.unify(call.args.iter_mut().collect(), construct)?;
                Ok(Equality::OfValues(
                    Box::new(call.args[0].take()),
                    Box::new(call.args[1].take()),
                ))
            }
            _ => Err(Error::unsupported(format_args!(
                "{construct} between these types"
            ))),
        }
    }
}

/// What `=` means between two values.
enum Equality {
    OfValues(Box<Expr>, Box<Expr>),
    /// Only its function knows, as for a user's operator.
    ByCall(Box<Call>),
}

/// `IS [NOT] DISTINCT FROM`, spelled out. The function is not asked about nulls.
fn distinct_by_call(equals: Box<Call>, negated: bool) -> Expr {
    let is_null = |arg: &Expr| {
        boolean(ExprKind::Is {
            operand: Box::new(arg.clone()),
            test: IsTest::Null,
            negated: false,
        })
    };
    let nulls: Vec<Expr> = equals.args.iter().map(is_null).collect();
    let branches = vec![(
        boolean(ExprKind::Or(nulls.clone())),
        boolean(ExprKind::And(nulls)),
    )];
    let otherwise = Box::new(boolean(ExprKind::Call(equals)));
    let same = boolean(ExprKind::Case {
        operand: None,
        branches,
        otherwise,
    });
    if negated {
        same
    } else {
        boolean(ExprKind::Not(Box::new(same)))
    }
}

fn built_in_comparison(operator: FoundOperator) -> Option<CompareOp> {
    match operator {
        FoundOperator::BuiltIn(builtin) => Callee::Builtin(builtin).comparison(),
        FoundOperator::Defined(_) => None,
    }
}

fn comparing(op: CompareOp) -> Comparing {
    if matches!(op, CompareOp::Eq | CompareOp::Ne) {
        Comparing::Equality
    } else {
        Comparing::Order
    }
}

/// The conjunction if `all`, otherwise the disjunction.
fn connect(mut tests: Vec<Expr>, all: bool) -> Expr {
    match &mut tests[..] {
        [only] => only.take(),
        _ => boolean(if all {
            ExprKind::And(tests)
        } else {
            ExprKind::Or(tests)
        }),
    }
}
