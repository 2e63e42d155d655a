//! Lockpoint's SQL values, casts, built-in functions and errors.
