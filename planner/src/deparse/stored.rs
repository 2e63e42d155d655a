//! From a typed tree to [stored SQL](crate::stored). The printer's layout of clauses is shared; this is where it puts
//! identities in the place of names.

use lockpoint_types::{Oid, Result, Type, TypeCatalog};

use super::{Parentheses, Printer};
use crate::Context;
use crate::ast::Quantifier;
use crate::bind::Place;
use crate::catalog::{Catalog, Relation};
use crate::stored::{BuiltinId, CastForm, Name, Part, Reference, Reliance, Routine, StoredSql};
use crate::tree::{
    Call, Callee, Child, Expr, ExprKind, Grouping, Query, Source, SourceKind, Spelled, Spelling,
};

/// What the printer has made so far, when it is storing.
#[derive(Default)]
pub(super) struct Draft {
    parts: Vec<Part>,
    reliance: Reliance,
}

/// An expression as [stored SQL](crate::stored), whose meaning no later definition can change.
pub fn store_expression(cx: Context, expr: &Expr, place: Place) -> Result<StoredSql> {
    store(cx, Child::Expr(expr), |printer| printer.placed(expr, place))
}

/// The same, of a query.
pub fn store_query(cx: Context, query: &Query) -> Result<StoredSql> {
    store(cx, Child::Query(query), |printer| {
        printer.query(query, None)
    })
}

/// The same, of [an action](crate::bind::rule_action) of a rule on `table`.
pub fn store_rule_action(cx: Context, table: &Relation, action: &Query) -> Result<StoredSql> {
    store(cx, Child::Query(action), |printer| {
        printer.add_new_and_old(table);
        printer.query(action, None)
    })
}

fn store<'a>(
    cx: Context<'a>,
    tree: Child,
    print: impl FnOnce(&mut Printer<'a>) -> Result<()>,
) -> Result<StoredSql> {
    let mut printer = Printer::new(cx.for_stored_sql(), Parentheses::Always);
    printer.draft = Some(Draft::default());
    // Assignments and set operations imply casts that are not printed.
    printer.note_unprinted_casts(tree);
    print(&mut printer)?;
    printer.end_syntax();
    let Draft { parts, reliance } = printer.draft.unwrap_or_default();
    Ok(StoredSql {
        parts: parts.into(),
        reliance: Some(reliance),
    })
}

impl<'a> Printer<'a> {
    pub(super) fn is_storing(&self) -> bool {
        self.draft.is_some()
    }

    fn end_syntax(&mut self) {
        if let Some(draft) = &mut self.draft
            && !self.out.is_empty()
        {
            draft
                .parts
                .push(Part::Syntax(std::mem::take(&mut self.out)));
        }
    }

    fn part(&mut self, part: Part) {
        self.end_syntax();
        if let Some(draft) = &mut self.draft {
            draft.parts.push(part);
        }
    }

    /// Does nothing unless the printer is storing.
    pub(super) fn reference(&mut self, reference: Reference) {
        self.part(Part::Reference(reference));
    }

    /// An object, which a reader sees as `sql`.
    pub(super) fn object(&mut self, oid: Oid, sql: &str) {
        if self.is_storing() {
            self.part(Part::Name(Name::Object(oid)))
        } else {
            self.write(sql)
        }
    }

    pub(super) fn column_of(&mut self, relation: &Relation, position: usize) {
        if self.is_storing() && relation.oid >= crate::catalog::FIRST_USER_OID {
            self.part(Part::Name(Name::Column {
                relation: relation.oid,
                position,
            }));
        } else {
            self.name(&relation.columns[position].name);
        }
    }

    pub(super) fn type_name(&mut self, ty: Type, typmod: i32) {
        if self.is_storing() {
            self.part(Part::Name(Name::Type { ty, typmod }));
        } else {
            self.write(&self.cx.type_sql(ty, typmod));
        }
    }

