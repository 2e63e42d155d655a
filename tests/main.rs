//! End-to-end tests: each starts a server and talks to it as any client would.

mod access;
mod durability;
mod exec;
mod histories;
mod coordinator;
mod recorded_history;
mod lab;
mod page;
mod init;
mod inject;
mod raw;
mod scenarios;
mod serve;
mod snapshots;
mod sql;
mod support;
mod wire;
