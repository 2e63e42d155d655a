//! Statements about tables that leave their definitions alone: `TRUNCATE`, `LOCK`, `VACUUM` and their kin.

use std::sync::Arc;

use lockpoint_planner::ast::{
    self, Maintenance, ObjectName, QualifiedName, SequenceOption, TableLockMode, TableName,
};
use lockpoint_planner::catalog::{
    Extent, MAINTAIN_ROLE, Persistence, Privilege, Relation, RelationKind, TriggerTiming,
};
use lockpoint_txn::{TableMode, Wait};
use lockpoint_types::{Error, Oid, PostgresVersion, Result, Severity, SqlState, bail, error};

use super::Editor;
use super::editor::is_built_in;
use super::lookup::{column_position, expect_kind, open_relation, open_with};
use crate::lock_text::OrSql;
use crate::operator::write;
use crate::runner::Runner;
use crate::settings;

impl Editor<'_> {
    pub fn truncate(
        &self,
        names: &[TableName],
        restart_identity: bool,
        cascade: bool,
    ) -> Result<()> {
        let mut tables = Vec::new();
        for TableName { name, only } in names {
            let table = self.open_by(Privilege::Truncate, name, TableMode::AccessExclusive)?;
            expect_kind(&table, ast::RelationKind::Table)?;
            if *only && table.is_partitioned() {
                return Err(error!(WRONG_OBJECT_TYPE, "cannot truncate only a partitioned table")
                    .hint("Do not specify the ONLY keyword, or use TRUNCATE ONLY on the partitions directly."));
            }
            let mut members = vec![table.clone()];
            if !only {
                members.extend(self.lock_descendants(table.oid, TableMode::AccessExclusive)?);
            }
            for member in members {
                let is_foreign = member.persistence == Persistence::Temporary
                    && Some(member.schema) != self.runner.temp_schema();
                if !is_foreign && !tables.contains(&member.oid) {
                    tables.push(member.oid);
                }
            }
        }
        let mut next = 0;
        while let Some(&table) = tables.get(next).filter(|_| cascade) {
            let catalog = self.catalog();
            let keys = catalog
                .partition_lineage(table)
                .flat_map(|referenced| catalog.foreign_keys_to(referenced.oid));
            for child in keys.map(|key| key.parent) {
                if !tables.contains(&child) {
                    self.runner
                        .require(&[Privilege::Truncate], child, &Extent::Whole)?;
                    self.lock(child, TableMode::AccessExclusive)?;
                    self.notice(format!(
                        "truncate cascades to table \"{}\"",
                        self.relation(child)?.name
                    ));
                    tables.push(child);
                }
            }
            next += 1;
        }
        for &table in &tables {
            self.check_idle(&*self.relation(table)?, "TRUNCATE")?;
        }
        self.check_unreferenced(&tables)?;
        for &table in &tables {
            write::fire_truncate_triggers(self.runner, table, TriggerTiming::Before)?;
        }
        for &table in &tables {
            self.empty(table)?;
            for sequence in self
                .owned_sequences(table)
                .into_iter()
                .filter(|_| restart_identity)
            {
                self.require_owner(sequence)?;
                self.alter_sequence(sequence, &[SequenceOption::Restart(None)], None)?;
            }
        }
        for &table in &tables {
            write::fire_truncate_triggers(self.runner, table, TriggerTiming::After)?;
        }
        Ok(())
    }

    /// Fails if a table outside the set has a foreign key into it.
    pub fn check_unreferenced(&self, tables: &[Oid]) -> Result<()> {
        let catalog = self.catalog();
        for &table in tables {
            if let Some(key) = catalog
                .foreign_keys_over(table)
                .find(|key| !tables.contains(&key.parent))
            {
                let child = &self.relation(key.parent)?.name;
                let parent = &self.relation(table)?.name;
                return Err(error!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot truncate a table referenced in a foreign key constraint"
                )
                .detail(format!("Table \"{child}\" references \"{parent}\"."))
                .hint(format!(
                    "Truncate table \"{child}\" at the same time, or use TRUNCATE ... CASCADE."
                )));
            }
        }
        Ok(())
    }

    pub fn empty(&self, table: Oid) -> Result<()> {
        self.replace_storage(table)?;
        for index in self.catalog().indexes(table) {
            self.replace_storage(index.oid).map(drop)?;
        }
        Ok(())
    }

    /// Of a table or an index.
    fn leaves_to_reindex(&self, relation: &Relation) -> Result<Vec<Oid>> {
        if relation.is_partitioned() {
            self.runner
                .forbid_block("REINDEX of a partitioned table or index")?;
            let table = relation
                .as_index()
                .map_or(relation.oid, |index| index.table);
            self.lock_descendants(table, TableMode::AccessExclusive)?;
        }
        Ok(self
            .catalog()
            .leaves(relation.oid)
            .iter()
            .map(|leaf| leaf.oid)
            .collect())
    }

    pub fn reindex(&self, object: Option<&ObjectName>, concurrently: bool) -> Result<()> {
        if concurrently || !matches!(object, Some(ObjectName::Relation(..))) {
            self.runner
                .forbid_block("REINDEX of a schema or database, or CONCURRENTLY,")?;
        }
        if concurrently && let Some(ObjectName::Relation(_, name)) = object {
            self.await_disuse(&*self.open_own(name, TableMode::ShareUpdateExclusive)?)?;
        }
        let schema = match object {
            Some(ObjectName::Relation(ast::RelationKind::Index, name)) => {
                let index = self.open_to_maintain(name)?;
                expect_kind(&index, ast::RelationKind::Index)?;
                for leaf in self.leaves_to_reindex(&index)? {
                    self.as_owner_of(leaf, || self.build_index(&*self.replace_storage(leaf)?))?;
                }
                return Ok(());
            }
            Some(ObjectName::Relation(_, name)) => {
                let table = self.open_to_maintain(name)?;
                if !holds_rows(&table) {
                    bail!(
                        WRONG_OBJECT_TYPE,
                        "\"{}\" is not a table or materialized view",
                        table.name
                    );
                }
                for leaf in self.leaves_to_reindex(&table)? {
                    self.as_owner_of(leaf, || self.rebuild_indexes(leaf))?;
                }
                return Ok(());
            }
            Some(ObjectName::Schema(name)) => {
                Some(self.runner.with_planner(|context| context.schema(name))?)
            }
            Some(ObjectName::Database(name)) if *name != self.runner.database_name() => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "can only reindex the currently open database"
                )
            }
            _ => None,
        };
        match schema {
            _ if self.runner.has_rights_of(MAINTAIN_ROLE) => {}
            Some(schema) => self.require_owner(schema)?,
            None => {
                self.require_owner_of_database(&self.runner.definition_of(self.runner.database()))?
            }
        }
        let catalog = self.catalog();
        for table in catalog.objects().filter_map(|object| object.as_relation()) {
            if holds_rows(table) && schema.is_none_or(|schema| table.schema == schema) {
                self.lock(table.oid, TableMode::AccessExclusive)?;
                self.as_owner_of(table.oid, || self.rebuild_indexes(table.oid))?;
            }
        }
        Ok(())
    }
}

