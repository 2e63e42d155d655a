//! Defining operators.

use std::sync::Arc;

use lockpoint_planner::ast::{Operator, OperatorName, OperatorOption, QualifiedName, TypeName};
use lockpoint_planner::bind::{self, FoundOperator};
use lockpoint_planner::catalog::{
    Definition, Extent, FunctionRef, OperatorHints, Privilege, UserOperator,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, PostgresVersion, Result, Severity, Type, bail, error};

use super::Editor;
use super::routine::invalid;
use crate::system::Estimate;

/// The options of `CREATE OPERATOR`, by name.
#[derive(Default)]
struct Written<'a> {
    left: Option<&'a TypeName>,
    right: Option<&'a TypeName>,
    function: Option<&'a QualifiedName>,
    commutator: Option<&'a Operator>,
    negator: Option<&'a Operator>,
}

/// The two ways in which an operator names another. The other then names it back.
#[derive(Clone, Copy)]
enum Link {
    Commutator,
    Negator,
}

impl Link {
    fn within(self, hints: &mut OperatorHints) -> &mut Option<FunctionRef> {
        match self {
            Link::Commutator => &mut hints.commutator,
            Link::Negator => &mut hints.negator,
        }
    }
}

impl Editor<'_> {
    pub fn create_operator(&self, name: &Operator, options: &[OperatorOption]) -> Result<()> {
        let schema = self.operator_schema(name)?;
        let mut written = Written::default();
        let mut hints = OperatorHints::default();
        for option in options {
            self.read_operator_option(option, &mut written, &mut hints)?;
        }
        let function = written
            .function
            .ok_or_else(|| invalid("operator function must be specified"))?;
        let operands = self.operand_types(&written)?;
        let function = self
            .runner
            .with_planner(|context| bind::operator_function(context, function, &operands))?;

        if let Some(result) = self.catalog().type_definer(function.returns) {
            self.runner
                .require(&[Privilege::Usage], result.oid(), &Extent::Whole)?;
        }

        check_links(&written, operands.len() == 2, function.returns)?;
        check_hints(&hints, operands.len() == 2, function.returns)?;

        let oid = match self.claim_operator(schema, &name.symbol, &operands)? {
            Some(shell) if shell.function.is_none() => {
                self.require_owner(shell.oid).map(|()| shell.oid)?
            }
            Some(_) => bail!(
                DUPLICATE_FUNCTION,
                "operator {} already exists",
                name.symbol
            ),
            None => self.add_shell(schema, name, &operands)?,
        };
        self.link_as_written(oid, &written, &operands, &mut hints)?;
        self.set(oid, |operator: &mut UserOperator| {
            operator.function = Some(function.function);
            operator.hints = hints;
        })?;
        Ok(())
    }

    pub fn alter_operator(&self, name: &OperatorName, options: &[OperatorOption]) -> Result<()> {
        let oid = self.operator_named(name)?;
        self.require_owner(oid)?;
        self.lock(oid, TableMode::AccessExclusive)?;
        let object = self.object(oid)?;
        let Definition::Operator(before) = &object.definition else {
            return Err(lockpoint_types::Error::internal("not an operator"));
        };
        let mut written = Written::default();
        let mut hints = before.hints.clone();
        for option in options {
            let is_estimator = matches!(
                option,
                OperatorOption::Restrict(_) | OperatorOption::Join(_)
            );
            if !is_estimator && self.version() < PostgresVersion::V17 {
                bail!(
                    SYNTAX_ERROR,
                    "only an operator's RESTRICT and JOIN can be changed"
                );
            }
            self.read_operator_option(option, &mut written, &mut hints)?;
        }
        let returns = self
            .runner
            .with_planner(|context| context.result_of(before.function.as_ref()?))
            .unwrap_or(Type::VOID);
        check_links(&written, before.operands.len() == 2, returns)?;
        check_hints(&hints, before.operands.len() == 2, returns)?;
        self.check_linked_exist(&written, &before.operands)?;
        self.link_as_written(oid, &written, &before.operands, &mut hints)?;

        let is_relinked = |old: &Option<FunctionRef>, new| {
            self.catalog().linked_operator(old).is_some() && old != new
        };
        if is_relinked(&before.hints.commutator, &hints.commutator)
            || is_relinked(&before.hints.negator, &hints.negator)
            || (before.hints.hashes && !hints.hashes)
            || (before.hints.merges && !hints.merges)
        {
            return Err(invalid(
                "an operator's attribute cannot be changed once it has been set",
            ));
        }
        self.set(oid, |operator: &mut UserOperator| operator.hints = hints)?;
        Ok(())
    }

    /// Only `CREATE OPERATOR` makes shells for them.
    fn check_linked_exist(&self, written: &Written, operands: &[Type]) -> Result<()> {
        let swapped: Vec<Type> = operands.iter().rev().copied().collect();
        for (name, operands) in [
            (written.commutator, &swapped[..]),
            (written.negator, operands),
        ] {
            let Some(name) = name else { continue };
            let exists = self.runner.with_planner(|context| {
                context
                    .exact_operator(name, operands)
                    .map(|found| found.is_some())
            })?;
            if !exists {
                bail!(
                    UNDEFINED_FUNCTION,
                    "operator does not exist: {}",
                    name.symbol
                );
            }
        }
        Ok(())
    }

    fn link_as_written(
        &self,
        oid: Oid,
        written: &Written,
        operands: &[Type],
        hints: &mut OperatorHints,
    ) -> Result<()> {
        if let Some(other) = written.commutator {
            let swapped: Vec<Type> = operands.iter().rev().copied().collect();
            hints.commutator = Some(self.link_operator(oid, Link::Commutator, other, &swapped)?);
        }
        if let Some(other) = written.negator {
            hints.negator = Some(self.link_operator(oid, Link::Negator, other, operands)?);
            if hints.negator == Some(FunctionRef::Defined(oid)) {
                return Err(invalid(
                    "operator cannot be its own negator or sort operator",
                ));
            }
        }
        Ok(())
    }

    fn read_operator_option<'a>(
        &self,
        option: &'a OperatorOption,
        written: &mut Written<'a>,
        hints: &mut OperatorHints,
    ) -> Result<()> {
        match option {
            OperatorOption::Left(ty) => written.left = Some(ty),
            OperatorOption::Right(ty) => written.right = Some(ty),
            OperatorOption::Function(name) => written.function = Some(name),
            OperatorOption::Commutator(name) => written.commutator = Some(name),
            OperatorOption::Negator(name) => written.negator = Some(name),
            OperatorOption::Restrict(name) => {
                hints.restrict = estimator(name.as_ref(), Estimate::Restriction)?
            }
            OperatorOption::Join(name) => hints.join = estimator(name.as_ref(), Estimate::Join)?,
            OperatorOption::Hashes(is_on) => hints.hashes = *is_on,
            OperatorOption::Merges(is_on) => hints.merges = *is_on,
            OperatorOption::Unknown(name) => {
                let warning = error!(SYNTAX_ERROR, "operator attribute \"{name}\" not recognized");
                self.runner.notice(Severity::Warning, warning);
            }
        }
        Ok(())
    }

    fn operand_types(&self, written: &Written) -> Result<Vec<Type>> {
        match (written.left, written.right) {
            (None, None) => Err(invalid("operator argument types must be specified")),
            (_, None) => Err(invalid("operator right argument type must be specified")
                .detail("Postfix operators are not supported.")),
            (left, right) => self.runner.with_planner(|context| {
                left.into_iter()
                    .chain(right)
                    .map(|ty| Ok(context.resolve_type(ty)?.0))
                    .collect()
            }),
        }
    }

    fn operator_schema(&self, name: &Operator) -> Result<Oid> {
        let name = QualifiedName {
            schema: name.schema.clone(),
            ..QualifiedName::bare(&name.symbol, 0)
        };
        self.creation_schema(&name)
            .map_err(lockpoint_types::Error::without_position)
    }

    /// Locks the name, and gives the operator that has it.
    pub fn claim_operator(
        &self,
        schema: Oid,
        symbol: &str,
        operands: &[Type],
    ) -> Result<Option<Arc<UserOperator>>> {
        self.reserve_name(schema, symbol)?;
        Ok(self
            .catalog()
            .operator_named(schema, symbol, operands)
            .cloned())
    }

    fn add_shell(&self, schema: Oid, name: &Operator, operands: &[Type]) -> Result<Oid> {
        let oid = self.new_oid()?;
        self.create(Definition::Operator(Arc::new(UserOperator {
            oid,
            schema,
            name: name.symbol.clone(),
            operands: operands.to_vec(),
            function: None,
            hints: OperatorHints::default(),
        })))?;
        Ok(oid)
    }

    /// Finds the operator that `own` names, or makes a shell for it. Unless that has a link already, it gets one back.
    fn link_operator(
        &self,
        own: Oid,
        link: Link,
        name: &Operator,
        operands: &[Type],
    ) -> Result<FunctionRef> {
        let found = self.runner.with_planner(|context| {
            context
                .exact_operator(name, operands)
                .map(|found| found.map(FoundOperator::reference))
        });
        let other = match found? {
            Some(built_in @ FunctionRef::BuiltIn { .. }) => return Ok(built_in),
            Some(FunctionRef::Defined(oid)) => oid,
            None => {
                let schema = self.operator_schema(name)?;
                match self.claim_operator(schema, &name.symbol, operands)? {
                    Some(operator) => operator.oid,
                    None => self.add_shell(schema, name, operands)?,
                }
            }
        };
        self.require_owner(other)?;
        self.edit(other, |operator: &mut UserOperator| {
            let back = link.within(&mut operator.hints);
            let is_to_own = *back == Some(FunctionRef::Defined(own));
            if self.catalog().linked_operator(back).is_none() {
                *back = Some(FunctionRef::Defined(own));
            } else if !is_to_own && self.version() >= PostgresVersion::V17 {
                return Err(invalid(format!(
                    "operator {} is already the commutator or negator of another",
                    name.symbol
                )));
            }
            Ok(())
        })?;
        Ok(FunctionRef::Defined(other))
    }

    pub fn operator_named(&self, name: &OperatorName) -> Result<Oid> {
        self.runner
            .with_planner(|context| match context.named_operator(name)? {
                FoundOperator::Defined(operator) => Ok(operator.oid),
                FoundOperator::BuiltIn(builtin) => bail!(
                    DEPENDENT_OBJECTS_STILL_EXIST,
                    "operator {}{} is built in, and cannot be changed",
                    builtin.name,
                    context.operands_sql(builtin.params)
                ),
            })
    }
}

