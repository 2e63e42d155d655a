//! `ALTER` of relations, and the choice among the other kinds of `ALTER`.

use lockpoint_types::Result;

use super::parser::Parser;
use crate::ast::{
    AlterAction, AlterRelation, ColumnChange, Ddl, ObjectChange, ObjectName, Persistence,
    RelationKind, RowSecurityChange, TriggerFiring, TriggerSelection, Tuning,
};
use crate::catalog::ReplicaIdentity;

pub(super) const RELATION_KINDS: &[(&str, RelationKind)] = &[
    ("table", RelationKind::Table),
    ("index", RelationKind::Index),
    ("sequence", RelationKind::Sequence),
    ("view", RelationKind::View),
    ("materialized view", RelationKind::MaterializedView),
];

const TRIGGER_FIRINGS: &[(&str, TriggerFiring)] = &[
    ("enable trigger", TriggerFiring::Origin),
    ("enable replica trigger", TriggerFiring::Replica),
    ("enable always trigger", TriggerFiring::Always),
    ("disable trigger", TriggerFiring::Never),
];

const RULE_FIRINGS: &[(&str, TriggerFiring)] = &[
    ("enable rule", TriggerFiring::Origin),
    ("enable replica rule", TriggerFiring::Replica),
    ("enable always rule", TriggerFiring::Always),
    ("disable rule", TriggerFiring::Never),
];

const ROW_SECURITY_CHANGES: &[(&str, RowSecurityChange)] = &[
    ("enable row level security", RowSecurityChange::Enable),
    ("disable row level security", RowSecurityChange::Disable),
    ("force row level security", RowSecurityChange::Force),
    ("no force row level security", RowSecurityChange::NoForce),
];

const REFUSED_ACTIONS: &[(&str, &str)] = &[
    ("of", "a typed table"),
    ("not of", "a typed table"),
    ("depends on extension", "DEPENDS ON EXTENSION"),
];

/// Actions that ask for what is always so, or that only advise on physical storage.
const HINTS: &[&str] = &["set without oids", "set access method default"];

