//! What is known of a statement's tables, and which stored column each slot comes from.
//!
//! Sizes and statistics are fetched when an estimate first needs them, so a lookup by a unique key asks for neither.

use std::cell::OnceCell;
use std::sync::Arc;

use lockpoint_types::Type;

use super::Planner;
use super::premises::TablePremise;
use crate::Context;
use crate::catalog::{Relation, RelationKind};
use crate::statistics::{ColumnStatistics, SAMPLED_ROWS_MIN, TableStatistics};
use crate::tree::{Body, Child, Expr, From, IndexKeys, Query, Slot, Source, SourceKind};

/// A plan outlives the moment it was made, so a small table is taken to have this many rows.
pub(super) const TABLE_ROWS_MIN: f64 = 100.0;
/// A system relation is taken to have so many rows, and more for each object in the catalog.
const SYSTEM_ROWS: f64 = 2000.0;
const SYSTEM_ROWS_PER_OBJECT: f64 = 3.0;
/// How many rows are taken to share a value of a column that has no statistics and is not unique.
pub(super) const ROWS_PER_VALUE: f64 = 10.0;

#[derive(Default)]
pub(super) struct Facts {
    tables: Vec<TableFacts>,
    /// By slot.
    origins: Vec<Option<Origin>>,
}

pub(super) struct TableFacts {
    pub relation: Arc<Relation>,
    has_descendants: bool,
    /// The statement also reads a large table. Then much hangs on the few rows of a small one, and they are looked at.
    is_among_large: bool,
    /// The slots of its columns, and of the columns that an index holds unique on their own.
    columns: Vec<Slot>,
    unique: Vec<Slot>,
    /// The indexes that have an expression among their keys.
    computed: Vec<IndexKeys>,
    rows: OnceCell<f64>,
    statistics: OnceCell<Option<Sampled>>,
}

/// Statistics, and the table that they are of: the one that the statement names, or its largest descendant.
struct Sampled {
    table: Arc<Relation>,
    statistics: Arc<TableStatistics>,
}

#[derive(Clone, Copy)]
struct Origin {
    table: usize,
    /// None for the row id.
    position: Option<usize>,
}

/// A column, or an indexed expression, as far as estimates go.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub table: &'a TableFacts,
    pub table_rows: f64,
    pub is_unique: bool,
    pub ty: Type,
    pub values: Option<&'a ColumnStatistics>,
    /// Where `values` is, if it is of a column.
    pub recorded: Option<(&'a Arc<TableStatistics>, usize)>,
}

impl Facts {
    pub fn of(cx: Context, statement: &Query, slot_count: usize) -> Facts {
        let mut facts = Facts {
            tables: Vec::new(),
            origins: vec![None; slot_count],
        };
        let mut queries = Vec::new();
        Child::Query(statement).walk(&mut |part| {
            if let Child::Query(query) = part {
                queries.push(*query);
            }
        });
        // Inner queries first, so that a column that one passes on has its origin by then.
        for query in queries.into_iter().rev() {
            for source in query.from().iter().flat_map(From::sources) {
                facts.add_table(source);
            }
            if let Body::Select(select) = &query.body {
                for (column, target) in query.columns.iter().zip(&select.targets) {
                    let passed = target.unlabelled().as_column();
                    facts.origins[column.slot.index()] = passed.and_then(|it| facts.origin(it));
                }
            }
        }
        if facts.tables.len() > 1 && facts.has_large_table(cx) {
            for table in &mut facts.tables {
                table.is_among_large = true;
            }
        }
        facts
    }

