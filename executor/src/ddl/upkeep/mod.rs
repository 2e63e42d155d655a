//! Bringing a database that an earlier release wrote up to date: its SQL, its enums' rows and its indexes.
//!
//! What is left to do can always be told from the catalog, and is done in ordinary transactions. So a crash at any
//! point loses only work that the next start does again.
//!
//! It runs before the database serves anyone. It never waits for a prepared transaction, which only a client can end:
//! what one holds is passed over, stays usable as it was, and is taken up when that transaction has ended.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use lockpoint_planner::catalog::{
    Catalog, ColumnDefault, ConstraintKind, Definition, Entries, EnumMember, FIRST_USER_OID, Index,
    KeySource, Object, Relation, RelationKind, UserType, UserTypeKind,
};
use lockpoint_planner::deparse::Definitions;
use lockpoint_planner::stored::StoredSql;
use lockpoint_planner::{Context as PlannerContext, bind};
use lockpoint_txn::TableMode;
use lockpoint_types::{
    EnumValue, Error, Oid, PostgresVersion, Result, Severity, SqlState, Type, TypeCatalog, Value,
    error,
};

use super::Editor;
use super::drop::Target;
use super::stored::Role;
use crate::operator::write;
use crate::runner::Runner;
use crate::table::Table;

/// Each needs those before it to be done: an index cannot be judged while its table holds stray keys.
#[derive(Clone, Copy)]
enum Task {
    ResolveText,
    AddMultirange,
    MendEnumKeys,
    ExamineIndex,
    RebuildIndex,
    BuildTerms,
    NameNotNulls,
}

impl Task {
    const ALL: [Task; 7] = [
        Task::ResolveText,
        Task::AddMultirange,
        Task::MendEnumKeys,
        Task::ExamineIndex,
        Task::RebuildIndex,
        Task::BuildTerms,
        Task::NameNotNulls,
    ];

    fn is_due(self, catalog: &Catalog, object: &Object, version: PostgresVersion) -> bool {
        let index = object
            .as_relation()
            .and_then(|relation| relation.as_index());
        match self {
            Task::ResolveText => holds_text(object),
            Task::AddMultirange => object.as_type().is_some_and(|it| {
                matches!(it.kind, UserTypeKind::Range { .. }) && catalog.multirange(it.ty).is_none()
            }),
            Task::MendEnumKeys => object
                .as_type()
                .is_some_and(|user_type| user_type.has_stray_keys),
            Task::ExamineIndex => index.is_some_and(|index| index.entries == Entries::Unexamined),
            Task::NameNotNulls => super::not_null::has_unnamed(catalog, object, version),
            Task::RebuildIndex => index.is_some_and(|index| index.is_stale()),
            Task::BuildTerms => {
                index.is_some_and(|index| index.term_classes.is_empty())
                    && (object.as_relation()).is_some_and(|it| !catalog.term_classes(it).is_empty())
            }
        }
    }

    fn run(self, editor: &Editor, oid: Oid) -> Result<()> {
        match self {
            Task::ResolveText => editor.resolve_text(oid),
            Task::AddMultirange => editor.add_multirange(oid, None),
            Task::MendEnumKeys => editor.mend_enum_keys(oid),
            Task::ExamineIndex => editor.examine_index(oid),
            Task::NameNotNulls => editor.name_not_nulls(oid),
            Task::RebuildIndex | Task::BuildTerms => editor.rebuild_index(oid),
        }
    }

    fn aim(self) -> &'static str {
        match self {
            Task::ResolveText | Task::AddMultirange | Task::NameNotNulls => "upgrade",
            Task::MendEnumKeys => "mend the values of",
            Task::ExamineIndex => "examine",
            Task::RebuildIndex => "rebuild",
            Task::BuildTerms => "build",
        }
    }
}

pub(crate) fn needs_upkeep(catalog: &Catalog, object: &Object, version: PostgresVersion) -> bool {
    object.oid() >= FIRST_USER_OID
        && Task::ALL
            .iter()
            .any(|task| task.is_due(catalog, object, version))
}

