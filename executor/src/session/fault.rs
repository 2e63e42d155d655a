//! `lockpoint.inject`: failures on demand, for testing an application's retry code.
//!
//! An injected error takes the same way out as a real one, so it leaves the same state behind.

use lockpoint_planner::ast::{Statement, TransactionStatement};
use lockpoint_types::collation::Collation;
use lockpoint_types::{Result, bail, builtins, error};

use super::Session;
use crate::instance::{Fault, Injection};
use crate::runner::Block;

builtins! {
    pub const FUNCTIONS(call);

    volatile fn inject(fault: text, statement_like: text = "%", times: int4 = "1") -> void {
        let session = Session::of(call.env)?;
        session.require_superuser("inject faults")?;
        let times_left = u32::try_from(times).map_err(|_| error!(INVALID_PARAMETER_VALUE, "times must not be negative"))?;
        // Such a pattern would raise its error in the other connections' statements.
        if statement_like.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1 {
            bail!(INVALID_ESCAPE_SEQUENCE, "LIKE pattern must not end with escape character");
        }
        let (fault, pattern) = (fault_named(fault)?, statement_like.to_owned());
        session.database().faults.inject(Injection { fault, pattern, injector: session.pid(), times_left })
    }
}

fn fault_named(name: &str) -> Result<Fault> {
    Ok(match name {
        "serialization_failure" => Fault::SerializationFailure,
        "deadlock" => Fault::Deadlock,
        "lock_timeout" => Fault::LockTimeout,
        "disconnect" => Fault::Disconnect,
        "lost_commit_reply" => Fault::LostCommitReply,
        "panic" if cfg!(debug_assertions) => Fault::Panic,
        _ => {
            return Err(error!(INVALID_PARAMETER_VALUE, "unrecognized fault \"{name}\"")
                .hint("Use serialization_failure, deadlock, lock_timeout, disconnect or lost_commit_reply."));
        }
    })
}

impl Session {
    /// Called before each of the client's own statements, once it has a transaction.
    #[inline]
    pub(super) fn suffer_fault(&self, text: &str, statement: &Statement) -> Result<()> {
        let pending = self.database().faults.pending();
        if pending.is_empty() {
            Ok(())
        } else {
            self.suffer_first_of(&pending, text, statement)
        }
    }

    #[cold]
    fn suffer_first_of(
        &self,
        pending: &[Injection],
        text: &str,
        statement: &Statement,
    ) -> Result<()> {
        use TransactionStatement::{Commit, Rollback, RollbackTo};
        let is_giving_up = self.block() == Block::Failed
            || matches!(
                statement,
                Statement::Transaction(Rollback { .. } | RollbackTo(_))
            );
        let text = text.trim().trim_end_matches(';').trim_end();
        for injection in pending
            .iter()
            .filter(|injection| injection.injector != self.pid())
        {
            let is_possible = match injection.fault {
                Fault::Disconnect => true,
                Fault::LostCommitReply => !is_giving_up && !self.loses_commit_reply(),
                _ => !is_giving_up,
            };
            if is_possible
                && builtins::like_in_any_case(
                    text,
                    &injection.pattern,
                    &Collation::of(0, self.context())?,
                    self.context(),
                )?
                && self.database().faults.claim(injection)
            {
                let outcome = self.suffer(injection.fault);
                // A `COMMIT` that fails has ended its transaction.
                if outcome.is_err() && matches!(statement, Statement::Transaction(Commit { .. })) {
                    self.roll_back();
                }
                return outcome;
            }
        }
        Ok(())
    }

    fn suffer(&self, fault: Fault) -> Result<()> {
        let error = match fault {
            Fault::SerializationFailure => {
                error!(
                    SERIALIZATION_FAILURE,
                    "could not serialize access due to concurrent update"
                )
            }
            Fault::Deadlock => error!(DEADLOCK_DETECTED, "deadlock detected"),
            Fault::LockTimeout => error!(
                LOCK_NOT_AVAILABLE,
                "canceling statement due to lock timeout"
            ),
            Fault::Disconnect => self.hang_up(),
            Fault::LostCommitReply => {
                self.lose_commit_reply();
                return Ok(());
            }
            Fault::Panic => panic!("injected by lockpoint.inject"),
        };
        Err(error.detail("Injected by lockpoint.inject."))
    }
}
