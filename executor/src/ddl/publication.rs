//! Defining publications.

use std::sync::Arc;

use lockpoint_planner::ast::{
    self, MemberChange, NamedOption, ObjectName, OptionValue, PublicationDdl, PublishedObject,
    PublishedTable,
};
use lockpoint_planner::catalog::{
    Definition, FIRST_USER_OID, Privilege, Publication, PublicationMember, Relation, TriggerEvent,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_planner::tree::{Callee, Expr, ExprKind};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Severity, SqlState, bail, error};

use super::Editor;
use super::column::is_system_column;
use super::drop::{Dependents, Target};
use super::editor::is_built_in;
use super::lookup::column_position;
use super::stored::Site;
use crate::settings;

const OPERATIONS: [TriggerEvent; 4] = [
    TriggerEvent::Insert,
    TriggerEvent::Update,
    TriggerEvent::Delete,
    TriggerEvent::Truncate,
];

impl Editor<'_> {
    pub fn define_publication(&self, statement: &PublicationDdl) -> Result<()> {
        let locate = |name: &String| {
            self.locate(
                &ObjectName::Publication(name.clone()),
                TableMode::AccessExclusive,
            )
        };
        match statement {
            PublicationDdl::Create {
                name,
                all_tables,
                members,
                options,
            } => {
                self.runner.require_on_database(Privilege::Create)?;
                if *all_tables {
                    self.runner
                        .require_superuser("create a publication of all tables")?;
                }
                self.claim_publication_name(name)?;
                let mut publication = Publication {
                    oid: self.new_oid()?,
                    name: name.clone(),
                    all_tables: *all_tables,
                    operations: OPERATIONS.to_vec(),
                    via_root: false,
                };
                apply_options(&mut publication, options)?;
                let oid = publication.oid;
                self.create(Definition::Publication(Arc::new(publication)))?;
                self.change_published(oid, MemberChange::Add, members)?;
                let warning = error!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "the publication is recorded, but nothing can subscribe to it"
                );
                self.runner.notice(Severity::Warning, warning);
                Ok(())
            }
            PublicationDdl::ChangeMembers {
                name,
                change,
                members,
            } => self.change_published(locate(name)?.oid, *change, members),
            PublicationDdl::SetOptions { name, options } => {
                let altered = self.edit(locate(name)?.oid, |publication| {
                    apply_options(publication, options)
                })?;
                self.check_members(altered.oid)
            }
        }
    }

    fn change_published(
        &self,
        oid: Oid,
        change: MemberChange,
        written: &[PublishedObject],
    ) -> Result<()> {
        let publication = self.object(oid)?;
        let name = publication.name();
        if publication.as_publication().is_some_and(|it| it.all_tables) && !written.is_empty() {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "publication \"{name}\" is defined as FOR ALL TABLES"
            );
        }
        let mut members = self.resolve_members(oid, written)?;
        if change != MemberChange::Drop && members.iter().any(|member| member.is_schema) {
            self.runner.require_superuser("publish a schema")?;
        }
        let catalog = self.catalog();
        let mut leaving = Vec::new();
        if change == MemberChange::Set {
            leaving.extend(
                catalog
                    .publication_members(oid)
                    .map(|member| Target::Object(member.oid)),
            );
        }
        for member in &members {
            let source = self.describe(Target::Object(member.source));
            match (change, catalog.member_for(oid, member.source)) {
                (MemberChange::Add, Some(_)) => bail!(
                    DUPLICATE_OBJECT,
                    "{source} is already member of publication \"{name}\""
                ),
                (MemberChange::Drop, _) if is_narrowed(member) => {
                    bail!(
                        SYNTAX_ERROR,
                        "a table is removed from a publication without columns or a WHERE clause"
                    )
                }
                (MemberChange::Drop, None) => {
                    bail!(UNDEFINED_OBJECT, "{source} is not part of the publication")
                }
                (MemberChange::Drop, Some(present)) => leaving.push(Target::Object(present.oid)),
                (MemberChange::Add | MemberChange::Set, _) => {}
            }
        }
        if change == MemberChange::Drop {
            members.clear();
        }
        self.drop_targets(&leaving, Dependents::Refuse)?;
        for member in members {
            self.create(Definition::PublicationMember(Arc::new(member)))?;
        }
        self.check_members(oid)
    }

    /// The rules that concern a publication as a whole.
    fn check_members(&self, oid: Oid) -> Result<()> {
        let catalog = self.catalog();
        let publication = self.object(oid)?;
        let name = publication.name();
        let members = || catalog.publication_members(oid);
        let narrowed = members()
            .filter(|it| is_narrowed(it))
            .filter_map(|it| catalog.relation(it.source));
        if publication.as_publication().is_some_and(|it| !it.via_root)
            && let Some(table) = narrowed.into_iter().find(|table| table.is_partitioned())
        {
            bail!(
                INVALID_PARAMETER_VALUE,
                "partitioned table \"{}\" cannot have a column list or WHERE clause without publish_via_partition_root",
                table.name
            );
        }
        if members().any(|it| it.is_schema) && members().any(|it| !it.columns.is_empty()) {
            bail!(
                INVALID_PARAMETER_VALUE,
                "publication \"{name}\" cannot have both a schema and a table with a column list"
            );
        }
        Ok(())
    }

    /// Each table and schema once.
    fn resolve_members(
        &self,
        publication: Oid,
        written: &[PublishedObject],
    ) -> Result<Vec<PublicationMember>> {
        let whole = |source, is_schema| -> Result<_> {
            Ok(PublicationMember {
                oid: self.new_oid()?,
                name: String::new(),
                publication,
                source,
                is_schema,
                columns: Vec::new(),
                filter: None,
            })
        };
        let mut members: Vec<PublicationMember> = Vec::new();
        for object in written {
            let mut found = Vec::new();
            match object {
                PublishedObject::Schema(name) => {
                    found.push(whole(self.published_schema(name.as_deref())?, true)?)
                }
                PublishedObject::Table(written) => {
                    for table in self.published_tables(written)? {
                        found.push(PublicationMember {
                            columns: published_columns(&table, &written.columns)?,
                            filter: written
                                .filter
                                .as_ref()
                                .map(|it| self.row_filter(&table, it))
                                .transpose()?,
                            ..whole(table.oid, false)?
                        });
                    }
                }
            }
            for member in found {
                match members
                    .iter()
                    .find(|earlier| earlier.source == member.source)
                {
                    Some(earlier) if is_narrowed(earlier) || is_narrowed(&member) => {
                        let table = self.describe(Target::Object(member.source));
                        bail!(
                            DUPLICATE_OBJECT,
                            "conflicting or redundant column lists or WHERE clauses for {table}"
                        );
                    }
                    Some(_) => {}
                    None => members.push(member),
                }
            }
        }
        Ok(members)
    }

    fn published_schema(&self, name: Option<&str>) -> Result<Oid> {
        let schema = match name {
            Some(name) => self.runner.with_planner(|context| context.schema(name))?,
            None => {
                let first = self.runner.explicit_search_path().first().copied();
                first.ok_or_else(|| {
                    error!(
                        INVALID_SCHEMA_NAME,
                        "no schema has been selected for CURRENT_SCHEMA"
                    )
                })?
            }
        };
        let object = self.object(schema)?;
        if is_built_in(schema) || object.name().starts_with("pg_temp_") {
            bail!(
                INVALID_PARAMETER_VALUE,
                "cannot add schema \"{}\" to publication",
                object.name()
            );
        }
        Ok(schema)
    }

    fn published_tables(&self, written: &PublishedTable) -> Result<Vec<Arc<Relation>>> {
        let mode = TableMode::ShareUpdateExclusive;
        let named = super::lookup::open_with(self.runner, &written.table.name, |table| {
            self.require_owner(table.oid)?;
            self.lock(table.oid, mode)
        })?;
        // Heirs become members now. Partitions, even later ones, are published through their table.
        let mut tables = if written.table.only || named.is_partitioned() {
            Vec::new()
        } else {
            self.lock_descendants(named.oid, mode)?
        };
        for heir in &tables {
            self.require_owner(heir.oid)?;
        }
        tables.insert(0, named);
        if let Some(unfit) = tables.iter().find(|table| !table.is_publishable()) {
            return Err(error!(
                INVALID_PARAMETER_VALUE,
                "cannot add relation \"{}\" to publication", unfit.name
            )
            .detail("Only users' tables can be published, and not temporary or unlogged ones."));
        }
        Ok(tables)
    }

    fn row_filter(&self, table: &Arc<Relation>, written: &ast::Expr) -> Result<StoredSql> {
        let invalid = || {
            error!(
                FEATURE_NOT_SUPPORTED,
                "invalid publication WHERE expression"
            )
            .detail(
                "It may only use columns, and built-in types, operators and immutable functions.",
            )
        };
        let site = Site::IndexPredicate(table);
        let filter = self
            .bind(written, site)
            .map_err(|error| match error.state() {
                SqlState::INVALID_OBJECT_DEFINITION | SqlState::FEATURE_NOT_SUPPORTED => invalid(),
                _ => error,
            })?;
        let is_users = |part: &Expr| {
            part.ty.0 >= FIRST_USER_OID
                || matches!(&part.kind, ExprKind::Call(call) if matches!(call.callee, Callee::User(_)))
        };
        if filter.any(&is_users) {
            return Err(invalid());
        }
        self.store_bound(&filter, site)
    }

    pub fn publication_named(&self, name: &str) -> Result<Oid> {
        let found = self
            .catalog()
            .publications()
            .find(|it| it.name == name)
            .map(|it| it.oid);
        found.ok_or_else(|| error!(UNDEFINED_OBJECT, "publication \"{name}\" does not exist"))
    }

    pub fn claim_publication_name(&self, name: &str) -> Result<()> {
        self.reserve_name(0, name)?;
        if self.publication_named(name).is_ok() {
            bail!(DUPLICATE_OBJECT, "publication \"{name}\" already exists");
        }
        Ok(())
    }

    /// For a table that is to become unlogged.
    pub fn check_unpublished(&self, table: &Relation) -> Result<()> {
        if self
            .catalog()
            .publication_members(table.oid)
            .next()
            .is_some()
        {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot change table \"{}\" to unlogged because it is part of a publication",
                table.name
            );
        }
        Ok(())
    }
}

