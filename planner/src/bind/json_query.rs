//! The constructs of SQL/JSON that apply a path: `JSON_EXISTS`, `JSON_VALUE`, `JSON_QUERY` and `JSON_TABLE`.

use std::collections::HashSet;
use std::sync::Arc;

use lockpoint_types::sql_json::{
    Behavior, Entry, Function, Options, TableArguments, Wrapper, path_is_mutable,
};
use lockpoint_types::{
    Category, Error, Field, Jsonb, RecordShape, Result, Type, TypeCatalog, TypeKind, Value,
    Volatility, bail, error, io,
};

use super::json::{json_call, options_argument};
use super::{Binder, Coercion};
use crate::ast::{self, FunctionCall, JsonBehavior, JsonClauses, JsonOutput, JsonTableEntry};
use crate::tree::{Call, Expr, ExprKind};

const TABLE_COLUMNS_MAX: usize = 1664;

/// The result of a query function, or a column of `JSON_TABLE`.
struct Extraction {
    returns: Type,
    options: Options,
    /// For `ON EMPTY` and `ON ERROR`.
    defaults: [Expr; 2],
}

fn text(text: &str) -> Expr {
    Expr::constant(Value::text(text), Type::TEXT)
}

fn check_behaviors(entry: Entry, output: &JsonOutput) -> Result<()> {
    use Behavior as B;
    let allowed: &[Behavior] = match entry {
        Entry::Exists => &[B::Error, B::True, B::False, B::Unknown],
        Entry::Query => &[B::Error, B::Null, B::Default, B::EmptyArray, B::EmptyObject],
        Entry::Rows => &[B::Error, B::EmptyArray],
        Entry::Value | Entry::Ordinality => &[B::Error, B::Null, B::Default],
    };
    let is_wrong = |it: &JsonBehavior| !allowed.contains(&it.behavior);
    let has_on_empty = matches!(entry, Entry::Value | Entry::Query);
    if output
        .on_empty
        .as_ref()
        .is_some_and(|it| !has_on_empty || is_wrong(it))
    {
        bail!(SYNTAX_ERROR, "invalid ON EMPTY behavior");
    }
    if output.on_error.as_ref().is_some_and(is_wrong) {
        bail!(SYNTAX_ERROR, "invalid ON ERROR behavior");
    }
    Ok(())
}

/// Paths and columns share one set of names. A path that has none is given one.
fn entry_names(entries: &[JsonTableEntry]) -> Result<Vec<String>> {
    let mut taken = HashSet::new();
    for name in entries.iter().filter_map(|entry| entry.name.as_ref()) {
        if !taken.insert(name.name.as_str()) {
            let error = error!(
                DUPLICATE_ALIAS,
                "duplicate JSON_TABLE column or path name: {}", name.name
            );
            return Err(error.at(name.at));
        }
    }
    let generated = (0..).map(|number| format!("json_table_path_{number}"));
    let mut unused = generated.filter(|name| !taken.contains(name.as_str()));
    let name_of = |entry: &JsonTableEntry| match &entry.name {
        Some(name) => name.name.clone(),
        None => unused.next().unwrap_or_default(),
    };
    Ok(entries.iter().map(name_of).collect())
}

fn check_columns(entries: &[JsonTableEntry]) -> Result<()> {
    if entries.len() > TABLE_COLUMNS_MAX {
        bail!(
            TOO_MANY_COLUMNS,
            "JSON_TABLE can have at most {TABLE_COLUMNS_MAX} columns and paths"
        );
    }
    for columns in entries.split(|it| it.entry == Entry::Rows) {
        if columns
            .iter()
            .filter(|it| it.entry == Entry::Ordinality)
            .count()
            > 1
        {
            bail!(SYNTAX_ERROR, "only one FOR ORDINALITY column is allowed");
        }
    }
    Ok(())
}

