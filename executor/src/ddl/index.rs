//! Indexes, whether a statement or a constraint asks for them.

use std::sync::Arc;

use lockpoint_planner::ast::{
    CreateIndex, ExprKind, IndexElement, IndexParameters, NamedOption, OptionValue,
};
use lockpoint_planner::bind;
use lockpoint_planner::catalog::{
    Column, Constraint, ConstraintKind, DEFAULT_COLLATION, Definition, Entries, Index, IndexKey,
    IndexMethod, KeySource, Relation, RelationKind,
};
use lockpoint_txn::{AccessMode, Isolation, TableMode};
use lockpoint_types::{Error, Oid, Result, Type, TypeCatalog, bail, error};

use super::Editor;
use super::editor::relation_exists;
use super::lookup::column_position;
use super::storage_options::storage_options;
use super::stored::Site;
use super::table::copied_sql;
use crate::operator::write;

const INDEX_COLUMNS_MAX: usize = 32;

/// An index as written.
pub(super) struct IndexRequest<'a> {
    pub method: Option<&'a str>,
    pub elements: &'a [IndexElement],
    pub parameters: &'a IndexParameters,
    pub predicate: Option<&'a lockpoint_planner::ast::Expr>,
    pub unique: bool,
    pub primary: bool,
    pub nulls_not_distinct: bool,
}

/// An index that has no name or OID yet.
pub(super) struct IndexDraft {
    pub index: Index,
    pub columns: Vec<Column>,
    pub options: Vec<(String, String)>,
}

