//! Lockpoint's pages, buffer pool, B+trees, log and recovery.
