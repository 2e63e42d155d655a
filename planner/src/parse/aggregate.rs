//! The definitions of aggregates.

use lockpoint_types::{Error, Result};

use super::parser::Parser;
use crate::ast::{
    CreateAggregate, Parameter, ParameterMode, ParameterType, RoutineKind, RoutineName,
};

impl Parser<'_> {
    pub(super) fn aggregate_name(&mut self) -> Result<RoutineName> {
        let name = self.function_name()?;
        let parameters = Some(self.aggregate_parameters()?);
        Ok(RoutineName {
            kind: RoutineKind::Aggregate,
            name,
            parameters,
        })
    }

    fn aggregate_parameters(&mut self) -> Result<Vec<Parameter>> {
        if self.eat("( * )") {
            return Ok(Vec::new());
        }
        let refusal = "a user-defined ordered-set aggregate";
        self.tuple(|parser| {
            parser.refuse("order by", refusal)?;
            let parameter = parser.parameter()?;
            parser.refuse("order by", refusal).map(|()| parameter)
        })
    }

    pub(super) fn create_aggregate(&mut self, or_replace: bool) -> Result<CreateAggregate> {
        self.expect("aggregate")?;
        let name = self.function_name()?;
        // The old form has one list, which gives the argument as `basetype`.
        let is_old_form = self.syntax_at(2) == "=";
        let mut aggregate = CreateAggregate {
            name,
            or_replace,
            parameters: if is_old_form {
                Vec::new()
            } else {
                self.aggregate_parameters()?
            },
            state: None,
            initial: None,
            transition: None,
            finish: None,
            finish_takes_extra: false,
            combine: None,
            options: Vec::new(),
        };
        self.tuple(|parser| parser.aggregate_option(&mut aggregate, is_old_form))?;
        Ok(aggregate)
    }

    fn aggregate_option(
        &mut self,
        aggregate: &mut CreateAggregate,
        is_old_form: bool,
    ) -> Result<()> {
        let at = self.at();
        let option = self.label()?;
        if option == "finalfunc_extra" {
            aggregate.finish_takes_extra =
                !self.eat("=") || self.expect_one(&[("true", true), ("false", false)])?;
            return Ok(());
        }
        if option != "hypothetical" {
            self.expect("=")?;
        }
        match option.as_str() {
            "sfunc" => aggregate.transition = Some(self.function_name()?),
            "finalfunc" => aggregate.finish = Some(self.function_name()?),
            "combinefunc" => aggregate.combine = Some(self.function_name()?),
            "stype" => aggregate.state = Some(self.type_name()?),
            "initcond" => {
                aggregate.initial = Some(if self.sees_string() {
                    self.string()?
                } else {
                    self.number()?
                })
            }
            "parallel" => aggregate.options.push(self.parallel_safety()?),
            "basetype" if is_old_form => {
                let ty = ParameterType::Named(self.type_name()?);
                aggregate.parameters = vec![Parameter {
                    mode: ParameterMode::In,
                    name: None,
                    ty,
                    default: None,
                }];
            }
            // A guess at the size of the state, for a planner.
            "sspace" => drop(self.number()?),
            _ => {
                return Err(
                    Error::unsupported(format!("the aggregate attribute \"{option}\"")).at(at),
                );
            }
        }
        Ok(())
    }
}
