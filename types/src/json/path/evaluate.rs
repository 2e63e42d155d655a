//! Evaluating a path: depth first, each item passing through all the remaining steps before the next is looked at.

use std::cell::RefCell;
use std::collections::HashMap;

use super::datetime::DateTime;
use super::{Expr, LAST_LEVEL, Method, Path, Predicate, Step};
use crate::io::float;
use crate::json::Document;
use crate::{CompareOp, Env, Error, Jsonb, Numeric, Result, Text, Type, check_size, error, stack};

pub(crate) enum Failure {
    /// The document does not suit the path. A predicate reads this as unknown, and a silent call ignores it.
    Mismatch(Error),
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Fatal(error)
    }
}

type Outcome<T = ()> = Result<T, Failure>;

macro_rules! mismatch {
    ($($error:tt)+) => { Failure::Mismatch(error!($($error)+)) };
}

#[derive(Clone)]
pub(crate) enum Item {
    Json(Jsonb),
    DateTime(DateTime),
}

impl Item {
    pub fn into_json(self) -> Result<Jsonb> {
        match self {
            Item::Json(json) => Ok(json),
            Item::DateTime(value) => Ok(Jsonb::String(value.to_text()?.into())),
        }
    }

    /// A date or time looks like null to the steps that only care whether an item is an array or an object.
    fn json(&self) -> &Jsonb {
        if let Item::Json(json) = self {
            json
        } else {
            &Jsonb::Null
        }
    }
}

pub(crate) struct Query<'a> {
    path: &'a Path,
    root: &'a Jsonb,
    /// With none at all, as under an operator, every variable is null.
    variables: Option<&'a Jsonb>,
    /// Those of a `PASSING` clause, which take the place of `variables`.
    passed: Option<&'a [(Text, Item)]>,
    may_use_zone: bool,
    env: &'a dyn Env,
    /// The `id` that `.keyvalue()` gives each object, by its address. The object is kept so that the address is too.
    object_ids: RefCell<HashMap<usize, (i64, Jsonb)>>,
}

#[derive(Clone, Copy)]
struct Scope<'a> {
    current: &'a Item,
    last_index: i64,
    /// A step that finds nothing yields nothing, rather than failing.
    is_lenient: bool,
}

