//! Estimating the fraction of rows that meet conditions, and how many values expressions take.
//!
//! Conditions are taken to be independent, except for the bounds of one range.

use lockpoint_types::{CompareOp, Type, Value};

use super::facts::{ROWS_PER_VALUE, Subject};
use super::premises::Frequency;
use super::{Planner, time_bounds};
use crate::ast::{IsTest, Quantifier};
use crate::statistics::Guess;
use crate::tree::{Expr, ExprKind, SlotSet, Spelling};

// The fractions assumed where statistics say nothing.
const EQUALITY: f64 = 0.02;
const INEQUALITY: f64 = 1.0 / 3.0;
const NULLS: f64 = 0.05;
/// Of an operator such as `LIKE` or `@>`.
const MATCH: f64 = 0.1;
const OTHER: f64 = 0.5;
/// Of a range between two unknown values. Such ranges are mostly short.
const RANGE: f64 = 0.01;

/// The length assumed of a list that is not written out.
const LIST_LENGTH: f64 = 10.0;
/// No more of a list's values are looked up.
const LISTED_VALUES_MAX: usize = 50;
/// How many values an expression of unknown origin is taken to have.
const UNKNOWN_DISTINCT: f64 = 200.0;

/// A comparison as `subject op value`, where the value is the same for all rows at hand.
struct Restriction<'e> {
    subject: &'e Expr,
    op: CompareOp,
    value: &'e Expr,
}

/// The bounds on one subject.
struct Range<'e> {
    subject: &'e Expr,
    lower: Option<Restriction<'e>>,
    upper: Option<Restriction<'e>>,
}