impl Parser<'_> {
    fn replica_identity(&mut self) -> Result<ReplicaIdentity<String>> {
        if let Some(index) = self.after("using index", Self::name)? {
            return Ok(ReplicaIdentity::Index(index));
        }
        self.expect_one(&[
            ("default", ReplicaIdentity::Default),
            ("full", ReplicaIdentity::Full),
            ("nothing", ReplicaIdentity::Nothing),
        ])
    }

    pub(super) fn alter(&mut self) -> Result<Ddl> {
        self.refuse_object_kind("ALTER")?;
        if let Some(kind) = self.eat_one(RELATION_KINDS) {
            self.refuse("all in tablespace", "ALL IN TABLESPACE")?;
            let if_exists = self.eat("if exists");
            let table = self.table_name()?;
            return Ok(Ddl::AlterRelation(AlterRelation {
                kind,
                name: table.name,
                only: table.only,
                if_exists,
                actions: self.alter_actions(kind)?,
            }));
        }
        if self.eat("default privileges") {
            return self.default_privileges();
        }
        if matches!(self.syntax(), "role" | "user" | "group") {
            return self.alter_role();
        }
        if let Some(name) = self.after("statistics if exists", Self::qualified_name)? {
            return self.set_statistics_target(name, true);
        }
        if self.sees("cast") {
            return Err(self.unexpected());
        }
        let kind = self.object_kind()?;
        let object = self.object_name(kind)?;
        if let Some(change) = self.object_change()? {
            return Ok(Ddl::AlterObject { object, change });
        }
        match object {
            ObjectName::EventTrigger(name) => self.alter_event_trigger(name),
            ObjectName::Publication(name) => self.alter_publication(name),
            ObjectName::Statistics(name) => self.set_statistics_target(name, false),
            ObjectName::Type(ty) => self.alter_type(ty.name),
            ObjectName::Domain(ty) => Ok(Ddl::AlterDomain {
                name: ty.name,
                change: self.domain_change()?,
            }),
            ObjectName::Operator(name) => self.alter_operator(name),
            ObjectName::Extension(name) => self.alter_extension(name),
            ObjectName::Routine(routine) => self.alter_routine(routine),
            ObjectName::Policy { table, name } => Ok(Ddl::AlterPolicy(Box::new(
                self.policy_clauses(name, table)?,
            ))),
            ObjectName::TextSearch(kind, name) => self.alter_text_search(kind, name),
            _ => {
                for phrase in ["refresh version", "depends on"] {
                    self.refuse(phrase, &format!("ALTER {kind} {phrase}").to_uppercase())?;
                }
                Err(self.unexpected())
            }
        }
    }

    fn object_change(&mut self) -> Result<Option<ObjectChange>> {
        Ok(if self.eat("rename to") {
            Some(ObjectChange::Rename(self.name()?))
        } else if self.eat("set schema") {
            Some(ObjectChange::SetSchema(self.name()?))
        } else {
            self.after("owner to", Self::role_name)?
                .map(ObjectChange::Owner)
        })
    }

    /// `old TO new`.
    pub(super) fn renaming(&mut self) -> Result<(String, String)> {
        let from = self.name()?;
        self.expect("to")?;
        Ok((from, self.name()?))
    }

    fn alter_actions(&mut self, kind: RelationKind) -> Result<Vec<AlterAction>> {
        let action = if self.eat("rename to") {
            AlterAction::Rename(self.name()?)
        } else if self.eat("rename constraint") {
            self.renaming()
                .map(|(from, to)| AlterAction::RenameConstraint { from, to })?
        } else if self.eat("rename column") || self.eat("rename") {
            self.renaming()
                .map(|(from, to)| AlterAction::RenameColumn { from, to })?
        } else if self.eat("set schema") {
            AlterAction::SetSchema(self.name()?)
        } else if let Some(action) = self.partition_action(kind)? {
            action
        } else if kind == RelationKind::Sequence
            && !matches!(self.syntax(), "owner" | "set")
            && !self.at_statement_end()
        {
            AlterAction::Sequence(self.sequence_options()?)
        } else {
            return self.list(Self::alter_action);
        };
        Ok(vec![action])
    }

    fn alter_action(&mut self) -> Result<AlterAction> {
        for (phrase, feature) in REFUSED_ACTIONS {
            self.refuse(phrase, feature)?;
        }
        Ok(if self.eat("add") {
            if self.sees_table_constraint() {
                return Ok(AlterAction::AddConstraint(Box::new(
                    self.table_constraint()?,
                )));
            }
            self.eat("column");
            AlterAction::AddColumn {
                if_not_exists: self.eat("if not exists"),
                column: Box::new(self.column_definition()?),
            }
        } else if self.eat("drop constraint") {
            AlterAction::DropConstraint {
                if_exists: self.eat("if exists"),
                name: self.name()?,
                cascade: self.cascade(),
            }
        } else if self.eat("drop column") || self.eat("drop") {
            AlterAction::DropColumn {
                if_exists: self.eat("if exists"),
                name: self.name()?,
                cascade: self.cascade(),
            }
        } else if self.eat("alter constraint") {
            AlterAction::AlterConstraint {
                name: self.name()?,
                change: self.constraint_change()?,
            }
        } else if self.eat("alter column") || self.eat("alter") {
            if self.sees_number() {
                // A key of an index, by its position.
                self.integer()?;
                self.expect("set statistics")?;
                return self.statistics_target().map(|_| AlterAction::StorageHint);
            }
            AlterAction::AlterColumn {
                name: self.name()?,
                change: self.column_change()?,
            }
        } else if self.eat("validate constraint") {
            AlterAction::ValidateConstraint(self.name()?)
        } else if let Some(firing) = self.eat_one(TRIGGER_FIRINGS) {
            let which = match self.eat_one(&[
                ("all", TriggerSelection::All),
                ("user", TriggerSelection::User),
            ]) {
                Some(which) => which,
                None => TriggerSelection::Named(self.name()?),
            };
            AlterAction::EnableTriggers { which, firing }
        } else if let Some(firing) = self.eat_one(RULE_FIRINGS) {
            AlterAction::EnableRule {
                name: self.name()?,
                firing,
            }
        } else if self.eat("owner to") {
            AlterAction::Owner(self.role_name()?)
        } else if let Some(persistence) = self.eat_one(&[
            ("set logged", Persistence::Permanent),
            ("set unlogged", Persistence::Unlogged),
        ]) {
            AlterAction::SetPersistence(persistence)
        } else if let Some(change) = self.eat_one(ROW_SECURITY_CHANGES) {
            AlterAction::RowSecurity(change)
        } else if self.eat("inherit") {
            AlterAction::Inherit(self.qualified_name()?)
        } else if self.eat("no inherit") {
            AlterAction::NoInherit(self.qualified_name()?)
        } else if self.eat("cluster on") {
            AlterAction::ClusterOn(Some(self.name()?))
        } else if self.eat("set without cluster") {
            AlterAction::ClusterOn(None)
        } else if self.eat("replica identity") {
            AlterAction::ReplicaIdentity(self.replica_identity()?)
        } else if HINTS.iter().any(|hint| self.eat(hint))
            || self.after("set tablespace", Self::tablespace)?.is_some()
            || self
                .after("set access method", Self::table_access_method)?
                .is_some()
        {
            AlterAction::StorageHint
        } else if self.eat("reset") {
            AlterAction::ResetOptions(self.definition_options()?)
        } else {
            self.expect("set")?;
            AlterAction::SetOptions(self.definition_options()?)
        })
    }

    fn column_change(&mut self) -> Result<ColumnChange> {
        Ok(if self.eat("set data type") || self.eat("type") {
            ColumnChange::Type {
                ty: Box::new(self.type_name()?),
                collation: self.after("collate", Self::qualified_name)?,
                using: self.after("using", Self::expression)?.map(Box::new),
            }
        } else if self.eat("set default") {
            ColumnChange::Default(Some(self.expression()?))
        } else if self.eat("drop default") {
            ColumnChange::Default(None)
        } else if let Some(not_null) =
            self.eat_one(&[("set not null", true), ("drop not null", false)])
        {
            ColumnChange::NotNull(not_null)
        } else if self.eat("set expression as") {
            ColumnChange::SetExpression(self.parenthesized(Self::expression)?)
        } else if self.eat("drop expression") {
            ColumnChange::DropExpression {
                if_exists: self.eat("if exists"),
            }
        } else if self.eat("drop identity") {
            ColumnChange::DropIdentity {
                if_exists: self.eat("if exists"),
            }
        } else if self.eat("add generated") {
            ColumnChange::AddIdentity(self.identity()?)
        } else if self.eat("set statistics") {
            ColumnChange::Tune(Tuning::Statistics(self.statistics_target()?))
        } else if self.eat("set storage") {
            ColumnChange::Tune(Tuning::Storage(self.label()?))
        } else if self.eat("set compression") {
            ColumnChange::Tune(Tuning::Compression(self.label()?))
        } else if self.syntax_at(1) == "(" && self.eat("set") {
            ColumnChange::SetOptions(self.definition_options()?)
        } else if self.syntax_at(1) == "(" && self.eat("reset") {
            ColumnChange::ResetOptions(self.definition_options()?)
        } else {
            self.identity_changes()?
        })
    }

    fn identity_changes(&mut self) -> Result<ColumnChange> {
        let mut always = None;
        let mut options = Vec::new();
        while self.sees("restart") || self.eat("set") {
            if self.eat("generated") {
                always = Some(self.identity_kind()?)
            } else {
                self.add_sequence_option(&mut options)?
            }
        }
        if always.is_none() && options.is_empty() {
            return Err(self.unexpected());
        }
        Ok(ColumnChange::SetIdentity { always, options })
    }
}
