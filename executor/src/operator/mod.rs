//! The operators that a plan is made of. `query` pulls rows through them, `access` reads stored rows under locks,
//! and `write` changes them. Each sees only its [`Context`](crate::context::Context).

pub(crate) mod access;
pub(crate) mod query;
pub(crate) mod write;
