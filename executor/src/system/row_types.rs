//! The OIDs of the system relations' row types. A user's column may have such a type, so they never change.

use std::ops::Range;

use lockpoint_planner::catalog::RowType;
use lockpoint_types::{Oid, Type};

/// The catalogs that PostgreSQL gives types of fixed OIDs: the relation, its row type, and the array of that.
const FIXED: [[Oid; 3]; 4] = [
    [1247, 71, 210],
    [1249, 75, 270],
    [1255, 81, 272],
    [1259, 83, 273],
];

/// The other tables, whose types are numbered by their places here. A new one goes at the end.
const TABLES: &[Oid] = &[
    826, 1213, 1260, 1261, 1262, 1417, 1418, 2224, 2328, 2396, 2600, 2601, 2602, 2603, 2604, 2605,
    2606, 2607, 2608, 2609, 2610, 2611, 2612, 2613, 2615, 2616, 2617, 2618, 2620, 2753, 2964, 2995,
    3079, 3118, 3256, 3350, 3381, 3394, 3456, 3466, 3501, 3541, 3576, 3592, 3596, 3600, 3601, 3602,
    3603, 3764, 6100, 6102, 6104, 6106, 6237, 6243, 1214, 2619, 3429, 6000,
];
const FIRST_TABLE_TYPE: Oid = 11_000;

/// The views' OIDs are close enough together for their types to lie at fixed distances.
const VIEWS: Range<Oid> = 12_200..13_400;
const FIRST_VIEW_TYPE: Oid = 13_500;

pub(super) fn of(relation: Oid) -> Option<RowType> {
    let pair = |ty, array| RowType {
        ty: Type(ty),
        array: Type(array),
    };
    if let Some(&[_, ty, array]) = FIXED.iter().find(|[fixed, ..]| *fixed == relation) {
        return Some(pair(ty, array));
    }
    let ty = if VIEWS.contains(&relation) {
        FIRST_VIEW_TYPE + 2 * (relation - VIEWS.start)
    } else {
        let place = TABLES.iter().position(|table| *table == relation)?;
        FIRST_TABLE_TYPE + 2 * place as Oid
    };
    Some(pair(ty, ty + 1))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_system_relation_has_a_row_type() {
        let versions = lockpoint_types::PostgresVersion::ALL.into_iter();
        for relation in versions.flat_map(crate::system::definitions) {
            assert!(relation.row_type.is_some(), "{}", relation.name);
        }
    }
}
