//! Defining functions and procedures.

use std::sync::Arc;

use lockpoint_planner::ast::{
    self, CreateRoutine, RoutineBody, RoutineName, RoutineOption, RoutineVolatility,
};
use lockpoint_planner::bind;
use lockpoint_planner::catalog::{
    BodyForm, Column, Definition, Function, Language, Parameter, ParameterMode, StandardBody,
};
use lockpoint_types::{Category, Error, Oid, Result, Type, TypeCatalog, Volatility, bail, error};

use super::Editor;
use super::lookup::{find_routine, parameter_type};
use super::stored::{Role, Site};

const PARAMETERS_MAX: usize = 100;

pub(super) fn invalid(message: impl Into<String>) -> Error {
    Error::new(
        lockpoint_types::SqlState::INVALID_FUNCTION_DEFINITION,
        message,
    )
}

impl Editor<'_> {
    pub fn create_routine(&self, create: &CreateRoutine) -> Result<()> {
        let schema = self.creation_schema(&create.name)?;
        let (body, standard_form) = match &create.body {
            Some(RoutineBody::Quoted(text)) => (text.clone(), None),
            Some(RoutineBody::Standard { script, is_return }) => (
                script.clone(),
                Some(if *is_return {
                    BodyForm::Return
                } else {
                    BodyForm::Atomic
                }),
            ),
            None => return Err(invalid("no function body specified")),
        };
        let standard_body = standard_form.is_some();
        let language = match create.language.as_deref() {
            Some("sql") => Language::Sql,
            None if standard_body => Language::Sql,
            None => return Err(invalid("no language specified")),
            Some(_) if standard_body => {
                return Err(invalid(
                    "inline SQL function body only valid for language SQL",
                ));
            }
            Some("plpgsql") => Language::PlPgSql,
            Some(other) => return Err(Error::unsupported(format!("language \"{other}\""))),
        };
        let parameters = self.parameters(&create.parameters, create.procedure)?;
        let returns = self.result_type(create, &parameters)?;
        let mut function = Function {
            is_procedure: create.procedure,
            returns_set: create.returns_set,
            language,
            body,
            volatility: Volatility::Volatile,
            ..Function::declared(schema, create.name.name.clone(), parameters, returns)
        };
        self.apply_options(&mut function, &create.options)?;
        self.check_signature(&function)?;
        if let Some(form) = standard_form {
            self.store_body(&mut function, form)?;
        }
        let function = self.add_function(function, create.or_replace)?;
        if standard_body || self.runner.settings().check_function_bodies {
            // Only now that the function is in the catalog, so that it may call itself.
            crate::routine::validate(self.runner, &function)
        } else {
            Ok(())
        }
    }

    /// Replaces the text of a body that was written as SQL.
    fn store_body(&self, function: &mut Function, form: BodyForm) -> Result<()> {
        if function
            .inputs()
            .any(|parameter| parameter.ty.is_polymorphic())
        {
            return Err(invalid(
                "SQL function with unquoted function body cannot have polymorphic arguments",
            ));
        }
        let queries = self
            .runner
            .with_planner(|context| bind::function_body(context, function));
        let mut statements = Vec::new();
        for query in queries.map_err(Error::without_position)? {
            statements.push(self.store_query(&query, Role::BodyStatement(function))?);
        }
        function.body.clear();
        function.standard_body = Some(StandardBody { form, statements });
        Ok(())
    }

    /// Gives the function a new OID, or that of the one that it replaces.
    pub fn add_function(&self, function: Function, or_replace: bool) -> Result<Arc<Function>> {
        match self.claim_signature(function.schema, &function.name, &function)? {
            None => {
                let function = Arc::new(Function {
                    oid: self.new_oid()?,
                    ..function
                });
                self.create(Definition::Function(function.clone()))
                    .map(|()| function)
            }
            Some(_) if !or_replace => {
                bail!(
                    DUPLICATE_FUNCTION,
                    "function \"{}\" already exists with same argument types",
                    function.name
                )
            }
            Some(oid) => self.edit(oid, |old: &mut Function| {
                self.require_to_replace(oid)?;
                check_replacement(old, &function).map(|()| *old = Function { oid, ..function })
            }),
        }
    }

    /// Locks a name, and returns the function that already bears it with the same inputs, if any.
    pub fn claim_signature(
        &self,
        schema: Oid,
        name: &str,
        function: &Function,
    ) -> Result<Option<Oid>> {
        self.reserve_name(schema, name)?;
        let inputs = |function: &Function| {
            function
                .inputs()
                .map(|parameter| parameter.ty)
                .collect::<Vec<_>>()
        };
        Ok(self
            .catalog()
            .functions_named(schema, name)
            .find(|other| inputs(other) == inputs(function))
            .map(|other| other.oid))
    }

    pub fn parameters(
        &self,
        written: &[ast::Parameter],
        is_procedure: bool,
    ) -> Result<Vec<Parameter>> {
        let parameters = written
            .iter()
            .map(|parameter| self.parameter(parameter))
            .collect::<Result<Vec<_>>>()?;
        self.check_parameters(&parameters, is_procedure)
            .map(|()| parameters)
    }

    fn parameter(&self, written: &ast::Parameter) -> Result<Parameter> {
        let mode = match written.mode {
            ast::ParameterMode::In => ParameterMode::In,
            ast::ParameterMode::Out => ParameterMode::Out,
            ast::ParameterMode::InOut => ParameterMode::InOut,
            ast::ParameterMode::Variadic => ParameterMode::Variadic,
            ast::ParameterMode::Table => ParameterMode::Table,
        };
        if written.default.is_some() && !mode.is_input() {
            return Err(invalid("only input parameters can have default values"));
        }
        let name = written.name.clone().unwrap_or_default();
        let ty = self
            .runner
            .with_planner(|context| parameter_type(context, &written.ty))?;
        let default = written
            .default
            .as_ref()
            .map(|default| self.store(default, Site::Default(&Column::new(&name, ty, -1))))
            .transpose()?;
        Ok(Parameter {
            name,
            ty,
            mode,
            default,
        })
    }

    fn check_parameters(&self, parameters: &[Parameter], is_procedure: bool) -> Result<()> {
        if parameters
            .iter()
            .filter(|parameter| parameter.mode.is_input())
            .count()
            > PARAMETERS_MAX
        {
            bail!(
                TOO_MANY_ARGUMENTS,
                "functions cannot have more than {PARAMETERS_MAX} arguments"
            );
        }
        for (position, parameter) in parameters.iter().enumerate() {
            let earlier = &parameters[..position];
            let mode = parameter.mode;
            // An input and an output may share a name, unless one of them is both.
            let clashes = |other: &Parameter| {
                other.name == parameter.name
                    && (other.mode.is_input() && mode.is_input()
                        || other.mode.is_output() && mode.is_output())
            };
            if !parameter.name.is_empty() && earlier.iter().any(clashes) {
                return Err(invalid(format!(
                    "parameter name \"{}\" used more than once",
                    parameter.name
                )));
            }
            let is_supplied = mode.is_input() || is_procedure;
            if is_supplied
                && earlier
                    .iter()
                    .any(|other| other.mode == ParameterMode::Variadic)
            {
                return Err(invalid(
                    "VARIADIC parameter must be the last input parameter",
                ));
            }
            if is_supplied
                && parameter.default.is_none()
                && earlier.iter().any(|other| other.default.is_some())
            {
                return Err(invalid(
                    "input parameters after one with a default value must also have defaults",
                ));
            }
            let is_array = self.catalog().element_type(parameter.ty).is_some()
                || matches!(parameter.ty, Type::ANYARRAY | Type::ANYCOMPATIBLEARRAY);
            if mode == ParameterMode::Variadic && !is_array {
                return Err(invalid("VARIADIC parameter must be an array"));
            }
        }
        Ok(())
    }

    fn result_type(&self, create: &CreateRoutine, parameters: &[Parameter]) -> Result<Type> {
        let outputs: Vec<_> = parameters
            .iter()
            .filter(|parameter| parameter.mode.is_output())
            .collect();
        let implied = match outputs.as_slice() {
            [] => create.procedure.then_some(Type::VOID),
            [only] if !create.procedure => Some(only.ty),
            _ => Some(Type::RECORD),
        };
        let written = create
            .returns
            .as_ref()
            .map(|ty| {
                self.runner
                    .with_planner(|context| parameter_type(context, ty))
            })
            .transpose()?;
        match (written, implied) {
            (Some(written), Some(implied)) if written != implied => Err(invalid(format!(
                "function result type must be {} because of OUT parameters",
                self.catalog().type_name(implied, -1)
            ))),
            _ => written
                .or(implied)
                .ok_or_else(|| invalid("function result type must be specified")),
        }
    }

    fn check_signature(&self, function: &Function) -> Result<()> {
        let catalog = self.catalog();
        let is_inferable =
            |result: Type| function.inputs().any(|input| determines(input.ty, result));
        let mut results = function
            .outputs()
            .map(|parameter| parameter.ty)
            .chain([function.returns]);
        if results.any(|result| result.is_polymorphic() && !is_inferable(result)) {
            return Err(invalid("cannot determine result data type")
                .detail("A polymorphic result requires a polymorphic input of the same family."));
        }
        let is_sql = function.language == Language::Sql;
        let is_opaque = |ty: Type| {
            catalog
                .find(ty)
                .is_some_and(|info| info.category == Category::Pseudo)
                && !ty.is_polymorphic()
        };
        let unusable_input = function
            .inputs()
            .map(|parameter| parameter.ty)
            .find(|&ty| is_opaque(ty) && (is_sql || ty != Type::RECORD));
        let allowed_results: &[Type] = if is_sql {
            &[Type::RECORD, Type::VOID]
        } else {
            &[Type::RECORD, Type::VOID, Type::TRIGGER, Type::EVENT_TRIGGER]
        };
        match unusable_input
            .or(Some(function.returns).filter(|ty| is_opaque(*ty) && !allowed_results.contains(ty)))
        {
            Some(ty) if is_sql => Err(invalid(format!(
                "SQL functions cannot take or return type {ty}"
            ))),
            Some(ty) => Err(error!(
                FEATURE_NOT_SUPPORTED,
                "PL/pgSQL functions cannot take or return type {ty}"
            )),
            None if matches!(function.returns, Type::TRIGGER | Type::EVENT_TRIGGER)
                && function.inputs().next().is_some() =>
            {
                Err(invalid("trigger functions cannot have declared arguments"))
            }
            None => Ok(()),
        }
    }

    pub fn apply_options(&self, function: &mut Function, options: &[RoutineOption]) -> Result<()> {
        for option in options {
            if function.is_procedure
                && !matches!(
                    option,
                    RoutineOption::SecurityDefiner(_) | RoutineOption::Setting(_)
                )
            {
                return Err(invalid("invalid attribute in procedure definition"));
            }
            match option {
                RoutineOption::Volatility(RoutineVolatility::Immutable) => {
                    function.volatility = Volatility::Immutable
                }
                RoutineOption::Volatility(RoutineVolatility::Stable) => {
                    function.volatility = Volatility::Stable
                }
                RoutineOption::Volatility(RoutineVolatility::Volatile) => {
                    function.volatility = Volatility::Volatile
                }
                RoutineOption::Strict(strict) => function.strict = *strict,
                RoutineOption::SecurityDefiner(definer) => function.security_definer = *definer,
                RoutineOption::Leakproof(leakproof) => function.leakproof = *leakproof,
                RoutineOption::Parallel(safety) => {
                    function.parallel = safety.chars().next().unwrap_or('u')
                }
                RoutineOption::Cost(cost) => function.cost = Some(*cost),
                RoutineOption::Rows(_) if !function.returns_set => {
                    bail!(
                        INVALID_PARAMETER_VALUE,
                        "ROWS is not applicable when function does not return a set"
                    )
                }
                RoutineOption::Rows(rows) => function.rows = Some(*rows),
                RoutineOption::Setting(change) => {
                    self.runner.record_setting(&mut function.settings, change)?
                }
            }
        }
        Ok(())
    }

    pub fn alter_routine(&self, routine: &RoutineName, options: &[RoutineOption]) -> Result<()> {
        let function = self
            .runner
            .with_planner(|context| find_routine(context, routine))?;
        self.require_owner(function.oid)?;
        function.refuse_aggregate()?;
        self.edit(function.oid, |function: &mut Function| {
            self.apply_options(function, options)
        })
        .map(drop)
    }
}

