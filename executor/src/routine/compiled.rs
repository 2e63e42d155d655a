//! A parsed body with its types resolved, and the session's cache of them.

use super::sql::SqlCache;
use super::{Activation, Routines, trigger};
use crate::runner::Runner;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use lockpoint_planner::Context as PlannerContext;
use lockpoint_planner::ast::Statement;
use lockpoint_planner::bind::Bindings;
use lockpoint_planner::catalog::{Function, Language, ParameterMode};
use lockpoint_planner::procedural::{self, Header, Program, VariableId, VariableType};
use lockpoint_types::collation::UNDETERMINED;
use lockpoint_types::{
    Error, Field, Oid, RecordShape, Result, Type, TypeCatalog, TypeKind, bail, error,
};

pub(super) struct Compiled {
    /// None for a `DO` block.
    pub function: Option<Arc<Function>>,
    /// How an error's context names it.
    pub description: String,
    pub program: Program,
    pub types: Vec<(Type, i32)>,
    /// The collation of each variable; 0 for the default.
    pub collations: Vec<Oid>,
    /// The variables that receive the arguments, and those that make the result.
    pub inputs: Vec<VariableId>,
    pub outputs: Vec<VariableId>,
    pub found: VariableId,
    pub returns: Type,
    /// The fields of the result, if it is a row of known columns.
    pub shape: Option<Arc<RecordShape>>,
    /// One for each piece of SQL.
    pub plans: Vec<SqlCache>,
}

/// Keyed by the caller's plan epoch, the function, the collation and types of its arguments, and a trigger's row type.
/// It holds for one catalog epoch.
#[derive(Default)]
pub(super) struct Cache(RefCell<(u64, HashMap<CacheKey, Rc<Compiled>>)>);

type CacheKey = (u64, Oid, Oid, Vec<Type>);

pub(super) fn function(
    runner: &Runner,
    function: &Arc<Function>,
    types: &[Type],
    returns: Type,
    collation: Oid,
    row_type: Option<Type>,
) -> Result<Rc<Compiled>> {
    // Arguments whose collations conflict give the body none. Nor does one take any that was bound when it was created.
    let collation = if collation == UNDETERMINED || function.has_standard_body() {
        0
    } else {
        collation
    };
    let key = (
        runner.plan_epoch(),
        function.oid,
        collation,
        types.iter().copied().chain(row_type).collect(),
    );
    {
        let routines = Routines::of(runner);
        let (epoch, known) = &mut *routines.cache.0.borrow_mut();
        if std::mem::replace(epoch, runner.catalog_epoch()) != runner.catalog_epoch() {
            known.clear();
        }
        if let Some(code) = known.get(&key) {
            return Ok(Rc::clone(code));
        }
    }
    let code = super::within(runner, Some(function), || {
        runner.with_planner(|cx| compile(cx, function, types, returns, collation, row_type))
    });
    let code = Rc::new(code.map_err(|error| error.within(&function.body, 0))?);
    Routines::of(runner)
        .cache
        .0
        .borrow_mut()
        .1
        .insert(key, Rc::clone(&code));
    Ok(code)
}

pub(super) fn block(runner: &Runner, source: &str) -> Result<Rc<Compiled>> {
    let header = Header {
        name: "inline_code_block",
        variables: vec![("found", Type::BOOL)],
        returns_nothing: true,
        backslashes: runner.settings().backslashes,
        ..Header::default()
    };
    let description = "PL/pgSQL function inline_code_block".to_owned();
    procedural::plpgsql(source, &header)
        .and_then(|program| runner.with_planner(|cx| Compiled::new(cx, program, description, 0)))
        .map(Rc::new)
        .map_err(|error| in_written_body(runner, error, source))
}

/// Points an error in a body at the client's statement if the body stands there word for word, and else at the body.
fn in_written_body(runner: &Runner, mut error: Error, body: &str) -> Error {
    let query = runner.current_query();
    let start = query
        .find(body)
        .filter(|start| query.rfind(body) == Some(*start) && Routines::of(runner).stack.is_empty());
    match (start, &mut error.fields_mut().position) {
        (Some(start), Some(position)) => {
            *position += start as u32;
            error
        }
        _ => error.within(body, 0),
    }
}

