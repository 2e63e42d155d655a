//! What depends on each role, in every database.

use std::collections::BTreeSet;
use std::sync::Arc;

use lockpoint_planner::catalog::{FIRST_USER_OID, Grant, PG_CATALOG};
use lockpoint_types::Oid;

use super::{ObjectAddress, class};
use crate::system::projections;
use crate::system::reader::Reader;

// The values of `deptype`.
const OWNER: u8 = b'o';
const PRIVILEGES: u8 = b'a';
const POLICY: u8 = b'r';

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Tie {
    /// 0 if the dependent is itself a database.
    database: Oid,
    dependent: ObjectAddress,
    role: Oid,
    kind: u8,
}

projections! {
    pub(super) const RELATIONS(reader);

    /// The built-in roles cannot be dropped, so nothing is said to depend on them.
    PG_CATALOG.pg_shdepend = 1214
    for tie in ties(reader).into_iter().filter(|tie| tie.role >= FIRST_USER_OID) => {
        dbid: oid = tie.database,
        classid: oid = tie.dependent.class,
        objid: oid = tie.dependent.oid,
        objsubid: int4 = tie.dependent.part,
        refclassid: oid = class::AUTHID,
        refobjid: oid = tie.role,
        deptype: char = tie.kind,
    }
}

fn ties(reader: &Reader) -> BTreeSet<Tie> {
    let mut ties = BTreeSet::new();
    let mut add = |database, dependent, role, kind| {
        ties.insert(Tie {
            database,
            dependent,
            role,
            kind,
        })
    };
    for database in reader.cx.instance.databases() {
        let definition = reader.cx.definition_of(&database);
        let itself = ObjectAddress::new(class::DATABASE, definition.oid);
        add(0, itself, definition.owner, OWNER);
        for (_, role) in parties(&definition.acl().grants, definition.owner) {
            add(0, itself, role, PRIVILEGES);
        }

        let is_own = Arc::ptr_eq(&database, reader.cx.database());
        let catalog = if is_own {
            reader.cx.catalog()
        } else {
            database.catalog().0
        };
        for object in catalog.objects() {
            let whole = ObjectAddress::of(object, None);
            if object.has_owner() {
                add(definition.oid, whole, object.owner, OWNER);
            }
            for (column, role) in parties(&object.grants, object.owner) {
                add(
                    definition.oid,
                    ObjectAddress::of(object, column),
                    role,
                    PRIVILEGES,
                );
            }
            for &role in object.as_policy().iter().flat_map(|policy| &policy.roles) {
                add(definition.oid, whole, role, POLICY);
            }
        }
    }
    ties
}

/// The grantees and grantors other than the owner, each with the column that the grant is about.
fn parties(grants: &[Grant], owner: Oid) -> impl Iterator<Item = (Option<usize>, Oid)> {
    grants.iter().flat_map(move |grant| {
        let roles = [grant.grantee].into_iter().chain(grant.grantor);
        roles
            .filter(move |&role| role != owner)
            .map(|role| (grant.column, role))
    })
}
