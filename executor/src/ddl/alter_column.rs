//! Adding, dropping and changing columns.

use std::sync::Arc;

use lockpoint_planner::ast::{self, AlterAction, ColumnChange, ColumnDefinition};
use lockpoint_planner::bind::{self, Place};
use lockpoint_planner::catalog::{
    Column, ColumnDefault, ConstraintKind, Definition, KeySource, Relation, RelationKind,
};
use lockpoint_planner::tree::{Conversion, Expr, ExprKind};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, SqlState, Type, TypeCatalog, Value, bail, error, row};

use super::Editor;
use super::column::check_names;
use super::drop::{Dependents, Target};
use super::first_not_nulls::gather;
use super::hierarchy::Part;
use super::index::{index_column, key_columns};
use super::lookup::column_position;
use super::maintenance::holds_rows;
use super::storage_options::column_options;
use super::stored::{Piece, Role, Site};

/// One `ALTER COLUMN ... TYPE`.
struct Retyping {
    position: usize,
    column: Column,
    /// The new value, from the old row.
    value: Expr,
}

impl Editor<'_> {
    pub fn add_column(
        &self,
        before: &Arc<Relation>,
        definition: &ColumnDefinition,
        if_not_exists: bool,
    ) -> Result<()> {
        let name = &definition.name.name;
        if before.column_position(name).is_some() {
            return self.skip_if(
                if_not_exists,
                error!(
                    DUPLICATE_COLUMN,
                    "column \"{name}\" of relation \"{}\" already exists", before.name
                ),
            );
        }
        let default_in =
            |widened: &Arc<Relation>| self.value_source(widened, before.columns.len(), definition);
        self.append_column(before, self.bare_column(definition)?, &default_in)?;
        if before.kind == RelationKind::Table
            && let Some(wanted) = gather(&self.column_mentions(definition), name)?
        {
            self.add_not_null(before.oid, before.columns.len(), wanted)?;
        }
        for constraint in &definition.constraints {
            self.add_constraint(before.oid, constraint)?;
        }
        Ok(())
    }

    /// Adds a column to a relation and its heirs. `default_in` is given the relation that has the column.
    pub fn append_column(
        &self,
        before: &Arc<Relation>,
        column: Column,
        default_in: &dyn Fn(&Arc<Relation>) -> Result<Option<ColumnDefault>>,
    ) -> Result<()> {
        self.check_not_recursive(before, column.ty)?;
        let oid = before.oid;
        let position = before.columns.len();
        let widened = self.edit(oid, |relation: &mut Relation| {
            relation.columns.push(column);
            check_names(&relation.columns, holds_rows(relation))
        })?;
        let default = default_in(&widened)?;
        let table = self.set(oid, |relation: &mut Relation| {
            relation.columns[position].default = default
        })?;
        if table.columns[position].default.is_some() {
            self.check_rows_not_stored(before)?;
        }
        self.check_dependents_bind(oid)?;
        self.reshape_stored_rows(oid)?;
        if holds_rows(&table) && !table.is_partitioned() {
            self.give_values(before, &table, position)?;
        }
        self.pass_column_down(&table, position)
    }

    /// Gives the existing rows their values of a new column. One value for all is only noted in the catalog.
    fn give_values(
        &self,
        before: &Arc<Relation>,
        table: &Arc<Relation>,
        position: usize,
    ) -> Result<()> {
        let column = &table.columns[position];
        let is_domain = self.catalog().domain(column.ty).is_some();
        let mut may_be_null = true;
        if column.default.is_some() || is_domain {
            let mut rules = self
                .runner
                .with_planner(|context| bind::table_rules(context, table))?;
            let generated = rules
                .generated
                .into_iter()
                .find(|(generated, _)| *generated == position)
                .map(|(_, expr)| expr);
            let source = generated
                .clone()
                .unwrap_or_else(|| rules.defaults.swap_remove(position));
            // A domain's constraints are to fail only if there is a row.
            let per_row = generated.is_some() || is_domain || source.is_volatile();
            if per_row {
                if !column.is_virtual {
                    self.announce_rewrite(table.oid, super::events::Rewrite::Default)?;
                }
                let source = self.lazy_evaluator(source);
                self.rewrite(before, &mut |row| Ok([row, &[source(row)?]].concat()))?;
            } else {
                let value = self.evaluator(source)?(&[])?;
                may_be_null = value.is_null();
                let mut missing = Vec::new();
                row::encode(&[value], &mut missing);
                self.set(table.oid, |table: &mut Relation| {
                    table.columns[position].missing = Some(missing)
                })?;
            }
        }
        if column.not_null && may_be_null {
            self.verify_not_null(&self.relation(table.oid)?, &[position])
        } else {
            Ok(())
        }
    }

    /// Like [`Editor::evaluator`], but an error met while folding constants is put off until there is a row.
    pub fn lazy_evaluator(&self, expr: Expr) -> impl Fn(&[Value]) -> Result<Value> {
        let evaluator = self.evaluator(expr);
        move |row| evaluator.as_ref().map_err(Error::clone)?(row)
    }

    pub fn drop_column(
        &self,
        relation: &Relation,
        name: &str,
        if_exists: bool,
        dependents: Dependents,
        only: bool,
    ) -> Result<()> {
        match column_position(relation, name) {
            Err(error) => self.skip_if(
                if_exists && error.state() == SqlState::UNDEFINED_COLUMN,
                error,
            ),
            Ok(position) => {
                let mut targets = vec![Target::Column(relation.oid, position)];
                targets.extend(self.lost_by_heirs(relation.oid, Part::Column(name), only)?);
                self.drop_targets(&targets, dependents)?;
                for target in targets {
                    self.check_dependents_bind(target.oid())?;
                }
                Ok(())
            }
        }
    }

    pub fn alter_column(
        &self,
        table: &Arc<Relation>,
        name: &str,
        change: &ColumnChange,
    ) -> Result<()> {
        let position = column_position(table, name)?;
        let column = &table.columns[position];
        let subject = format!("column \"{name}\" of relation \"{}\"", table.name);
        let wrong_state =
            |problem: &str| error!(OBJECT_NOT_IN_PREREQUISITE_STATE, "{subject} {problem}");
        let set_default = |default| {
            self.set(table.oid, |table: &mut Relation| {
                table.columns[position].default = default
            })
            .map(drop)
        };
        match (change, &column.default) {
            (
                ColumnChange::Default(_) | ColumnChange::NotNull(false),
                Some(ColumnDefault::Identity { .. }),
            ) => {
                bail!(SYNTAX_ERROR, "{subject} is an identity column")
            }
            (ColumnChange::Default(_), Some(ColumnDefault::Generated(_))) => {
                bail!(SYNTAX_ERROR, "{subject} is a generated column")
            }
            (ColumnChange::SetExpression(expr), Some(ColumnDefault::Generated(_))) => {
                self.set_expression(table, position, expr)
            }
            (ColumnChange::SetExpression(_), _) => Err(wrong_state("is not a generated column")),
            (ColumnChange::DropExpression { .. }, _) if column.is_virtual => Err(
                Error::unsupported("DROP EXPRESSION of a virtual generated column"),
            ),
            (ColumnChange::Default(None), _)
            | (ColumnChange::DropExpression { .. }, Some(ColumnDefault::Generated(_))) => {
                set_default(None)
            }
            (ColumnChange::Default(Some(expr)), _) => {
                set_default(self.default_expression(column, expr)?)
            }
            (ColumnChange::DropExpression { if_exists }, _) => {
                self.skip_if(*if_exists, wrong_state("is not a stored generated column"))
            }

            (ColumnChange::NotNull(true), _) => self.require_values(table.oid, &[position]),
            (ColumnChange::NotNull(false), _) => {
                let catalog = self.catalog();
                if catalog
                    .primary_index(table.oid)
                    .and_then(|index| index.as_index())
                    .is_some_and(|index| key_columns(index).any(|key| key == position))
                {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "column \"{name}\" is in a primary key"
                    );
                }
                self.set(table.oid, |table: &mut Relation| {
                    table.columns[position].not_null = false
                })
                .map(drop)
            }

            (ColumnChange::AddIdentity(_), _) if !column.not_null => Err(wrong_state(
                "must be declared NOT NULL before identity can be added",
            )),
            (ColumnChange::AddIdentity(_), _)
                if self
                    .catalog()
                    .not_null(table.oid, position)
                    .is_some_and(|it| !it.validated) =>
            {
                Err(wrong_state("has a NOT NULL constraint that is NOT VALID"))
            }
            (ColumnChange::AddIdentity(_), Some(ColumnDefault::Identity { .. })) => {
                Err(wrong_state("is already an identity column"))
            }
            (ColumnChange::AddIdentity(_), Some(_)) => {
                Err(wrong_state("already has a default value"))
            }
            (ColumnChange::AddIdentity(identity), None) => {
                set_default(Some(self.identity(table, position, identity)?))
            }
            (
                ColumnChange::SetIdentity {
                    always: wanted,
                    options,
                },
                &Some(ColumnDefault::Identity { sequence, always }),
            ) => {
                self.alter_sequence(sequence, options, None)?;
                set_default(Some(ColumnDefault::Identity {
                    sequence,
                    always: wanted.unwrap_or(always),
                }))
            }
            (
                ColumnChange::DropIdentity { .. },
                &Some(ColumnDefault::Identity { sequence, .. }),
            ) => {
                set_default(None)?;
                self.drop_targets(&[Target::Object(sequence)], Dependents::Refuse)
            }
            (ColumnChange::SetIdentity { .. }, _) => Err(wrong_state("is not an identity column")),
            (ColumnChange::DropIdentity { if_exists }, _) => {
                self.skip_if(*if_exists, wrong_state("is not an identity column"))
            }

            (ColumnChange::Tune(tuning), _) => self.tune_column(table, position, tuning),
            (ColumnChange::SetOptions(options), _) => {
                self.replace_column_options(table, position, options, column_options(options)?)
            }
            (ColumnChange::ResetOptions(options), _) => {
                self.replace_column_options(table, position, options, Vec::new())
            }
            (ColumnChange::Type { .. }, _) => {
                Err(Error::internal("changes of type are made together"))
            }
        }
    }

    /// All of a statement's changes of type at once, because each `USING` sees the old row.
    pub fn change_types(&self, oid: Oid, actions: &[&AlterAction]) -> Result<()> {
        let before = self.relation(oid)?;
        self.check_rows_not_stored(&before)?;
        let mut changes = Vec::<Retyping>::new();
        for action in actions {
            let AlterAction::AlterColumn {
                name,
                change:
                    ColumnChange::Type {
                        ty,
                        collation,
                        using,
                    },
            } = action
            else {
                continue;
            };
            let change = self.retyping(
                &before,
                self.typed_column(name, ty, collation.as_ref())?,
                using.as_deref(),
            )?;
            if changes
                .iter()
                .any(|earlier| earlier.position == change.position)
            {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot alter type of column \"{name}\" twice"
                );
            }
            changes.push(change);
        }
        let mut affected = Vec::new();
        for change in &changes {
            affected.extend(
                self.retyping_dependents(&before, change.position)?
                    .into_iter()
                    .filter(|oid| !affected.contains(oid))
                    .collect::<Vec<_>>(),
            );
        }
        let mut rewritten = Vec::new();
        for &dependent in &affected {
            rewritten.push(self.expressions_as_written(dependent)?);
        }
        let keeps_rows = changes
            .iter()
            .all(|change| keeps_values(&before.columns[change.position], change));
        let is_silent = |change: &Retyping| {
            keeps_values(&before.columns[change.position], change)
                || self.only_relabels_in_postgres(&change.value, change.position)
        };
        if !changes.iter().all(is_silent) {
            self.announce_rewrite(oid, super::events::Rewrite::ColumnType)?;
        }
        self.set(oid, |table: &mut Relation| {
            for change in &changes {
                table.columns[change.position] = change.column.clone();
            }
            // A rewrite stores every value.
            if !keeps_rows {
                for column in &mut table.columns {
                    column.missing = None;
                }
            }
        })?;
        for (&dependent, expressions) in affected.iter().zip(rewritten) {
            self.adapt_to_new_type(dependent, expressions)?;
        }
        if !holds_rows(&before) {
            return Ok(());
        }
        if !keeps_rows {
            let values: Vec<_> = changes
                .iter()
                .map(|change| (change.position, self.lazy_evaluator(change.value.clone())))
                .collect();
            self.rewrite(&before, &mut |old| {
                let mut new = old.to_vec();
                values
                    .iter()
                    .try_for_each(|(position, value)| {
                        value(old).map(|value| new[*position] = value)
                    })
                    .map(|()| new)
            })?;
            let required: Vec<_> = changes
                .iter()
                .filter(|change| {
                    change.column.not_null
                        && self.catalog().not_null(oid, change.position).is_none()
                })
                .map(|change| change.position)
                .collect();
            self.verify_not_null(&self.relation(oid)?, &required)?;
        }
        let catalog = self.catalog();
        if keeps_rows {
            // An expression has been read anew, and may now call other functions.
            for relation in affected.iter().filter_map(|&oid| catalog.relation(oid)) {
                let has_expression = relation.as_index().is_some_and(|index| {
                    index.predicate.is_some() || key_columns(index).count() < index.keys.len()
                });
                if has_expression {
                    self.build_index(&*self.replace_storage(relation.oid)?)?;
                }
            }
        }
        let constraints = affected.iter().filter_map(|&oid| catalog.constraint(oid));
        for constraint in constraints.filter(|constraint| {
            !keeps_rows && constraint.validated && constraint.index().is_none()
        }) {
            self.verify(constraint)?;
        }
        Ok(())
    }

    /// `typed` has the name, type and collation that the column is to have.
    fn retyping(
        &self,
        table: &Arc<Relation>,
        typed: Column,
        using: Option<&ast::Expr>,
    ) -> Result<Retyping> {
        let name = &typed.name;
        let position = column_position(table, &typed.name)?;
        self.check_not_recursive(table, typed.ty)?;
        let type_name = self.catalog().type_name(typed.ty, -1);
        let cannot_cast = |what: String| {
            let type_name = &type_name;
            move |error: Error| match error.state() {
                SqlState::DATATYPE_MISMATCH => {
                    error!(
                        DATATYPE_MISMATCH,
                        "{what} cannot be cast automatically to type {type_name}"
                    )
                }
                _ => error,
            }
        };
        // A composite type has no values to convert.
        let kind = if holds_rows(table) {
            ast::ExprKind::Column(vec![name.clone()])
        } else {
            ast::ExprKind::Literal(ast::Literal::Null)
        };
        let itself = ast::Expr { kind, at: 0 };
        let what = format!(
            "{}column \"{name}\"",
            if using.is_some() {
                "result of USING clause for "
            } else {
                ""
            }
        );
        let value = self.runner.with_planner(|context| {
            bind::expression(
                context,
                using.unwrap_or(&itself),
                Place::Transform(table),
                Some((typed.ty, typed.typmod)),
            )
        });
        let mut value = value
            .map_err(cannot_cast(what))
            .map_err(|error| match using {
                None => error.hint(format!(
                    "You might need to specify \"USING {}::{type_name}\".",
                    lockpoint_types::identifier::quote(name)
                )),
                Some(_) => error,
            })?;
        let old = &table.columns[position];
        if old.is_virtual {
            super::generated::check_virtual_type(name, typed.ty)?;
        }
        let mut column = Column {
            ty: typed.ty,
            typmod: typed.typmod,
            collation: typed.collation,
            tuning: old.tuning.retyped(),
            ..old.clone()
        };
        // The expression keeps its meaning. Only its conversion to the column's type is made anew.
        let reassign = |sql, from: Site, to: Site| {
            let bound = self.bind_stored(sql, from)?;
            let bound = self
                .runner
                .with_planner(|cx| bind::reassigned(cx, bound, typed.ty, typed.typmod))?;
            let bound = bound.ok_or_else(|| {
                error!(
                    DATATYPE_MISMATCH,
                    "default for column \"{name}\" cannot be cast automatically to type {type_name}"
                )
            })?;
            self.store_bound(&bound, to)
        };
        match &old.default {
            Some(ColumnDefault::Expression(sql)) => {
                let stored = reassign(sql, Site::Default(old), Site::Default(&column))?;
                column.default = Some(ColumnDefault::Expression(stored));
            }
            Some(ColumnDefault::Generated(_)) if using.is_some() => {
                bail!(
                    INVALID_COLUMN_DEFINITION,
                    "cannot specify USING when altering type of generated column"
                )
            }
            Some(ColumnDefault::Generated(sql)) => {
                let mut retyped = Relation::clone(table);
                retyped.columns[position] = column.clone();
                let retyped = Arc::new(retyped);
                let site = Site::Generated(&retyped, position);
                let stored = reassign(sql, Site::Generated(table, position), site)?;
                if old.is_virtual {
                    value = self.bind_stored(&stored, site)?;
                }
                column.default = Some(ColumnDefault::Generated(stored));
            }
            &Some(ColumnDefault::Identity { sequence, .. }) => {
                self.alter_sequence(sequence, &[], Some(column.ty))?
            }
            _ => {}
        }
        Ok(Retyping {
            position,
            column,
            value,
        })
    }

    /// The indexes and constraints that have to follow a column to its new type. Nothing else can.
    fn retyping_dependents(&self, table: &Relation, position: usize) -> Result<Vec<Oid>> {
        let mut following = Vec::new();
        for (dependent, _) in self.dependents_of(Target::Column(table.oid, position)) {
            let user = match dependent {
                Target::Object(oid) => match &self.object(oid)?.definition {
                    Definition::Trigger(_) => "in a trigger definition",
                    Definition::Rule(_) => "by a view or rule",
                    Definition::Policy(_) => "in a policy definition",
                    Definition::PublicationMember(_) => "by a publication",
                    Definition::Function(_) => "by a function or procedure",
                    Definition::Relation(relation) if relation.as_sequence().is_some() => continue,
                    Definition::Relation(relation) if relation.as_index().is_none() => {
                        "by a view or rule"
                    }
                    _ => {
                        following.push(oid);
                        continue;
                    }
                },
                _ => "by a generated column",
            };
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot alter type of a column used {user}"
            )
            .detail(format!(
                "{} depends on column \"{}\"",
                self.describe(dependent),
                table.columns[position].name
            )));
        }
        Ok(following)
    }

    /// Those of an index or a constraint, in the order of [`Editor::for_each_piece`].
    fn expressions_as_written(&self, oid: Oid) -> Result<Vec<ast::Expr>> {
        let mut written = Vec::new();
        self.for_each_piece(
            &mut self.check_out(oid)?.definition,
            &mut |Piece { sql, role, .. }| {
                if let Role::Expression(site) = role {
                    written.push(self.as_written(sql, site)?);
                }
                Ok(())
            },
        )?;
        Ok(written)
    }

    /// Reads an index or constraint again as if it were written for the columns' new types.
    fn adapt_to_new_type(&self, oid: Oid, expressions: Vec<ast::Expr>) -> Result<()> {
        let mut object = self.check_out(oid)?;
        let mut key_types = Vec::new();
        let mut expressions = expressions.into_iter();
        self.for_each_piece(
            &mut object.definition,
            &mut |Piece { sql, role, .. }| {
                let (Role::Expression(site), Some(written)) = (role, expressions.next()) else {
                    return Ok(());
                };
                let bound = self.bind(&written, site).map_err(Error::without_position)?;
                key_types.push((bound.ty, bound.typmod));
                *sql = self.store_bound(&bound, site)?;
                Ok(())
            },
        )?;
        match &mut object.definition {
            Definition::Constraint(constraint) => {
                if let ConstraintKind::ForeignKey(key) = &constraint.kind {
                    for table in [constraint.parent, key.referenced_table] {
                        self.lock(table, TableMode::AccessExclusive)?;
                    }
                }
                self.check_key_types(constraint)?;
            }
            Definition::Relation(relation) => {
                self.retype_index(Arc::make_mut(relation), key_types)?
            }
            _ => {}
        }
        self.put(object)
    }

    fn retype_index(
        &self,
        relation: &mut Relation,
        expression_types: Vec<(Type, i32)>,
    ) -> Result<()> {
        let RelationKind::Index(index) = &relation.kind else {
            return Ok(());
        };
        let table = self.relation(index.table)?;
        let mut expression_types = expression_types.into_iter();
        let sources = index.keys.iter().map(|key| key.source.clone()).chain(
            index
                .include
                .iter()
                .map(|&position| KeySource::Column(position)),
        );
        for (column, source) in relation.columns.iter_mut().zip(sources) {
            match source {
                KeySource::Column(position) => {
                    *column = Column {
                        name: column.name.clone(),
                        ..index_column(&table.columns[position])
                    }
                }
                KeySource::Expression(_) => {
                    (column.ty, column.typmod) = expression_types
                        .next()
                        .unwrap_or((column.ty, column.typmod))
                }
            }
        }
        for (key, column) in index.keys.iter().zip(&relation.columns) {
            self.check_operator_class(index.method, key.operator_class.as_deref(), column.ty)?;
        }
        Ok(())
    }
}

/// Whether every stored value, and its place in every index, is already right for the new type.
fn keeps_values(old: &Column, change: &Retyping) -> bool {
    let new = &change.column;
    let is_text = |ty| matches!(ty, Type::TEXT | Type::VARCHAR);
    let fits = new.typmod == -1
        || new.typmod == old.typmod
        || (old.ty == Type::VARCHAR && (0..=new.typmod).contains(&old.typmod));
    let mut value = &change.value;
    while let ExprKind::Cast {
        operand,
        conversion: Conversion::Relabel | Conversion::Modifier { .. },
        ..
    } = &value.kind
    {
        if ![-1, new.typmod].contains(&value.typmod) || (value.ty != new.ty && !is_text(value.ty)) {
            return false;
        }
        value = operand;
    }
    let is_itself = value
        .as_column()
        .is_some_and(|slot| slot.index() == change.position);
    is_itself
        && fits
        && old.collation == new.collation
        && (old.ty == new.ty || (is_text(old.ty) && is_text(new.ty)))
}