fn estimator(name: Option<&QualifiedName>, estimate: Estimate) -> Result<Option<String>> {
    let Some(name) = name else { return Ok(None) };
    let is_in_reach = name
        .schema
        .as_ref()
        .is_none_or(|schema| schema == "pg_catalog");
    match estimate
        .names()
        .find(|known| is_in_reach && *known == name.name)
    {
        None => bail!(
            UNDEFINED_FUNCTION,
            "function {name} does not exist, or is no such estimator"
        ),
        found => Ok(found),
    }
}

fn check_links(written: &Written, is_binary: bool, returns: Type) -> Result<()> {
    if written.commutator.is_some() && !is_binary {
        return Err(invalid("only binary operators can have commutators"));
    }
    if written.negator.is_some() && returns != Type::BOOL {
        return Err(invalid("only boolean operators can have negators"));
    }
    Ok(())
}

fn check_hints(hints: &OperatorHints, is_binary: bool, returns: Type) -> Result<()> {
    let of_joins = [
        (hints.join.is_some(), "have join selectivity"),
        (hints.merges, "merge join"),
        (hints.hashes, "hash"),
    ];
    let claim = of_joins
        .into_iter()
        .find_map(|(is_made, claim)| is_made.then_some(claim));
    if let Some(claim) = claim.filter(|_| !is_binary) {
        return Err(invalid(format!("only binary operators can {claim}")));
    }
    match hints
        .restrict
        .as_ref()
        .map(|_| "have restriction selectivity")
        .or(claim)
    {
        Some(claim) if returns != Type::BOOL => {
            Err(invalid(format!("only boolean operators can {claim}")))
        }
        _ => Ok(()),
    }
}
