//! End-to-end tests: each starts a server and talks to it as any client would.

mod access;
mod backup;
mod coordinator;
mod durability;
#[path = "../examples/testing/accounts.rs"]
mod example;
mod exec;
mod histories;
mod init;
mod inject;
mod lab;
mod page;
mod raw;
mod recorded_history;
mod scenarios;
mod serve;
mod simulation;
mod snapshots;
mod sql;
mod support;
mod wire;
