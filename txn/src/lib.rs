//! Lockpoint's transactions: locks, row versions and savepoints.