pub(super) fn holds_rows(relation: &Relation) -> bool {
    matches!(
        relation.kind,
        RelationKind::Table | RelationKind::MaterializedView { .. }
    )
}

pub(crate) fn lock_tables(
    runner: &Runner,
    names: &[TableName],
    mode: TableLockMode,
    nowait: bool,
) -> Result<()> {
    let mode = match mode {
        TableLockMode::AccessShare => TableMode::AccessShare,
        TableLockMode::RowShare => TableMode::RowShare,
        TableLockMode::RowExclusive => TableMode::RowExclusive,
        TableLockMode::ShareUpdateExclusive => TableMode::ShareUpdateExclusive,
        TableLockMode::Share => TableMode::Share,
        TableLockMode::ShareRowExclusive => TableMode::ShareRowExclusive,
        TableLockMode::Exclusive => TableMode::Exclusive,
        TableLockMode::AccessExclusive => TableMode::AccessExclusive,
    };
    let is_lockable = |relation: &Relation| {
        matches!(
            relation.kind,
            RelationKind::Table | RelationKind::View(_) | RelationKind::System { .. }
        )
    };
    let needed: &[Privilege] = match mode {
        TableMode::AccessShare => &[Privilege::Select],
        TableMode::RowExclusive => &[
            Privilege::Insert,
            Privilege::Update,
            Privilege::Delete,
            Privilege::Truncate,
        ],
        _ => &[Privilege::Update, Privilege::Delete, Privilege::Truncate],
    };
    let mut needed = needed.to_vec();
    // From PostgreSQL 16 on, what allows a stronger lock allows a weaker one.
    if runner.settings().postgres >= PostgresVersion::V16
        && matches!(mode, TableMode::AccessShare | TableMode::RowShare)
    {
        needed.extend([
            Privilege::Insert,
            Privilege::Update,
            Privilege::Delete,
            Privilege::Truncate,
        ]);
    }
    // An owner holds it unseen before PostgreSQL 17, where it does not count.
    if runner.settings().postgres >= PostgresVersion::V17 {
        needed.push(Privilege::Maintain);
    }
    let take = |relation: &Relation| {
        // Reading the system catalogs never waits.
        if is_built_in(relation.oid) {
            return Ok(());
        }
        let wait = if nowait { Wait::Never } else { Wait::Block };
        runner
            .acquire(runner.transaction().lock_table(relation.oid, mode, wait))
            .map_err(|error| match error.state() {
                SqlState::LOCK_NOT_AVAILABLE if nowait => {
                    error!(
                        LOCK_NOT_AVAILABLE,
                        "could not obtain lock on relation \"{}\"", relation.name
                    )
                }
                _ => error,
            })?;
        runner.refresh_catalog();
        Ok(())
    };
    let lock = |relation: &Relation, role: Oid| {
        if !is_lockable(relation) {
            bail!(
                WRONG_OBJECT_TYPE,
                "cannot lock relation \"{}\"",
                relation.name
            );
        }
        runner.require_of(role, &needed, relation.oid, &Extent::Whole)?;
        take(relation)
    };
    for TableName { name, only } in names {
        // Locking a view locks all that it reads.
        let mut locked: Vec<Arc<Relation>> = vec![open_with(runner, name, |named| {
            lock(named, runner.current_role())
        })?];
        let mut next = 0;
        while let Some(relation) = locked.get(next).cloned() {
            let catalog = runner.catalog();
            let view = catalog
                .object(relation.oid)
                .filter(|_| matches!(relation.kind, RelationKind::View(_)));
            let owner = view
                .filter(|_| !relation.is_security_invoker())
                .map(|view| view.owner);
            for read in view
                .iter()
                .flat_map(|view| &view.dependencies)
                .filter_map(|dependency| catalog.relation(dependency.on.oid))
            {
                if is_lockable(read) && locked.iter().all(|earlier| earlier.oid != read.oid) {
                    lock(read, owner.unwrap_or_else(|| runner.current_role()))?;
                    locked.push(read.clone());
                }
            }
            // The right to lock a table covers its descendants.
            for descendant in catalog
                .descendants(relation.oid)
                .into_iter()
                .filter(|_| !only)
            {
                take(descendant)?;
            }
            next += 1;
        }
    }
    Ok(())
}

