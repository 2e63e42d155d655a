//! The typed tree: a statement with every name, type and function resolved.
//!
//! Each column that a statement handles gets a [`Slot`] of its own, and expressions name slots. A slot means the same
//! thing at every depth, so a correlated subquery needs no parameters and reordering joins renumbers nothing.
//!
//! The tree keeps the shape of the SQL, so that it can be printed again; [`crate::plan`] is what runs.

mod expr;
mod modify;
mod query;
mod slot;
mod walk;

pub use expr::*;
pub use modify::*;
pub use query::*;
pub use slot::*;
pub use walk::{Child, ChildMut};