    fn add_table(&mut self, source: &Source) {
        let SourceKind::Relation {
            relation,
            indexes,
            system,
            only,
            ..
        } = &source.kind
        else {
            return;
        };
        let table = self.tables.len();
        self.origins[source.marker.index()] = Some(Origin {
            table,
            position: None,
        });
        for (position, column) in source.columns.iter().enumerate() {
            let position = Some(position);
            self.origins[column.slot.index()] = Some(Origin { table, position });
        }
        let unique = indexes.iter().filter_map(|index| match &index.keys[..] {
            [key] if index.predicate.is_none() && index.index.as_index()?.unique => {
                key.uncollated().unlabelled().as_column()
            }
            _ => None,
        });
        let is_computed = |key: &Expr| key.uncollated().unlabelled().as_column().is_none();
        let computed = indexes.iter().filter(|it| it.keys.iter().any(is_computed));
        self.tables.push(TableFacts {
            relation: Arc::clone(relation),
            has_descendants: system.table_oid.is_some() && !only,
            is_among_large: false,
            columns: source.columns.iter().map(|column| column.slot).collect(),
            unique: unique.collect(),
            computed: computed.cloned().collect(),
            rows: OnceCell::new(),
            statistics: OnceCell::new(),
        });
    }

    fn origin(&self, slot: Slot) -> Option<Origin> {
        *self.origins.get(slot.index())?
    }

    /// The table that a column or a row id comes from.
    pub fn table_of(&self, slot: Slot) -> Option<&TableFacts> {
        Some(&self.tables[self.origin(slot)?.table])
    }

    /// The size of a slot's value, if it is known without consulting anything.
    pub fn bytes_of(&self, slot: Slot) -> Option<f64> {
        let Origin { table, position } = self.origin(slot)?;
        let table = &self.tables[table];
        if let Some(Some(sampled)) = table.statistics.get()
            && sampled.table.oid == table.relation.oid
        {
            return Some(sampled.statistics.columns.get(position?)?.average_bytes);
        }
        let length = table.relation.columns.get(position?)?.ty.builtin()?.length;
        (length > 0).then_some(length.into())
    }

    pub fn table_count(&self) -> usize {
        self.tables.len()
    }

    pub fn has_large_table(&self, cx: Context) -> bool {
        self.tables.iter().any(|table| table.is_large(cx))
    }

    /// What has been consulted.
    pub fn into_premises(self) -> Vec<TablePremise> {
        let stored = self.tables.into_iter().filter(|it| it.is_stored());
        let consulted = stored.filter_map(|table| {
            let sampled = table.statistics.into_inner().flatten();
            Some(TablePremise {
                rows: table.rows.into_inner()?,
                relation: table.relation,
                has_descendants: table.has_descendants,
                statistics: sampled.map(|it| (it.table, Arc::downgrade(&it.statistics))),
            })
        });
        consulted.collect()
    }
}

impl TableFacts {
    fn is_stored(&self) -> bool {
        !matches!(
            self.relation.kind,
            RelationKind::System { .. } | RelationKind::Sequence(_)
        )
    }

    fn counted_rows(&self, cx: Context) -> f64 {
        *self.rows.get_or_init(|| match self.relation.kind {
            RelationKind::System { .. } => {
                SYSTEM_ROWS + SYSTEM_ROWS_PER_OBJECT * cx.catalog.object_count() as f64
            }
            RelationKind::Sequence(_) => 1.0,
            _ => rows_of(cx, &self.relation, self.has_descendants),
        })
    }

    pub fn rows(&self, cx: Context) -> f64 {
        match self.counted_rows(cx) {
            rows if self.is_stored() && !self.has_statistics(cx) => rows.max(TABLE_ROWS_MIN),
            rows => rows,
        }
    }

    pub fn is_large(&self, cx: Context) -> bool {
        self.is_stored() && self.counted_rows(cx) >= SAMPLED_ROWS_MIN as f64
    }

    /// Whether reading it again for each row of another would take long.
    pub fn is_slow_to_read(&self, cx: Context) -> bool {
        self.counted_rows(cx) >= SAMPLED_ROWS_MIN as f64
    }

    fn has_statistics(&self, cx: Context) -> bool {
        self.is_large(cx)
            || (self.is_among_large && self.is_stored() && self.counted_rows(cx) > 0.0)
    }
}

/// The tables that hold a relation's rows.
fn holders<'a>(
    cx: Context<'a>,
    relation: &'a Arc<Relation>,
    has_descendants: bool,
) -> impl Iterator<Item = &'a Arc<Relation>> {
    let descendants = has_descendants.then(|| cx.catalog.descendants(relation.oid));
    let members = descendants.into_iter().flatten().chain([relation]);
    members.filter(|member| !member.is_partitioned())
}

