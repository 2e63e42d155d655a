//! The definitions of operators.

use super::{Operator, QualifiedName, TypeName};

/// An operator with the types of its one or two operands.
#[derive(Clone, Debug, PartialEq)]
pub struct OperatorName {
    pub operator: Operator,
    pub operands: Vec<TypeName>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum OperatorOption {
    Left(TypeName),
    Right(TypeName),
    Function(QualifiedName),
    Commutator(Operator),
    Negator(Operator),
    Restrict(Option<QualifiedName>),
    Join(Option<QualifiedName>),
    Hashes(bool),
    Merges(bool),
    /// PostgreSQL only warns of it.
    Unknown(String),
}

impl std::fmt::Display for Operator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "{schema}.{}", self.symbol),
            None => f.write_str(&self.symbol),
        }
    }
}