/// What cannot be done is left as it is, with a warning, so that the rest of the database stays within reach.
pub(crate) fn keep_up(runner: &Runner) -> Result<()> {
    let editor = Editor::new(runner);
    for task in Task::ALL {
        runner.in_own_transaction(|| {
            let catalog = runner.catalog();
            for object in catalog.objects().filter(|object| {
                object.oid() >= FIRST_USER_OID && task.is_due(&catalog, object, editor.version())
            }) {
                if let Err(cause) = runner.subtransaction(|| task.run(&editor, object.oid()))? {
                    editor.report_failure(task, object.oid(), cause)?;
                }
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Whether any of its SQL is still the text that format 1 kept.
pub(crate) fn holds_text(object: &Object) -> bool {
    let is_text = |sql: &Option<StoredSql>| sql.as_ref().is_some_and(StoredSql::is_text);
    match &object.definition {
        Definition::Relation(relation) => relation_holds_text(relation),
        Definition::Constraint(constraint) => {
            matches!(&constraint.kind, ConstraintKind::Check(sql) if sql.is_text())
        }
        Definition::Trigger(trigger) => is_text(&trigger.condition),
        Definition::Policy(_) | Definition::Rule(_) => false,
        Definition::EventTrigger(_)
        | Definition::Publication(_)
        | Definition::PublicationMember(_)
        | Definition::Statistics(_) => false,
        Definition::Type(user_type) => {
            matches!(&user_type.kind, UserTypeKind::Domain(domain) if is_text(&domain.default))
        }
        Definition::Function(function) => {
            let mut statements = function
                .standard_body
                .iter()
                .flat_map(|body| &body.statements);
            function
                .parameters
                .iter()
                .any(|parameter| is_text(&parameter.default))
                || statements.any(StoredSql::is_text)
        }
        Definition::Schema(_)
        | Definition::DefaultPrivileges(_)
        | Definition::Collation(_)
        | Definition::Operator(_)
        | Definition::TextSearch(_)
        | Definition::Extension(_)
        | Definition::Cast(_) => false,
    }
}

fn relation_holds_text(relation: &Relation) -> bool {
    let in_columns = relation.columns.iter().any(|column| {
        matches!(&column.default, Some(ColumnDefault::Expression(sql) | ColumnDefault::Generated(sql)) if sql.is_text())
    });
    in_columns
        || match &relation.kind {
            RelationKind::View(view) => view.sql.is_text(),
            RelationKind::MaterializedView { sql, .. } => sql.is_text(),
            RelationKind::Index(index) => {
                index
                    .keys
                    .iter()
                    .any(|key| matches!(&key.source, KeySource::Expression(sql) if sql.is_text()))
                    || index.predicate.as_ref().is_some_and(StoredSql::is_text)
            }
            _ => false,
        }
}

/// Text may have come to mean an overload that was created later. Its recorded dependencies say what it meant.
fn resolve_as_recorded(
    context: PlannerContext,
    object: &Object,
    role: Role,
    sql: &StoredSql,
) -> Result<StoredSql> {
    let is_unrecorded = |oid: Oid| {
        context.catalog.function(oid).is_some()
            && oid != object.oid()
            && object
                .dependencies
                .iter()
                .all(|dependency| dependency.on.oid != oid)
    };
    let as_it_reads = role.resolve(context, sql);
    if let Ok(resolved) = &as_it_reads
        && !resolved
            .dependencies(context.catalog)
            .iter()
            .any(|needed| is_unrecorded(needed.oid))
    {
        return as_it_reads;
    }
    let mut without_rivals = context.catalog.clone();
    for rival in context
        .catalog
        .objects()
        .map(|object| object.oid())
        .filter(|&oid| oid >= FIRST_USER_OID && is_unrecorded(oid))
    {
        without_rivals.remove(rival);
    }
    role.resolve(
        PlannerContext {
            catalog: &without_rivals,
            ..context
        },
        sql,
    )
    .or(as_it_reads)
}

/// The value with each key of the enum replaced by the nearest that a label has.
fn with_nearest_keys(value: &Value, ty: Type, members: &[EnumMember]) -> Result<Value> {
    value.map_nested(&mut |part| {
        let Value::Enum(stored) = &part else {
            return Ok(part);
        };
        if stored.ty() != ty || members.iter().any(|member| stored.has_key(&member.key)) {
            return Ok(part);
        }
        let distance = |member: &&EnumMember| (member.key.major - stored.major()).abs();
        let nearest = members
            .iter()
            .min_by(|one, other| distance(one).total_cmp(&distance(other)));
        Ok(nearest.map_or(part, |member| Value::Enum(EnumValue::new(ty, &member.key))))
    })
}

impl Editor<'_> {
    fn report_failure(&self, task: Task, oid: Oid, cause: Error) -> Result<()> {
        match cause.state() {
            SqlState::LOCK_NOT_AVAILABLE if !matches!(task, Task::RebuildIndex) => return Ok(()),
            SqlState::IO_ERROR | SqlState::DISK_FULL => return Err(cause),
            _ => {}
        }
        let object = self.describe(Target::Object(oid));
        let warning = error!(
            WARNING,
            "could not {} {object}: {}",
            task.aim(),
            cause.message()
        );
        self.runner.notice(Severity::Warning, warning);
        Ok(())
    }

    fn resolve_text(&self, oid: Oid) -> Result<()> {
        let before = self.check_out(oid)?;
        let mut object = before.clone();
        self.for_each_piece(&mut object.definition, &mut |piece| {
            if piece.sql.is_text() {
                *piece.sql = self.runner.with_planner(|context| {
                    resolve_as_recorded(context, &before, piece.role, piece.sql)
                })?;
            }
            Ok(())
        })?;
        if let Definition::Relation(relation) = &mut object.definition {
            self.restate_collations(Arc::make_mut(relation))?;
        }
        // It has needed these all along, so whoever could drop one has seen that.
        object.dependencies = self.dependencies(&object)?;
        self.install(object);
        Ok(())
    }

    /// Format 1 lost some collations on their way to a view's columns.
    fn restate_collations(&self, view: &mut Relation) -> Result<()> {
        if !matches!(view.kind, RelationKind::View(_)) {
            return Ok(());
        }
        let query = self
            .runner
            .with_planner(|context| Definitions::new(context, false).view_query(view))?;
        let outputs = query.map(|query| query.columns).unwrap_or_default();
        for (column, bound) in
            view.columns
                .iter_mut()
                .zip(self.columns_of_query(&outputs, &[], false)?)
        {
            column.collation = bound.collation;
        }
        Ok(())
    }

    fn mend_enum_keys(&self, oid: Oid) -> Result<()> {
        let definition = self.set(oid, |user_type: &mut UserType| {
            user_type.has_stray_keys = false
        })?;
        let UserTypeKind::Enum(members) = &definition.kind else {
            return Ok(());
        };
        let mended = |row: &[Value]| -> Result<Vec<Value>> {
            row.iter()
                .map(|value| with_nearest_keys(value, Type(oid), members))
                .collect()
        };
        for (table, _) in self.stored_uses(oid) {
            self.lock(table.oid, TableMode::AccessExclusive)?;
            let table = self.relation(table.oid)?;
            let mut has_strays = false;
            self.for_each_row(&table, &mut |row| {
                has_strays |= mended(row)? != row;
                Ok(())
            })?;
            if !has_strays {
                continue;
            }
            // The indexes are left to a task of their own: a unique one may turn out to hold a label twice.
            let rewritten = self.replace_storage(table.oid)?;
            self.for_each_row(&table, &mut |row| {
                write::append_row(self.runner, &rewritten, &mended(row)?)
            })?;
            for index in self.catalog().indexes(table.oid) {
                self.set_entries(index.oid, Entries::Stale)?;
            }
        }
        Ok(())
    }

    /// Format 1 lost some collations in making keys, and may have called another function than the one that was meant.
    fn examine_index(&self, oid: Oid) -> Result<()> {
        self.check_out(oid)?;
        let relation = self.relation(oid)?;
        let entries = self.current_entries(&relation)?;
        let is_computed = relation.as_index().is_some_and(|index| {
            index.predicate.is_some()
                || index
                    .keys
                    .iter()
                    .any(|key| matches!(key.source, KeySource::Expression(_)))
        });
        let is_sound =
            (entries == Entries::Plain && !is_computed) || self.matches_its_table(&relation)?;
        self.set_entries(oid, if is_sound { entries } else { Entries::Stale })
    }

    fn matches_its_table(&self, relation: &Relation) -> Result<bool> {
        let Some(definition) = relation.as_index() else {
            return Ok(true);
        };
        let table = Table::open(self.runner, definition.table)?;
        let Some(index) = table.index(relation.oid) else {
            return Ok(true);
        };
        let view = self.runner.transaction().committed_view();
        let mut audit = crate::table::IndexAudit::new(index);
        table.scan(self.runner, view.clone(), |id, row| {
            audit.add_row(self.runner, &view, id, row)
        })?;
        Ok(audit.finish(self.runner, &view)?.is_none())
    }

    fn rebuild_index(&self, oid: Oid) -> Result<()> {
        let relation = self.relation(oid)?;
        if let Some(index) = relation.as_index() {
            self.lock(index.table, TableMode::AccessExclusive)?;
        }
        self.build_index(&*self.replace_storage(oid)?)
    }

    /// What entries that are made now rest on.
    pub(super) fn current_entries(&self, index: &Arc<Relation>) -> Result<Entries> {
        let is_collated = self
            .runner
            .with_planner(|context| bind::index_depends_on_icu(context, index))?;
        let version = lockpoint_types::collation::COLLATOR_VERSION.to_owned();
        Ok(if is_collated {
            Entries::Collated { version }
        } else {
            Entries::Plain
        })
    }

    pub(super) fn set_entries(&self, index: Oid, entries: Entries) -> Result<()> {
        self.amend_index(index, |index| index.entries = entries)
    }

    /// For changes that leave what the index depends on as it is.
    pub(super) fn amend_index(&self, index: Oid, amend: impl FnOnce(&mut Index)) -> Result<()> {
        let mut object = self.check_out(index)?;
        if let Definition::Relation(relation) = &mut object.definition
            && let RelationKind::Index(index) = &mut Arc::make_mut(relation).kind
        {
            let before = index.clone();
            amend(index);
            if *index != before {
                self.install(object);
            }
        }
        Ok(())
    }

    /// Text that a prepared transaction has kept from being resolved would be left with the old name.
    pub(super) fn check_no_text_names(&self, renamed: Oid) -> Result<()> {
        let database = self.runner.database();
        if !database.awaits_upkeep() {
            return Ok(());
        }
        let catalog = self.catalog();
        let is_affected = |oid: Oid| {
            let home = catalog.object(oid).map(|object| {
                object
                    .as_extension()
                    .map_or(object.schema(), |it| it.schema)
            });
            oid == renamed || home == Some(renamed)
        };
        let unpublished = database.unpublished_objects()?;
        for object in catalog
            .objects()
            .chain(&unpublished)
            .filter(|object| holds_text(object))
        {
            if object.oid() == renamed
                || object
                    .dependencies
                    .iter()
                    .any(|dependency| is_affected(dependency.on.oid))
            {
                return Err(error!(OBJECT_IN_USE, "cannot rename {} yet", self.describe(Target::Object(renamed)))
                    .detail(format!("\"{}\" refers to it, and is held by a transaction that an earlier release prepared.", object.name()))
                    .hint("Commit that transaction or roll it back: see pg_prepared_xacts."));
            }
        }
        Ok(())
    }
}
