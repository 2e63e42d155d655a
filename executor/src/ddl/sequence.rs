//! Defining sequences. A change of parameters gives a sequence a new tree, which is what lets it roll back.

use lockpoint_planner::ast::{CreateSequence, QualifiedName, SequenceOption};
use lockpoint_planner::catalog::{
    Column, ColumnDefault, Persistence, Relation, RelationKind, Sequence,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Type, bail};

use super::Editor;
use super::editor::relation_exists;
use super::lookup::{column_position, expect_kind};

fn bounds(ty: Type) -> Result<(i64, i64)> {
    Ok(match ty {
        Type::INT2 => (i16::MIN.into(), i16::MAX.into()),
        Type::INT4 => (i32::MIN.into(), i32::MAX.into()),
        Type::INT8 => (i64::MIN, i64::MAX),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "the type of a sequence or identity column must be smallint, integer, or bigint"
        ),
    })
}

/// The options that would define the same sequence again.
pub(super) fn options_of(relation: &Relation) -> Vec<SequenceOption> {
    use SequenceOption::{Cache, Cycle, Increment, MaxValue, MinValue, Start};
    let options = |sequence: &Sequence| {
        let Sequence {
            start,
            increment,
            min,
            max,
            cache,
            cycle,
            ..
        } = *sequence;
        vec![
            Start(start),
            Increment(increment),
            MinValue(Some(min)),
            MaxValue(Some(max)),
            Cache(cache),
            Cycle(cycle),
        ]
    };
    relation.as_sequence().map(options).unwrap_or_default()
}

/// The parameters that options give a sequence of some type, starting from those it had, if any.
fn parameters(before: Option<&Sequence>, ty: Type, options: &[SequenceOption]) -> Result<Sequence> {
    let (type_min, type_max) = bounds(ty)?;
    let (mut increment, mut cache, mut cycle) = before.map_or((1, 1, false), |before| {
        (before.increment, before.cache, before.cycle)
    });
    let (mut start, mut min, mut max) = before.map_or((None, None, None), |before| {
        (Some(before.start), Some(before.min), Some(before.max))
    });
    if let Some(before) = before.filter(|before| before.ty != ty) {
        // A bound that was the old type's follows the type.
        let (old_min, old_max) = bounds(before.ty)?;
        min = min.map(|min| if min == old_min { type_min } else { min });
        max = max.map(|max| if max == old_max { type_max } else { max });
    }
    for option in options {
        match *option {
            SequenceOption::Increment(value) => increment = value,
            SequenceOption::MinValue(value) => min = value,
            SequenceOption::MaxValue(value) => max = value,
            SequenceOption::Start(value) => start = Some(value),
            SequenceOption::Cache(value) => cache = value,
            SequenceOption::Cycle(value) => cycle = value,
            SequenceOption::As(_)
            | SequenceOption::Restart(_)
            | SequenceOption::OwnedBy(_)
            | SequenceOption::Name(_) => {}
        }
    }
    let ascends = increment > 0;
    let min = min.unwrap_or(if ascends { 1 } else { type_min });
    let max = max.unwrap_or(if ascends { type_max } else { -1 });
    let sequence = Sequence {
        ty,
        start: start.unwrap_or(if ascends { min } else { max }),
        increment,
        min,
        max,
        cache,
        cycle,
        owned_by: before.and_then(|before| before.owned_by),
    };
    if increment == 0 {
        bail!(INVALID_PARAMETER_VALUE, "INCREMENT must not be zero");
    }
    if let Some((name, bound)) = [("MAXVALUE", max), ("MINVALUE", min)]
        .into_iter()
        .find(|(_, bound)| !(type_min..=type_max).contains(bound))
    {
        bail!(
            INVALID_PARAMETER_VALUE,
            "{name} ({bound}) is out of range for sequence data type {ty}"
        );
    }
    if min >= max {
        bail!(
            INVALID_PARAMETER_VALUE,
            "MINVALUE ({min}) must be less than MAXVALUE ({max})"
        );
    }
    if cache <= 0 {
        bail!(
            INVALID_PARAMETER_VALUE,
            "CACHE ({cache}) must be greater than zero"
        );
    }
    check_within(&sequence, "START", sequence.start).map(|()| sequence)
}

fn check_within(sequence: &Sequence, what: &str, value: i64) -> Result<()> {
    match value {
        _ if value < sequence.min => {
            bail!(
                INVALID_PARAMETER_VALUE,
                "{what} value ({value}) cannot be less than MINVALUE ({})",
                sequence.min
            )
        }
        _ if value > sequence.max => {
            bail!(
                INVALID_PARAMETER_VALUE,
                "{what} value ({value}) cannot be greater than MAXVALUE ({})",
                sequence.max
            )
        }
        _ => Ok(()),
    }
}

fn restart_value(sequence: &Sequence, options: &[SequenceOption]) -> Option<i64> {
    options.iter().find_map(|option| match option {
        SequenceOption::Restart(value) => Some(value.unwrap_or(sequence.start)),
        _ => None,
    })
}

