//! Finding the operator that a symbol means, among the built-in ones and the users'.

use std::sync::Arc;

use lockpoint_types::{Builtin, Error, Oid, Result, Type, TypeCatalog, bail, error};

use super::overload::{Choice, choose};
use crate::Context;
use crate::ast::{Operator, OperatorName};
use crate::catalog::{FunctionRef, UserOperator};

#[derive(Clone, Copy)]
pub enum FoundOperator<'a> {
    BuiltIn(&'static Builtin),
    Defined(&'a Arc<UserOperator>),
}

impl<'a> FoundOperator<'a> {
    pub fn operands(self) -> &'a [Type] {
        match self {
            FoundOperator::BuiltIn(builtin) => builtin.params,
            FoundOperator::Defined(operator) => &operator.operands,
        }
    }

    pub fn reference(self) -> FunctionRef {
        match self {
            FoundOperator::BuiltIn(builtin) => FunctionRef::built_in(builtin),
            FoundOperator::Defined(operator) => FunctionRef::Defined(operator.oid),
        }
    }
}

impl<'a> Context<'a> {
    /// The operators of a name that no other hides.
    pub fn operators(&self, name: &Operator) -> Result<Vec<FoundOperator<'a>>> {
        let schema = name
            .schema
            .as_deref()
            .map(|name| self.usable_schema(name))
            .transpose()?;
        let mut found: Vec<_> = self
            .builtins(schema, &name.symbol)
            .map(FoundOperator::BuiltIn)
            .collect();
        let path = if schema.is_some() {
            schema.as_slice()
        } else {
            self.search_path
        };
        let rank = |home: Option<Oid>| path.iter().position(|&it| Some(it) == home);
        let rank_of = |operator: FoundOperator| match operator {
            FoundOperator::BuiltIn(builtin) => rank(self.searched_schema(builtin)),
            FoundOperator::Defined(operator) => rank(Some(operator.schema)),
        };
        for operator in self.catalog.operators_named(&name.symbol) {
            // Like a temporary function, a temporary operator must be asked for by its schema.
            let is_out_of_reach = schema.is_none() && Some(operator.schema) == self.temp_schema;
            let candidate = FoundOperator::Defined(operator);
            if is_out_of_reach || rank_of(candidate).is_none() {
                continue;
            }
            match found
                .iter_mut()
                .find(|it| it.operands() == operator.operands)
            {
                Some(rival) if rank_of(candidate) < rank_of(*rival) => *rival = candidate,
                Some(_) => {}
                None => found.push(candidate),
            }
        }
        Ok(found)
    }

    /// The operator that is declared for exactly these types.
    pub fn exact_operator(
        &self,
        name: &Operator,
        types: &[Type],
    ) -> Result<Option<FoundOperator<'a>>> {
        Ok(self
            .operators(name)?
            .into_iter()
            .find(|it| it.operands() == types))
    }

    /// The operator that a statement or a `regoperator` names.
    pub fn named_operator(&self, name: &OperatorName) -> Result<FoundOperator<'a>> {
        let types = name.operands.iter().map(|ty| Ok(self.resolve_type(ty)?.0));
        let types = types.collect::<Result<Vec<_>>>()?;
        self.exact_operator(&name.operator, &types)?
            .ok_or_else(|| self.no_operator(&name.operator, &types))
    }

    /// The operator that an expression means, by PostgreSQL's rules.
    pub(super) fn best_operator(
        &self,
        name: &Operator,
        types: &[Type],
    ) -> Result<FoundOperator<'a>> {
        let mut overloads = self.operators(name)?;
        overloads.retain(|it| it.operands().len() == types.len());
        let taking = |types: &[Type]| overloads.iter().copied().find(|it| it.operands() == types);
        // Against an untyped operand, first try the other operand's own type.
        let exact = match *types {
            [Type::UNKNOWN, known] | [known, Type::UNKNOWN] => {
                taking(&[known; 2]).or_else(|| taking(&[self.catalog.base_type(known); 2]))
            }
            _ => taking(types),
        };
        let chosen = match exact {
            Some(operator) => operator,
            None => {
                let declared: Vec<_> = overloads.iter().map(|it| it.operands()).collect();
                match choose(self.catalog, &declared, types) {
                    Choice::One(position) => overloads[position],
                    Choice::None => {
                        return Err(self.no_operator(name, types).hint(
                            "No operator matches the given name and argument types. You might need to add explicit type casts.",
                        ));
                    }
                    Choice::Ambiguous => {
                        let signature = self.operator_signature(name, types);
                        return Err(error!(AMBIGUOUS_FUNCTION, "operator is not unique: {signature}").hint(
                            "Could not choose a best candidate operator. You might need to add explicit type casts.",
                        ));
                    }
                }
            }
        };
        if matches!(chosen, FoundOperator::Defined(operator) if operator.function.is_none()) {
            bail!(
                UNDEFINED_FUNCTION,
                "operator is only a shell: {}",
                self.operator_signature(name, chosen.operands())
            );
        }
        Ok(chosen)
    }

    fn no_operator(&self, name: &Operator, types: &[Type]) -> Error {
        error!(
            UNDEFINED_FUNCTION,
            "operator does not exist: {}",
            self.operator_signature(name, types)
        )
    }

    /// As in `integer + text`.
    fn operator_signature(&self, name: &Operator, types: &[Type]) -> String {
        let mut words: Vec<String> = types.iter().map(|ty| self.type_name(*ty)).collect();
        words.insert(types.len() - 1, name.to_string());
        words.join(" ")
    }

    /// Whether its symbol alone would find it.
    pub fn is_operator_visible(&self, operator: &UserOperator) -> bool {
        let found = self.exact_operator(&Operator::new(&operator.name), &operator.operands);
        matches!(found, Ok(Some(FoundOperator::Defined(found))) if found.oid == operator.oid)
    }
}
