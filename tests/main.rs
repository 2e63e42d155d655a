//! End-to-end tests: each starts a server and talks to it as any client would.

mod access;
mod backup;
mod coordinator;
mod copy;
mod durability;
mod error_fields;
#[path = "../examples/testing/accounts.rs"]
mod example;
mod exec;
mod foreign_files;
mod formats;
mod fuzz;
mod handover;
mod histories;
mod hot_row;
mod index_visibility;
mod init;
mod inject;
mod lab;
mod limits;
mod locale;
mod oids;
mod page;
mod protocol_names;
mod raw;
mod recorded_history;
mod refusals;
mod scenarios;
mod serve;
mod shared_catalog;
mod simulation;
mod snapshots;
mod sql;
mod support;
mod templates;
mod wire;