/// Finds the faults that `CREATE FUNCTION` reports: syntax, unknown types, and in SQL all that binding finds.
pub(crate) fn validate(runner: &Runner, function: &Function) -> Result<()> {
    let function = Arc::new(function.clone());
    let types: Vec<Type> = function
        .call_parameters()
        .map(|parameter| parameter.ty)
        .collect();
    let is_polymorphic = types.iter().any(|ty| ty.is_polymorphic());
    let row_type = (function.returns == Type::TRIGGER).then_some(Type::RECORD);
    let outcome = runner.with_settings(&function.settings, || {
        let code = runner
            .with_planner(|cx| compile(cx, &function, &types, function.returns, 0, row_type))?;
        if function.language != Language::Sql || is_polymorphic {
            return Ok(());
        }
        let activation = Activation::new(runner, &code, &[]);
        let mut columns = None;
        for (id, sql) in code.program.sql.iter().enumerate() {
            columns = match &sql.statement {
                Statement::Dml(dml) => Some(activation.bind(id, dml)?.query.columns),
                _ => None,
            };
        }
        super::result::check_sql_result(runner, &code, &columns.unwrap_or_default())
    });
    outcome.map_err(|error| in_written_body(runner, error, &function.body))
}

fn compile(
    cx: PlannerContext,
    function: &Arc<Function>,
    types: &[Type],
    returns: Type,
    collation: Oid,
    row_type: Option<Type>,
) -> Result<Compiled> {
    let declared: Vec<Type> = function
        .call_parameters()
        .map(|parameter| parameter.ty)
        .collect();
    let bindings = Bindings::infer(cx.catalog, &declared, types).unwrap_or_default();
    let resolved = |ty| bindings.resolve(cx.catalog, ty).unwrap_or(ty);
    // In SQL, output parameters are not variables, and do not count toward `$n`.
    let is_sql = function.language == Language::Sql;
    let parameters: Vec<_> = function
        .parameters
        .iter()
        .filter(|it| !is_sql || function.is_procedure || it.mode.is_input())
        .collect();
    let mut variables: Vec<(&str, Type)> = parameters
        .iter()
        .map(|it| (it.name.as_str(), resolved(it.ty)))
        .collect();
    let positions = |test: &dyn Fn(ParameterMode) -> bool| {
        (0..parameters.len())
            .filter(|it| test(parameters[*it].mode))
            .collect::<Vec<_>>()
    };
    let inputs = positions(&|mode| function.is_procedure || mode.is_input());
    let outputs = positions(&|mode| !is_sql && mode.is_output());
    let found = variables.len();
    variables.push((if is_sql { "" } else { "found" }, Type::BOOL));
    variables.extend(row_type.into_iter().flat_map(trigger::variables));

    if returns == Type::EVENT_TRIGGER {
        variables.extend(trigger::EVENT_VARIABLES);
    }
    let returns_nothing = matches!(returns, Type::VOID | Type::EVENT_TRIGGER)
        || function.is_procedure && function.outputs().next().is_none();
    let name = function.name.as_str();
    let parameter_count = parameters.len();
    let returns_set = function.returns_set;
    let header = Header {
        name,
        variables,
        parameter_count,
        returns_set,
        has_outputs: !outputs.is_empty(),
        backslashes: cx.backslashes(),
        returns_nothing,
    };
    let (program, description) = match function.language {
        Language::Sql => (
            procedural::sql_function(function, &header)?,
            format!("SQL function \"{name}\""),
        ),
        Language::PlPgSql => {
            let signature = declared
                .iter()
                .map(|ty| cx.type_only_sql(*ty))
                .collect::<Vec<_>>()
                .join(",");
            (
                procedural::plpgsql(&function.body, &header)?,
                format!(
                    "PL/pgSQL function {}({signature})",
                    cx.function_sql(function)
                ),
            )
        }
    };
    let returns = if returns_nothing {
        Type::VOID
    } else {
        row_type.unwrap_or(returns)
    };
    let shape = match cx
        .catalog
        .find(cx.catalog.base_type(returns))
        .map(|info| &info.kind)
    {
        Some(TypeKind::Composite(shape)) if !function.is_procedure => Some(Arc::clone(shape)),
        _ if function.outputs().count() > usize::from(!function.is_procedure) => {
            let fields = function.outputs().zip(1..).map(|(parameter, number)| {
                let name = if parameter.name.is_empty() {
                    format!("column{number}")
                } else {
                    parameter.name.clone()
                };
                Field::new(name, resolved(parameter.ty))
            });
            Some(Arc::new(RecordShape {
                ty: Type::RECORD,
                fields: fields.collect(),
            }))
        }
        _ => None,
    };
    let returns = shape
        .as_ref()
        .filter(|_| function.is_procedure)
        .map_or(returns, |shape| shape.ty);
    Ok(Compiled {
        function: Some(Arc::clone(function)),
        inputs,
        outputs,
        found,
        returns,
        shape,
        ..Compiled::new(cx, program, description, collation)?
    })
}

