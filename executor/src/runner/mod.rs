//! What runs SQL, for a client or for a routine: transaction blocks, settings, plans and portals.
//!
//! A [`Runner`] is a [`Context`] with the right to change it. It runs planned statements itself, and hands the others
//! to its [`Dispatcher`].

mod admission;
mod block;
mod cursor;
mod handover;
mod notify;
mod portal;
mod prepared;
mod run;
mod shared_locks;
mod shared_snapshot;
mod transaction;
mod variables;

use std::cell::RefCell;
use std::ops::Deref;
use std::rc::{Rc, Weak};

pub use block::TransactionStatus;
pub(crate) use block::{Block, Chain, in_failed_transaction};
use foldhash::HashMap;
use lockpoint_planner::ast::{FunctionCall, Statement};
use lockpoint_planner::bind::Inputs;
use lockpoint_types::{Result, Type};
pub use portal::Executed;
pub(crate) use portal::{CursorOptions, Portal};
pub(crate) use prepared::{PlanCache, Prepared, planned_part};
pub(crate) use run::{Invocation, RowSink};
pub(crate) use shared_locks::Purpose;
pub(crate) use variables::Duration;

use self::block::BlockState;
use self::prepared::NamedStatement;
use crate::context::{Completion, Context, ResultColumn};
use crate::settings::Settings;

/// The fields last as long as the connection, except that `block` is dropped when a transaction ends.
pub struct Runner {
    cx: Context,
    dispatcher: Weak<dyn Dispatcher>,
    /// What is in force once the transaction commits: the current settings without the effects of `SET LOCAL`.
    lasting_settings: RefCell<Rc<Settings>>,
    statements: RefCell<HashMap<String, NamedStatement>>,
    portals: RefCell<portal::Portals>,
    disclosures: handover::Disclosures,
    block: RefCell<BlockState>,
    pub(crate) counter: crate::statement_statistics::Counter,
}

/// The columns of a result; `None` if the statement returns no rows.
pub(crate) type Columns = Option<Rc<[ResultColumn]>>;

/// Knows which room runs each kind of statement.
pub(crate) trait Dispatcher {
    fn dispatch(&self, invocation: Invocation, sink: RowSink) -> Result<Completion>;

    /// The columns of a statement that has rows but no plan to describe them.
    fn utility_columns(&self, statement: &Statement) -> Result<Columns>;

    /// The types of the parameters of a `CALL`, and its columns.
    fn describe_call(&self, call: &FunctionCall, inputs: Inputs) -> Result<(Vec<Type>, Columns)>;

    /// Empties or drops the temporary tables that ask for it at each commit.
    fn run_on_commit_actions(&self) -> Result<()>;
}

impl Runner {
    pub(crate) fn new(cx: Context, dispatcher: Weak<dyn Dispatcher>) -> Runner {
        Runner {
            dispatcher,
            lasting_settings: RefCell::new(cx.settings()),
            statements: RefCell::default(),
            portals: RefCell::default(),
            disclosures: handover::Disclosures::default(),
            block: RefCell::default(),
            counter: Default::default(),
            cx,
        }
    }

    pub(crate) fn context(&self) -> &Context {
        &self.cx
    }

    fn dispatcher(&self) -> Rc<dyn Dispatcher> {
        self.dispatcher
            .upgrade()
            .expect("the dispatcher owns its runner")
    }
}

impl Deref for Runner {
    type Target = Context;

    #[inline]
    fn deref(&self) -> &Context {
        &self.cx
    }
}
