//! End-to-end tests: each starts a server and talks to it as any client would.

mod access;
mod exec;
mod init;
mod inject;
mod raw;
mod serve;
mod snapshots;
mod sql;
mod support;
mod wire;