impl Compiled {
    fn new(
        cx: PlannerContext,
        program: Program,
        description: String,
        collation: Oid,
    ) -> Result<Compiled> {
        let mut types: Vec<(Type, i32)> = Vec::with_capacity(program.variables.len());
        for variable in &program.variables {
            types.push(declared_type(cx, &variable.name, &variable.ty, &types)?);
        }
        let is_row = |ty| {
            ty == Type::RECORD
                || cx
                    .catalog
                    .find(ty)
                    .is_some_and(|it| matches!(it.kind, TypeKind::Composite(_)))
        };
        if let Some(&row) = program
            .scalars
            .iter()
            .find(|&&variable| is_row(types[variable].0))
        {
            bail!(
                SYNTAX_ERROR,
                "\"{}\" is not a scalar variable",
                program.variables[row].name
            );
        }
        let plans = program.sql.iter().map(|_| SqlCache::default()).collect();
        let inputs = Vec::new();
        let outputs = Vec::new();
        Ok(Compiled {
            function: None,
            description,
            collations: variable_collations(cx, &program, &types, collation)?,
            program,
            types,
            inputs,
            outputs,
            found: 0,
            returns: Type::VOID,
            shape: None,
            plans,
        })
    }

    pub fn returns_set(&self) -> bool {
        self.function
            .as_ref()
            .is_some_and(|function| function.returns_set)
    }

    pub fn is_sql(&self) -> bool {
        self.function
            .as_ref()
            .is_some_and(|function| function.language == Language::Sql)
    }
}

/// A variable has the collation that it names, or that of what it copies with `%TYPE`. Otherwise it has that of the
/// routine's arguments, like a parameter.
fn variable_collations(
    cx: PlannerContext,
    program: &Program,
    types: &[(Type, i32)],
    of_arguments: Oid,
) -> Result<Vec<Oid>> {
    let mut collations: Vec<Oid> = Vec::with_capacity(types.len());
    for (variable, &(ty, _)) in program.variables.iter().zip(types) {
        let is_collatable = cx.catalog.find(ty).is_some_and(|info| info.collatable);
        let element = match &variable.ty {
            VariableType::ArrayOf(element) => element,
            other => other,
        };
        let declared = match (&variable.collation, element) {
            (Some(_), _) if !is_collatable => {
                bail!(
                    DATATYPE_MISMATCH,
                    "collations are not supported by type {}",
                    cx.type_name(ty)
                )
            }
            (Some(name), _) => cx.collation(name)?.oid,
            _ if !is_collatable => 0,
            (None, VariableType::OfVariable(other)) => collations[*other],
            (None, VariableType::OfColumn(table, name)) => {
                let table = cx.relation(table)?;
                table
                    .column_position(name)
                    .map_or(0, |position| table.columns[position].collation)
            }
            (None, _) => of_arguments,
        };
        collations.push(cx.catalog.collation_or_domains(declared, ty));
    }
    Ok(collations)
}

/// With its modifier. `types` are those of the variables before this one.
fn declared_type(
    cx: PlannerContext,
    variable: &str,
    declared: &VariableType,
    types: &[(Type, i32)],
) -> Result<(Type, i32)> {
    Ok(match declared {
        VariableType::Known(ty) => (*ty, -1),
        VariableType::Varying => (Type::TEXT, -1),
        VariableType::OfVariable(other) => types[*other],
        VariableType::Named(name) => match cx.resolve_type(name)? {
            (ty, _) if ty != Type::RECORD && cx.catalog.info(ty)?.kind == TypeKind::Pseudo => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "variable \"{variable}\" has pseudo-type {ty}"
                )
            }
            resolved => resolved,
        },
        VariableType::RowOf(table) => {
            let row = cx.relation(table)?.row_type;
            (
                row.ok_or_else(|| {
                    error!(
                        WRONG_OBJECT_TYPE,
                        "relation \"{table}\" does not have a composite type"
                    )
                })?
                .ty,
                -1,
            )
        }
        VariableType::OfColumn(table, name) => {
            let column = cx
                .find_relation(table)?
                .and_then(|it| Some(&it.columns[it.column_position(name)?]));
            column
                .map(|it| (it.ty, it.typmod))
                .ok_or_else(|| error!(SYNTAX_ERROR, "invalid type name \"{table}.{name}%TYPE\""))?
        }

        VariableType::ArrayOf(element) => match declared_type(cx, variable, element, types)? {
            array @ (ty, _) if cx.catalog.element_type(ty).is_some() => array,
            (ty, typmod) => {
                let array = cx.catalog.array_type(ty).ok_or_else(|| {
                    error!(
                        UNDEFINED_OBJECT,
                        "could not find array type for data type {}",
                        cx.type_name(ty)
                    )
                })?;
                (array, typmod)
            }
        },
    })
}