impl<'a> Query<'a> {
    pub fn new(
        path: &'a Path,
        root: &'a Jsonb,
        variables: Option<&'a Jsonb>,
        may_use_zone: bool,
        env: &'a dyn Env,
    ) -> Query<'a> {
        Query {
            path,
            root,
            variables,
            passed: None,
            may_use_zone,
            env,
            object_ids: RefCell::default(),
        }
    }

    /// A query of SQL/JSON, which may always use the session's time zone.
    pub fn passing(
        path: &'a Path,
        root: &'a Jsonb,
        passed: &'a [(Text, Item)],
        env: &'a dyn Env,
    ) -> Query<'a> {
        Query {
            passed: Some(passed),
            may_use_zone: true,
            ..Query::new(path, root, None, false, env)
        }
    }

    /// Appends the path's items to `found`. After a failure, those that came before it are there.
    pub fn run(&self, found: &mut Vec<Jsonb>) -> Outcome {
        let mut items = Vec::new();
        let outcome = self.run_items(&mut items);
        for item in items {
            found.push(item.into_json()?);
        }
        outcome
    }

    /// The same, but dates and times stay what they are.
    pub fn run_items(&self, found: &mut Vec<Item>) -> Outcome {
        let scope = Scope {
            current: &Item::Json(Jsonb::Null),
            last_index: -1,
            is_lenient: self.path.is_lax,
        };
        self.expression(&self.path.body, &[], scope, found)
    }

    fn variable(&self, name: &str) -> Result<Item> {
        let found = match (self.passed, self.variables) {
            (Some(passed), _) => passed.iter().find(|it| it.0 == name).map(|it| it.1.clone()),
            (None, Some(variables)) => variables.get(name).cloned().map(Item::Json),
            (None, None) => Some(Item::Json(Jsonb::Null)),
        };
        found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "could not find jsonpath variable \"{name}\""
            )
        })
    }

    /// Evaluates `expr`, and passes each of its items through `steps`.
    fn expression(
        &self,
        expr: &Expr,
        steps: &[Step],
        scope: Scope,
        out: &mut Vec<Item>,
    ) -> Outcome {
        stack::check()?;
        let json = match expr {
            Expr::Literal(json) => json.clone(),
            Expr::Variable(name) => return self.steps(self.variable(name)?, steps, scope, out),
            Expr::Root => self.root.clone(),
            Expr::Current => return self.steps(scope.current.clone(), steps, scope, out),
            Expr::Last => Jsonb::Number(scope.last_index.into()),
            // The parser joins one list of steps to another, so `steps` is empty here.
            Expr::Steps(base, own) => return self.expression(base, own, scope, out),
            Expr::Sign { negative, operand } => {
                return self.operand(operand, scope)?.iter().try_for_each(|item| {
                    let Jsonb::Number(number) = item.json() else {
                        return Err(mismatch!(
                            SQL_JSON_NUMBER_NOT_FOUND,
                            "operand of unary jsonpath operator is not a numeric value"
                        ));
                    };
                    self.steps(
                        Item::Json(Jsonb::Number(if *negative {
                            number.negated()?
                        } else {
                            number.clone()
                        })),
                        steps,
                        scope,
                        out,
                    )
                });
            }
            Expr::Arithmetic(symbol, operands) => {
                Jsonb::Number(self.arithmetic(*symbol, operands, scope)?)
            }
            Expr::Predicate(predicate) => self
                .test(predicate, scope)?
                .map_or(Jsonb::Null, Jsonb::Bool),
        };
        self.steps(Item::Json(json), steps, scope, out)
    }

    fn items(&self, expr: &Expr, scope: Scope) -> Outcome<Vec<Item>> {
        let mut items = Vec::new();
        self.expression(expr, &[], scope, &mut items)
            .map(|()| items)
    }

    /// The items of an operator's operand. In lax mode an array stands for its elements.
    fn operand(&self, expr: &Expr, scope: Scope) -> Outcome<Vec<Item>> {
        let mut unwrapped = Vec::new();
        for item in self.items(expr, scope)? {
            match item {
                Item::Json(Jsonb::Array(elements)) if self.path.is_lax => {
                    unwrapped.extend(elements.iter().cloned().map(Item::Json))
                }
                other => unwrapped.push(other),
            }
            check_size(size_of_val(&unwrapped[..]))?;
        }
        Ok(unwrapped)
    }

    fn arithmetic(
        &self,
        symbol: char,
        [left, right]: &[Expr; 2],
        scope: Scope,
    ) -> Outcome<Numeric> {
        let left = self.operand(left, scope)?;
        let right = self.operand(right, scope)?;
        let ([Item::Json(Jsonb::Number(left))], [Item::Json(Jsonb::Number(right))]) =
            (&left[..], &right[..])
        else {
            return Err(mismatch!(
                SINGLETON_SQL_JSON_ITEM_REQUIRED,
                "an operand of jsonpath operator {symbol} is not a single numeric value"
            ));
        };
        let operation = match symbol {
            '+' => Numeric::plus,
            '-' => Numeric::minus,
            '*' => Numeric::times,
            '/' => Numeric::divided_by,
            _ => Numeric::modulo,
        };
        operation(left, right).map_err(Failure::Mismatch)
    }

    fn steps(&self, item: Item, steps: &[Step], scope: Scope, out: &mut Vec<Item>) -> Outcome {
        stack::check()?;
        self.env.check_interrupts()?;
        let Some((step, rest)) = steps.split_first() else {
            out.push(item);
            return Ok(check_size(size_of_val(&out[..]))?);
        };
        let takes_arrays = matches!(
            step,
            Step::Elements(_)
                | Step::AllElements
                | Step::Descendants(..)
                | Step::Method(Method::Type | Method::Size)
        );
        match item.json() {
            Jsonb::Array(elements) if self.path.is_lax && !takes_arrays => {
                for element in elements.iter() {
                    self.step(Item::Json(element.clone()), step, rest, scope, out)?;
                }
                Ok(())
            }
            _ => self.step(item, step, rest, scope, out),
        }
    }

    fn step(
        &self,
        item: Item,
        step: &Step,
        rest: &[Step],
        scope: Scope,
        out: &mut Vec<Item>,
    ) -> Outcome {
        let mut next = |json: &Jsonb| self.steps(Item::Json(json.clone()), rest, scope, out);
        let missing = |failure: Failure| {
            if scope.is_lenient {
                Ok(())
            } else {
                Err(failure)
            }
        };
        match (step, item.json()) {
            (Step::Member(key), json) => match json.get(key) {
                Some(value) => next(value),
                None if scope.is_lenient => Ok(()),
                None => Err(mismatch!(
                    SQL_JSON_MEMBER_NOT_FOUND,
                    "JSON {} does not contain key \"{key}\"",
                    json.kind().name()
                )),
            },
            (Step::AllMembers, json @ Jsonb::Object(_))
            | (Step::AllElements, json @ Jsonb::Array(_)) => json.children().try_for_each(next),
            (Step::AllMembers, _) => missing(mismatch!(
                SQL_JSON_OBJECT_NOT_FOUND,
                "jsonpath wildcard member accessor can only be applied to an object"
            )),
            (Step::Elements(_) | Step::AllElements | Step::Method(Method::Size), json)
                if !self.path.is_lax && !matches!(json, Jsonb::Array(_)) =>
            {
                missing(mismatch!(
                    SQL_JSON_ARRAY_NOT_FOUND,
                    "jsonpath accessor {step} can only be applied to an array"
                ))
            }
            (Step::AllElements, _) => self.steps(item, rest, scope, out),
            (Step::Elements(subscripts), json) => {
                for (first, last) in subscripts {
                    for index in
                        self.subscript(first, last.as_ref(), json.as_list().len(), scope)?
                    {
                        let element = match json {
                            Jsonb::Array(elements) => Item::Json(elements[index].clone()),
                            _ => item.clone(),
                        };
                        self.steps(element, rest, scope, out)?;
                    }
                }
                Ok(())
            }
            (&Step::Descendants(first, last), _) => self.descend(
                item,
                0,
                (first, last),
                rest,
                Scope {
                    is_lenient: true,
                    ..scope
                },
                out,
            ),
            (Step::Filter(predicate), _) => match self.test(
                predicate,
                Scope {
                    current: &item,
                    ..scope
                },
            )? {
                Some(true) => self.steps(item, rest, scope, out),
                _ => Ok(()),
            },
            (Step::Method(Method::KeyValue), json) => {
                self.key_values(json)?.iter().try_for_each(next)
            }
            (Step::Method(method), _) => next(&apply(*method, &item)?),
            (Step::Convert(conversion), _) => {
                let converted = conversion.apply(&item, self.may_use_zone, self.env)?;
                self.steps(converted, rest, scope, out)
            }
            (Step::DateTime(None), Jsonb::String(text))
                if text.ends_with(char::is_alphabetic)
                    && !crate::PostgresVersion::V17.is_newer_than_server(self.env) =>
            {
                let moment =
                    DateTime::parse_with_abbreviation(text, self.env).map_err(Failure::Mismatch)?;
                self.steps(Item::DateTime(moment), rest, scope, out)
            }
            (Step::DateTime(template), Jsonb::String(text)) => self.steps(
                Item::DateTime(
                    DateTime::parse(text, template.as_deref()).map_err(Failure::Mismatch)?,
                ),
                rest,
                scope,
                out,
            ),
            (Step::DateTime(_), _) => Err(mismatch!(
                INVALID_ARGUMENT_FOR_SQL_JSON_DATETIME_FUNCTION,
                "jsonpath item method .datetime() can only be applied to a string"
            )),
        }
    }

    fn subscript(
        &self,
        first: &Expr,
        last: Option<&Expr>,
        length: usize,
        scope: Scope,
    ) -> Outcome<std::ops::Range<usize>> {
        let last_index = length as i64 - 1;
        let index = |expr| match &self.items(
            expr,
            Scope {
                last_index,
                ..scope
            },
        )?[..]
        {
            [Item::Json(Jsonb::Number(number))] => (number
                .trunc(0)?
                .to_integer::<i32>(Type::INT4)
                .map(i64::from))
            .map_err(|_| {
                mismatch!(
                    INVALID_SQL_JSON_SUBSCRIPT,
                    "jsonpath array subscript is out of integer range"
                )
            }),
            _ => Err(mismatch!(
                INVALID_SQL_JSON_SUBSCRIPT,
                "jsonpath array subscript is not a single numeric value"
            )),
        };
        let first = index(first)?;
        let last = last.map_or(Ok(first), index)?;
        if !scope.is_lenient && (first < 0 || first > last || last > last_index) {
            return Err(mismatch!(
                INVALID_SQL_JSON_SUBSCRIPT,
                "jsonpath array subscript is out of bounds"
            ));
        }
        Ok(first.max(0) as usize..(last.min(last_index) + 1).max(0) as usize)
    }

    /// `.**`. The level `last` alone selects the scalars, wherever they are.
    fn descend(
        &self,
        item: Item,
        level: u32,
        (first, last): (u32, u32),
        rest: &[Step],
        scope: Scope,
        out: &mut Vec<Item>,
    ) -> Outcome {
        stack::check()?;
        if level >= first
            || (level > 0
                && (first, last) == (LAST_LEVEL, LAST_LEVEL)
                && item.json().kind().is_scalar())
        {
            self.steps(item.clone(), rest, scope, out)?;
        }
        if level < last {
            for child in item.json().children() {
                let child = Item::Json(child.clone());
                self.descend(child, level + 1, (first, last), rest, scope, out)?;
            }
        }
        Ok(())
    }

    fn key_values(&self, json: &Jsonb) -> Outcome<Vec<Jsonb>> {
        let Jsonb::Object(members) = json else {
            return Err(mismatch!(
                SQL_JSON_OBJECT_NOT_FOUND,
                "jsonpath item method .keyvalue() can only be applied to an object"
            ));
        };
        let mut ids = self.object_ids.borrow_mut();
        let fresh = ids.len() as i64;
        let id = Jsonb::Number(
            ids.entry(members.as_ptr().addr())
                .or_insert((fresh, json.clone()))
                .0
                .into(),
        );
        let entry = |(key, value): &(Text, Jsonb)| {
            Jsonb::object(vec![
                ("id".into(), id.clone()),
                ("key".into(), Jsonb::String(key.clone())),
                ("value".into(), value.clone()),
            ])
        };
        Ok(members.iter().map(entry).collect())
    }

    /// True, false, or `None` for unknown.
    fn test(&self, predicate: &Predicate, scope: Scope) -> Result<Option<bool>> {
        stack::check()?;
        let outcome = match predicate {
            Predicate::And(operands) | Predicate::Or(operands) => {
                let deciding = Some(matches!(predicate, Predicate::Or(_)));
                let left = self.test(&operands[0], scope)?;
                let right = if left == deciding {
                    left
                } else {
                    self.test(&operands[1], scope)?
                };
                Ok(if right == deciding {
                    right
                } else {
                    left.and(right)
                })
            }
            Predicate::Not(operand) => Ok(self.test(operand, scope)?.map(|truth| !truth)),
            Predicate::IsUnknown(operand) => Ok(Some(self.test(operand, scope)?.is_none())),
            Predicate::Exists(operand) => {
                let mut items = Vec::new();
                match self.expression(operand, &[], scope, &mut items) {
                    Err(Failure::Mismatch(_)) if self.path.is_lax && !items.is_empty() => {
                        Ok(Some(true))
                    }
                    outcome => outcome.map(|()| Some(!items.is_empty())),
                }
            }
            Predicate::Compare(op, [left, right]) => self.operand(left, scope).and_then(|left| {
                let right = self.operand(right, scope)?;
                self.any(left.iter().flat_map(|left| {
                    right
                        .iter()
                        .map(move |right| self.compare(*op, left, right))
                }))
            }),
            Predicate::StartsWith([operand, prefix]) => {
                self.operand(operand, scope).and_then(|items| {
                    let prefix = self
                        .items(prefix, scope)?
                        .pop()
                        .and_then(|prefix| prefix.json().as_string().cloned());
                    self.any(items.iter().map(|item| {
                        Ok(item
                            .json()
                            .as_string()
                            .zip(prefix.as_deref())
                            .map(|(text, prefix)| text.starts_with(prefix)))
                    }))
                })
            }
            Predicate::LikeRegex { operand, regex, .. } => {
                self.operand(operand, scope).and_then(|items| {
                    self.any(items.iter().map(|item| {
                        item.json()
                            .as_string()
                            .map(|text| regex.is_match(text, self.env))
                            .transpose()
                    }))
                })
            }
        };
        match outcome {
            Ok(truth) => Ok(truth),
            Err(Failure::Mismatch(_)) => Ok(None),
            Err(Failure::Fatal(error)) => Err(error),
        }
    }

    /// Whether any of `truths` holds. In lax mode a true one outweighs an unknown one, and in strict mode the reverse.
    fn any(&self, truths: impl Iterator<Item = Result<Option<bool>>>) -> Outcome<Option<bool>> {
        let mut result = Some(false);
        for truth in truths {
            self.env.check_interrupts()?;
            match truth? {
                Some(false) => {}
                truth if truth.is_some() == self.path.is_lax => return Ok(truth),
                truth => result = truth,
            }
        }
        Ok(result)
    }

    fn compare(&self, op: CompareOp, left: &Item, right: &Item) -> Result<Option<bool>> {
        Ok(match (left, right) {
            (Item::DateTime(left), Item::DateTime(right)) => left
                .compare(*right, self.may_use_zone, self.env)?
                .map(|order| op.holds(order)),
            (Item::Json(left), Item::Json(right)) if left.kind() == right.kind() => {
                left.kind().is_scalar().then(|| op.holds(left.cmp(right)))
            }
            (Item::Json(Jsonb::Null), _) | (_, Item::Json(Jsonb::Null)) => {
                Some(op == CompareOp::Ne)
            }
            _ => None,
        })
    }
}

