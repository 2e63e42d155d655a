//! The constructors of SQL/JSON, and `IS JSON`. Each becomes a call of one of [`lockpoint_types::sql_json`]'s built-ins.

use lockpoint_types::sql_json::{Function, Options};
use lockpoint_types::{Error, PostgresVersion, Result, Type, TypeCatalog, Volatility, bail};

use super::{Binder, Coercion};
use crate::ast::{self, FunctionCall, JsonClauses, JsonFormat, JsonOutput};
use crate::tree::{Call, Callee, Expr, ExprKind, Spelling, text_form_volatility};

pub(super) fn options_argument(options: Options) -> Expr {
    Expr::constant(options.to_value(), Type::BYTEA)
}

pub(super) fn json_call(
    function: Function,
    volatility: Volatility,
    options: Options,
    mut args: Vec<Expr>,
) -> Call {
    args.insert(0, options_argument(options));
    Call::new(
        Callee::Builtin(function.builtin(volatility)),
        args,
        Spelling::Sql,
    )
}

fn is_aggregate(function: Function) -> bool {
    matches!(
        function,
        Function::ObjectAggregate | Function::ArrayAggregate
    )
}

/// Whether the arguments, and the clauses that any call may have, are as the construct's grammar has them.
fn is_well_formed(call: &FunctionCall, function: Function) -> bool {
    let count = call.args.len();
    let has_enough = match function {
        Function::Array => true,
        Function::Object => count == 0 || call.json.is_some(),
        Function::ObjectAggregate | Function::Table => count == 2 && call.json.is_some(),
        Function::Exists | Function::Value | Function::Query => count == 2,
        _ => count == 1,
    };
    has_enough
        && !(call.star || call.distinct || call.variadic || call.within_group)
        && call.args.iter().all(|arg| arg.name.is_none())
        && (call.order_by.is_empty() || function == Function::ArrayAggregate)
        && (is_aggregate(function) || (call.filter.is_none() && call.over.is_none()))
}

