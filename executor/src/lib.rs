//! Lockpoint's executor: runs plans in transactions.