pub(super) fn rows_of(cx: Context, relation: &Arc<Relation>, has_descendants: bool) -> f64 {
    let counts = holders(cx, relation, has_descendants).map(|it| cx.statistics.row_count(it));
    counts.sum::<u64>() as f64
}

impl Planner<'_> {
    fn sampled<'f>(&self, table: &'f TableFacts) -> Option<&'f Sampled> {
        let fetch = || {
            if !table.has_statistics(self.cx) {
                return None;
            }
            let largest = holders(self.cx, &table.relation, table.has_descendants)
                .max_by_key(|member| self.cx.statistics.row_count(member))?;
            Some(Sampled {
                statistics: self.unless_interrupted(self.cx.statistics.of(largest))?,
                table: Arc::clone(largest),
            })
        };
        table.statistics.get_or_init(fetch).as_ref()
    }

    pub(super) fn row_bytes(&self, table: &TableFacts) -> Option<f64> {
        Some(self.sampled(table)?.statistics.row_bytes)
    }

    /// What an expression is, if it is a stored column or an indexed expression.
    pub(super) fn subject(&self, expr: &Expr) -> Option<Subject<'_>> {
        let expr = expr.uncollated().unlabelled();
        let Some(slot) = expr.as_column() else {
            return self.indexed_subject(expr);
        };
        let Origin { table, position } = self.facts.origin(slot)?;
        let table = &self.facts.tables[table];
        let recorded = position
            .zip(self.sampled(table))
            .and_then(|(position, sampled)| {
                let own = sampled.table.position_of(&table.relation, position)?;
                let is_telling = !parts_descendants(self.cx, table, position);
                (is_telling && own < sampled.statistics.columns.len())
                    .then_some((&sampled.statistics, own))
            });
        let is_oid = |position: usize| {
            let column = table.relation.columns.get(position);
            !table.is_stored() && column.is_some_and(|column| column.name == "oid")
        };
        Some(Subject {
            table,
            table_rows: table.rows(self.cx),
            is_unique: position
                .is_none_or(|it| table.unique.contains(&table.columns[it]) || is_oid(it)),
            ty: expr.ty,
            values: recorded.map(|(statistics, position)| &statistics.columns[position]),
            recorded,
        })
    }

    fn indexed_subject(&self, expr: &Expr) -> Option<Subject<'_>> {
        let table = self.facts.table_of(expr.free_slots().iter().next()?)?;
        let (index, key) = table.computed.iter().find_map(|index| {
            let mut keys = index.keys.iter();
            let key = keys.position(|key| key.uncollated().unlabelled() == expr)?;
            Some((index, key))
        })?;
        let values = self.sampled(table).and_then(|sampled| {
            let mut recorded = sampled.statistics.expressions.iter();
            recorded.find(|it| it.index == index.index.oid && it.key == key)
        });
        Some(Subject {
            table,
            table_rows: table.rows(self.cx),
            is_unique: index.keys.len() == 1 && index.index.as_index()?.unique,
            ty: expr.ty,
            values: values.map(|it| &it.values),
            recorded: None,
        })
    }
}

/// Whether a column decides the partition, so that no one partition tells of its values.
fn parts_descendants(cx: Context, table: &TableFacts, position: usize) -> bool {
    let slot = Slot(position as u32);
    table.relation.hierarchy.key.as_ref().is_some_and(|key| {
        let keys = crate::bind::partition_keys(cx, &table.relation, key);
        keys.is_ok_and(|keys| keys.iter().any(|key| key.free_slots().contains(slot)))
    })
}

impl Subject<'_> {
    pub fn null_fraction(self) -> Option<f64> {
        Some(self.values?.null_fraction)
    }

    pub fn distinct_values(self) -> f64 {
        match self.values {
            _ if self.is_unique => self.table_rows,
            Some(values) => values.distinct_values(self.table_rows),
            None if self.ty == Type::BOOL => 2.0,
            None => self.table_rows / ROWS_PER_VALUE,
        }
    }
}
