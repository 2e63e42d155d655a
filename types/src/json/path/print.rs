//! The canonical text of a path, which parses back to the same path.

use std::fmt::{self, Display, Formatter};

use super::parse::level;
use super::{Expr, LAST_LEVEL, Path, Predicate, Step};
use crate::json::quote;
use crate::{CompareOp, Jsonb};

pub(super) fn symbol(op: CompareOp) -> &'static str {
    match op {
        CompareOp::Eq => "==",
        CompareOp::Ne => "!=",
        _ => op.symbol(),
    }
}

/// An expression or a predicate.
trait Term: Display {
    fn level(&self) -> u8;

    /// In parentheses, unless it binds more tightly than `outer`.
    fn within(&self, outer: u8) -> impl Display {
        fmt::from_fn(move |f| {
            if self.level() <= outer {
                write!(f, "({self})")
            } else {
                write!(f, "{self}")
            }
        })
    }

    fn infix(
        &self,
        [left, right]: &[impl Term; 2],
        symbol: impl Display,
        f: &mut Formatter<'_>,
    ) -> fmt::Result {
        write!(
            f,
            "{} {symbol} {}",
            left.within(self.level()),
            right.within(self.level())
        )
    }
}

impl Term for Expr {
    fn level(&self) -> u8 {
        match self {
            Expr::Sign { .. } => level::SIGN,
            Expr::Arithmetic('+' | '-', _) => level::SUM,
            Expr::Arithmetic(..) => level::PRODUCT,
            Expr::Predicate(predicate) => predicate.level(),
            _ => level::PRIMARY,
        }
    }
}

impl Term for Predicate {
    fn level(&self) -> u8 {
        match self {
            Predicate::Or(_) => level::OR,
            Predicate::And(_) => level::AND,
            Predicate::Compare(..) | Predicate::StartsWith(_) => level::COMPARISON,
            Predicate::LikeRegex { .. } => level::SIGN,
            Predicate::Not(_) | Predicate::IsUnknown(_) | Predicate::Exists(_) => level::PRIMARY,
        }
    }
}

impl Display for Path {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}",
            if self.is_lax { "" } else { "strict " },
            self.body.within(level::SIGN)
        )
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Literal(json) => write!(f, "{json}"),
            Expr::Variable(name) => write!(f, "${}", quote(name)),
            Expr::Root => f.write_str("$"),
            Expr::Current => f.write_str("@"),
            Expr::Last => f.write_str("last"),
            Expr::Steps(base, steps) => {
                let always_enclosed =
                    matches!(**base, Expr::Literal(Jsonb::Number(_)) | Expr::Predicate(_));
                write!(
                    f,
                    "{}",
                    base.within(if always_enclosed {
                        level::PRIMARY
                    } else {
                        level::SIGN
                    })
                )?;
                for step in steps {
                    write!(f, "{step}")?;
                }
                Ok(())
            }
            Expr::Sign { negative, operand } => {
                write!(
                    f,
                    "{}{}",
                    if *negative { '-' } else { '+' },
                    operand.within(level::SIGN)
                )
            }
            Expr::Arithmetic(symbol, operands) => self.infix(operands, symbol, f),
            Expr::Predicate(predicate) => write!(f, "{predicate}"),
        }
    }
}

impl Display for Predicate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Predicate::And(operands) => self.infix(operands, "&&", f),
            Predicate::Or(operands) => self.infix(operands, "||", f),
            Predicate::Not(operand) => write!(f, "!({operand})"),
            Predicate::IsUnknown(operand) => write!(f, "({operand}) is unknown"),
            Predicate::Exists(operand) => write!(f, "exists ({operand})"),
            Predicate::Compare(op, operands) => self.infix(operands, symbol(*op), f),
            Predicate::StartsWith(operands) => self.infix(operands, "starts with", f),
            Predicate::LikeRegex {
                operand,
                pattern,
                flags,
                ..
            } => {
                write!(
                    f,
                    "{} like_regex {}",
                    operand.within(level::SIGN),
                    quote(pattern)
                )?;
                if flags.is_empty() {
                    Ok(())
                } else {
                    write!(f, " flag \"{flags}\"")
                }
            }
        }
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let level = |&level: &u32| {
            if level == LAST_LEVEL {
                "last".to_owned()
            } else {
                level.to_string()
            }
        };
        match self {
            Step::Member(key) => write!(f, ".{}", quote(key)),
            Step::AllMembers => f.write_str(".*"),
            Step::Elements(subscripts) => {
                for (index, (first, last)) in subscripts.iter().enumerate() {
                    write!(f, "{}{first}", if index == 0 { '[' } else { ',' })?;
                    if let Some(last) = last {
                        write!(f, " to {last}")?;
                    }
                }
                f.write_str("]")
            }
            Step::AllElements => f.write_str("[*]"),
            Step::Descendants(0, LAST_LEVEL) => f.write_str(".**"),
            Step::Descendants(first, last) if first == last => write!(f, ".**{{{}}}", level(first)),
            Step::Descendants(first, last) => {
                write!(f, ".**{{{} to {}}}", level(first), level(last))
            }
            Step::Filter(predicate) => write!(f, "?({predicate})"),
            Step::Method(method) => write!(f, ".{}()", method.name()),
            Step::Convert(conversion) => write!(f, "{conversion}"),
            Step::DateTime(None) => f.write_str(".datetime()"),
            Step::DateTime(Some(template)) => write!(f, ".datetime({})", quote(template)),
        }
    }
}
