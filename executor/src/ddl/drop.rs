//! Dropping objects, with all that depends on them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockpoint_planner::ast::{self, ObjectName};
use lockpoint_planner::catalog::{
    Address, ColumnDefault, ConstraintKind, Definition, DependentPart, Object, Persistence,
    RelationKind, UserTypeKind,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Severity, SqlState, Type, TypeCatalog, bail, error};

use super::Editor;
use super::editor::is_built_in;
use super::lookup::is_absence;

/// How many dependents an error or notice lists.
const LISTED_MAX: usize = 100;

/// What is dropped: an object, a column, or a default.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Target {
    Object(Oid),
    Column(Oid, usize),
    Default(Oid, usize),
}

impl Target {
    pub fn oid(self) -> Oid {
        let (Target::Object(oid) | Target::Column(oid, _) | Target::Default(oid, _)) = self;
        oid
    }

    fn covers(self, address: Address) -> bool {
        match self {
            Target::Object(oid) => address.oid == oid,
            Target::Column(oid, position) => address == Address::column(oid, position),
            Target::Default(..) => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dependents {
    Refuse,
    Cascade,
    /// Cascade without a notice.
    Silently,
}

impl Dependents {
    pub fn cascade_if(cascade: bool) -> Dependents {
        if cascade {
            Dependents::Cascade
        } else {
            Dependents::Refuse
        }
    }
}

/// The targets found so far, in the order of their discovery.
#[derive(Default)]
struct Doomed {
    order: Vec<Target>,
    set: BTreeSet<Target>,
}

impl Doomed {
    fn contains(&self, target: Target) -> bool {
        let goes_with_column = match target {
            Target::Default(oid, position) => self.set.contains(&Target::Column(oid, position)),
            Target::Object(_) | Target::Column(..) => false,
        };
        goes_with_column
            || self.set.contains(&target)
            || self.set.contains(&Target::Object(target.oid()))
    }
}

impl Editor<'_> {
    pub fn drop_named(
        &self,
        objects: &[ObjectName],
        if_exists: bool,
        cascade: bool,
        concurrently: bool,
    ) -> Result<()> {
        if concurrently {
            self.runner.forbid_block("DROP INDEX CONCURRENTLY")?;
            if cascade || objects.len() > 1 {
                return Err(Error::unsupported(
                    "DROP INDEX CONCURRENTLY with CASCADE or of several indexes",
                ));
            }
        }
        let mut targets = Vec::new();
        for object in objects {
            self.lock_partitioned_owner(object)?;
            let located = match object {
                ObjectName::Role(name) => self.drop_role(name),
                ObjectName::Relation(_, name) if concurrently => self
                    .open_own(name, TableMode::ShareUpdateExclusive)
                    .and_then(|index| self.await_disuse(&index))
                    .and_then(|()| self.locate(object, TableMode::AccessExclusive))
                    .map(|address| targets.push(Target::Object(address.oid))),
                _ => self
                    .locate(object, TableMode::AccessExclusive)
                    .map(|address| targets.push(Target::Object(address.oid))),
            };
            match (located, object) {
                (Err(error), ObjectName::Relation(kind, name))
                    if error.state() == SqlState::UNDEFINED_TABLE =>
                {
                    self.skip_if(if_exists, missing_relation(*kind, &name.name))?;
                }
                (Err(error), _) => self.skip_if(if_exists && is_absence(&error), error)?,
                (Ok(()), _) => {}
            }
        }
        let is_partitioned = |target: &Target| {
            self.catalog()
                .relation(target.oid())
                .is_some_and(|it| it.is_partitioned() && it.persistence != Persistence::Temporary)
        };
        if concurrently && targets.iter().any(is_partitioned) {
            return Err(Error::unsupported(
                "DROP INDEX CONCURRENTLY of a partitioned index",
            ));
        }
        let by_type_name = matches!(objects.first(), Some(ObjectName::Type(_)));
        for &target in &targets {
            self.check_independent(&*self.object(target.oid())?, by_type_name)?;
        }
        self.drop_targets(&targets, Dependents::cascade_if(cascade))
    }

    /// Refuses to drop what is only a part of something else, even under `CASCADE`.
    fn check_independent(&self, object: &Object, by_type_name: bool) -> Result<()> {
        let catalog = self.catalog();
        let oid = object.oid();
        let describe = || self.describe(Target::Object(oid));
        if is_built_in(oid) {
            bail!(
                DEPENDENT_OBJECTS_STILL_EXIST,
                "cannot drop {} because it is required by the database system",
                describe()
            );
        }
        let whole = object
            .as_relation()
            .and_then(|relation| match &relation.kind {
                RelationKind::Index(index) => catalog
                    .constraints(index.table)
                    .find(|constraint| constraint.index() == Some(oid))
                    .map(|constraint| Target::Object(constraint.oid)),
                RelationKind::Sequence(_) => self
                    .identity_column(relation)
                    .map(|(table, position)| Target::Column(table, position)),
                RelationKind::Composite => None,
                _ => by_type_name.then_some(Target::Object(oid)),
            });
        let range = object
            .as_type()
            .and_then(|multirange| catalog.member_range(multirange.ty));
        let whole = whole.or(range.map(|range| Target::Object(range.0)));
        let whole = whole.or(self.whole_extension(object));
        let index = object
            .as_relation()
            .filter(|relation| relation.as_index().is_some());
        let original = object
            .cloned_from()
            .or(index.and_then(|index| index.partition_of()));
        let whole = original.map(Target::Object).or(whole);
        let Some(whole) = whole.map(|whole| self.describe(whole)) else {
            return Ok(());
        };
        let part = if by_type_name {
            format!("type {}", object.name())
        } else {
            describe()
        };
        Err(error!(
            DEPENDENT_OBJECTS_STILL_EXIST,
            "cannot drop {part} because {whole} requires it"
        )
        .hint(format!("You can drop {whole} instead.")))
    }

    /// An extension does not outlive any of its members, unless its own script drops one.
    fn whole_extension(&self, member: &Object) -> Option<Target> {
        let extension = self.catalog().extension_of(member);
        extension
            .filter(|_| extension != self.extension)
            .map(Target::Object)
    }

    pub fn drop_targets(&self, targets: &[Target], dependents: Dependents) -> Result<()> {
        let mut doomed = Doomed::default();
        for &target in targets {
            self.doom(target, &mut doomed)?;
        }
        // All that goes automatically is known before any other edge is followed, so only true casualties count.
        let mut casualties = Vec::new();
        let mut next = 0;
        while let Some(&target) = doomed.order.get(next) {
            for (dependent, _) in self.dependents_of(target) {
                if doomed.contains(dependent)
                    || casualties.iter().any(|&(listed, _)| listed == dependent)
                {
                    continue;
                }
                if casualties.len() < LISTED_MAX {
                    casualties.push((dependent, target));
                }
                if dependents != Dependents::Refuse {
                    self.doom(dependent, &mut doomed)?;
                }
            }
            next += 1;
        }
        self.report(targets, &casualties, dependents)?;
        self.note_dropped(targets, &doomed.order);
        self.remove(&doomed)
    }

    /// Locks and adds a target, and what goes with it automatically.
    fn doom(&self, target: Target, doomed: &mut Doomed) -> Result<()> {
        let mut pending = vec![target];
        while let Some(target) = pending.pop() {
            let Some(object) = self
                .catalog()
                .object(target.oid())
                .cloned()
                .filter(|_| !doomed.contains(target))
            else {
                continue;
            };
            let referenced = object
                .as_constraint()
                .and_then(|constraint| match &constraint.kind {
                    ConstraintKind::ForeignKey(key) => Some(key.referenced_table),
                    _ => None,
                });
            let partitioned = object
                .as_relation()
                .and_then(|relation| relation.partition_of());
            for oid in partitioned
                .into_iter()
                .chain(object.parent())
                .chain(referenced)
                .chain([object.oid()])
            {
                self.lock(oid, TableMode::AccessExclusive)?;
            }
            self.runner.lock_catalog_object(object.oid())?;
            doomed.set.insert(target);
            doomed.order.push(target);
            if target == Target::Object(object.oid())
                && object
                    .as_relation()
                    .is_none_or(|it| it.as_sequence().is_none())
            {
                pending.extend(self.whole_extension(&object));
            }
            pending.extend(
                object
                    .as_constraint()
                    .and_then(|constraint| constraint.index())
                    .map(Target::Object),
            );
            pending.extend(
                self.dependents_of(target)
                    .into_iter()
                    .filter(|&(_, automatic)| automatic)
                    .map(|(dependent, _)| dependent),
            );
        }
        Ok(())
    }

    /// With whether each goes automatically.
    pub fn dependents_of(&self, target: Target) -> Vec<(Target, bool)> {
        let mut found = Vec::new();
        for object in self.catalog().dependents(target.oid()) {
            for dependency in object
                .dependencies
                .iter()
                .filter(|dependency| target.covers(dependency.on))
            {
                let dependent = match dependency.part {
                    DependentPart::Whole => Target::Object(object.oid()),
                    DependentPart::Column(position) => Target::Column(object.oid(), position),
                    DependentPart::Default(position) => Target::Default(object.oid(), position),
                };
                found.push((dependent, dependency.automatic));
            }
        }
        // A foreign key to a partitioned table needs each partition.
        let catalog = self.catalog();
        if let Target::Object(oid) = target
            && let Some(partitioned) = catalog
                .relation(oid)
                .and_then(|relation| relation.partition_of())
        {
            found.extend(
                catalog
                    .foreign_keys_over(partitioned)
                    .map(|key| (Target::Object(key.oid), false)),
            );
        }
        found
    }

    fn report(
        &self,
        targets: &[Target],
        casualties: &[(Target, Target)],
        dependents: Dependents,
    ) -> Result<()> {
        let lines = |line: &dyn Fn(String, String) -> String| {
            let lines = casualties
                .iter()
                .map(|&(dependent, needed)| line(self.describe(dependent), self.describe(needed)));
            lines.collect::<Vec<_>>().join("\n")
        };
        match (dependents, casualties.len()) {
            (Dependents::Silently, _) | (_, 0) => {}
            (Dependents::Cascade, 1) => self.notice(lines(&|dependent, _| {
                format!("drop cascades to {dependent}")
            })),
            (Dependents::Cascade, count) => {
                let at_least = if count == LISTED_MAX { "at least " } else { "" };
                let notice = error!(
                    SUCCESSFUL_COMPLETION,
                    "drop cascades to {at_least}{count} other objects"
                );
                self.runner.notice(
                    Severity::Notice,
                    notice.detail(lines(&|dependent, _| {
                        format!("drop cascades to {dependent}")
                    })),
                );
            }
            (Dependents::Refuse, _) => {
                let message = match *targets {
                    [target] => format!(
                        "cannot drop {} because other objects depend on it",
                        self.describe(target)
                    ),
                    _ => "cannot drop desired object(s) because other objects depend on them"
                        .to_owned(),
                };
                return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
                    .detail(lines(&|dependent, needed| {
                        format!("{dependent} depends on {needed}")
                    }))
                    .hint("Use DROP ... CASCADE to drop the dependent objects too."));
            }
        }
        Ok(())
    }

    fn remove(&self, doomed: &Doomed) -> Result<()> {
        let mut survivors = BTreeMap::<Oid, Object>::new();
        for &target in &doomed.order {
            let Some(object) = self.catalog().object(target.oid()).cloned() else {
                continue;
            };
            if let Some(relation) = object.as_relation() {
                self.check_idle(relation, "DROP")?;
            }
            if !doomed.set.contains(&Target::Object(target.oid())) {
                remove_part(
                    survivors
                        .entry(target.oid())
                        .or_insert_with(|| Object::clone(&object)),
                    target,
                );
            }
        }
        let narrowed: Vec<_> = survivors.keys().copied().collect();
        for object in survivors.into_values() {
            self.install(object);
        }
        for &target in doomed.order.iter().rev() {
            if let Target::Object(oid) = target
                && let Some(object) = self.catalog().object(oid)
            {
                if let Some(relation) = object.as_relation() {
                    self.drop_storage(relation.storage)?;
                }
                self.runner.change_catalog(oid, None);
            }
        }
        let lost_column = |&oid: &Oid| {
            doomed
                .set
                .range(Target::Column(oid, 0)..Target::Column(oid + 1, 0))
                .next()
                .is_some()
        };
        for oid in narrowed.into_iter().filter(lost_column) {
            self.reshape_stored_rows(oid)?;
        }
        Ok(())
    }

    /// How messages refer to a target.
    pub fn describe(&self, target: Target) -> String {
        let catalog = self.catalog();
        let Some(object) = catalog.object(target.oid()) else {
            return "a dropped object".to_owned();
        };
        let name_as = |reg_type| {
            lockpoint_types::Env::object_name(self.runner.context(), reg_type, object.oid())
                .unwrap_or_default()
        };
        let whole = |oid| self.describe(Target::Object(oid));
        match (target, &object.definition) {
            (Target::Column(oid, position), Definition::Relation(relation)) => {
                format!(
                    "column {} of {}",
                    relation.columns[position].name,
                    whole(oid)
                )
            }
            (Target::Default(oid, position), Definition::Relation(_)) => {
                format!(
                    "default value for {}",
                    self.describe(Target::Column(oid, position))
                )
            }
            (_, Definition::Relation(relation)) if relation.kind == RelationKind::Composite => {
                format!("type {}", name_as(Type::REGCLASS))
            }
            (_, Definition::Relation(relation)) => {
                format!("{} {}", relation.kind.noun(), name_as(Type::REGCLASS))
            }
            (_, Definition::Constraint(constraint)) => {
                format!(
                    "constraint {} on {}",
                    constraint.name,
                    whole(constraint.parent)
                )
            }
            (_, Definition::Trigger(trigger)) => {
                format!("trigger {} on {}", trigger.name, whole(trigger.table))
            }
            (_, Definition::Rule(rule)) => format!("rule {} on {}", rule.name, whole(rule.table)),
            (_, Definition::Policy(policy)) => {
                format!("policy {} on {}", policy.name, whole(policy.table))
            }
            (_, Definition::Type(_)) => format!("type {}", name_as(Type::REGTYPE)),
            (_, Definition::EventTrigger(trigger)) => format!("event trigger {}", trigger.name),
            (_, Definition::Publication(publication)) => {
                format!("publication {}", publication.name)
            }
            (_, Definition::PublicationMember(member)) => {
                format!(
                    "publication of {} in {}",
                    whole(member.source),
                    whole(member.publication)
                )
            }
            (_, Definition::Statistics(statistics)) => {
                format!(
                    "statistics object {}",
                    self.runner.with_planner(|cx| cx.statistics_sql(statistics))
                )
            }
            (_, Definition::Function(_)) => format!("function {}", name_as(Type::REGPROCEDURE)),
            (_, Definition::Operator(_)) => format!("operator {}", name_as(Type::REGOPERATOR)),
            (_, Definition::DefaultPrivileges(defaults)) => {
                format!("default privileges on new {}s", defaults.class.noun())
            }
            (_, Definition::Schema(schema)) => format!("schema {}", schema.name),
            (_, Definition::Collation(collation)) => format!("collation {}", collation.name),
            (_, Definition::TextSearch(object)) => {
                format!("{} {}", object.kind().noun(), object.name)
            }
            (_, Definition::Extension(extension)) => format!("extension {}", extension.name),
            (_, Definition::Cast(cast)) => self.describe_cast(cast.from, cast.to),
        }
    }
}

/// A dropped column keeps its place, so that stored rows need no rewriting.
fn remove_part(object: &mut Object, target: Target) {
    match (target, &mut object.definition) {
        (Target::Column(_, position), Definition::Relation(relation)) => {
            let name = format!("........pg.dropped.{}........", position + 1);
            let placeholder = lockpoint_planner::catalog::Column::new(name, Type::INT4, -1);
            Arc::make_mut(relation).columns[position] = lockpoint_planner::catalog::Column {
                dropped: true,
                ..placeholder
            };
            object.comments.remove(&(position + 1));
            object.grants.retain(|grant| grant.column != Some(position));
            object.dependencies.retain(|dependency| {
                ![
                    DependentPart::Column(position),
                    DependentPart::Default(position),
                ]
                .contains(&dependency.part)
            });
        }
        (Target::Default(_, position), definition) => {
            match definition {
                Definition::Relation(relation) => {
                    Arc::make_mut(relation).columns[position]
                        .default
                        .take_if(|default| matches!(default, ColumnDefault::Expression(_)));
                }
                Definition::Type(user_type) => {
                    if let UserTypeKind::Domain(domain) = &mut Arc::make_mut(user_type).kind {
                        domain.default = None;
                    }
                }
                _ => {}
            }
            object
                .dependencies
                .retain(|dependency| dependency.part != DependentPart::Default(position));
        }
        _ => {}
    }
}

fn missing_relation(kind: ast::RelationKind, name: &str) -> Error {
    match kind {
        ast::RelationKind::Index => error!(UNDEFINED_OBJECT, "index \"{name}\" does not exist"),
        ast::RelationKind::Sequence => {
            error!(UNDEFINED_TABLE, "sequence \"{name}\" does not exist")
        }
        ast::RelationKind::View => error!(UNDEFINED_TABLE, "view \"{name}\" does not exist"),
        ast::RelationKind::MaterializedView => error!(
            UNDEFINED_TABLE,
            "materialized view \"{name}\" does not exist"
        ),
        ast::RelationKind::Table | ast::RelationKind::CompositeType => {
            error!(UNDEFINED_TABLE, "table \"{name}\" does not exist")
        }
    }
}