impl Planner<'_> {
    /// `own` is the slots of the rows that are tested. All others hold values that are not known yet.
    pub(super) fn selectivity<'e>(
        &self,
        conditions: impl IntoIterator<Item = &'e Expr>,
        own: &SlotSet,
    ) -> f64 {
        let mut fraction = 1.0;
        let mut ranges: Vec<Range> = Vec::new();
        for condition in conditions {
            let bound = self.restriction(condition, own);
            let Some(bound) = bound.filter(|it| !matches!(it.op, CompareOp::Eq | CompareOp::Ne))
            else {
                fraction *= self.of_condition(condition, own).clamp(0.0, 1.0);
                continue;
            };
            let known = ranges.iter().position(|it| it.subject == bound.subject);
            let position = known.unwrap_or(ranges.len());
            ranges.extend(known.is_none().then_some(Range {
                subject: bound.subject,
                lower: None,
                upper: None,
            }));
            let end = match bound.op {
                CompareOp::Gt | CompareOp::Ge => &mut ranges[position].lower,
                _ => &mut ranges[position].upper,
            };
            end.get_or_insert(bound);
        }
        fraction * ranges.iter().map(|it| self.of_range(it)).product::<f64>()
    }

    fn restriction<'e>(&self, condition: &'e Expr, own: &SlotSet) -> Option<Restriction<'e>> {
        let (op, left, right) = match &condition.kind {
            ExprKind::Compare { op, left, right } => (*op, &**left, &**right),
            ExprKind::CompareRows { op, left, right } => (*op, &left[0], &right[0]),
            _ => return None,
        };
        let (subject, op, value) = match [left, right].map(|it| self.reads_any(it, own)) {
            [true, false] => (left, op, right),
            [false, true] => (right, op.commuted(), left),
            _ => return None,
        };
        Some(Restriction { subject, op, value })
    }

    fn reads_any(&self, expr: &Expr, slots: &SlotSet) -> bool {
        match &expr.kind {
            ExprKind::Column(slot) => slots.contains(*slot),
            ExprKind::Const(_) | ExprKind::Parameter(_) => false,
            _ => self.dependence(expr).reads.intersects(slots),
        }
    }

    fn guess(&self, value: &Expr) -> Option<Value> {
        self.unless_interrupted(Guess::over_row(self.cx, &[]).value(value))
    }

    fn of_range(&self, range: &Range) -> f64 {
        let bounds = [&range.lower, &range.upper];
        let estimates = bounds.map(|bound| bound.as_ref().map(|it| self.of_bound(it)));
        let column = self.only_column(range.subject).and_then(|it| it.values);
        let least = column.map_or(0.0, |column| column.resolution);
        match estimates {
            [Some(Some(above)), Some(Some(below))] => {
                let present = 1.0 - column.map_or(0.0, |column| column.null_fraction);
                (above + below - present).max(least)
            }
            [Some(_), Some(_)] if column.is_some() => RANGE,
            [Some(_), Some(_)] => INEQUALITY * INEQUALITY,
            [Some(Some(only)), None] | [None, Some(Some(only))] => only.max(least),
            _ => INEQUALITY,
        }
    }

    fn of_bound(&self, bound: &Restriction) -> Option<f64> {
        if let Some(subject) = time_bounds::widened(bound.subject) {
            let (op, value) = time_bounds::bounds(subject.ty, bound.op, bound.value).pop()?;
            return self.of_bound(&Restriction {
                subject,
                op,
                value: &value,
            });
        }
        let Some(subject) = self.subject(bound.subject) else {
            let condition = Expr::compare(bound.op, bound.subject.clone(), bound.value.clone());
            return self.by_trying(&condition);
        };
        let values = subject.values?;
        let value = self.guess(bound.value)?;
        let below =
            values.fraction_below(&value, matches!(bound.op, CompareOp::Le | CompareOp::Gt));
        Some(match bound.op {
            _ if value.is_null() => 0.0,
            CompareOp::Lt | CompareOp::Le => below,
            _ => 1.0 - values.null_fraction - below,
        })
    }

    fn of_condition(&self, condition: &Expr, own: &SlotSet) -> f64 {
        if let Some(Restriction { subject, op, value }) = self.restriction(condition, own) {
            let equal = self.of_equality(subject, value);
            return match op {
                CompareOp::Eq => equal,
                _ => 1.0 - equal - self.null_fraction(subject).unwrap_or(0.0),
            };
        }
        let of_part = |part| self.selectivity([part], own);
        match &condition.kind {
            ExprKind::Const(value) => f64::from(value.as_bool() == Some(true)),
            ExprKind::Column(_) => self.of_equality(condition, &Expr::boolean(true)),
            ExprKind::And(parts) => self.selectivity(parts, own),
            ExprKind::Or(parts) => 1.0 - parts.iter().map(|it| 1.0 - of_part(it)).product::<f64>(),
            ExprKind::Not(operand) => 1.0 - of_part(operand),
            ExprKind::Is {
                operand,
                test,
                negated,
            } => {
                let fraction = match test {
                    IsTest::Null | IsTest::Unknown => self.null_fraction(operand).unwrap_or(NULLS),
                    IsTest::True => of_part(operand),
                    IsTest::False => 1.0 - of_part(operand),
                };
                if *negated { 1.0 - fraction } else { fraction }
            }
            ExprKind::Compare {
                op: op @ (CompareOp::Eq | CompareOp::Ne),
                left,
                right,
            } => {
                let equal = self.of_equijoin(left, right).unwrap_or(EQUALITY);
                if *op == CompareOp::Eq {
                    equal
                } else {
                    1.0 - equal
                }
            }
            ExprKind::Compare { .. } | ExprKind::CompareRows { .. } => INEQUALITY,
            ExprKind::InSet { operand, values } => {
                // A set has no order, and plans must not vary from run to run.
                let mut values: Vec<&Value> = values.iter().collect();
                values.sort_unstable();
                self.of_list(operand, &values)
            }
            ExprKind::Quantified {
                quantifier,
                operator,
            } => match (quantifier, operator.callee.comparison(), &operator.args[..]) {
                (Quantifier::Any, Some(CompareOp::Eq), [subject, list]) => {
                    self.of_membership(subject, list)
                }
                (Quantifier::All, Some(CompareOp::Ne), [subject, list]) => {
                    1.0 - self.of_membership(subject, list)
                }
                _ => self.by_trying(condition).unwrap_or(INEQUALITY),
            },
            ExprKind::Call(call) if call.spelling == Spelling::Operator => {
                let is_negative = call.callee.name().starts_with('!');
                let assumed = if is_negative { 1.0 - MATCH } else { MATCH };
                self.by_trying(condition).unwrap_or(assumed)
            }
            _ => OTHER,
        }
    }

    fn null_fraction(&self, expr: &Expr) -> Option<f64> {
        self.subject(expr)?.null_fraction()
    }

    /// Whether statistics show that passing over an expression's nulls is worth a search.
    pub(super) fn has_many_nulls(&self, expr: &Expr) -> bool {
        expr.ty.builtin().is_some() && self.null_fraction(expr).is_some_and(|it| it > NULLS)
    }

    fn of_equality(&self, tested: &Expr, value: &Expr) -> f64 {
        let Some(subject) = self.subject(tested) else {
            return self.of_average_value(tested);
        };
        let average = self.of_average_value(tested);
        let Some(values) = subject.values.filter(|_| !subject.is_unique) else {
            return average;
        };
        if let Some(value) = self.guess(value) {
            return values.fraction_equal(&value, subject.table_rows);
        }
        if let Some((statistics, position)) = subject.recorded
            && !values.common.is_empty()
            && value.any(&|part| matches!(part.kind, ExprKind::Parameter(_)))
        {
            let mut frequencies = self.frequencies.borrow_mut();
            if !frequencies.iter().any(|noted| noted.value == *value) {
                frequencies.push(Frequency {
                    value: value.clone(),
                    statistics: statistics.clone(),
                    position,
                    table_rows: subject.table_rows,
                    assumed: average,
                });
            }
        }
        average
    }

    fn of_average_value(&self, tested: &Expr) -> f64 {
        match self.only_column(tested) {
            Some(subject) => {
                (1.0 - subject.null_fraction().unwrap_or(0.0)) / subject.distinct_values()
            }
            None => EQUALITY,
        }
    }

    fn of_membership(&self, tested: &Expr, list: &Expr) -> f64 {
        if let Some(Value::Array(array)) = self.guess(list) {
            return self.of_list(tested, &array.elements().iter().collect::<Vec<_>>());
        }
        let length = match &list.uncollated().kind {
            ExprKind::Array { items, .. } => items.len() as f64,
            _ => LIST_LENGTH,
        };
        (length * self.of_average_value(tested)).min(OTHER)
    }

    fn of_list(&self, tested: &Expr, listed: &[&Value]) -> f64 {
        let subject = self.subject(tested);
        let Some((subject, values)) = subject.and_then(|it| Some((it, it.values?))) else {
            return (listed.len() as f64 * self.of_average_value(tested)).min(OTHER);
        };
        let tried = &listed[..listed.len().min(LISTED_VALUES_MAX)];
        let fractions = tried
            .iter()
            .map(|it| values.fraction_equal(it, subject.table_rows));
        fractions.sum::<f64>() * listed.len() as f64 / tried.len().max(1) as f64
    }

    /// Of `left = right` over all pairs of rows: each value of the side with fewer is taken to occur on the other.
    pub(super) fn of_equijoin(&self, left: &Expr, right: &Expr) -> Option<f64> {
        let known = [left, right].map(|side| self.only_column(side));
        let known = known.iter().flatten();
        let distinct = known.clone().map(|it| it.distinct_values());
        let present = known.map(|it| 1.0 - it.null_fraction().unwrap_or(0.0));
        Some(present.product::<f64>() / distinct.reduce(f64::max)?)
    }

    /// The expression as a subject, or else the column under its casts.
    fn only_column(&self, expr: &Expr) -> Option<Subject<'_>> {
        self.subject(expr)
            .or_else(|| match &expr.uncollated().kind {
                ExprKind::Cast { operand, .. } => self.only_column(operand),
                _ => None,
            })
    }

    /// Tries a condition on the recorded values of the one column that it reads.
    fn by_trying(&self, condition: &Expr) -> Option<f64> {
        let read = condition.free_slots();
        let mut slots = read.iter();
        let slot = slots.next().filter(|_| slots.next().is_none())?;
        let values = self.subject(&Expr::column(slot, Type::UNKNOWN))?.values?;
        // A function, such as one that hashes a password, may take far longer than planning should.
        let calls_function = condition.any(&|part| {
            matches!(&part.kind, ExprKind::Call(call) if call.spelling == Spelling::Function)
                && !part.free_slots().is_empty()
        });
        if calls_function {
            return None;
        }
        let mut tried = self.tried_conditions.borrow_mut();
        if let Some((_, fraction)) = tried.iter().find(|(known, _)| known == condition) {
            return *fraction;
        }
        let fraction = values.fraction_passing(|value| {
            let truth = Guess::over_column(self.cx, value).value(condition);
            Some(self.unless_interrupted(truth)?.as_bool() == Some(true))
        });
        tried.push((condition.clone(), fraction));
        fraction
    }

    /// How many groups `rows` rows fall into.
    pub(super) fn group_count<'e>(
        &self,
        keys: impl IntoIterator<Item = &'e Expr>,
        rows: f64,
    ) -> f64 {
        // The keys of one table cannot part it into more groups than it has rows.
        let mut of_tables: Vec<(Subject, f64)> = Vec::new();
        let mut groups = 1.0;
        for key in keys {
            let Some(subject) = self.only_column(key) else {
                groups *= self.values_of_expression(key);
                continue;
            };
            let mut known = of_tables.iter_mut();
            match known.find(|(known, _)| std::ptr::eq(known.table, subject.table)) {
                Some((_, count)) => *count *= subject.distinct_values(),
                None => of_tables.push((subject, subject.distinct_values())),
            }
        }
        for (subject, count) in of_tables {
            groups *= count.min(subject.table_rows);
        }
        // Rows that are drawn at random meet in a group now and then.
        let met = groups * -(-rows / groups).exp_m1();
        let at_most = groups.min(rows);
        if met.is_finite() {
            (met + at_most) / 2.0
        } else {
            at_most
        }
        .max(1.0)
    }

    fn values_of_expression(&self, expr: &Expr) -> f64 {
        if expr.ty == Type::BOOL {
            return 2.0;
        }
        if expr.as_const().is_some() {
            return 1.0;
        }
        // A function of a column, such as the month of a date, mostly has far fewer values than the column.
        let columns = expr.free_slots();
        let subjects = columns
            .iter()
            .filter_map(|it| self.subject(&Expr::column(it, expr.ty)));
        let most = subjects.map(Subject::distinct_values).reduce(f64::max);
        most.map_or(UNKNOWN_DISTINCT, |most| {
            most.min(UNKNOWN_DISTINCT.max(most / ROWS_PER_VALUE))
        })
    }
}