/// Garbage is collected and sizes are estimated without being asked for, so `VACUUM` only hastens the first and
/// `ANALYZE` has nothing to do. Both check their arguments and take PostgreSQL's locks.
pub(crate) fn maintain(runner: &Runner, statement: &Maintenance) -> Result<&'static str> {
    let tag = if statement.vacuum {
        "VACUUM"
    } else {
        "ANALYZE"
    };
    let mut analyzes = !statement.vacuum;
    let mut full = false;
    let mut skip_locked = false;
    let mut skips_tables = false;
    for option in &statement.options {
        let is_on = || settings::option_is_on(&option.name, &option.value);
        match option.name.as_str() {
            "verbose" => drop(is_on()?),
            "buffer_usage_limit" => {}
            "only_database_stats" if statement.vacuum => skips_tables |= is_on()?,
            "process_main" | "skip_database_stats" if statement.vacuum => drop(is_on()?),
            "skip_locked" => skip_locked = is_on()?,
            "analyze" | "analyse" if statement.vacuum => analyzes = is_on()?,
            "full" if statement.vacuum => full = is_on()?,
            "freeze"
            | "disable_page_skipping"
            | "index_cleanup"
            | "process_toast"
            | "truncate"
            | "parallel"
                if statement.vacuum => {}
            name => {
                return Err(
                    Error::syntax(format!("unrecognized {tag} option \"{name}\"")).at(option.at),
                );
            }
        }
    }
    if statement.vacuum {
        runner.forbid_block(tag)?;
    }
    if skips_tables {
        if !statement.tables.is_empty() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "ONLY_DATABASE_STATS cannot be specified with a list of tables"
            );
        }
        return Ok(tag);
    }
    let mode = if full {
        TableMode::AccessExclusive
    } else {
        TableMode::ShareUpdateExclusive
    };
    let mut tables = Vec::new();
    for (name, columns) in &statement.tables {
        if !columns.is_empty() && !analyzes {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "ANALYZE option must be specified when a column list is provided"
            );
        }
        let table = open_with(runner, name, |_| Ok(()))?;
        if !runner.has_rights_of(runner.database_owner())
            && Editor::new(runner).require_to_maintain(table.oid).is_err()
        {
            let verb = tag.to_lowercase();
            let warning = error!(
                WARNING,
                "skipping \"{}\" --- only table or database owner can {verb} it", table.name
            );
            runner.notice(Severity::Warning, warning);
            continue;
        }
        let table = if skip_locked {
            table
        } else {
            open_relation(runner, name, mode)?
        };
        for column in columns {
            column_position(&table, &column.name).map(drop)?;
        }
        tables.push(table.oid);
    }
    if tables.is_empty() {
        let catalog = runner.catalog();
        let relations = catalog.objects().filter_map(|object| object.as_relation());
        tables.extend(relations.filter(|it| holds_rows(it)).map(|table| table.oid));
    }
    for table in tables {
        let mut counters = runner.database().counters.lock();
        if statement.vacuum {
            counters.note_vacuum(table);
        }
        if analyzes {
            counters.note_analysis(table);
            runner.database().samples.forget(table);
        }
    }
    if statement.vacuum {
        runner.database().data.vacuum().or_sql()?;
    }
    Ok(tag)
}

