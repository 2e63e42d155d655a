//! `pg_stats`: what the optimizer knows of each column. Reading it brings the statistics up to date.

use std::sync::Arc;

use lockpoint_planner::bind::is_subject_to_policies;
use lockpoint_planner::catalog::{Column, Extent, PG_CATALOG, Privilege, Relation, RelationKind};
use lockpoint_planner::statistics::{ColumnStatistics, SAMPLED_ROWS_MIN, TableStatistics};
use lockpoint_types::{Array, Result, Type, TypeCatalog, Value};

use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_stats = 12_243 by (tablename: Name)
    for listed in listed_columns(reader)? => {
        schemaname: name = reader.schema_name(listed.table.schema),
        tablename: name = &listed.table.name,
        attname: name = &listed.column().name,
        inherited: bool = false,
        null_frac: float4 = listed.values().null_fraction as f32,
        avg_width: int4 = listed.values().average_bytes as i32,
        n_distinct: float4 = listed.values().distinct as f32,
        most_common_vals: anyarray = listed.list(reader, listed.values().common.iter().map(|(value, _)| value))?,
        most_common_freqs: float4_array = frequencies(listed.values())?,
        histogram_bounds: anyarray = listed.list(reader, listed.values().histogram.iter())?,
        correlation: float4 = listed.values().correlation as f32,
        most_common_elems: anyarray,
        most_common_elem_freqs: float4_array,
        elem_count_histogram: float4_array,
        #[since(V17)] range_length_histogram: anyarray,
        #[since(V17)] range_empty_frac: float4,
        #[since(V17)] range_bounds_histogram: anyarray,
    }
}

struct Listed<'a> {
    table: &'a Arc<Relation>,
    statistics: Arc<TableStatistics>,
    position: usize,
}

impl Listed<'_> {
    fn column(&self) -> &Column {
        &self.table.columns[self.position]
    }

    fn values(&self) -> &ColumnStatistics {
        &self.statistics.columns[self.position]
    }

    /// None if there are no values, or if they are arrays themselves.
    fn list<'v>(
        &self,
        reader: &Reader,
        values: impl Iterator<Item = &'v Value>,
    ) -> Result<Option<Array>> {
        let ty = self.column().ty;
        let values: Vec<Value> = values.cloned().collect();
        let has_arrays = reader.catalog.element_type(ty).is_some()
            || values.iter().any(|value| value.as_array().is_some());
        (!values.is_empty() && !has_arrays)
            .then(|| Array::list(ty, values))
            .transpose()
    }
}

fn frequencies(values: &ColumnStatistics) -> Result<Option<Array>> {
    let fractions = values
        .common
        .iter()
        .map(|(_, it)| Value::Float4(*it as f32));
    (!values.common.is_empty())
        .then(|| Array::list(Type::FLOAT4, fractions.collect()))
        .transpose()
}

/// Of the tables that are large or have been analyzed, the columns all of whose values the role may read.
fn listed_columns<'a>(reader: &Reader<'a>) -> Result<Vec<Listed<'a>>> {
    let cx = reader.cx;
    let mut listed = Vec::new();
    for table in reader.objects().filter_map(|object| object.as_relation()) {
        let is_stored = matches!(
            table.kind,
            RelationKind::Table | RelationKind::MaterializedView { .. }
        );
        if !is_stored
            || table.is_partitioned()
            || reader.is_other_temp_schema(table.schema)
            || is_subject_to_policies(reader.context, table, cx.current_role())
        {
            continue;
        }
        let is_analyzed = cx.database().counters.lock().of(table.oid).analyses.count > 0;
        if !is_analyzed && reader.context.statistics.row_count(table) < SAMPLED_ROWS_MIN {
            continue;
        }
        let Some(statistics) = reader.context.statistics.of(table)? else {
            continue;
        };
        for (position, _) in table.live_columns() {
            if cx
                .require(
                    &[Privilege::Select],
                    table.oid,
                    &Extent::Columns(vec![position]),
                )
                .is_ok()
            {
                listed.push(Listed {
                    table,
                    statistics: Arc::clone(&statistics),
                    position,
                });
            }
        }
    }
    Ok(listed)
}