fn is_narrowed(member: &PublicationMember) -> bool {
    member.filter.is_some() || !member.columns.is_empty()
}

fn published_columns(table: &Relation, names: &[String]) -> Result<Vec<usize>> {
    let mut positions = Vec::new();
    for name in names {
        if is_system_column(name) {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "cannot use system column \"{name}\" in publication column list"
            );
        }
        let position = column_position(table, name)?;
        if let Some(lockpoint_planner::catalog::ColumnDefault::Generated(_)) =
            table.columns[position].default
        {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "cannot use generated column \"{name}\" in publication column list"
            );
        }
        if positions.contains(&position) {
            bail!(
                DUPLICATE_OBJECT,
                "duplicate column \"{name}\" in publication column list"
            );
        }
        positions.push(position);
    }
    positions.sort_unstable();
    Ok(positions)
}

fn apply_options(publication: &mut Publication, options: &[NamedOption]) -> Result<()> {
    for (position, option @ NamedOption { name, value, .. }) in options.iter().enumerate() {
        option.check_not_among(&options[..position])?;
        match (name.as_str(), value) {
            ("publish", OptionValue::Text(list)) => {
                publication.operations = operations_named(list)?
            }
            ("publish", _) => bail!(SYNTAX_ERROR, "publish requires a parameter"),
            ("publish_via_partition_root", _) => {
                publication.via_root = settings::option_is_on(name, value)?
            }
            _ => bail!(
                SYNTAX_ERROR,
                "unrecognized publication parameter: \"{name}\""
            ),
        }
    }
    Ok(())
}

fn operations_named(list: &str) -> Result<Vec<TriggerEvent>> {
    let words = list
        .split(',')
        .map(str::trim)
        .filter(|_| !list.trim().is_empty());
    let operations = words.map(|word| {
        let found = OPERATIONS
            .into_iter()
            .find(|it| it.sql().eq_ignore_ascii_case(word));
        found.ok_or_else(|| {
            Error::syntax(format!(
                "unrecognized value for publication option \"publish\": \"{word}\""
            ))
        })
    });
    operations.collect()
}