pub(crate) fn checkpoint(runner: &Runner) -> Result<()> {
    if !runner.has_rights_of(crate::instance::CHECKPOINT_ROLE) {
        bail!(
            INSUFFICIENT_PRIVILEGE,
            "must be superuser or have privileges of pg_checkpoint to do CHECKPOINT"
        );
    }
    let instance = runner.instance.clone();
    runner
        .aside(move || instance.store().checkpoint(), drop)?
        .or_sql()
}

pub(crate) fn set_constraints(
    runner: &Runner,
    names: &[QualifiedName],
    deferred: bool,
) -> Result<()> {
    runner.refresh_catalog();
    let mut chosen = Vec::new();
    for name in names {
        let catalog = runner.catalog();
        let in_schema = |schema: Oid| {
            let is_there = |table: Oid| {
                catalog
                    .object(table)
                    .is_some_and(|table| table.schema() == schema)
            };
            let constraints = catalog
                .constraints_named(&name.name)
                .filter(|constraint| is_there(constraint.parent));
            let mut found: Vec<_> = constraints
                .map(|constraint| (constraint.oid, constraint.deferrable))
                .collect();
            if found.is_empty() {
                let triggers = catalog.objects().filter_map(|object| object.as_trigger());
                let triggers = triggers.filter(|trigger| {
                    trigger.is_constraint && trigger.name == name.name && is_there(trigger.table)
                });
                found.extend(triggers.map(|trigger| (trigger.oid, trigger.deferrable)));
            }
            Some(found).filter(|found| !found.is_empty())
        };
        let found = runner.with_planner(|context| {
            context
                .check_schema(name)
                .and_then(|()| context.search(name, in_schema))
        })?;
        for (oid, deferrable) in found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "constraint \"{}\" does not exist", name.name
            )
        })? {
            if deferred && !deferrable {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "constraint \"{}\" is not deferrable",
                    name.name
                );
            }
            chosen.push(oid);
            chosen.extend(catalog.clones(oid));
        }
    }
    write::set_constraints(runner, (!names.is_empty()).then_some(&chosen), deferred)
}
