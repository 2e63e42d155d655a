//! End-to-end tests: each starts a server and talks to it as any client would.

mod sql;
mod support;
