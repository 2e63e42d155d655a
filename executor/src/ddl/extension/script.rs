//! Running an extension's script. Whatever it creates, even from a `DO` block or a function, becomes a member.

use std::cell::Cell;
use std::sync::Arc;

use lockpoint_planner::catalog::{
    Catalog, Extension, InitialGrants, Object, PG_CATALOG, Privilege,
};
use lockpoint_planner::parse;
use lockpoint_types::{Error, Oid, Result, Severity, bail, identifier};

use crate::ddl::Editor;
use crate::instance::BOOTSTRAP_ROLE;
use crate::package::{Control, Package, Step};
use crate::runner::{Invocation, Runner};
use crate::text_file;

#[derive(Default)]
struct Scripted(Cell<Option<Oid>>);

/// The extension whose script the session is running.
pub(in crate::ddl) fn scripted_extension(runner: &Runner) -> Option<Oid> {
    runner.kept.find::<Scripted>()?.0.get()
}

impl Editor<'_> {
    pub(super) fn run_script(
        &self,
        extension: &Extension,
        package: &Package,
        step: &Step,
        control: &Control,
    ) -> Result<()> {
        let runner = self.runner;
        let author = self.author_of(&extension.name, control)?;
        let script = self.filled_in(&package.script(step, control)?, extension, control)?;
        let settings = self.script_settings(extension)?;
        let before = self.catalog();

        let scripted = runner.kept.get::<Scripted>();
        scripted.0.set(Some(extension.oid));
        let run = || {
            runner.with_settings(&settings, || {
                run_statements(runner, &script, &package.script_name(step))
            })
        };
        let outcome = match author {
            Some(role) => runner.acting_as(role, run),
            None => run(),
        };
        scripted.0.set(None);
        outcome?;
        self.note_initial_grants(extension.oid, &before)
    }

    /// The role that runs the script, if that is not the current one.
    fn author_of(&self, name: &str, control: &Control) -> Result<Option<Oid>> {
        if !control.superuser || self.runner.limited_rights().is_none() {
            return Ok(None);
        }
        if !control.trusted {
            self.runner
                .require_superuser(&format!("create or update extension \"{name}\""))?;
        }
        self.runner.require_on_database(Privilege::Create)?;
        Ok(Some(BOOTSTRAP_ROLE))
    }

    /// Every line keeps its number.
    fn filled_in(&self, script: &str, extension: &Extension, control: &Control) -> Result<String> {
        // Such a line stops psql, if the file is fed to that by mistake.
        let lines = script
            .split('\n')
            .map(|line| if line.starts_with("\\echo") { "" } else { line });
        let mut script = lines.collect::<Vec<_>>().join("\n");
        if let Some(path) = &control.module_pathname {
            script = script.replace("MODULE_PATHNAME", path);
        }
        let schema = (!control.relocatable).then_some((
            "@extschema@",
            self.object(extension.schema)?.name().to_owned(),
        ));
        let owner = ("@extowner@", self.runner.current_user());
        for (mark, name) in schema
            .into_iter()
            .chain([owner])
            .filter(|(mark, _)| script.contains(mark))
            .collect::<Vec<_>>()
        {
            // The mark may stand in any kind of quotes, so no way of quoting these would be safe.
            if name.contains(['"', '$', '\'', '\\', '@']) {
                bail!(
                    INVALID_TEXT_REPRESENTATION,
                    "invalid character in \"{name}\" for {mark}: it must not contain any of \"$'\\@"
                );
            }
            script = script.replace(mark, &identifier::quote(&name));
        }
        Ok(script)
    }

    fn script_settings(&self, extension: &Extension) -> Result<Vec<(String, String)>> {
        let catalog = self.catalog();
        let required = extension
            .requires
            .iter()
            .filter_map(|&oid| Some(catalog.extension(oid)?.schema));
        let mut path = Vec::new();
        for schema in [extension.schema]
            .into_iter()
            .chain(required.filter(|&schema| schema != PG_CATALOG))
        {
            path.push(identifier::quote(self.object(schema)?.name()).into_owned());
        }
        // Last, so that nobody's temporary table stands in for the script's own.
        path.push("pg_temp".to_owned());
        let mut settings = vec![
            ("search_path", path.join(", ")),
            ("check_function_bodies", "off".to_owned()),
        ];
        if self.runner.settings().least_severity < Severity::Warning {
            settings.push(("client_min_messages", "warning".to_owned()));
        }
        Ok(settings
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value))
            .collect())
    }

    fn note_initial_grants(&self, oid: Oid, before: &Catalog) -> Result<()> {
        let catalog = self.catalog();
        let has_changed = |member: &&Arc<Object>| match before.object(member.oid()) {
            Some(earlier) => earlier.grants != member.grants,
            None => member.explicit_grants || !member.grants.is_empty(),
        };
        self.set(oid, |extension: &mut Extension| {
            extension
                .initial_grants
                .retain(|initial| catalog.object(initial.member).is_some());
            for member in catalog.members_of(oid).filter(has_changed) {
                extension
                    .initial_grants
                    .retain(|initial| initial.member != member.oid());
                extension.initial_grants.push(InitialGrants {
                    member: member.oid(),
                    grants: member.grants.clone(),
                    explicit_grants: member.explicit_grants,
                });
            }
        })
        .map(drop)
    }
}

/// An error says where in the file it arose.
fn run_statements(runner: &Runner, script: &str, file: &str) -> Result<()> {
    let placed = |error: Error, start: usize| {
        let offset = error
            .fields()
            .position
            .map_or(start, |position| position as usize);
        let line = text_file::line_at(script.as_bytes(), offset.min(script.len()));
        error.without_position().context(format!(
            "extension script file \"{file}\", near line {line}"
        ))
    };
    let sql = Arc::<str>::from(script);
    for parsed in parse::statements(script).map_err(|error| placed(error, 0))? {
        runner.check_interrupts()?;
        let outcome =
            runner
                .prepare_once(sql.clone(), parsed.statement)
                .and_then(|(prepared, plan)| {
                    let invocation = Invocation {
                        prepared: &prepared,
                        plan: plan.as_ref(),
                        parameters: Vec::new(),
                    };
                    runner.invoke(invocation, &mut |_| Ok(()))
                });
        outcome.map_err(|error| placed(error, parsed.range.start))?;
    }
    Ok(())
}
