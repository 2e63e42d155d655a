//! Defining aggregates. To the catalog one is a function that has steps in the place of a body.

use lockpoint_planner::ast::{CreateAggregate, QualifiedName};
use lockpoint_planner::bind;
use lockpoint_planner::catalog::{Aggregation, Function};
use lockpoint_types::{Category, Result, Type, TypeCatalog, bail, io};

use super::Editor;
use super::routine::{determines, invalid};

impl Editor<'_> {
    pub fn create_aggregate(&self, create: &CreateAggregate) -> Result<()> {
        let schema = self.creation_schema(&create.name)?;
        let catalog = self.catalog();
        let parameters = self.parameters(&create.parameters, false)?;
        if parameters
            .iter()
            .any(|parameter| parameter.mode.is_output() || parameter.default.is_some())
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "aggregates cannot have output arguments or defaults"
            );
        }
        let inputs: Vec<Type> = parameters.iter().map(|parameter| parameter.ty).collect();
        let state = self.state_type(create, &inputs)?;
        let step_types = [&[state], &inputs[..]].concat();
        let find = |name: &QualifiedName, types: &[Type]| {
            self.runner
                .with_planner(|context| bind::support_function(context, name, types))
        };
        let find_keeping_state = |name: &QualifiedName, types: &[Type]| {
            let found = find(name, types)?;
            if found.returns != state {
                bail!(
                    DATATYPE_MISMATCH,
                    "return type of function {name} is not {}",
                    catalog.type_name(state, -1)
                );
            }
            Ok(found)
        };

        let transition = create
            .transition
            .as_ref()
            .ok_or_else(|| invalid("aggregate sfunc must be specified"))?;
        let transition = find_keeping_state(transition, &step_types)?;
        // Such an aggregate takes its first input for its first state.
        let fits_state = |&first: &Type| {
            catalog.base_type(first) == state
                || (first, state) == (Type::VARCHAR, Type::TEXT)
                || first == state
        };
        if transition.is_strict
            && create.initial.is_none()
            && !inputs.first().is_some_and(fits_state)
        {
            return Err(
                invalid("must not omit initial value when transition function is strict")
                    .detail("The type of the state is not that of the first argument."),
            );
        }
        let finish_types = if create.finish_takes_extra {
            &step_types[..]
        } else {
            &step_types[..1]
        };
        let finish = create
            .finish
            .as_ref()
            .map(|name| find(name, finish_types))
            .transpose()?;
        if create.finish_takes_extra && finish.as_ref().is_some_and(|finish| finish.is_strict) {
            return Err(invalid(
                "final function with extra arguments must not be declared STRICT",
            ));
        }
        let combine = create
            .combine
            .as_ref()
            .map(|name| find_keeping_state(name, &[state, state]))
            .transpose()?;

        let returns = finish.as_ref().map_or(state, |finish| finish.returns);
        let aggregation = Aggregation {
            state,
            initial: create.initial.clone(),
            transition: transition.function,
            finish: finish.map(|finish| finish.function),
            finish_takes_extra: create.finish_takes_extra,
            combine: combine.map(|combine| combine.function),
        };
        let declared = Function::declared(schema, create.name.name.clone(), parameters, returns);
        let mut function = Function {
            aggregation: Some(aggregation),
            cost: Some(1.0),
            ..declared
        };
        self.apply_options(&mut function, &create.options)?;
        self.add_function(function, create.or_replace).map(drop)
    }

    fn state_type(&self, create: &CreateAggregate, inputs: &[Type]) -> Result<Type> {
        let written = create
            .state
            .as_ref()
            .ok_or_else(|| invalid("aggregate stype must be specified"))?;
        let (state, _) = self
            .runner
            .with_planner(|context| context.resolve_type(written))?;
        if state.is_polymorphic() {
            if !inputs.iter().any(|&input| determines(input, state)) {
                return Err(invalid("cannot determine transition data type"));
            }
        } else if self.catalog().info(state)?.category == Category::Pseudo {
            return Err(invalid(format!(
                "aggregate transition data type cannot be {state}"
            )));
        } else if let Some(initial) = &create.initial {
            io::parse_text(initial, state, -1, self.runner.context())?;
        }
        Ok(state)
    }
}
