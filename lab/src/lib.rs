//! Experiments with concurrency control.
//!
//! - [`schedule`] reads the textbook notation, classifies a schedule, and runs it on the real transaction manager.
//! - [`explore`] runs a few SQL transactions in every order, and marks the results that no serial order gives.
//! - [`bench`] measures protocols and deadlock policies under load.
//! - [`coordinator`] commits one transaction across several databases.
//!
//! All but the first are ordinary clients, which reach a server over the wire. Nothing here knows of pages.

pub mod bench;
pub mod client;
pub mod coordinator;
pub mod explore;
pub mod schedule;
mod svg;
pub mod table;
