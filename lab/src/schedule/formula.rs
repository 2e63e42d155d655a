//! The arithmetic of a write such as `w1(X := X + Y)`.

use super::Item;

/// In postfix order, so that neither computing nor dropping it recurses.
#[derive(Clone, Debug, PartialEq)]
pub struct Formula(pub(super) Vec<Term>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Term {
    Number(i64),
    /// The transaction's own copy: what it last read or wrote.
    Item(Item),
    Operator(char),
}

impl Formula {
    /// `None` on overflow and on division by zero.
    pub(super) fn compute(&self, value_of: impl Fn(Item) -> i64) -> Option<i64> {
        let mut stack: Vec<i64> = Vec::new();
        for &term in &self.0 {
            let value = match term {
                Term::Number(number) => number,
                Term::Item(item) => value_of(item),
                Term::Operator(operator) => {
                    let right = stack.pop()?;
                    let left = stack.pop()?;
                    match operator {
                        '+' => left.checked_add(right)?,
                        '-' => left.checked_sub(right)?,
                        '*' => left.checked_mul(right)?,
                        _ => left.checked_div(right)?,
                    }
                }
            };
            stack.push(value);
        }
        stack.pop()
    }
}
