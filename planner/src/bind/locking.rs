//! `FOR UPDATE` and its kin: marking the tables whose rows are to be locked.

use lockpoint_types::{Result, bail, error};

use super::Binder;
use crate::ast::{JoinKind, LockStrength, LockingClause};
use crate::catalog::RelationKind;
use crate::plan::RelationUse;
use crate::tree::{Body, Expr, From, Query, RowLock, ScanPurpose, SourceKind};

impl Binder<'_> {
    pub(super) fn lock_rows(&mut self, query: &mut Query, clause: &LockingClause) -> Result<()> {
        let lock = RowLock {
            strength: clause.strength,
            wait: clause.wait,
            depth: 0,
        };
        let words = words(lock);
        for name in clause
            .of
            .iter()
            .filter(|_| matches!(query.body, Body::Select(_)))
        {
            let named = query
                .from()
                .iter()
                .flat_map(From::sources)
                .find(|source| source.name == name.name);
            let error = match named.map(|source| &source.kind) {
                Some(SourceKind::Relation { .. } | SourceKind::Subquery { .. }) => continue,
                Some(SourceKind::Functions { .. }) => {
                    error!(
                        FEATURE_NOT_SUPPORTED,
                        "{words} cannot be applied to a function"
                    )
                }
                Some(_) => error!(
                    FEATURE_NOT_SUPPORTED,
                    "{words} cannot be applied to a WITH query"
                ),
                None if query
                    .from()
                    .iter()
                    .any(|from| matches!(from, From::Join(_)))
                    && self.join_aliases.contains(&name.name) =>
                {
                    error!(FEATURE_NOT_SUPPORTED, "{words} cannot be applied to a join")
                }
                None => {
                    error!(
                        UNDEFINED_TABLE,
                        "relation \"{}\" in {words} clause not found in FROM clause", name.name
                    )
                }
            };
            return Err(error.at(name.at));
        }
        if matches!(query.body, Body::Values(_)) {
            bail!(FEATURE_NOT_SUPPORTED, "{words} cannot be applied to VALUES");
        }
        self.lock_query(query, lock, &|name| {
            clause.of.is_empty() || clause.of.iter().any(|it| it.name == name)
        })
    }

    fn lock_query(
        &mut self,
        query: &mut Query,
        lock: RowLock,
        chosen: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let obstacle = match &mut query.body {
            Body::SetOperation(_) => "UNION/INTERSECT/EXCEPT",
            Body::Values(_) | Body::Modify(_) => return Ok(()),
            Body::Select(select) => match &select.grouping {
                _ if select.distinct.is_some() => "DISTINCT clause",
                Some(grouping) if !grouping.keys.is_empty() => "GROUP BY clause",
                Some(_) => "aggregate functions",
                None if !select.windows.is_empty() => "window functions",
                None if select.targets.iter().any(Expr::has_set_call) => {
                    "set-returning functions in the target list"
                }
                None => {
                    let nullable = false;
                    for from in &mut select.from {
                        self.lock_from(from, lock, chosen, nullable)?;
                    }
                    return Ok(());
                }
            },
        };
        bail!(
            FEATURE_NOT_SUPPORTED,
            "{} is not allowed with {obstacle}",
            words(lock)
        )
    }

    pub(super) fn lock_from(
        &mut self,
        from: &mut From,
        lock: RowLock,
        chosen: &dyn Fn(&str) -> bool,
        nullable: bool,
    ) -> Result<()> {
        let source = match from {
            From::Source(source) if chosen(&source.name) => source,
            From::Source(_) => return Ok(()),
            From::Join(join) => {
                self.lock_from(
                    &mut join.left,
                    lock,
                    chosen,
                    nullable || matches!(join.kind, JoinKind::Right | JoinKind::Full),
                )?;
                return self.lock_from(
                    &mut join.right,
                    lock,
                    chosen,
                    nullable || matches!(join.kind, JoinKind::Left | JoinKind::Full),
                );
            }
        };
        self.demand_to_lock(source);
        match &mut source.kind {
            SourceKind::Relation { .. } | SourceKind::Subquery { .. } if nullable => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "{} cannot be applied to the nullable side of an outer join",
                    words(lock)
                )
            }
            SourceKind::Relation {
                relation, purpose, ..
            } => match relation.kind {
                RelationKind::Table => {
                    self.use_relation(relation.oid, RelationUse::LockRows);
                    *purpose = ScanPurpose::Lock(match *purpose {
                        ScanPurpose::Lock(other) => RowLock {
                            strength: lock.strength.max(other.strength),
                            wait: lock.wait.max(other.wait),
                            depth: lock.depth.min(other.depth),
                        },
                        _ => lock,
                    });
                    Ok(())
                }
                _ => bail!(
                    WRONG_OBJECT_TYPE,
                    "cannot lock rows in {} \"{}\"",
                    relation.kind.noun(),
                    relation.name
                ),
            },
            SourceKind::Subquery { query, .. } => {
                let depth = lock.depth + 1;
                self.lock_query(query, RowLock { depth, ..lock }, &|_| true)
            }
            _ => Ok(()),
        }
    }
}

fn words(lock: RowLock) -> &'static str {
    match lock.strength {
        LockStrength::KeyShare => "FOR KEY SHARE",
        LockStrength::Share => "FOR SHARE",
        LockStrength::NoKeyUpdate => "FOR NO KEY UPDATE",
        LockStrength::Update => "FOR UPDATE",
    }
}
