//! The rows of `pg_event_trigger_ddl_commands()`.
//!
//! PostgreSQL carries out one statement as several commands, such as a `CREATE SEQUENCE` for a serial column, and lists
//! each. Here they are told from what the statement changed in the catalog.

use std::collections::HashSet;
use std::sync::Arc;

use lockpoint_planner::ast::{
    self, AlterAction, Ddl, GrantClass, GrantTarget, ObjectName, RoutineKind,
};
use lockpoint_planner::catalog::{
    Address, Catalog, ConstraintKind, Definition, Object, Relation, RelationKind,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Result, Value};

use crate::context::ChangeMark;
use crate::ddl::Editor;
use crate::system::{Identity, ObjectAddress};

pub(super) type Row = [Value; 9];

/// The state from which a statement starts.
pub(super) struct Before {
    pub catalog: Arc<Catalog>,
    mark: ChangeMark,
    /// What the statement names, where its changes would not tell. The name may be gone afterwards.
    pub subject: Option<Address>,
}

/// The commands of one `CREATE`, in PostgreSQL's order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    MakeSequence,
    Main,
    MakeIndex,
    AddForeignKeys,
    OwnSequence,
}

impl Before {
    pub fn of(editor: &Editor, statement: &Ddl) -> Result<Before> {
        let find = |name| {
            editor
                .runner
                .with_planner(|context| context.find_relation(name).map(Option::<&_>::cloned))
        };
        let subject = match statement {
            Ddl::AlterRelation(alter) => {
                find(&alter.name)?.map(|relation: Arc<Relation>| Address {
                    oid: relation.oid,
                    column: match &alter.actions[..] {
                        [AlterAction::RenameColumn { from, .. }] => relation.column_position(from),
                        _ => None,
                    },
                })
            }
            Ddl::Refresh { view, .. } => find(view)?.map(|view| Address::whole(view.oid)),
            Ddl::Comment {
                object: ObjectName::LargeObject(_),
                ..
            } => None,
            Ddl::Comment { object, .. } => {
                Some(editor.locate(object, TableMode::ShareUpdateExclusive)?)
            }
            _ => None,
        };
        Ok(Before {
            catalog: editor.catalog(),
            mark: editor.runner.change_mark(),
            subject,
        })
    }

    pub fn commands(
        &self,
        editor: &Editor,
        statement: &Ddl,
        tag: &'static str,
    ) -> Result<Vec<Row>> {
        if let Ddl::Grant(grant) = statement
            && matches!(tag, "GRANT" | "REVOKE")
        {
            let mut row = Row::default();
            row[3] = tag.into();
            row[4] = granted_kind(grant).into();
            row[7] = false.into();
            return Ok(vec![row]);
        }
        if tag.starts_with("DROP") {
            return Ok(Vec::new());
        }
        let catalog = editor.catalog();
        let mut seen = HashSet::new();
        let mut changed = editor.runner.objects_changed_since(self.mark);
        changed.retain(|&oid| seen.insert(oid));
        let changed: Vec<&Object> = changed
            .iter()
            .filter_map(|&oid| Some(&**catalog.object(oid)?))
            .collect();

        let mut commands = Vec::new();
        for object in changed
            .iter()
            .filter(|it| self.catalog.object(it.oid()).is_none())
        {
            let steps = steps_of_creation(&catalog, object, tag).into_iter();
            commands
                .extend(steps.map(|(step, tag, object)| (step, tag, Address::whole(object.oid()))));
        }
        // An `ALTER`, or a `CREATE OR REPLACE`.
        if commands.iter().all(|(step, ..)| *step != Step::Main) {
            let first = changed.first().map(|object| match object.as_constraint() {
                Some(constraint) => Address::whole(constraint.parent),
                None => Address::whole(object.oid()),
            });
            commands.extend(
                self.subject
                    .or(first)
                    .map(|subject| (Step::Main, tag, subject)),
            );
        }
        if !matches!(
            statement,
            Ddl::CreateSchema { .. } | Ddl::CreateExtension { .. }
        ) {
            commands.sort_by_key(|(step, ..)| *step);
        }
        let mut seen = HashSet::new();
        commands.retain(|&(_, tag, address)| seen.insert((tag, address)));

        let rows = commands.into_iter().filter_map(|(_, tag, address)| {
            let object = catalog.object(address.oid)?;
            let place = match statement {
                Ddl::AlterRelation(_) if address.column.is_none() => {
                    ObjectAddress::of_relation(address.oid)
                }
                _ => ObjectAddress::of(object, address.column),
            };
            let identity = Identity::of(editor.runner, place)?;
            Some([
                Value::Oid(place.class),
                Value::Oid(place.oid),
                place.part.into(),
                tag.into(),
                identity.kind.into(),
                identity.schema.filter(|_| place.has_own_schema()).into(),
                identity.text.into(),
                catalog.extension_of(object).is_some().into(),
                Value::Null,
            ])
        });
        Ok(rows.collect())
    }
}