impl Binder<'_> {
    /// None if the call is an ordinary one.
    pub(super) fn sql_json(&mut self, call: &FunctionCall) -> Result<Option<Expr>> {
        let implied;
        let clauses = match &call.json {
            Some(clauses) => &**clauses,
            None => match self.construct_without_clauses(call)? {
                Some(function) => {
                    implied = JsonClauses::of(function);
                    &implied
                }
                None => return Ok(None),
            },
        };
        let function = clauses.function;
        if !is_well_formed(call, function) {
            bail!(
                SYNTAX_ERROR,
                "syntax error in the arguments of {}",
                function.keyword()
            );
        }
        let bound = match (function, &clauses.query) {
            (_, Some(query)) => self.json_array_of_query(query, clauses),
            (Function::Exists | Function::Value | Function::Query, _) => {
                self.json_query(call, clauses)
            }
            (Function::Table, _) => self.json_table(call, clauses),
            (Function::Parse | Function::Serialize | Function::IsJson, _) => {
                self.json_of_text(call, clauses)
            }
            _ => self.json_constructor(call, clauses),
        };
        bound.map(Some)
    }

    /// In the versions that lack a construct, its name may be that of a user's function or type.
    fn construct_without_clauses(&self, call: &FunctionCall) -> Result<Option<Function>> {
        let is_bare = call.name.schema.is_none() && call.resolved.is_none();
        let Some(function) = Function::named(&call.name.name).filter(|_| is_bare) else {
            return Ok(None);
        };
        let since = match function {
            Function::Object if !call.args.is_empty() => return Ok(None),
            Function::Object
            | Function::Array
            | Function::ObjectAggregate
            | Function::ArrayAggregate => PostgresVersion::V16,
            _ => PostgresVersion::V17,
        };
        let is_ordinary = !self.cx.is_stored_sql
            && since.is_newer_than_server(self.cx.env)
            && (!is_well_formed(call, function)
                || !self.candidates(call, call.args.len())?.is_empty()
                || self.cx.find_type(&call.name)?.is_some());
        Ok((!is_ordinary).then_some(function))
    }

    fn holds_json_text(&self, ty: Type) -> bool {
        let base = self.cx.catalog.base_type(ty);
        matches!(base, Type::JSON | Type::JSONB | Type::BYTEA) || self.cx.catalog.is_string(base)
    }

    pub(super) fn json_value(
        &mut self,
        value: &ast::Expr,
        format: Option<JsonFormat>,
    ) -> Result<Expr> {
        let value = self.expr(value)?;
        let value = self.text_if_unknown(value)?;
        let Some(format) = format else {
            return Ok(value);
        };
        let base = self.cx.catalog.base_type(value.ty);
        match format {
            JsonFormat::Utf8 | JsonFormat::Wide if base != Type::BYTEA => {
                bail!(
                    DATATYPE_MISMATCH,
                    "JSON ENCODING clause is only allowed for bytea input type"
                )
            }
            JsonFormat::Wide => Err(Error::unsupported("a JSON encoding other than UTF8")),
            _ if matches!(base, Type::JSON | Type::JSONB) => Ok(value),
            _ if self.holds_json_text(base) => {
                let call = json_call(
                    Function::Format,
                    Volatility::Immutable,
                    Options::default(),
                    vec![value],
                );
                self.call_expr(call, Type::JSON)
            }
            _ => bail!(
                DATATYPE_MISMATCH,
                "cannot use non-string types with explicit FORMAT JSON clause"
            ),
        }
    }

    fn json_argument(
        &mut self,
        call: &FunctionCall,
        clauses: &JsonClauses,
        place: usize,
    ) -> Result<Expr> {
        let format = clauses.formats.iter().find(|it| it.0 == place);
        self.json_value(&call.args[place].value, format.map(|it| it.1))
    }

    /// The first argument, which is to be read as JSON.
    pub(super) fn json_document(
        &mut self,
        call: &FunctionCall,
        clauses: &JsonClauses,
        read_as: Type,
    ) -> Result<Expr> {
        let document = self.json_argument(call, clauses, 0)?;
        if self.holds_json_text(document.ty) {
            return Ok(document);
        }
        if clauses.function == Function::IsJson {
            let name = self.cx.type_name(document.ty);
            bail!(
                DATATYPE_MISMATCH,
                "cannot use type {name} in IS JSON predicate"
            );
        }
        self.coerce(document, read_as, -1, Coercion::Explicit)
    }

    /// The type and modifier of `RETURNING`, or else `usual`.
    pub(super) fn json_returning(&self, output: &JsonOutput, usual: Type) -> Result<(Type, i32)> {
        let Some(name) = &output.ty else {
            return Ok((usual, -1));
        };
        let (ty, typmod) = self.cx.resolve_type(name)?;
        if self.cx.catalog.info(ty)?.kind == lockpoint_types::TypeKind::Pseudo {
            return Err(Error::unsupported(
                "returning a pseudo-type from an SQL/JSON function",
            ));
        }
        match output.format {
            Some(JsonFormat::Utf8 | JsonFormat::Wide) if ty != Type::BYTEA => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot set JSON encoding for non-bytea output types"
                )
            }
            Some(JsonFormat::Wide) => Err(Error::unsupported("a JSON encoding other than UTF8")),
            _ => Ok((ty, typmod)),
        }
    }

    /// `JSON()`, `JSON_SERIALIZE` and `IS JSON`.
    fn json_of_text(&mut self, call: &FunctionCall, clauses: &JsonClauses) -> Result<Expr> {
        let catalog = self.cx.catalog;
        let document = self.json_document(call, clauses, Type::JSON)?;
        let (returns, typmod) = match clauses.function {
            Function::IsJson => (Type::BOOL, -1),
            Function::Parse => (Type::JSON, -1),
            _ => self.json_returning(&clauses.output, Type::TEXT)?,
        };
        let base = catalog.base_type(returns);
        if clauses.function == Function::Serialize
            && base != Type::BYTEA
            && !catalog.is_string(base)
        {
            let name = self.cx.type_name(returns);
            bail!(
                DATATYPE_MISMATCH,
                "cannot use type {name} in RETURNING clause of JSON_SERIALIZE()"
            );
        }
        let is_parsed = matches!(catalog.base_type(document.ty), Type::JSON | Type::JSONB);
        if clauses.function == Function::Parse
            && clauses.unique_keys
            && is_parsed
            && clauses.formats.is_empty()
        {
            bail!(
                DATATYPE_MISMATCH,
                "cannot use non-string types with WITH UNIQUE KEYS clause"
            );
        }
        let options = Options {
            unique_keys: clauses.unique_keys,
            item_type: clauses.item_type,
            typmod,
            ..Options::default()
        };
        let bound = json_call(
            clauses.function,
            Volatility::Immutable,
            options,
            vec![document],
        );
        Ok(Expr {
            typmod,
            ..self.call_expr(bound, returns)?
        })
    }

    fn json_constructor(&mut self, call: &FunctionCall, clauses: &JsonClauses) -> Result<Expr> {
        let catalog = self.cx.catalog;
        let function = clauses.function;
        let mut args = Vec::new();
        for place in 0..call.args.len() {
            args.push(self.json_argument(call, clauses, place)?);
        }
        let has_jsonb =
            function != Function::Scalar && args.iter().any(|arg| arg.ty == Type::JSONB);
        let usual = if has_jsonb { Type::JSONB } else { Type::JSON };
        let (returns, typmod) = self.json_returning(&clauses.output, usual)?;
        if !self.holds_json_text(returns) {
            bail!(
                CANNOT_COERCE,
                "cannot cast type json to {}",
                self.cx.type_name(returns)
            );
        }
        let is_array = matches!(function, Function::Array | Function::ArrayAggregate);
        let options = Options {
            absent_on_null: clauses.absent_on_null.unwrap_or(is_array),
            unique_keys: clauses.unique_keys,
            typmod,
            ..Options::default()
        };
        let volatility = args
            .iter()
            .map(|arg| text_form_volatility(catalog.base_type(arg.ty)))
            .max();
        let bound = json_call(
            function,
            volatility.unwrap_or(Volatility::Immutable),
            options,
            args,
        );
        let result = match call.over {
            Some(_) => self.window_call(call, bound, returns),
            None if is_aggregate(function) => self.aggregate(call, bound, returns),
            None => self.call_expr(bound, returns),
        };
        Ok(Expr { typmod, ..result? })
    }

    /// It means `(SELECT JSON_ARRAYAGG(a) FROM (query) q(a))`.
    fn json_array_of_query(&mut self, query: &ast::Query, clauses: &JsonClauses) -> Result<Expr> {
        let at = query.at;
        let not_one_column = || Error::syntax("subquery must return only one column").at(at);
        if matches!(&query.body, ast::QueryBody::Select(select) if select.items.is_empty()) {
            return Err(not_one_column());
        }
        let column = ast::Expr {
            kind: ast::ExprKind::Column(vec!["q".to_owned(), "a".to_owned()]),
            at,
        };
        let aggregate = FunctionCall {
            json: Some(Box::new(JsonClauses {
                formats: clauses.formats.clone(),
                output: clauses.output.clone(),
                ..JsonClauses::of(Function::ArrayAggregate)
            })),
            ..FunctionCall::plain(ast::QualifiedName::bare("json_arrayagg", at), vec![column])
        };
        let select = ast::Select {
            items: vec![ast::SelectItem {
                expr: ast::Expr {
                    kind: ast::ExprKind::Function(Box::new(aggregate)),
                    at,
                },
                alias: None,
            }],
            from: vec![ast::FromItem::Subquery {
                query: Box::new(query.clone()),
                alias: ast::Alias {
                    name: "q".to_owned(),
                    columns: vec!["a".to_owned()],
                    at,
                }
                .into(),
                lateral: false,
            }],
            ..ast::Select::default()
        };
        let bound = self.scalar_subquery(&ast::Query::new(
            ast::QueryBody::Select(Box::new(select)),
            at,
        ))?;
        if let ExprKind::Subquery(subquery) = &bound.kind
            && subquery
                .query
                .from()
                .iter()
                .flat_map(|it| it.sources())
                .any(|it| it.columns.len() > 1)
        {
            return Err(not_one_column());
        }
        Ok(bound)
    }
}
