//! The operators and functions that apply a JSON path.

use crate::json::path::{Failure, Path, Query};
use crate::{Env, Jsonb, Result, bail, builtins};

struct Request<'a> {
    target: &'a Jsonb,
    path: &'a str,
    variables: Option<&'a Jsonb>,
    /// A document that does not suit the path is no error.
    silent: bool,
    may_use_zone: bool,
    env: &'a dyn Env,
}

impl<'a> Request<'a> {
    /// `@?` and `@@` have no variables, and are silent.
    fn of_operator(target: &'a Jsonb, path: &'a str, env: &'a dyn Env) -> Self {
        Request {
            target,
            path,
            variables: None,
            silent: true,
            may_use_zone: false,
            env,
        }
    }

    /// The items found, and whether the path was evaluated to its end. `is_enough` says, of a lax path's items, that
    /// a later mismatch does not matter.
    fn run(&self, is_enough: fn(&[Jsonb]) -> bool) -> Result<(Vec<Jsonb>, bool)> {
        if self
            .variables
            .is_some_and(|variables| !matches!(variables, Jsonb::Object(_)))
        {
            bail!(
                INVALID_PARAMETER_VALUE,
                "\"vars\" argument is not an object"
            );
        }
        let path = Path::cached(self.path)?;
        let mut found = Vec::new();
        match Query::new(
            &path,
            self.target,
            self.variables,
            self.may_use_zone,
            self.env,
        )
        .run(&mut found)
        {
            Ok(()) => Ok((found, true)),
            Err(Failure::Mismatch(_)) if path.is_lax && is_enough(&found) => Ok((found, true)),
            Err(Failure::Mismatch(_)) if self.silent => Ok((found, false)),
            Err(Failure::Mismatch(error) | Failure::Fatal(error)) => Err(error),
        }
    }

    fn items(&self) -> Result<Vec<Jsonb>> {
        Ok(self.run(|_| false)?.0)
    }

    fn exists(&self) -> Result<Option<bool>> {
        let (found, is_complete) = self.run(|found| !found.is_empty())?;
        Ok(is_complete.then_some(!found.is_empty()))
    }

    fn matches(&self) -> Result<Option<bool>> {
        match self.items()?[..] {
            [Jsonb::Bool(truth)] => Ok(Some(truth)),
            [Jsonb::Null] => Ok(None),
            _ if self.silent => Ok(None),
            _ => bail!(
                SINGLETON_SQL_JSON_ITEM_REQUIRED,
                "single boolean result is expected"
            ),
        }
    }
}

/// Each function comes twice: its `_tz` form may compare times that have a zone with times that have none.
macro_rules! functions {
    ($($volatility:ident $may_use_zone:literal: $exists:ident $match:ident $query:ident $array:ident $first:ident;)*) => {
        builtins! {
            pub(super) const FUNCTIONS(call);

            immutable fn "@?"(target: jsonb, path: jsonpath) -> bool { Request::of_operator(target, path, call.env).exists() }
            immutable fn "@@"(target: jsonb, path: jsonpath) -> bool { Request::of_operator(target, path, call.env).matches() }
            $(
                $volatility fn $exists(target: jsonb, path: jsonpath, vars: jsonb = "{}", silent: bool = "false") -> bool {
                    request(target, path, Some(vars), silent, $may_use_zone, call.env).exists()
                }
                $volatility fn $match(target: jsonb, path: jsonpath, vars: jsonb = "{}", silent: bool = "false") -> bool {
                    request(target, path, Some(vars), silent, $may_use_zone, call.env).matches()
                }
                $volatility fn $query(target: jsonb, path: jsonpath, vars: jsonb = "{}", silent: bool = "false") -> setof jsonb {
                    request(target, path, Some(vars), silent, $may_use_zone, call.env).items()?.into_iter().map(Jsonb::checked)
                }
                $volatility fn $array(target: jsonb, path: jsonpath, vars: jsonb = "{}", silent: bool = "false") -> jsonb {
                    Jsonb::Array(request(target, path, Some(vars), silent, $may_use_zone, call.env).items()?.into()).checked()
                }
                $volatility fn $first(target: jsonb, path: jsonpath, vars: jsonb = "{}", silent: bool = "false") -> jsonb {
                    request(target, path, Some(vars), silent, $may_use_zone, call.env).items()?.into_iter().next().map(Jsonb::checked)
                }
            )*
        }
    };
}

fn request<'a>(
    target: &'a Jsonb,
    path: &'a str,
    variables: Option<&'a Jsonb>,
    silent: bool,
    may_use_zone: bool,
    env: &'a dyn Env,
) -> Request<'a> {
    Request {
        target,
        path,
        variables,
        silent,
        may_use_zone,
        env,
    }
}

functions! {
    immutable false: jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array jsonb_path_query_first;
    stable true: jsonb_path_exists_tz jsonb_path_match_tz jsonb_path_query_tz jsonb_path_query_array_tz
        jsonb_path_query_first_tz;
}
