//! Finding the function that a call means: named arguments, defaults, `VARIADIC`, and the search path.

use std::sync::Arc;

use lockpoint_types::{Body, Builtin, Error, Result, Type, TypeCatalog, bail, error};

use super::Binder;
use super::overload::{Choice, choose};
use crate::ast::FunctionCall;
use crate::catalog::ParameterMode;
use crate::stored::StoredSql;
use crate::tree::Callee;

const ARGUMENTS_MAX: usize = 100;

/// The rank of a built-in that the reported version lacks. It hides nothing, and is called only if nothing else can be.
const NEWER_THAN_SERVER: usize = usize::MAX;

/// What built-in and users' functions have in common.
pub(super) struct Signature<'a> {
    pub params: Vec<Type>,
    names: Vec<&'a str>,
    /// One for each parameter.
    pub defaults: Vec<Option<DefaultArgument<'a>>>,
    variadic: bool,
}

#[derive(Clone, Copy)]
pub(super) enum DefaultArgument<'a> {
    /// As the type's input function reads it.
    Literal(&'a str),
    Expression(&'a StoredSql),
}

/// One way to take a call's arguments.
pub(super) struct Candidate {
    pub callee: Callee,
    /// For each argument as written, the type that it is taken as and the parameter that it goes to.
    pub declared: Vec<Type>,
    pub positions: Vec<usize>,
    /// The trailing arguments all go to the variadic parameter.
    pub spread: bool,
    /// The place of its schema in the search path.
    rank: usize,
}

impl Candidate {
    pub fn is_newer_than_server(&self) -> bool {
        self.rank == NEWER_THAN_SERVER
    }
}

impl<'a> Signature<'a> {
    pub fn of(callee: &'a Callee) -> Self {
        match callee {
            Callee::Builtin(builtin) => {
                let required =
                    std::iter::repeat_n(None, builtin.params.len() - builtin.defaults.len());
                Self {
                    params: builtin.params.to_vec(),
                    names: builtin.param_names.to_vec(),
                    defaults: required
                        .chain(
                            builtin
                                .defaults
                                .iter()
                                .map(|text| Some(DefaultArgument::Literal(text))),
                        )
                        .collect(),
                    variadic: builtin.variadic,
                }
            }
            Callee::User(function) => Self {
                params: function
                    .call_parameters()
                    .map(|parameter| parameter.ty)
                    .collect(),
                names: function
                    .call_parameters()
                    .map(|parameter| parameter.name.as_str())
                    .collect(),
                defaults: function
                    .call_parameters()
                    .map(|parameter| parameter.default.as_ref().map(DefaultArgument::Expression))
                    .collect(),
                variadic: function
                    .call_parameters()
                    .any(|parameter| parameter.mode == ParameterMode::Variadic),
            },
        }
    }
}

impl Binder<'_> {
    /// The candidates that no other hides. `count` includes the columns of `WITHIN GROUP`.
    pub(super) fn candidates(&self, call: &FunctionCall, count: usize) -> Result<Vec<Candidate>> {
        check_arguments(call)?;
        if let Some(function) = &call.resolved {
            return Ok(Vec::from_iter(self.fit(
                self.stored_callee(function)?,
                0,
                call,
                count,
            )));
        }
        let cx = &self.cx;
        let name = call.name.name.as_str();
        cx.check_database(&call.name)?;
        let schema = call
            .name
            .schema
            .as_deref()
            .map(|schema| cx.usable_schema(schema))
            .transpose()?;
        let path = if schema.is_some() {
            schema.as_slice()
        } else {
            cx.search_path
        };
        let builtin_rank = |builtin: &Builtin| {
            if builtin.is_newer_than_server(cx.env) {
                return NEWER_THAN_SERVER;
            }
            let home = cx.searched_schema(builtin);
            path.iter()
                .position(|schema| Some(*schema) == home)
                .unwrap_or(0)
        };
        let builtins = cx
            .builtins(schema, name)
            .filter(|builtin| !matches!(builtin.body, Body::Hypothetical(_)));
        // A temporary function is found only by its qualified name.
        let searched = path
            .iter()
            .enumerate()
            .filter(|(_, it)| schema.is_some() || Some(**it) != cx.temp_schema);
        let defined = searched.flat_map(|(rank, schema)| {
            cx.catalog
                .functions_named(*schema, name)
                .map(move |function| (rank, Callee::User(Arc::clone(function))))
        });
        let callees = builtins
            .map(|builtin| (builtin_rank(builtin), Callee::Builtin(builtin)))
            .chain(defined);
        let mut found: Vec<Candidate> = callees
            .filter_map(|(rank, callee)| self.fit(callee, rank, call, count))
            .collect();
        let hidden = |it: &Candidate| {
            found.iter().any(|other| {
                other.declared == it.declared && (other.rank, other.spread) < (it.rank, it.spread)
            })
        };
        let mut hidden = found.iter().map(hidden).collect::<Vec<_>>().into_iter();
        found.retain(|_| hidden.next() == Some(false));
        Ok(found)
    }

    fn fit(
        &self,
        callee: Callee,
        rank: usize,
        call: &FunctionCall,
        count: usize,
    ) -> Option<Candidate> {
        let signature = Signature::of(&callee);
        let Signature {
            params,
            names,
            defaults,
            ..
        } = &signature;
        let has_names = call.args.iter().any(|arg| arg.name.is_some());
        let spread = signature.variadic && !call.variadic && count >= params.len();
        let position = |index: usize| match call.args.get(index).and_then(|arg| arg.name.as_deref())
        {
            Some(name) => names.iter().position(|it| *it == name).filter(|_| !spread),
            None if spread => Some(index.min(params.len() - 1)),
            None => (index < params.len()).then_some(index),
        };
        let positions = (0..count).map(position).collect::<Option<Vec<_>>>()?;
        let uses = |param: usize| {
            positions
                .iter()
                .filter(|position| **position == param)
                .count()
        };
        if (0..params.len()).any(|param| {
            uses(param) == 0 && defaults[param].is_none() || has_names && uses(param) > 1
        }) {
            return None;
        }
        let taken_as = |position: &usize| match params[*position] {
            ty if !spread || *position + 1 < params.len() => Some(ty),
            Type::ANY => Some(Type::ANY),
            Type::ANYARRAY => Some(Type::ANYELEMENT),
            Type::ANYCOMPATIBLEARRAY => Some(Type::ANYCOMPATIBLE),
            array => self.cx.catalog.element_type(array),
        };
        let declared = positions.iter().map(taken_as).collect::<Option<_>>()?;
        Some(Candidate {
            callee,
            declared,
            positions,
            spread,
            rank,
        })
    }

    fn choose_among(&self, candidates: &[Candidate], types: &[Type]) -> Choice {
        let mut exact = (0..candidates.len()).filter(|it| candidates[*it].declared == types);
        match (exact.next(), exact.next()) {
            (Some(only), None) => Choice::One(only),
            (Some(_), Some(_)) => Choice::Ambiguous,
            (None, _) => {
                let declared: Vec<_> = candidates.iter().map(|it| &it.declared[..]).collect();
                choose(self.cx.catalog, &declared, types)
            }
        }
    }

    pub(super) fn best_candidate(
        &self,
        mut candidates: Vec<Candidate>,
        call: &FunctionCall,
        types: &[Type],
        noun: &str,
    ) -> Result<Candidate> {
        // Built-ins that are newer than the server come last, so a choice among the others is a position among all.
        candidates.sort_by_key(Candidate::is_newer_than_server);
        let established = candidates.partition_point(|it| !it.is_newer_than_server());
        let mut choice = self.choose_among(&candidates[..established], types);
        if established < candidates.len() && !matches!(choice, Choice::One(_)) {
            choice = self.choose_among(&candidates, types);
        }
        let advice = "You might need to add explicit type casts.";
        match choice {
            Choice::One(position) => Ok(candidates.swap_remove(position)),
            Choice::None if let Some(refusal) = super::absent::refusal(&call.name, self.cx) => {
                Err(refusal)
            }
            Choice::None
                if let Some(extension) =
                    super::absent::extension_lacking(&call.name.name, self.cx.catalog) =>
            {
                Err(Error::unsupported(format_args!(
                    "{extension}'s function {}",
                    call.name.name
                )))
            }
            Choice::None => Err(error!(
                UNDEFINED_FUNCTION,
                "{noun} {} does not exist",
                self.describe_call(call, types)
            )
            .hint(format!(
                "No {noun} matches the given name and argument types. {advice}"
            ))),
            Choice::Ambiguous => Err(error!(
                AMBIGUOUS_FUNCTION,
                "{noun} {} is not unique",
                self.describe_call(call, types)
            )
            .hint(format!(
                "Could not choose a best candidate {noun}. {advice}"
            ))),
        }
    }

    pub(super) fn describe_call(&self, call: &FunctionCall, types: &[Type]) -> String {
        let argument = |(index, ty): (usize, &Type)| match call
            .args
            .get(index)
            .and_then(|arg| arg.name.as_ref())
        {
            Some(name) => format!("{name} => {}", self.cx.type_name(*ty)),
            None => self.cx.type_name(*ty),
        };
        format!(
            "{}({})",
            call.name,
            types
                .iter()
                .enumerate()
                .map(argument)
                .collect::<Vec<_>>()
                .join(", ")
        )
    }
}

fn check_arguments(call: &FunctionCall) -> Result<()> {
    if call.args.len() > ARGUMENTS_MAX {
        bail!(
            TOO_MANY_ARGUMENTS,
            "cannot pass more than {ARGUMENTS_MAX} arguments to a function"
        );
    }
    for (index, arg) in call.args.iter().enumerate() {
        let mut earlier = call.args[..index]
            .iter()
            .filter_map(|arg| arg.name.as_ref());
        match &arg.name {
            None if earlier.next().is_some() => {
                return Err(
                    Error::syntax("positional argument cannot follow named argument")
                        .at(arg.value.at),
                );
            }
            Some(name) if earlier.any(|other| other == name) => {
                bail!(SYNTAX_ERROR, "argument name \"{name}\" used more than once");
            }
            _ => {}
        }
    }
    Ok(())
}