/// Whether the type given for a parameter settles a polymorphic result. A range cannot be told from its elements.
pub(super) fn determines(input: Type, result: Type) -> bool {
    let is_compatible = |ty| {
        matches!(
            ty,
            Type::ANYCOMPATIBLE
                | Type::ANYCOMPATIBLEARRAY
                | Type::ANYCOMPATIBLENONARRAY
                | Type::ANYCOMPATIBLERANGE
                | Type::ANYCOMPATIBLEMULTIRANGE
        )
    };
    match result {
        Type::ANYRANGE | Type::ANYMULTIRANGE => {
            matches!(input, Type::ANYRANGE | Type::ANYMULTIRANGE)
        }
        Type::ANYCOMPATIBLERANGE | Type::ANYCOMPATIBLEMULTIRANGE => matches!(
            input,
            Type::ANYCOMPATIBLERANGE | Type::ANYCOMPATIBLEMULTIRANGE
        ),
        _ => input.is_polymorphic() && is_compatible(input) == is_compatible(result),
    }
}

/// Views and other functions may rely on all of a signature, so a replacement keeps it.
fn check_replacement(old: &Function, new: &Function) -> Result<()> {
    if old.kind() != new.kind() {
        bail!(WRONG_OBJECT_TYPE, "cannot change routine kind");
    }
    let columns = |function: &Function| {
        let outputs = function
            .outputs()
            .filter(|_| function.returns == Type::RECORD);
        outputs
            .map(|parameter| (parameter.name.clone(), parameter.ty))
            .collect::<Vec<_>>()
    };
    let defaults = |function: &Function| {
        function
            .inputs()
            .filter(|parameter| parameter.default.is_some())
            .count()
    };
    let renamed = old
        .inputs()
        .zip(new.inputs())
        .find(|(old, new)| !old.name.is_empty() && old.name != new.name);
    let problem = if (old.returns, old.returns_set, columns(old))
        != (new.returns, new.returns_set, columns(new))
    {
        "cannot change return type of existing function".to_owned()
    } else if let Some((parameter, _)) = renamed {
        format!(
            "cannot change name of input parameter \"{}\"",
            parameter.name
        )
    } else if defaults(new) < defaults(old) {
        "cannot remove parameter defaults from existing function".to_owned()
    } else {
        return Ok(());
    };
    Err(invalid(problem).hint(format!("Drop {} first.", old.name)))
}
