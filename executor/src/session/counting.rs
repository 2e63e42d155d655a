//! Tells `pg_stat_statements` of a client's statements.

use lockpoint_planner::ast::Statement;
use lockpoint_planner::parse;
use lockpoint_planner::plan::Plan;

use super::Session;
use crate::context::Completion;
use crate::runner::{Executed, Portal, Prepared};
use crate::statement_statistics::{Run, Usage};

impl Session {
    /// `sql` is the text of this statement alone.
    pub(super) fn count_statement(
        &self,
        run: &Run,
        sql: &str,
        prepared: &Prepared,
        plan: Option<&Plan>,
        usage: Usage,
    ) {
        match &prepared.statement {
            Some(Statement::Execute(execute)) => self.count_execution(run, &execute.name, usage),
            Some(statement) => self.counter.count(self, run, sql, statement, plan, usage),
            None => {}
        }
    }

    /// `EXECUTE` counts under the text that prepared it, which other statements may surround.
    fn count_execution(&self, run: &Run, name: &str, usage: Usage) {
        let Ok(named) = self.statement_named(name) else {
            return;
        };
        let mut statements = parse::statements(&named.sql)
            .unwrap_or_default()
            .into_iter();
        let prepare = statements.find(|parsed| matches!(&parsed.statement, Statement::Prepare { name: own, .. } if own == name));
        let sql = prepare.map_or(&*named.sql, |parsed| &named.sql[parsed.range]);
        if let Some(statement) = &named.statement {
            self.counter.count(
                self,
                run,
                sql,
                statement,
                named.plan_so_far().as_deref(),
                usage,
            );
        }
    }

    /// A portal counts once, when it has run to its end. `limit` is the number of rows that this message asked for.
    pub(super) fn count_portal(
        &self,
        run: &Run,
        portal: &Portal,
        executed: &Executed,
        limit: Option<u64>,
    ) {
        let earlier = portal.usage.take();
        let now = run.usage(match executed {
            Executed::Complete(Completion { rows, .. }) => rows.unwrap_or(0),
            Executed::Suspended | Executed::Empty => limit.unwrap_or(0),
        });
        let usage = Usage {
            time: earlier.time + now.time,
            rows: earlier.rows + now.rows,
        };
        match executed {
            Executed::Suspended => portal.usage.set(usage),
            _ => self.count_statement(
                run,
                &portal.prepared.sql,
                &portal.prepared,
                portal.plan.as_deref(),
                usage,
            ),
        }
    }
}