impl Editor<'_> {
    pub fn create_index(&self, create: &CreateIndex) -> Result<()> {
        let mode = if create.concurrently {
            self.runner.forbid_block("CREATE INDEX CONCURRENTLY")?;
            // With a snapshot of its own it would be one of the transactions that another such statement waits for.
            self.runner
                .transaction()
                .configure(Isolation::ReadCommitted, AccessMode::ReadWrite);
            TableMode::ShareUpdateExclusive
        } else {
            TableMode::Share
        };
        let table = self.open_own(&create.table, mode)?;
        if !matches!(
            table.kind,
            RelationKind::Table | RelationKind::MaterializedView { .. }
        ) {
            bail!(
                WRONG_OBJECT_TYPE,
                "cannot create index on relation \"{}\"",
                table.name
            );
        }
        if create.concurrently && table.is_partitioned() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot create index on partitioned table \"{}\" concurrently",
                table.name
            );
        }
        self.check_idle(&table, "CREATE INDEX")?;
        let request = IndexRequest {
            method: create.method.as_deref(),
            elements: &create.elements,
            parameters: &create.parameters,
            predicate: create.predicate.as_ref(),
            unique: create.unique,
            primary: false,
            nulls_not_distinct: create.nulls_not_distinct,
        };
        let draft = self.draft_index(&table, &request)?;
        if let Some(name) = &create.name
            && !self.claim_relation_name(table.schema, name)?
        {
            return self.skip_if(create.if_not_exists, relation_exists(name));
        }
        let index = self.add_index(&table, draft, create.name.as_deref(), "idx")?;
        if create.concurrently {
            let build = || write::build_index_concurrently(self.runner, table.oid, index.oid);
            return self.runner.acting_as_owner_of(table.oid, build);
        }
        self.build_index(&index)?;
        if create.only {
            Ok(())
        } else {
            self.index_partitions(&table, &index)
        }
    }

    /// For dropping or rebuilding `CONCURRENTLY`: waits until nobody uses the table, or the index's table, and holds up
    /// nobody meanwhile.
    pub fn await_disuse(&self, relation: &Relation) -> Result<()> {
        let table = relation
            .as_index()
            .map_or(relation.oid, |index| index.table);
        self.runner
            .lock_relation_concurrently(table, TableMode::AccessExclusive)
    }

    pub fn draft_index(&self, table: &Arc<Relation>, request: &IndexRequest) -> Result<IndexDraft> {
        let method = match request.method {
            Some(name) => IndexMethod::named(name)
                .filter(|method| self.catalog().has_members_of(method.extension()))
                .ok_or_else(|| {
                    error!(UNDEFINED_OBJECT, "access method \"{name}\" does not exist")
                })?,
            None => IndexMethod::BTree,
        };
        check_method(method, request)?;
        if request.elements.len() + request.parameters.include.len() > INDEX_COLUMNS_MAX {
            bail!(
                TOO_MANY_COLUMNS,
                "cannot use more than {INDEX_COLUMNS_MAX} columns in an index"
            );
        }
        // As in PostgreSQL, an error in the predicate comes before one in a key.
        let predicate = request
            .predicate
            .map(|predicate| self.store(predicate, Site::IndexPredicate(table)))
            .transpose()?;
        let keys = request
            .elements
            .iter()
            .map(|element| self.index_key(table, element, method));
        let (keys, mut columns): (Vec<_>, Vec<_>) =
            keys.collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let include = request
            .parameters
            .include
            .iter()
            .map(|column| column_position(table, &column.name))
            .collect::<Result<Vec<_>>>()?;
        columns.extend(
            include
                .iter()
                .map(|&position| index_column(&table.columns[position])),
        );
        for position in 1..columns.len() {
            let name = columns[position].name.clone();
            let mut repeats = 0;
            while columns[..position]
                .iter()
                .any(|earlier| earlier.name == columns[position].name)
            {
                repeats += 1;
                columns[position].name = format!("{name}{repeats}");
            }
        }
        let index = Index {
            table: table.oid,
            method,
            keys,
            include,
            predicate,
            unique: request.unique,
            primary: request.primary,
            nulls_distinct: !request.nulls_not_distinct,
            entries: Entries::Plain,
            term_classes: Vec::new(),
        };
        let indexed: Vec<_> = key_columns(&index)
            .chain(index.include.iter().copied())
            .collect();
        super::generated::check_not_virtual(table, &indexed, "indexes and keys")?;
        let options = storage_options(
            &request.parameters.storage_options,
            &RelationKind::Index(index.clone()),
        )?;
        Ok(IndexDraft {
            index,
            columns,
            options,
        })
    }

    pub fn index_key(
        &self,
        table: &Arc<Relation>,
        element: &IndexElement,
        method: IndexMethod,
    ) -> Result<(IndexKey, Column)> {
        let (expr, collation) = match (&element.expr.kind, &element.collation) {
            (ExprKind::Collate { operand, collation }, None) => (&**operand, Some(&**collation)),
            (_, collation) => (&element.expr, collation.as_ref()),
        };
        let (source, mut column) = match &expr.kind {
            ExprKind::Column(names) if names.len() == 1 => {
                let position = column_position(table, &names[0])?;
                (
                    KeySource::Column(position),
                    index_column(&table.columns[position]),
                )
            }
            _ => {
                let bound = self.bind(expr, Site::IndexKey(table))?;
                let name = Some(bind::column_name(expr))
                    .filter(|&name| name != "?column?")
                    .unwrap_or("expr");
                self.check_storable(name, bound.ty)?;
                let column = Column {
                    collation: bound.collation,
                    ..Column::new(name, bound.ty, bound.typmod)
                };
                (
                    KeySource::Expression(self.store_bound(&bound, Site::IndexKey(table))?),
                    column,
                )
            }
        };
        let operator_class = element
            .operator_class
            .as_ref()
            .map(|class| class.name.clone());
        self.check_operator_class(method, operator_class.as_deref(), column.ty)?;
        if collation.is_some() {
            column.collation = match self.collation_for(column.ty, collation)? {
                // In a key, 0 stands for the column's own collation.
                0 if column.collation != 0 => DEFAULT_COLLATION,
                named => named,
            };
        }
        let descending = element.descending == Some(true);
        let key = IndexKey {
            source,
            descending,
            nulls_first: element.nulls_first.unwrap_or(descending),
            collation: if collation.is_some() {
                column.collation
            } else {
                0
            },
            class_options: class_options(element)?,
            operator_class,
        };
        Ok((key, column))
    }

    /// Every B+tree key sorts by its type's one order, so a class is only checked and recorded.
    pub fn check_operator_class(
        &self,
        method: IndexMethod,
        class: Option<&str>,
        ty: Type,
    ) -> Result<()> {
        let catalog = self.catalog();
        let base = catalog.base_type(ty);
        let type_name = catalog.type_name(ty, -1);
        let method_name = method.name();
        let missing = |class| {
            Err(error!(
                UNDEFINED_OBJECT,
                "operator class \"{class}\" does not exist for access method \"{method_name}\""
            ))
        };
        let Some(class) = class else {
            if catalog.has_default_operator_class(method, ty) {
                return Ok(());
            }
            bail!(
                UNDEFINED_OBJECT,
                "data type {type_name} has no default operator class for access method \"{method_name}\""
            );
        };
        let own_input = catalog
            .operator_class(IndexMethod::BTree, None, ty)
            .map_or(base, |own| own.input);
        match catalog.operator_class(method, Some(class), ty) {
            Some(found) if !catalog.has_members_of(found.extension()) => missing(class),
            Some(found) if found.input.is_polymorphic() || found.input == Type::RECORD => Ok(()),
            Some(found)
                if found.input == own_input
                    || found.input == base
                    || (catalog.is_string(base) && catalog.is_string(found.input)) =>
            {
                Ok(())
            }
            Some(_) => bail!(
                DATATYPE_MISMATCH,
                "operator class \"{class}\" does not accept data type {type_name}"
            ),
            // The classes of the other methods are not all listed, since extensions bring most of them.
            None if matches!(method, IndexMethod::BTree | IndexMethod::Hash)
                || method.extension().is_some()
                || !class.ends_with("_ops") =>
            {
                missing(class)
            }
            None => Ok(()),
        }
    }

    /// Adds an index that is still empty. Without a name, `label` ends the one chosen.
    pub fn add_index(
        &self,
        table: &Relation,
        draft: IndexDraft,
        name: Option<&str>,
        label: &str,
    ) -> Result<Arc<Relation>> {
        super::hierarchy::check_key_covers_partitions(table, &draft.index)?;
        let name = match name {
            Some(name) if self.claim_relation_name(table.schema, name)? => name.to_owned(),
            Some(name) => return Err(relation_exists(name)),
            None => {
                let columns: Vec<_> = draft
                    .columns
                    .iter()
                    .filter(|_| label != "pkey")
                    .map(|column| column.name.as_str())
                    .collect();
                self.choose_relation_name(
                    table.schema,
                    &table.name,
                    &columns,
                    label,
                    label != "idx",
                )?
            }
        };
        let index = self.create_relation(Relation {
            oid: self.new_oid()?,
            schema: table.schema,
            name,
            kind: RelationKind::Index(draft.index),
            persistence: table.persistence,
            columns: draft.columns,
            row_type: None,
            storage: if table.is_partitioned() {
                0
            } else {
                self.create_storage()?
            },
            options: draft.options,
            dump_only: Default::default(),
            row_security: Default::default(),
            hierarchy: Default::default(),
        })?;
        self.note_entries(index.oid)
    }

    /// Gives a table an empty index like one of `model`, and the constraint behind it.
    pub fn copy_index(
        &self,
        model: &Relation,
        original: &Relation,
        table: Oid,
    ) -> Result<Arc<Relation>> {
        let table = self.relation(table)?;
        let index = copied_index(model, original, &table)?;
        let constraint = self
            .catalog()
            .constraints(model.oid)
            .find(|constraint| constraint.index() == Some(original.oid))
            .cloned();
        if constraint.as_ref().is_some_and(|it| it.is_primary_key()) {
            self.check_no_primary_key(&table)?;
        }
        let label = constraint.as_ref().map_or("idx", |constraint| {
            // PostgreSQL names the copy of a unique temporal key as it does any exclusion constraint.
            let temporal = constraint.temporal.filter(|_| constraint.is_primary_key());
            super::constraint::index_label(&constraint.kind, temporal)
        });
        let copy = self.add_index(
            &table,
            IndexDraft {
                index,
                columns: original.columns.clone(),
                options: original.options.clone(),
            },
            None,
            label,
        )?;
        let Some(constraint) = constraint else {
            return Ok(copy);
        };
        let mut constraint = Constraint {
            oid: self.new_oid()?,
            name: copy.name.clone(),
            parent: table.oid,
            ..Constraint::clone(&constraint)
        };
        for position in &mut constraint.columns {
            *position = column_position(&table, &model.columns[*position].name)?;
        }
        if let ConstraintKind::PrimaryKey { index }
        | ConstraintKind::Unique { index }
        | ConstraintKind::Exclusion { index, .. } = &mut constraint.kind
        {
            *index = copy.oid;
        }
        super::hierarchy::check_exclusion_covers_partitions(&table, &copy, &constraint)?;
        self.create(Definition::Constraint(Arc::new(constraint)))
            .map(|()| copy)
    }
}