    /// Stores a cast or an operator, and returns whether the expression is one.
    pub(super) fn store_node(&mut self, expr: &'a Expr) -> Result<bool> {
        match &expr.kind {
            ExprKind::Cast {
                written,
                is_call: Spelled(is_call),
                ..
            } => {
                let form = match (is_call, written) {
                    (true, _) => CastForm::Call,
                    (false, true) => CastForm::Written,
                    (false, false) => CastForm::Implied,
                };
                self.reference(Reference::Cast {
                    ty: expr.ty,
                    typmod: expr.typmod,
                    form,
                });
                self.between("(", ")", |printer| {
                    printer.expr(super::expr::cast_operand(expr))
                })?;
            }
            ExprKind::Call(call) if call.spelling == Spelling::Operator => {
                return self.store_operator(call, None);
            }
            ExprKind::Quantified {
                quantifier,
                operator,
            } => return self.store_operator(operator, Some(*quantifier)),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn store_operator(&mut self, call: &'a Call, quantifier: Option<Quantifier>) -> Result<bool> {
        self.reference(match (&call.operator.0, self.routine_of(call)) {
            (Some(defined), _) => Reference::DefinedOperator {
                operator: defined.oid,
                quantifier,
            },
            (None, Some(Routine::BuiltIn(operator))) => Reference::Operator {
                operator,
                quantifier,
            },
            _ => return Ok(false),
        });
        self.between("(", ")", |printer| printer.exprs(&call.args))?;
        Ok(true)
    }

    /// None for the binder's own functions, which only their syntax can name.
    pub(super) fn routine_of(&self, call: &Call) -> Option<Routine> {
        match &call.callee {
            Callee::User(function) => Some(Routine::Defined(function.oid)),
            Callee::Builtin(builtin) => {
                let listed = BuiltinId::of(builtin).find(self.cx.library)?;
                Some(Routine::BuiltIn(BuiltinId::of(listed)))
            }
        }
    }

    /// Notes the users' casts in a tree, but not those of the views that it reads.
    fn note_unprinted_casts(&mut self, tree: Child) {
        let catalog = self.cx.catalog;
        let Some(draft) = self
            .draft
            .as_mut()
            .filter(|_| catalog.casts().next().is_some())
        else {
            return;
        };
        let mut pending = vec![tree];
        let mut views: Vec<&Query> = Vec::new();
        while let Some(part) = pending.pop() {
            match part {
                Child::Expr(expr) => {
                    if let Some(cast) = applied_cast(catalog, expr)
                        && !draft.reliance.casts.contains(&cast)
                    {
                        draft.reliance.casts.push(cast);
                    }
                    expr.each_child(&mut |child| pending.push(child));
                }
                Child::Query(query) if views.iter().any(|view| std::ptr::eq(*view, query)) => {}
                Child::Query(query) => {
                    for source in query.from().iter().flat_map(crate::tree::From::sources) {
                        if let SourceKind::Subquery {
                            query,
                            view: Some(_),
                            ..
                        } = &source.kind
                        {
                            views.push(query);
                        }
                    }
                    query.each_child(&mut |child| pending.push(child));
                }
            }
        }
    }

    /// Notes the primary key of a table whose other columns a grouped query reads.
    pub(super) fn note_grouping_key(&mut self, grouping: &Grouping, source: &Source) {
        let (Some(draft), SourceKind::Relation { relation, .. }) = (&mut self.draft, &source.kind)
        else {
            return;
        };
        if source
            .slots()
            .any(|slot| grouping.dependent_columns.contains(&slot))
        {
            let constraints = self.cx.catalog.constraints(relation.oid);
            let keys = constraints.filter(|it| it.is_primary_key());
            draft.reliance.keys.extend(keys.map(|key| key.oid));
        }
    }
}

fn applied_cast(catalog: &Catalog, expr: &Expr) -> Option<Oid> {
    let ExprKind::Cast { operand, .. } = &expr.kind else {
        return None;
    };
    Some(
        catalog
            .cast_between(catalog.base_type(operand.ty), expr.ty)?
            .oid,
    )
}
