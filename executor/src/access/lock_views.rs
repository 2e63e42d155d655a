//! Functions that show the lock table. They copy its state under its mutex, and wait for no lock.
