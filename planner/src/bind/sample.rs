//! `TABLESAMPLE`.

use lockpoint_types::{Result, Type, bail, error};

use super::Binder;
use super::from::Item;
use super::scope::Clause;
use crate::ast;
use crate::catalog::RelationKind;
use crate::tree::{Expr, From, Sample, SampleMethod, SourceKind};

impl Binder<'_> {
    pub(super) fn sampled_item(
        &mut self,
        table: &ast::FromItem,
        written: &ast::Sample,
    ) -> Result<Item> {
        let (mut from, ranges) = self.bind_from_item(table)?;
        let From::Source(source) = &mut from else {
            return Ok((from, ranges));
        };
        let sample = match &mut source.kind {
            SourceKind::Relation {
                relation, sample, ..
            } if matches!(
                relation.kind,
                RelationKind::Table | RelationKind::MaterializedView { .. }
            ) =>
            {
                sample
            }
            _ => bail!(
                FEATURE_NOT_SUPPORTED,
                "TABLESAMPLE clause can only be applied to tables and materialized views"
            ),
        };
        let name = &written.method;
        let method = match name.name.as_str() {
            "bernoulli" => SampleMethod::Bernoulli,
            "system" => SampleMethod::System,
            _ => {
                return Err(
                    error!(UNDEFINED_OBJECT, "tablesample method {name} does not exist")
                        .at(name.at),
                );
            }
        };
        let [percent] = &written.args[..] else {
            bail!(
                INVALID_TABLESAMPLE_ARGUMENT,
                "tablesample method {name} requires 1 argument, not {}",
                written.args.len()
            );
        };
        *sample = Some(Box::new(Sample {
            method,
            percent: self.sample_argument(percent, Type::FLOAT4, "TABLESAMPLE")?,
            seed: written
                .seed
                .as_ref()
                .map(|seed| self.sample_argument(seed, Type::FLOAT8, "REPEATABLE"))
                .transpose()?,
        }));
        Ok((from, ranges))
    }

    fn sample_argument(&mut self, written: &ast::Expr, ty: Type, clause: &str) -> Result<Expr> {
        let value = self.in_clause(Clause::plain("functions in FROM"), |binder| {
            binder.expr(written)
        })?;
        self.coerce_argument(value, ty, clause)
    }
}
