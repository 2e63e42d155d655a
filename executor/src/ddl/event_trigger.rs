//! Defining event triggers. [`events`](super::events) fires them.

use std::sync::Arc;

use lockpoint_planner::ast::{
    EventTriggerDdl, ObjectName, QualifiedName, RoleAttribute, RoutineKind, RoutineName,
};
use lockpoint_planner::catalog::{DdlEvent, Definition, EventTrigger, Object, TriggerFiring};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Type, bail, error};

use super::Editor;
use super::lookup::find_routine;

/// The kinds of object that a database holds, as command tags name them after `CREATE`, `ALTER` or `DROP`.
const LOCAL_KINDS: &str = "ACCESS METHOD,AGGREGATE,CAST,COLLATION,CONSTRAINT,CONVERSION,DOMAIN,EXTENSION,\
    FOREIGN DATA WRAPPER,FOREIGN TABLE,FUNCTION,INDEX,LANGUAGE,MATERIALIZED VIEW,OPERATOR,OPERATOR CLASS,OPERATOR FAMILY,\
    POLICY,PROCEDURE,PUBLICATION,ROUTINE,RULE,SCHEMA,SEQUENCE,SERVER,STATISTICS,SUBSCRIPTION,TABLE,\
    TEXT SEARCH CONFIGURATION,TEXT SEARCH DICTIONARY,TEXT SEARCH PARSER,TEXT SEARCH TEMPLATE,TRANSFORM,TRIGGER,TYPE,\
    USER MAPPING,VIEW";

/// The other commands that fire event triggers.
const OTHER_TAGS: &str = "ALTER DEFAULT PRIVILEGES,ALTER LARGE OBJECT,COMMENT,CREATE TABLE AS,DROP OWNED,GRANT,\
    IMPORT FOREIGN SCHEMA,REFRESH MATERIALIZED VIEW,REVOKE,SECURITY LABEL,SELECT INTO";

const SILENT_KINDS: &str = "DATABASE,EVENT TRIGGER,ROLE,SYSTEM,TABLESPACE";

const SILENT_TAGS: &str = "ANALYZE,BEGIN,CALL,CHECKPOINT,CLUSTER,COMMIT,COPY,DELETE,DO,EXPLAIN,GRANT ROLE,INSERT,\
    LISTEN,LOCK TABLE,MERGE,NOTIFY,REASSIGN OWNED,REINDEX,RESET,REVOKE ROLE,ROLLBACK,SELECT,SET,SHOW,TRUNCATE TABLE,\
    UPDATE,VACUUM";

const REWRITING_TAGS: [&str; 3] = ["ALTER MATERIALIZED VIEW", "ALTER TABLE", "ALTER TYPE"];

fn is_among(tag: &str, kinds: &str, others: &str) -> bool {
    let kind = ["CREATE ", "ALTER ", "DROP "]
        .into_iter()
        .find_map(|verb| tag.strip_prefix(verb));
    kinds.split(',').any(|listed| Some(listed) == kind)
        || others.split(',').any(|listed| listed == tag)
}

pub(super) fn fires_event_triggers(tag: &str) -> bool {
    is_among(tag, LOCAL_KINDS, OTHER_TAGS)
}

impl Editor<'_> {
    pub fn define_event_trigger(&self, statement: &EventTriggerDdl) -> Result<()> {
        match statement {
            EventTriggerDdl::Create {
                name,
                event,
                filters,
                function,
            } => {
                self.runner.require_superuser("create an event trigger")?;
                let found = DdlEvent::ALL
                    .into_iter()
                    .find(|known| known.name() == event);
                let event = found
                    .ok_or_else(|| Error::syntax(format!("unrecognized event name \"{event}\"")))?;
                let tags = tags_of(event, filters)?;
                self.claim_event_trigger_name(name)?;
                self.create(Definition::EventTrigger(Arc::new(EventTrigger {
                    function: self.event_trigger_function(function)?,
                    oid: self.new_oid()?,
                    name: name.clone(),
                    event,
                    tags,
                    firing: TriggerFiring::Origin,
                })))
            }
            EventTriggerDdl::Enable { name, firing } => {
                let found = self.locate(
                    &ObjectName::EventTrigger(name.clone()),
                    TableMode::AccessExclusive,
                )?;
                self.set(found.oid, |trigger: &mut EventTrigger| {
                    trigger.firing = (*firing).into()
                })?;
                Ok(())
            }
        }
    }

    fn event_trigger_function(&self, name: &QualifiedName) -> Result<Oid> {
        let routine = RoutineName {
            kind: RoutineKind::Any,
            name: name.clone(),
            parameters: Some(Vec::new()),
        };
        self.runner
            .with_planner(|context| match find_routine(context, &routine) {
                Ok(function) if function.returns == Type::EVENT_TRIGGER => Ok(function.oid),
                Err(error) if context.builtin(&name.name, &[]).is_none() => Err(error),
                _ => bail!(
                    INVALID_OBJECT_DEFINITION,
                    "function {name} must return type event_trigger"
                ),
            })
    }

    pub fn event_trigger_named(&self, name: &str) -> Result<Oid> {
        let found = self
            .catalog()
            .event_triggers()
            .find(|it| it.name == name)
            .map(|it| it.oid);
        found.ok_or_else(|| error!(UNDEFINED_OBJECT, "event trigger \"{name}\" does not exist"))
    }

    pub fn claim_event_trigger_name(&self, name: &str) -> Result<()> {
        self.reserve_name(0, name)?;
        if self.event_trigger_named(name).is_ok() {
            bail!(DUPLICATE_OBJECT, "event trigger \"{name}\" already exists");
        }
        Ok(())
    }

    /// What reaches into everybody's statements or tables must belong to a superuser.
    pub fn check_may_own(&self, object: &Object, owner: Oid) -> Result<()> {
        let noun = match &object.definition {
            Definition::EventTrigger(_) => "event trigger",
            Definition::Publication(publication) if publication.all_tables => "publication",
            _ => return Ok(()),
        };
        if self
            .runner
            .roles()
            .get(owner)
            .is_some_and(|role| role.has(RoleAttribute::Superuser))
        {
            return Ok(());
        }
        Err(error!(
            INSUFFICIENT_PRIVILEGE,
            "permission denied to change owner of {noun} \"{}\"",
            object.name()
        )
        .hint("Its owner must be a superuser."))
    }
}

fn tags_of(event: DdlEvent, filters: &[(String, Vec<String>)]) -> Result<Vec<String>> {
    if let Some((variable, _)) = filters.iter().find(|(variable, _)| variable != "tag") {
        bail!(SYNTAX_ERROR, "unrecognized filter variable \"{variable}\"");
    }
    let written = match filters {
        [] => return Ok(Vec::new()),
        [(_, written)] => written,
        _ => bail!(
            SYNTAX_ERROR,
            "filter variable \"tag\" specified more than once"
        ),
    };
    if event == DdlEvent::Login {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "tag filtering is not supported for login event triggers"
        );
    }
    let mut tags = Vec::new();
    for written in written {
        let tag = written.to_ascii_uppercase();
        let is_fit = match event {
            DdlEvent::TableRewrite => REWRITING_TAGS.contains(&tag.as_str()),
            _ if fires_event_triggers(&tag) => true,
            _ if is_among(&tag, SILENT_KINDS, SILENT_TAGS) => false,
            _ => bail!(
                SYNTAX_ERROR,
                "filter value \"{written}\" not recognized for filter variable \"tag\""
            ),
        };
        if !is_fit {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "event triggers are not supported for {written}"
            );
        }
        tags.push(tag);
    }
    Ok(tags)
}
