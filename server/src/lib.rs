//! Lockpoint's PostgreSQL wire protocol server.
