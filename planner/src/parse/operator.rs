//! `CREATE` and `ALTER OPERATOR`, and how statements name an operator.

use lockpoint_types::{Error, Result, bail};

use super::parser::Parser;
use crate::ast::{Ddl, Operator, OperatorName, OperatorOption, QualifiedName, TypeName};

impl Parser<'_> {
    /// `+`, `schema.+` or `OPERATOR(schema.+)`.
    pub(super) fn qualified_operator(&mut self) -> Result<Operator> {
        if self.syntax_at(1) != "." {
            return self.operator();
        }
        let schema = Some(self.name()?);
        self.advance();
        Ok(Operator {
            schema,
            ..self.operator()?
        })
    }

    pub(super) fn operator_name(&mut self) -> Result<OperatorName> {
        let operator = self.qualified_operator()?;
        let written = self.tuple(|parser| {
            if parser.eat("none") {
                Ok(None)
            } else {
                parser.type_name().map(Some)
            }
        })?;
        match written[..] {
            [_, Some(_)] => Ok(OperatorName {
                operator,
                operands: written.into_iter().flatten().collect(),
            }),
            [_, None] => Err(Error::syntax("postfix operators are not supported")),
            [_] => Err(Error::syntax("missing argument")
                .hint("Use NONE to denote the missing argument of a unary operator.")),
            _ => Err(Error::syntax("an operator has at most two arguments")),
        }
    }

    pub(super) fn create_operator(&mut self) -> Result<Ddl> {
        self.expect("operator")?;
        Ok(Ddl::CreateOperator {
            name: self.qualified_operator()?,
            options: self.tuple(Self::operator_option)?,
        })
    }

    pub(super) fn alter_operator(&mut self, name: OperatorName) -> Result<Ddl> {
        self.expect("set")?;
        let options = self.tuple(|parser| {
            let attribute = parser.peek().text.to_string();
            match parser.operator_option()? {
                OperatorOption::Unknown(_) => bail!(
                    SYNTAX_ERROR,
                    "operator attribute \"{attribute}\" not recognized"
                ),
                OperatorOption::Left(_)
                | OperatorOption::Right(_)
                | OperatorOption::Function(_) => bail!(
                    SYNTAX_ERROR,
                    "operator attribute \"{attribute}\" cannot be changed"
                ),
                option => Ok(option),
            }
        })?;
        Ok(Ddl::AlterOperator { name, options })
    }

    fn operator_option(&mut self) -> Result<OperatorOption> {
        let attribute = self.label()?;
        let has_value = self.eat("=");
        Ok(match attribute.as_str() {
            "hashes" => OperatorOption::Hashes(!has_value || self.switch()?),
            "merges" => OperatorOption::Merges(!has_value || self.switch()?),
            "leftarg" if has_value => OperatorOption::Left(self.operand_type()?),
            "rightarg" if has_value => OperatorOption::Right(self.operand_type()?),
            "function" | "procedure" if has_value => {
                OperatorOption::Function(self.named_function()?)
            }
            "commutator" if has_value => OperatorOption::Commutator(self.linked_operator()?),
            "negator" if has_value => OperatorOption::Negator(self.linked_operator()?),
            "restrict" => OperatorOption::Restrict(self.estimator()?),
            "join" => OperatorOption::Join(self.estimator()?),
            // Old dumps name the operators of a merge join.
            "sort1" | "sort2" | "ltcmp" | "gtcmp" => {
                if has_value {
                    self.linked_operator()?;
                }
                OperatorOption::Merges(true)
            }
            _ => {
                while !matches!(self.syntax(), "," | ")") && !self.at_statement_end() {
                    self.advance();
                }
                OperatorOption::Unknown(attribute)
            }
        })
    }

    fn switch(&mut self) -> Result<bool> {
        self.expect_one(&[
            ("true", true),
            ("on", true),
            ("false", false),
            ("off", false),
        ])
    }

    fn operand_type(&mut self) -> Result<TypeName> {
        if self.sees("setof") {
            bail!(
                INVALID_FUNCTION_DEFINITION,
                "SETOF type not allowed for operator argument"
            );
        }
        self.type_name()
    }

    fn named_function(&mut self) -> Result<QualifiedName> {
        let at = self.at();
        if self.sees_string() {
            Ok(QualifiedName::bare(self.string()?, at))
        } else {
            self.function_name()
        }
    }

    fn linked_operator(&mut self) -> Result<Operator> {
        if !self.sees_string() {
            return self.qualified_operator();
        }
        super::operator(&self.string()?).map_err(Error::without_position)
    }

    fn estimator(&mut self) -> Result<Option<QualifiedName>> {
        if self.eat("none") {
            Ok(None)
        } else {
            self.named_function().map(Some)
        }
    }
}
