//! The views of `pg_stat_statements`. Its functions are the executor's, which does the counting.

use super::Extension;

pub(super) const EXTENSION: Extension = Extension {
    script: "CREATE VIEW pg_stat_statements AS SELECT * FROM pg_stat_statements(true);
        CREATE VIEW pg_stat_statements_info AS SELECT * FROM pg_stat_statements_info();
        GRANT SELECT ON pg_stat_statements, pg_stat_statements_info TO PUBLIC",
    ..Extension::new(
        "pg_stat_statements",
        "1.10",
        "track planning and execution statistics of all SQL statements executed",
    )
};