/// The definition of an index of `model`, over the columns of the same names in `table`.
pub(super) fn copied_index(
    model: &Relation,
    original: &Relation,
    table: &Relation,
) -> Result<Index> {
    let index = original
        .as_index()
        .ok_or_else(|| Error::internal("not an index"))?;
    let moved = |position: &mut usize| {
        column_position(table, &model.columns[*position].name).map(|found| *position = found)
    };
    let mut index = Index {
        table: table.oid,
        ..index.clone()
    };
    for key in &mut index.keys {
        match &mut key.source {
            KeySource::Column(position) => moved(position)?,
            KeySource::Expression(sql) => *sql = copied_sql(sql, model, table),
        }
    }
    index.include.iter_mut().try_for_each(moved)?;
    index.predicate = index.predicate.map(|sql| copied_sql(&sql, model, table));
    Ok(index)
}

pub(super) fn index_column(column: &Column) -> Column {
    Column {
        collation: column.collation,
        ..Column::new(&column.name, column.ty, column.typmod)
    }
}

/// The positions of the keys that are plain columns.
pub(super) fn key_columns(index: &Index) -> impl Iterator<Item = usize> {
    index.keys.iter().filter_map(|key| match key.source {
        KeySource::Column(position) => Some(position),
        KeySource::Expression(_) => None,
    })
}

