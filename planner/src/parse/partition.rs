//! `PARTITION BY`, `PARTITION OF`, and attaching and detaching.

use lockpoint_types::{Error, Result, bail, error};

use super::parser::Parser;
use crate::ast::{
    AlterAction, DetachMode, Expr, ExprKind, PartitionBy, RelationKind, TableElement, TypeName,
};
use crate::catalog::{PartitionBound, PartitionStrategy, RangeEnd};

impl Parser<'_> {
    /// What follows `PARTITION BY`.
    pub(super) fn partition_by(&mut self) -> Result<PartitionBy> {
        let name = self.name()?;
        let elements = self.tuple(|parser| {
            let element = parser.index_element()?;
            if element.descending.is_some() || element.nulls_first.is_some() {
                return Err(Error::syntax("a partition key has no order").at(parser.previous().at));
            }
            Ok(element)
        })?;
        let strategy = match name.to_ascii_lowercase().as_str() {
            "range" => PartitionStrategy::Range,
            "list" => PartitionStrategy::List,
            "hash" => PartitionStrategy::Hash,
            _ => bail!(
                INVALID_PARAMETER_VALUE,
                "unrecognized partitioning strategy \"{name}\""
            ),
        };
        Ok(PartitionBy { strategy, elements })
    }

    /// A constraint of a partition, or what it adds to a column.
    pub(super) fn partition_element(&mut self) -> Result<TableElement> {
        if self.sees_table_constraint() {
            return Ok(TableElement::Constraint(Box::new(self.table_constraint()?)));
        }
        let name = self.ident()?;
        self.eat("with options");
        let no_type = TypeName::system("unknown", name.at);
        Ok(TableElement::ColumnOptions(Box::new(
            self.column_of_type(name, no_type)?,
        )))
    }

    pub(super) fn partition_bound(&mut self) -> Result<PartitionBound<Expr>> {
        if self.eat("default") {
            return Ok(PartitionBound::Default);
        }
        self.expect("for values")?;
        if self.eat("in") {
            return self.tuple(Self::expression).map(PartitionBound::List);
        }
        if self.eat("with") {
            return self.hash_bound();
        }
        self.expect("from")?;
        let lower = self.tuple(Self::range_end)?;
        self.expect("to")?;
        Ok(PartitionBound::Range {
            lower,
            upper: self.tuple(Self::range_end)?,
        })
    }

    fn range_end(&mut self) -> Result<RangeEnd<Expr>> {
        let value = self.expression()?;
        Ok(match &value.kind {
            ExprKind::Column(names) if names == &["minvalue"] => RangeEnd::MinValue,
            ExprKind::Column(names) if names == &["maxvalue"] => RangeEnd::MaxValue,
            _ => RangeEnd::Value(value),
        })
    }

    fn hash_bound(&mut self) -> Result<PartitionBound<Expr>> {
        let mut modulus = None;
        let mut remainder = None;
        self.tuple(|parser| {
            let at = parser.at();
            let name = parser.name()?;
            let given = match name.as_str() {
                "modulus" => &mut modulus,
                "remainder" => &mut remainder,
                _ => {
                    let message =
                        format!("unrecognized hash partition bound specification \"{name}\"");
                    return Err(Error::syntax(message).at(at));
                }
            };
            if matches!(parser.syntax(), "-" | "+") {
                return Err(parser.unexpected());
            }
            if given.replace(parser.integer()? as u64).is_some() {
                return Err(error!(
                    DUPLICATE_OBJECT,
                    "{name} for hash partition provided more than once"
                )
                .at(at));
            }
            Ok(())
        })?;
        let missing = |name| Error::syntax(format!("{name} for hash partition must be specified"));
        Ok(PartitionBound::Hash {
            modulus: modulus.ok_or_else(|| missing("modulus"))?,
            remainder: remainder.ok_or_else(|| missing("remainder"))?,
        })
    }

    /// `ATTACH PARTITION` or `DETACH PARTITION`, if that comes next.
    pub(super) fn partition_action(&mut self, kind: RelationKind) -> Result<Option<AlterAction>> {
        if matches!(kind, RelationKind::Table | RelationKind::Index) && self.eat("attach partition")
        {
            let partition = self.qualified_name()?;
            let bound = (kind == RelationKind::Table)
                .then(|| self.partition_bound())
                .transpose()?;
            return Ok(Some(AlterAction::AttachPartition { partition, bound }));
        }
        if kind != RelationKind::Table || !self.eat("detach partition") {
            return Ok(None);
        }
        let partition = self.qualified_name()?;
        let mode = self.eat_one(&[
            ("concurrently", DetachMode::Concurrently),
            ("finalize", DetachMode::Finalize),
        ]);
        Ok(Some(AlterAction::DetachPartition {
            partition,
            mode: mode.unwrap_or(DetachMode::AtOnce),
        }))
    }
}
