//! Statements that differ only in some whole numbers, and can therefore share a plan.
//!
//! A number becomes a parameter only where an `int4` parameter means the same as the literal: compared with a column in
//! `WHERE`, added to a column in `SET`, or stored by `VALUES`. Any other text, other numbers included, must be equal.

use std::ops::Range;

use lockpoint_types::Value;

use crate::ast::{Assignment, Dml, Expr, ExprKind, Literal, QueryBody, RowFilter};

pub struct ParameterizedText {
    text: Box<str>,
    /// The bytes of each number, in the order of the text. The nth is parameter `$n`.
    holes: Vec<Range<usize>>,
}

impl ParameterizedText {
    /// `statement` is all that `text` says, and its numbers are replaced by parameters.
    ///
    /// There is none for text with a string in it, whose value may depend on a setting or on the time (`'now'`).
    pub fn extract(text: &str, statement: &mut Dml) -> Option<ParameterizedText> {
        if text.contains(['\'', '$']) {
            return None;
        }
        let mut literals = Vec::new();
        collect(statement, &mut literals)?;
        literals.sort_by_key(|literal| literal.at);
        let mut holes = Vec::new();
        for literal in literals {
            let start = literal.at as usize;
            if let Some((value, end)) = number_at(text, start)
                && literal.kind == ExprKind::Literal(Literal::Integer(value.into()))
            {
                holes.push(start..end);
                literal.kind = ExprKind::Parameter(holes.len() as u32);
            }
        }
        Some(ParameterizedText {
            text: text.into(),
            holes,
        })
    }

    pub fn parameter_count(&self) -> usize {
        self.holes.len()
    }

    /// The parameters that make the template say what `text` says, if any do.
    pub fn parameters_for(&self, text: &str) -> Option<Vec<Value>> {
        let mut parameters = Vec::with_capacity(self.holes.len());
        let mut own = 0;
        let mut given = 0;
        for hole in &self.holes {
            let fixed = &self.text[own..hole.start];
            let (value, end) = text[given..]
                .starts_with(fixed)
                .then(|| number_at(text, given + fixed.len()))??;
            parameters.push(Value::Int4(value));
            own = hole.end;
            given = end;
        }
        (text[given..] == self.text[own..]).then_some(parameters)
    }
}

/// The `int4` that starts here, and where it ends. A sign counts only where it cannot join the token before it.
fn number_at(text: &str, start: usize) -> Option<(i32, usize)> {
    let (before, rest) = text.split_at_checked(start)?;
    let sign = usize::from(rest.starts_with('-') && before.ends_with([' ', '(', ',']));
    let length = sign + rest[sign..].bytes().take_while(u8::is_ascii_digit).count();
    // The digits may be only the start of the number, as in `0x0` or `0_0`.
    if rest[length..].starts_with(|next: char| next == '_' || next.is_ascii_alphabetic()) {
        return None;
    }
    Some((rest[..length].parse().ok()?, start + length))
}

fn collect<'a>(statement: &'a mut Dml, literals: &mut Vec<&'a mut Expr>) -> Option<()> {
    let condition = |filter: &'a mut Option<RowFilter>| match filter {
        Some(RowFilter::Where(condition)) => Some(condition),
        _ => None,
    };
    let filter = match statement {
        Dml::Query(query) => match &mut query.body {
            QueryBody::Select(select) => select.filter.as_mut(),
            _ => None,
        },
        Dml::Insert(insert) => {
            let QueryBody::Values(rows) = &mut insert.source.as_mut()?.body else {
                return None;
            };
            literals.extend(rows.iter_mut().flatten());
            None
        }
        Dml::Update(update) => {
            for assignment in &mut update.assignments {
                if let Assignment::Single { value, .. } = assignment {
                    collect_operand(value, &["+", "-"], literals);
                }
            }
            condition(&mut update.filter)
        }
        Dml::Delete(delete) => condition(&mut delete.filter),
        Dml::Merge(_) | Dml::Stored(_) => return None,
    };
    let conjuncts = match filter {
        Some(Expr {
            kind: ExprKind::And(conjuncts),
            ..
        }) => conjuncts.iter_mut().collect(),
        filter => Vec::from_iter(filter),
    };
    for conjunct in conjuncts {
        collect_operand(conjunct, &["=", "<>", "<", "<=", ">", ">="], literals);
    }
    Some(())
}

/// What stands to the right of a column and one of these operators, or of `BETWEEN`.
fn collect_operand<'a>(expr: &'a mut Expr, symbols: &[&str], literals: &mut Vec<&'a mut Expr>) {
    let is_column = |expr: &Expr| matches!(expr.kind, ExprKind::Column(_));
    match &mut expr.kind {
        ExprKind::Operator {
            operator,
            left: Some(left),
            right,
        } if is_column(left) && symbols.contains(&&*operator.symbol) => {
            literals.push(right);
        }
        ExprKind::Between {
            operand, low, high, ..
        } if is_column(operand) => literals.extend([&mut **low, &mut **high]),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ast::Statement;

    fn parameters(first: &str, then: &str) -> Option<Vec<i64>> {
        let Statement::Dml(mut statement) =
            crate::parse::statements(first).unwrap().remove(0).statement
        else {
            panic!()
        };
        Some(
            ParameterizedText::extract(first, &mut statement)?
                .parameters_for(then)?
                .iter()
                .filter_map(Value::as_i64)
                .collect(),
        )
    }

    #[test]
    fn only_plain_numbers_in_plain_places_may_differ() {
        let update = "UPDATE t SET a = a + -5 WHERE b BETWEEN 1 AND 2 AND c<3";
        assert_eq!(
            parameters(
                update,
                "UPDATE t SET a = a + 70 WHERE b BETWEEN -8 AND 9 AND c<0"
            ),
            Some(vec![70, -8, 9, 0])
        );
        for (first, then) in [
            (
                "SELECT a, b FROM t WHERE a = 1 ORDER BY 1",
                "SELECT a, b FROM t WHERE a = 1 ORDER BY 2",
            ),
            ("SELECT FROM t1 WHERE a = 1", "SELECT FROM t2 WHERE a = 1"),
            (
                "SELECT FROM t WHERE a = 1",
                "SELECT FROM t WHERE a = 3000000000",
            ),
            ("SELECT FROM t WHERE a = 1", "SELECT FROM t WHERE a = 1.5"),
            ("SELECT FROM t WHERE a = 1.5", "SELECT FROM t WHERE a = 2.5"),
            (
                "SELECT FROM t WHERE a = -(-1)",
                "SELECT FROM t WHERE a = -(-2)",
            ),
            ("SELECT FROM t WHERE a !=1", "SELECT FROM t WHERE a !=-1"),
            ("UPDATE t SET a = a -1", "UPDATE t SET a = a --1"),
            (
                "INSERT INTO t VALUES (1, 'now')",
                "INSERT INTO t VALUES (1, 'now')",
            ),
        ] {
            assert_eq!(parameters(first, then), None, "{then}");
        }
    }
}