impl Binder<'_> {
    pub(super) fn json_query(
        &mut self,
        call: &FunctionCall,
        clauses: &JsonClauses,
    ) -> Result<Expr> {
        let entry = match clauses.function {
            Function::Exists => Entry::Exists,
            Function::Value => Entry::Value,
            _ => Entry::Query,
        };
        if entry == Entry::Value && clauses.output.format.is_some() {
            bail!(
                SYNTAX_ERROR,
                "cannot specify FORMAT JSON in RETURNING clause of JSON_VALUE()"
            );
        }
        let document = self.json_document(call, clauses, Type::JSONB)?;
        let path = self.json_path(&call.args[1].value)?;
        let passing = self.json_variables(clauses)?;
        let Extraction {
            returns,
            options,
            defaults,
        } = self.extraction(entry, &clauses.output)?;

        let names = clauses.passing.iter().map(|it| it.name.as_str());
        let types = passing
            .chunks(2)
            .map(|pair| self.cx.catalog.base_type(pair[1].ty));
        let variables: Vec<_> = names.zip(types).collect();
        let volatility = match path.as_const().and_then(Value::as_str) {
            Some(path) if !path_is_mutable(path, &variables)? => Volatility::Immutable,
            _ => Volatility::Stable,
        };
        let args = [document, path].into_iter().chain(defaults).chain(passing);
        let bound = json_call(clauses.function, volatility, options, args.collect());
        Ok(Expr {
            typmod: options.typmod,
            collation: self.cx.catalog.collation_or_domains(0, returns),
            ..Expr::new(ExprKind::Call(Box::new(bound)), returns)
        })
    }

    fn json_path(&mut self, path: &ast::Expr) -> Result<Expr> {
        let bound = self.expr(path)?;
        let name = self.cx.type_name(bound.ty);
        let converted = self.try_coerce(bound, Type::JSONPATH, -1, Coercion::Explicit)?;
        converted.ok_or_else(|| {
            error!(
                DATATYPE_MISMATCH,
                "JSON path expression must be of type jsonpath, not of type {name}"
            )
            .at(path.at)
        })
    }

    /// Names and values, alternating.
    fn json_variables(&mut self, clauses: &JsonClauses) -> Result<Vec<Expr>> {
        let mut passing = Vec::new();
        for variable in &clauses.passing {
            passing.push(text(&variable.name));
            passing.push(self.json_value(&variable.value, variable.format)?);
        }
        Ok(passing)
    }

    fn extraction(&mut self, entry: Entry, output: &JsonOutput) -> Result<Extraction> {
        check_behaviors(entry, output)?;
        let usual = match entry {
            Entry::Exists => Type::BOOL,
            Entry::Value => Type::TEXT,
            Entry::Ordinality => Type::INT4,
            Entry::Query | Entry::Rows => Type::JSONB,
        };
        let (returns, typmod) = self.json_returning(output, usual)?;
        let behavior = |written: &Option<JsonBehavior>| written.as_ref().map(|it| it.behavior);
        let options = Options {
            entry,
            typmod,
            wrapper: output.wrapper.unwrap_or_default(),
            omit_quotes: output.omit_quotes == Some(true),
            on_empty: behavior(&output.on_empty).unwrap_or_default(),
            on_error: behavior(&output.on_error).unwrap_or(entry.usual_on_error()),
            ..Options::default()
        };
        if options.omit_quotes && options.wrapper != Wrapper::Without {
            bail!(
                SYNTAX_ERROR,
                "SQL/JSON QUOTES behavior must not be specified when WITH WRAPPER is used"
            );
        }
        let model = self.without_domain(Expr {
            typmod,
            ..Expr::null(returns)
        });
        let mut default = |written: &Option<JsonBehavior>| match written
            .as_ref()
            .and_then(|it| it.default.as_ref())
        {
            Some(value) => self
                .json_default(value, &model)
                .map_err(|error| error.at(value.at)),
            None => Ok(Expr::null(Type::TEXT)),
        };
        Ok(Extraction {
            returns,
            options,
            defaults: [default(&output.on_empty)?, default(&output.on_error)?],
        })
    }

    /// A `jsonb` stays as it is, to be converted as an item would be. Any other value gets the type of `model`.
    fn json_default(&mut self, value: &ast::Expr, model: &Expr) -> Result<Expr> {
        let value = self.expr(value)?;
        if value.has_set_call() {
            bail!(
                DATATYPE_MISMATCH,
                "DEFAULT expression must not return a set"
            );
        }
        if value.any(&|part| matches!(part.kind, ExprKind::Column(_) | ExprKind::Subquery(_))) {
            bail!(
                DATATYPE_MISMATCH,
                "can only specify a constant, non-aggregate function, or operator expression for DEFAULT"
            );
        }
        // It is an argument, and so is computed whether or not it is needed.
        if value.any(&|part| part.own_volatility() == Volatility::Volatile) {
            return Err(Error::unsupported(
                "a volatile DEFAULT in an SQL/JSON function",
            ));
        }
        if value.ty == Type::JSONB {
            return Ok(value);
        }
        let coercion = match self.cx.catalog.info(model.ty)?.category {
            Category::String | Category::BitString => Coercion::Assignment,
            _ => Coercion::Explicit,
        };
        let from = self.cx.type_name(value.ty);
        let converted = self.try_coerce(value, model.ty, model.typmod, coercion)?;
        converted.ok_or_else(|| {
            let to = self.cx.type_name(model.ty);
            error!(
                CANNOT_COERCE,
                "cannot cast behavior expression of type {from} to {to}"
            )
        })
    }

    pub(super) fn json_table(
        &mut self,
        call: &FunctionCall,
        clauses: &JsonClauses,
    ) -> Result<Expr> {
        if self.scope().clause.name != super::from::FUNCTIONS_CLAUSE {
            bail!(SYNTAX_ERROR, "JSON_TABLE can only be an item of FROM");
        }
        check_columns(&clauses.entries)?;
        let options = self.extraction(Entry::Rows, &clauses.output)?.options;
        let mut args = vec![
            Expr::constant(Value::Int4(clauses.entries.len() as i32), Type::INT4),
            self.json_document(call, clauses, Type::JSONB)?,
        ];
        for (entry, name) in clauses.entries.iter().zip(entry_names(&clauses.entries)?) {
            let kind = self.column_kind(entry)?;
            let Extraction {
                returns,
                options,
                defaults,
            } = self.extraction(kind, &entry.output)?;
            let member = || format!("$.{}", Jsonb::String(name.as_str().into()));
            let path = entry.path.clone().unwrap_or_else(member);
            let path = io::parse_text(&path, Type::JSONPATH, -1, self.cx.env)?;
            args.extend([
                options_argument(Options {
                    depth: entry.depth,
                    ..options
                }),
                text(&name),
                Expr {
                    typmod: options.typmod,
                    ..Expr::null(returns)
                },
                Expr::constant(path, Type::JSONPATH),
            ]);
            args.extend(defaults);
        }
        args.extend(self.json_variables(clauses)?);
        let bound = json_call(Function::Table, Volatility::Stable, options, args);
        Ok(Expr::new(ExprKind::Call(Box::new(bound)), Type::RECORD))
    }

    /// A column is a `JSON_QUERY` if it has a clause of one, or a type that no scalar could fill.
    fn column_kind(&self, column: &JsonTableEntry) -> Result<Entry> {
        let output = &column.output;
        let (Entry::Value, Some(name)) = (column.entry, &output.ty) else {
            return Ok(column.entry);
        };
        let base = self.cx.catalog.base_type(self.cx.resolve_type(name)?.0);
        let is_query = output.format.is_some()
            || output.wrapper.is_some()
            || output.omit_quotes.is_some()
            || matches!(base, Type::JSON | Type::JSONB)
            || matches!(
                self.cx.catalog.info(base)?.kind,
                TypeKind::Array(_) | TypeKind::Composite(_)
            );
        Ok(if is_query { Entry::Query } else { Entry::Value })
    }

    pub(super) fn json_table_shape(&self, call: &Call) -> Result<Arc<RecordShape>> {
        let mut fields = Vec::new();
        for entry in TableArguments::of(&call.args, call.args[1].as_const())?.entries {
            if Options::from_value(entry.options.as_const())?.entry == Entry::Rows {
                continue;
            }
            let name = entry.name.as_const().and_then(Value::as_str);
            fields.push(Field {
                typmod: entry.model.typmod,
                collation: self.cx.catalog.collation_or_domains(0, entry.model.ty),
                ..Field::new(name.unwrap_or_default(), entry.model.ty)
            });
        }
        Ok(Arc::new(RecordShape {
            ty: Type::RECORD,
            fields,
        }))
    }
}