/// The commands that a new object stands for, each with its tag and the object that it is about.
fn steps_of_creation<'a>(
    catalog: &'a Catalog,
    object: &'a Object,
    tag: &'static str,
) -> Vec<(Step, &'static str, &'a Object)> {
    let is_alteration = tag.starts_with("ALTER");
    let is_element = matches!(tag, "CREATE SCHEMA" | "CREATE EXTENSION");
    let main = |own_tag| vec![(Step::Main, if is_element { own_tag } else { tag }, object)];
    match &object.definition {
        Definition::Relation(relation) => match &relation.kind {
            RelationKind::Sequence(sequence)
                if sequence.owned_by.is_some() && tag != "CREATE SEQUENCE" =>
            {
                vec![
                    (Step::MakeSequence, "CREATE SEQUENCE", object),
                    (Step::OwnSequence, "ALTER SEQUENCE", object),
                ]
            }
            RelationKind::Index(_) if is_alteration || relation.partition_of().is_some() => {
                Vec::new()
            }
            RelationKind::Index(_) if tag != "CREATE INDEX" => {
                vec![(Step::MakeIndex, "CREATE INDEX", object)]
            }
            RelationKind::Sequence(_) => main("CREATE SEQUENCE"),
            RelationKind::View(_) => main("CREATE VIEW"),
            RelationKind::Composite => main("CREATE TYPE"),
            _ => main("CREATE TABLE"),
        },
        _ if object.cloned_from().is_some() => Vec::new(),
        Definition::Constraint(constraint)
            if matches!(constraint.kind, ConstraintKind::ForeignKey(_)) && !is_alteration =>
        {
            let table = catalog.object(constraint.parent);
            Vec::from_iter(table.map(|table| (Step::AddForeignKeys, "ALTER TABLE", &**table)))
        }
        Definition::Constraint(_) => Vec::new(),
        Definition::PublicationMember(_) if !is_alteration => Vec::new(),
        Definition::Trigger(_) => main("CREATE TRIGGER"),
        Definition::Function(_) => main("CREATE FUNCTION"),
        Definition::Type(user_type) if catalog.domain(user_type.ty).is_some() => {
            main("CREATE DOMAIN")
        }
        Definition::Type(_) => main("CREATE TYPE"),
        Definition::Schema(schema) if schema.name.starts_with("pg_temp_") => Vec::new(),
        _ => main(tag),
    }
}

/// The kind of object that a `GRANT` or `REVOKE` is about.
pub(super) fn granted_kind(grant: &ast::Grant) -> &'static str {
    match &grant.target {
        GrantTarget::Objects(objects) => match objects.first() {
            Some(ObjectName::Relation(ast::RelationKind::Sequence, _)) => "SEQUENCE",
            Some(ObjectName::Routine(routine)) => match routine.kind {
                RoutineKind::Procedure => "PROCEDURE",
                RoutineKind::Any => "ROUTINE",
                RoutineKind::Function | RoutineKind::Aggregate => "FUNCTION",
            },
            Some(ObjectName::Type(_)) => "TYPE",
            Some(ObjectName::Domain(_)) => "DOMAIN",
            Some(ObjectName::Schema(_)) => "SCHEMA",
            Some(ObjectName::Database(_)) => "DATABASE",
            _ => "TABLE",
        },
        GrantTarget::Languages(_) => "LANGUAGE",
        GrantTarget::Settings(_) => "PARAMETER",
        GrantTarget::AllIn { class, .. } | GrantTarget::Future { class, .. } => match class {
            GrantClass::Tables => "TABLE",
            GrantClass::Sequences => "SEQUENCE",
            GrantClass::Routines => "FUNCTION",
            GrantClass::Types => "TYPE",
            GrantClass::Schemas => "SCHEMA",
            GrantClass::Databases => "DATABASE",
            GrantClass::LargeObjects => "LARGE OBJECT",
            GrantClass::Settings => "PARAMETER",
        },
    }
}