impl Editor<'_> {
    pub fn create_sequence(&self, create: &CreateSequence) -> Result<()> {
        let Some((schema, persistence)) =
            self.place_relation(&create.name, create.persistence, create.if_not_exists)?
        else {
            return Ok(());
        };
        let mut sequence = parameters(
            None,
            self.sequence_type(&create.options)?.unwrap_or(Type::INT8),
            &create.options,
        )?;
        self.apply_ownership(schema, &mut sequence, &create.options)?;
        self.add_sequence(
            schema,
            &create.name.name,
            persistence,
            sequence,
            &create.options,
        )
        .map(drop)
    }

    /// The sequence behind a `serial` or identity column.
    pub fn column_sequence(
        &self,
        table: &Relation,
        position: usize,
        options: &[SequenceOption],
    ) -> Result<Oid> {
        let column = &table.columns[position];
        let given = options.iter().find_map(|option| match option {
            SequenceOption::Name(name) => Some(&name.name),
            _ => None,
        });
        let name = match given {
            Some(name) if self.claim_relation_name(table.schema, name)? => name.clone(),
            Some(name) => return Err(relation_exists(name)),
            None => {
                self.choose_relation_name(table.schema, &table.name, &[&column.name], "seq", false)?
            }
        };
        self.debug(format!(
            "will create implicit sequence \"{name}\" for serial column \"{}.{}\"",
            table.name, column.name
        ));
        let sequence = Sequence {
            owned_by: Some((table.oid, position)),
            ..parameters(None, column.ty, options)?
        };
        self.add_sequence(table.schema, &name, table.persistence, sequence, options)
    }

    fn add_sequence(
        &self,
        schema: Oid,
        name: &str,
        persistence: Persistence,
        sequence: Sequence,
        options: &[SequenceOption],
    ) -> Result<Oid> {
        let first = restart_value(&sequence, options).unwrap_or(sequence.start);
        check_within(&sequence, "RESTART", first)?;
        let columns = [
            ("last_value", Type::INT8),
            ("log_cnt", Type::INT8),
            ("is_called", Type::BOOL),
        ];
        let relation = self.create_relation(Relation {
            oid: self.new_oid()?,
            schema,
            name: name.to_owned(),
            kind: RelationKind::Sequence(sequence),
            persistence,
            columns: columns
                .map(|(name, ty)| Column {
                    not_null: true,
                    ..Column::new(name, ty, -1)
                })
                .into(),
            row_type: None,
            storage: self.create_storage()?,
            options: Vec::new(),
            dump_only: Default::default(),
            row_security: Default::default(),
            hierarchy: Default::default(),
        })?;
        self.set_counter(&relation, first, false)
            .map(|()| relation.oid)
    }

    fn sequence_type(&self, options: &[SequenceOption]) -> Result<Option<Type>> {
        let name = options.iter().find_map(|option| match option {
            SequenceOption::As(name) => Some(name),
            _ => None,
        });
        name.map(|name| {
            Ok(self
                .runner
                .with_planner(|context| context.resolve_type(name))?
                .0)
        })
        .transpose()
    }

    fn apply_ownership(
        &self,
        schema: Oid,
        sequence: &mut Sequence,
        options: &[SequenceOption],
    ) -> Result<()> {
        for option in options {
            match option {
                SequenceOption::Name(_) => {
                    return Err(Error::syntax("invalid sequence option SEQUENCE NAME"));
                }
                SequenceOption::OwnedBy(owner) => {
                    sequence.owned_by = owner
                        .as_ref()
                        .map(|(table, column)| self.owning_column(schema, table, column))
                        .transpose()?
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn owning_column(
        &self,
        schema: Oid,
        table: &QualifiedName,
        column: &str,
    ) -> Result<(Oid, usize)> {
        let table = self.open(table, TableMode::AccessShare)?;
        if !matches!(
            table.kind,
            RelationKind::Table | RelationKind::View(_) | RelationKind::System { .. }
        ) {
            bail!(
                WRONG_OBJECT_TYPE,
                "sequence cannot be owned by relation \"{}\"",
                table.name
            );
        }
        if table.schema != schema {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "sequence must be in same schema as table it is linked to"
            );
        }
        Ok((table.oid, column_position(&table, column)?))
    }

    /// The table and column whose identity a sequence provides.
    pub fn identity_column(&self, relation: &Relation) -> Option<(Oid, usize)> {
        let (table, position) = relation.as_sequence()?.owned_by?;
        let default = self.catalog().relation(table)?.columns[position]
            .default
            .clone();
        matches!(default, Some(ColumnDefault::Identity { sequence, .. }) if sequence == relation.oid)
            .then_some((table, position))
    }

    /// `ty` is the new type of the identity column, if that is what changes.
    pub fn alter_sequence(
        &self,
        oid: Oid,
        options: &[SequenceOption],
        ty: Option<Type>,
    ) -> Result<()> {
        self.lock(oid, TableMode::ShareRowExclusive)?;
        let before = self.relation(oid)?;
        expect_kind(&before, lockpoint_planner::ast::RelationKind::Sequence)?;
        let Some(old) = before.as_sequence() else {
            return Ok(());
        };
        let mut sequence = parameters(
            Some(old),
            ty.or(self.sequence_type(options)?).unwrap_or(old.ty),
            options,
        )?;
        self.apply_ownership(before.schema, &mut sequence, options)?;
        if sequence.owned_by != old.owned_by && self.identity_column(&before).is_some() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot change ownership of identity sequence"
            );
        }
        let (value, is_called) = match restart_value(&sequence, options) {
            Some(value) => (value, false),
            None => self.counter(&before)?,
        };
        check_within(&sequence, "RESTART", value)?;
        self.set(oid, |relation: &mut Relation| {
            relation.kind = RelationKind::Sequence(sequence)
        })?;
        self.set_counter(&*self.replace_storage(oid)?, value, is_called)
    }

    /// The sequences that a table's columns own.
    pub fn owned_sequences(&self, table: Oid) -> Vec<Oid> {
        let catalog = self.catalog();
        let relations = catalog
            .dependents(table)
            .filter_map(|object| object.as_relation());
        relations
            .filter(|relation| {
                relation
                    .as_sequence()
                    .and_then(|sequence| sequence.owned_by)
                    .is_some_and(|(owner, _)| owner == table)
            })
            .map(|relation| relation.oid)
            .collect()
    }
}
