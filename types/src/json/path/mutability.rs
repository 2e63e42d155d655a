//! Whether a path may depend on the session's time zone, which keeps it out of indexes and generated columns.

use super::{Expr, Path, Predicate, Step};
use crate::Type;
use crate::template::datetime::Template;

/// What is known about the items of an expression.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Items {
    NotTimes,
    Zoned,
    Unzoned,
    /// Times, whose text decides whether they have a zone.
    Either,
}

struct Analysis<'a> {
    variables: &'a [(&'a str, Type)],
    depends_on_zone: bool,
}

impl Path {
    pub fn depends_on_zone(&self, variables: &[(&str, Type)]) -> bool {
        let mut analysis = Analysis {
            variables,
            depends_on_zone: false,
        };
        analysis.expression(&self.body, Items::NotTimes);
        analysis.depends_on_zone
    }
}

impl Analysis<'_> {
    /// `current` describes `@`.
    fn expression(&mut self, expr: &Expr, current: Items) -> Items {
        match expr {
            Expr::Current => return current,
            Expr::Variable(name) => {
                let variable = self.variables.iter().find(|it| it.0 == name.as_str());
                return match variable.map(|it| it.1) {
                    Some(Type::DATE | Type::TIME | Type::TIMESTAMP) => Items::Unzoned,
                    Some(Type::TIMETZ | Type::TIMESTAMPTZ) => Items::Zoned,
                    _ => Items::NotTimes,
                };
            }
            Expr::Steps(base, steps) => {
                let mut items = self.expression(base, current);
                for step in steps {
                    items = self.step(step, items, current);
                }
                return items;
            }
            Expr::Sign { operand, .. } => self.visit([&**operand], current),
            Expr::Arithmetic(_, operands) => self.visit(operands.iter(), current),
            Expr::Predicate(predicate) => self.predicate(predicate, current),
            Expr::Literal(_) | Expr::Root | Expr::Last => {}
        }
        Items::NotTimes
    }

    fn visit<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>, current: Items) {
        for expr in exprs {
            self.expression(expr, current);
        }
    }

    fn step(&mut self, step: &Step, input: Items, current: Items) -> Items {
        match step {
            Step::Filter(predicate) => {
                self.predicate(predicate, input);
                input
            }
            Step::Elements(subscripts) => {
                for (first, last) in subscripts {
                    self.visit(last.iter().chain([first]), current);
                }
                input
            }
            Step::AllElements | Step::Descendants(..) => input,
            Step::DateTime(None) => Items::Either,
            Step::DateTime(Some(template)) => match Template::new(template).map(|it| it.coverage())
            {
                Ok((_, _, true)) => Items::Zoned,
                _ => Items::Unzoned,
            },
            Step::Convert(conversion) if conversion.is_temporal() => {
                self.depends_on_zone = true;
                Items::Either
            }
            _ => Items::NotTimes,
        }
    }

    fn predicate(&mut self, predicate: &Predicate, current: Items) {
        match predicate {
            Predicate::And(operands) | Predicate::Or(operands) => {
                for operand in operands.iter() {
                    self.predicate(operand, current);
                }
            }
            Predicate::Not(operand) | Predicate::IsUnknown(operand) => {
                self.predicate(operand, current);
            }
            Predicate::Exists(operand) | Predicate::LikeRegex { operand, .. } => {
                self.visit([operand], current);
            }
            Predicate::StartsWith(operands) => self.visit(operands, current),
            Predicate::Compare(_, [left, right]) => {
                let left = self.expression(left, current);
                let right = self.expression(right, current);
                let are_times = left != Items::NotTimes && right != Items::NotTimes;
                self.depends_on_zone |= are_times && (left != right || left == Items::Either);
            }
        }
    }
}