/// The GiST classes of extensions each take one number, which sizes what PostgreSQL keeps in the index.
fn class_options(element: &IndexElement) -> Result<Vec<(String, u32)>> {
    let class = element
        .operator_class
        .as_ref()
        .map(|class| class.name.as_str());
    let (known, most) = match class.unwrap_or_default() {
        _ if element.class_options.is_empty() => return Ok(Vec::new()),
        "gist__int_ops" => ("numranges", 252),
        "gist_trgm_ops" | "gist_hstore_ops" | "gist_ltree_ops" | "gist__ltree_ops"
        | "gist__intbig_ops" => ("siglen", 2024),
        other => {
            return Err(Error::unsupported(format_args!(
                "the operator class {other} with parameters"
            )));
        }
    };
    match &element.class_options[..] {
        [
            NamedOption {
                name,
                value: OptionValue::Text(text),
                ..
            },
        ] if name == known
            && let Some(number) = text
                .parse()
                .ok()
                .filter(|number| (1..=most).contains(number)) =>
        {
            Ok(vec![(name.clone(), number)])
        }
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "the only parameter of this operator class is \"{known}\", from 1 to {most}"
        ),
    }
}

fn check_method(method: IndexMethod, request: &IndexRequest) -> Result<()> {
    let is_ordered =
        |element: &IndexElement| element.descending.is_some() || element.nulls_first.is_some();
    let lacking = match method {
        IndexMethod::BTree => return Ok(()),
        _ if request.unique => "unique indexes",
        _ if request.elements.iter().any(is_ordered) => "ASC/DESC or NULLS FIRST/LAST options",
        IndexMethod::Hash | IndexMethod::SpGist | IndexMethod::Hnsw | IndexMethod::IvfFlat
            if request.elements.len() > 1 =>
        {
            "multicolumn indexes"
        }
        IndexMethod::Hash
        | IndexMethod::Gin
        | IndexMethod::Brin
        | IndexMethod::Bloom
        | IndexMethod::Hnsw
        | IndexMethod::IvfFlat
            if !request.parameters.include.is_empty() =>
        {
            "included columns"
        }
        _ => return Ok(()),
    };
    bail!(
        FEATURE_NOT_SUPPORTED,
        "access method \"{}\" does not support {lacking}",
        method.name()
    )
}
