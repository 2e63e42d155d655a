//! `CLUSTER ON`, `REPLICA IDENTITY` and the tuning of columns, which are checked and recorded, and store nothing otherwise.

use lockpoint_planner::ast::Tuning;
use lockpoint_planner::catalog::{Index, KeySource, Relation, ReplicaIdentity};
use lockpoint_types::{Oid, Result, Severity, Type, bail, error};

use super::Editor;
use crate::system::Layout;

const STATISTICS_TARGET_MAX: i32 = 10_000;

impl Editor<'_> {
    pub fn tune_column(&self, table: &Relation, position: usize, change: &Tuning) -> Result<()> {
        let column = &table.columns[position];
        let mut tuning = column.tuning;
        match change {
            Tuning::Storage(mode) => tuning.storage = Some(self.storage_code(column.ty, mode)?),
            Tuning::Compression(method) => {
                tuning.compression = self.compression_code(column.ty, method)?
            }
            Tuning::Statistics(target) => {
                tuning.statistics_target =
                    Some(self.statistics_target(*target)?).filter(|&target| target >= 0);
            }
        }
        self.set(table.oid, |table: &mut Relation| {
            table.columns[position].tuning = tuning
        })?;
        Ok(())
    }

    pub fn storage_code(&self, ty: Type, mode: &str) -> Result<u8> {
        let code = match mode.to_ascii_lowercase().as_str() {
            "plain" => return Ok(b'p'),
            "default" => return Ok(Layout::of(&self.catalog(), ty).storage),
            "main" => b'm',
            "external" => b'e',
            "extended" => b'x',
            _ => bail!(INVALID_PARAMETER_VALUE, "invalid storage type \"{mode}\""),
        };
        self.check_not_plain(ty, "can only have storage PLAIN")
            .map(|()| code)
    }

    /// None for the default.
    pub fn compression_code(&self, ty: Type, method: &str) -> Result<Option<u8>> {
        if method == "default" {
            return Ok(None);
        }
        self.check_not_plain(ty, "does not support compression")?;
        match method {
            "pglz" => Ok(Some(b'p')),
            "lz4" => Ok(Some(b'l')),
            _ => bail!(
                INVALID_PARAMETER_VALUE,
                "invalid compression method \"{method}\""
            ),
        }
    }

    fn check_not_plain(&self, ty: Type, otherwise: &str) -> Result<()> {
        if Layout::of(&self.catalog(), ty).storage == b'p' {
            let name = self.runner.with_planner(|context| context.type_name(ty));
            bail!(FEATURE_NOT_SUPPORTED, "column data type {name} {otherwise}");
        }
        Ok(())
    }

    /// -1 asks for the default.
    pub fn statistics_target(&self, written: i32) -> Result<i32> {
        if written < -1 {
            bail!(
                INVALID_PARAMETER_VALUE,
                "statistics target {written} is too low"
            );
        }
        if written > STATISTICS_TARGET_MAX {
            let warning = error!(
                INVALID_PARAMETER_VALUE,
                "lowering statistics target to {STATISTICS_TARGET_MAX}"
            );
            self.runner.notice(Severity::Warning, warning);
        }
        Ok(written.min(STATISTICS_TARGET_MAX))
    }
    fn index_named(&self, table: &Relation, name: &str) -> Result<(Oid, Index)> {
        let catalog = self.catalog();
        let found = catalog.indexes(table.oid).find(|index| index.name == name);
        (found.and_then(|index| Some((index.oid, index.as_index()?.clone())))).ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "index \"{name}\" for table \"{}\" does not exist", table.name
            )
        })
    }

    pub(super) fn cluster_on(&self, table: &Relation, index: Option<&str>) -> Result<()> {
        let index = index
            .map(|name| self.index_named(table, name))
            .transpose()?
            .map(|(oid, _)| oid);
        self.edit(table.oid, |table: &mut Relation| {
            table.dump_only.clustered_on = index;
            Ok(())
        })
        .map(drop)
    }

    pub(super) fn set_replica_identity(
        &self,
        table: &Relation,
        wanted: &ReplicaIdentity<String>,
    ) -> Result<()> {
        let identity = match wanted {
            ReplicaIdentity::Default => ReplicaIdentity::Default,
            ReplicaIdentity::Full => ReplicaIdentity::Full,
            ReplicaIdentity::Nothing => ReplicaIdentity::Nothing,
            ReplicaIdentity::Index(name) => {
                let (oid, index) = self.index_named(table, name)?;
                let is_required = |source: &KeySource| matches!(*source, KeySource::Column(position) if table.columns[position].not_null);
                if !(index.unique || self.catalog().temporal_key_of(oid).is_some())
                    || index.predicate.is_some()
                    || !index.keys.iter().all(|key| is_required(&key.source))
                {
                    bail!(
                        WRONG_OBJECT_TYPE,
                        "index \"{name}\" cannot be used as replica identity: it must be unique, whole, and on columns that are NOT NULL"
                    );
                }
                ReplicaIdentity::Index(oid)
            }
        };
        self.edit(table.oid, |table: &mut Relation| {
            table.dump_only.replica_identity = identity;
            Ok(())
        })
        .map(drop)
    }
}
