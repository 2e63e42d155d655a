//! A guard against running out of stack.
//!
//! Clients choose how deeply statements and values nest, so every recursive pass calls [`check`], which turns
//! exhaustion into an error. The limit is an address; stacks grow downwards on every platform that we support.

use std::cell::Cell;

use crate::{Result, error};

/// What a thread without a declared limit may use below its first check: half of Rust's default thread stack.
const DEFAULT_BUDGET_BYTES: usize = 1 << 20;

/// The lowest address that checked recursion may reach.
#[derive(Clone, Copy, Debug)]
pub struct Limit(usize);

impl Limit {
    const UNDECLARED: Limit = Limit(usize::MAX);

    /// A limit `budget_bytes` below the caller's frame. Leave room beneath it for unchecked calls.
    pub fn below_here(budget_bytes: usize) -> Limit {
        Limit(stack_pointer().saturating_sub(budget_bytes))
    }
}

thread_local! {
    static LIMIT: Cell<Limit> = const { Cell::new(Limit::UNDECLARED) };
}

/// Sets this thread's limit and returns the one it had. A fiber calls this each time it is resumed.
pub fn set_limit(limit: Limit) -> Limit {
    LIMIT.replace(limit)
}

/// Fails with 54001 if the stack is nearly used up.
#[inline]
pub fn check() -> Result<()> {
    if stack_pointer() > LIMIT.get().0 {
        Ok(())
    } else {
        limit_reached()
    }
}

#[cold]
fn limit_reached() -> Result<()> {
    if LIMIT.get().0 == Limit::UNDECLARED.0 {
        LIMIT.set(Limit::below_here(DEFAULT_BUDGET_BYTES));
        return Ok(());
    }
    Err(error!(STATEMENT_TOO_COMPLEX, "stack depth limit exceeded")
        .hint("Nest the statement or value less deeply."))
}

#[inline(always)]
fn stack_pointer() -> usize {
    let marker = 0u8;
    (&raw const marker).addr()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SqlState;

    fn descend(depth: u64) -> Result<u64> {
        check()?;
        if depth == u64::MAX {
            Ok(0)
        } else {
            Ok(std::hint::black_box(descend(depth + 1)?) + 1)
        }
    }

    #[test]
    fn endless_recursion_is_an_error() {
        assert_eq!(
            descend(0).unwrap_err().state(),
            SqlState::STATEMENT_TOO_COMPLEX
        );
        assert_eq!(check(), Ok(()));
    }
}
