//! `lockpoint.snapshot` and `lockpoint.rewind`. Both take effect at once, and no rollback takes them back.

use std::time::Duration;

use lockpoint_types::{Result, bail, builtins, error};

use super::Session;

/// How long to wait for other transactions to end, since a pool may be checking a connection just now.
const PATIENCE: Duration = Duration::from_millis(500);

builtins! {
    pub const FUNCTIONS(call);

    volatile fn snapshot(name: text) -> void {
        let session = Session::of(call.env)?;
        session.check_unchanged("lockpoint.snapshot")?;
        session.retry_while_in_use(PATIENCE, || session.instance.take_snapshot(session.database(), name, session.pid()))
    }
    volatile fn rewind(name: text) -> void { Session::of(call.env)?.rewind(name) }
    volatile fn drop_snapshot(name: text) -> void {
        let session = Session::of(call.env)?;
        session.require_superuser("call lockpoint.drop_snapshot")?;
        session.check_writable("lockpoint.drop_snapshot")?;
        session.instance.drop_snapshot(session.database(), name)
    }
}

impl Session {
    fn rewind(&self, name: &str) -> Result<()> {
        self.check_unchanged("lockpoint.rewind")?;
        // A scan cannot go on in pages that have been replaced under it.
        if self.is_nested() || self.has_open_query(|_| true) {
            bail!(
                OBJECT_IN_USE,
                "lockpoint.rewind cannot run in a function, or while this session is reading a table"
            );
        }
        let keep_up = |opened: &_| super::keep_up(&self.instance, opened, self.client.clone());
        self.instance
            .open_snapshot(self.database(), name, keep_up)?;
        self.retry_while_in_use(PATIENCE, || {
            self.instance.rewind(self.database(), name, self.pid())
        })?;
        self.refresh_catalog();
        Ok(())
    }

    fn check_unchanged(&self, function: &str) -> Result<()> {
        self.require_superuser(&format!("call {function}"))?;
        self.check_writable(function)?;
        if self.transaction().has_written() || self.has_changed_catalog() {
            return Err(error!(
                ACTIVE_SQL_TRANSACTION,
                "{function} cannot run in a transaction that has made changes"
            )
            .hint("Commit or roll back first."));
        }
        Ok(())
    }
}