/// The methods that turn one item into one.
fn apply(method: Method, item: &Item) -> Outcome<Jsonb> {
    let unsuitable = || {
        mismatch!(
            NON_NUMERIC_SQL_JSON_ITEM,
            "jsonpath item method .{}() cannot be applied to this value",
            method.name()
        )
    };
    let as_double = |text: &str| {
        float::parse::<f64>(text, Type::FLOAT8)
            .ok()
            .filter(|double| double.is_finite())
            .ok_or_else(unsuitable)
    };
    Ok(Jsonb::Number(match (method, item.json()) {
        (Method::Type, json) => {
            return Ok(Jsonb::String(
                if let Item::DateTime(value) = item {
                    value.type_name()
                } else {
                    json.kind().name()
                }
                .into(),
            ));
        }
        (Method::Size, json) => (json.as_list().len() as i64).into(),
        (Method::Double, Jsonb::String(text)) => Numeric::from_f64(as_double(text)?)?,
        (Method::Double, Jsonb::Number(number)) => {
            as_double(&number.to_string()).map(|_| number.clone())?
        }
        (Method::Abs, Jsonb::Number(number)) => number.abs()?,
        (Method::Floor, Jsonb::Number(number)) => number.floor()?,
        (Method::Ceiling, Jsonb::Number(number)) => number.ceil()?,
        _ => return Err(unsuitable()),
    }))
}
