//! Built-in functions, operators and aggregates: their signatures, and how the executor calls them.
//!
//! [`builtins!`](crate::builtins!) declares them, and a [`Library`] finds them by name. Choosing among the overloads
//! of a name is the planner's job.

mod declare;
mod operator_functions;
pub mod sql;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;

use crate::collation::{self, Collation, Comparing};
use crate::{Env, Oid, PostgresVersion, Result, Summary, Type, Value};

#[doc(hidden)]
pub use declare::{absent_argument, record_of, rows_of, table_of};

/// One overload of a function, or of an operator if its name is a symbol. An operator of one parameter is a prefix.
#[derive(Clone, Copy, Debug)]
pub struct Builtin {
    pub name: &'static str,
    /// Further names. A [`Library`] holds a copy of the declaration under each.
    pub aliases: &'static [&'static str],
    pub params: &'static [Type],
    /// The names for `name => value` arguments; empty if the parameters have none.
    pub param_names: &'static [&'static str],
    /// The defaults of the last parameters, as their types' input functions read them.
    pub defaults: &'static [&'static str],
    /// The last parameter takes any number of arguments: spread out if it is `"any"`, else gathered into an array.
    pub variadic: bool,
    pub returns: Type,
    /// The fields of the result, if it is a record of a fixed shape.
    pub columns: &'static [(&'static str, Type)],
    /// A NULL argument makes the result NULL, or the set empty, or has the aggregate skip the row.
    pub strict: bool,
    pub volatility: Volatility,
    /// The extension that must be created before this can be called.
    pub extension: Option<&'static str>,
    /// The version that brought it. A server that passes for an older one calls it only if nothing else fits.
    pub since: PostgresVersion,
    pub body: Body,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Volatility {
    /// Depends on its arguments alone.
    Immutable,
    /// Does not change within a statement.
    Stable,
    Volatile,
}

#[derive(Clone, Copy, Debug)]
pub enum Body {
    Scalar(fn(&Call) -> Result<Value>),
    /// Exactly the [`Ord`] of two non-null values, so an index, a hash table or a sort may stand in for it.
    Compare(CompareOp),
    /// Returns rows. Several columns come as a record.
    Set(fn(&Call) -> Result<Rows>),
    Aggregate(fn() -> Box<dyn Accumulator>),
    /// `f(direct) WITHIN GROUP (ORDER BY input)`, where `input` is the last parameter. The call holds the direct
    /// arguments, and the series the inputs that are not NULL, in order.
    OrderedSet(fn(&Call, Series) -> Result<Value>),
    /// `f(row) WITHIN GROUP (ORDER BY columns)`: describes where `row` would fall among the group's rows.
    Hypothetical(fn(Placement) -> Value),
    Window(fn(&WindowRow) -> Result<Value>),
}

pub type Rows = Box<dyn Iterator<Item = Result<Value>>>;

#[derive(Clone, Copy)]
pub struct Call<'a> {
    /// If the function returns `record` and the query gives a column definition list, one more argument follows the
    /// declared ones: a record of that shape.
    pub args: &'a [Value],
    /// The types of `args`, with polymorphic parameters resolved.
    pub types: &'a [Type],
    /// The type of the result, likewise resolved.
    pub returns: Type,
    /// The collation of the arguments; 0 for the default.
    pub collation: Oid,
    pub env: &'a dyn Env,
}

impl Call<'_> {
    pub fn collation(&self) -> Result<Collation> {
        Collation::of(self.collation, self.env)
    }

    /// The order of two values under the call's collation.
    pub fn compare(&self, left: &Value, right: &Value) -> Result<Ordering> {
        collation::compare(left, right, self.collation, self.env)
    }

    /// What stands for a value in a test of equality under the call's collation.
    pub(crate) fn equality_key<'v>(&self, value: &'v Value) -> Result<Cow<'v, Value>> {
        collation::key(value, self.collation, Comparing::Equality, self.env)
    }
}

/// The state of one aggregate over one group.
pub trait Accumulator: Send {
    fn add(&mut self, call: &Call) -> Result<()>;

    /// The result so far. A window calls this between calls of `add`. The arguments of `call` are not looked at.
    fn finish(&self, call: &Call) -> Result<Value>;

    /// The memory held, for aggregates whose state grows with their input.
    fn heap_size(&self) -> usize {
        0
    }

    /// Lets a caller keep the state in place, without this trait between.
    fn as_summary(&self) -> Option<&Summary> {
        None
    }
}

/// Values by position, which may have to be read from disk.
#[derive(Clone, Copy)]
pub struct Series<'a> {
    pub len: usize,
    /// The position must be less than `len`.
    pub at: &'a dyn Fn(usize) -> Result<Value>,
}

/// Where a hypothetical row sorts within a group.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    pub rows_before: usize,
    pub distinct_rows_before: usize,
    pub equal_rows: usize,
    pub rows: usize,
}

/// One row's view of its window partition. Rows are numbered from 0 in the window's order.
pub struct WindowRow<'a> {
    /// The function's arguments at this row.
    pub arguments: &'a [Value],
    /// Its first argument at every row of the partition.
    pub partition: Series<'a>,
    pub position: usize,
    /// The rows that sort equal to this one, itself included.
    pub peers: Range<usize>,
    pub peer_groups_before: usize,
    /// The frame, in ascending pieces, since an exclusion may cut it. Some may be empty.
    pub frame: &'a [Range<usize>],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CompareOp {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl CompareOp {
    pub const ALL: [CompareOp; 6] = [
        CompareOp::Eq,
        CompareOp::Ne,
        CompareOp::Lt,
        CompareOp::Le,
        CompareOp::Gt,
        CompareOp::Ge,
    ];

    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            CompareOp::Eq => ordering.is_eq(),
            CompareOp::Ne => ordering.is_ne(),
            CompareOp::Lt => ordering.is_lt(),
            CompareOp::Le => ordering.is_le(),
            CompareOp::Gt => ordering.is_gt(),
            CompareOp::Ge => ordering.is_ge(),
        }
    }

    pub const fn symbol(self) -> &'static str {
        match self {
            CompareOp::Eq => "=",
            CompareOp::Ne => "<>",
            CompareOp::Lt => "<",
            CompareOp::Le => "<=",
            CompareOp::Gt => ">",
            CompareOp::Ge => ">=",
        }
    }

    /// The operator that gives the same answer with its operands swapped.
    pub fn commuted(self) -> CompareOp {
        match self {
            CompareOp::Eq | CompareOp::Ne => self,
            CompareOp::Lt => CompareOp::Gt,
            CompareOp::Le => CompareOp::Ge,
            CompareOp::Gt => CompareOp::Lt,
            CompareOp::Ge => CompareOp::Le,
        }
    }

    pub fn negated(self) -> CompareOp {
        match self {
            CompareOp::Eq => CompareOp::Ne,
            CompareOp::Ne => CompareOp::Eq,
            CompareOp::Lt => CompareOp::Ge,
            CompareOp::Le => CompareOp::Gt,
            CompareOp::Gt => CompareOp::Le,
            CompareOp::Ge => CompareOp::Lt,
        }
    }
}

impl Builtin {
    /// A strict, immutable function whose parameters have no names.
    pub const fn new(
        name: &'static str,
        params: &'static [Type],
        returns: Type,
        body: Body,
    ) -> Builtin {
        Builtin {
            name,
            aliases: &[],
            params,
            param_names: &[],
            defaults: &[],
            variadic: false,
            returns,
            columns: &[],
            strict: true,
            volatility: Volatility::Immutable,
            extension: None,
            since: PostgresVersion::V15,
            body,
        }
    }

    /// An aggregate whose state starts as `A::default()`.
    pub const fn aggregate<A: Accumulator + Default + 'static>(
        name: &'static str,
        params: &'static [Type],
        returns: Type,
    ) -> Builtin {
        Builtin::new(
            name,
            params,
            returns,
            Body::Aggregate(|| Box::new(A::default())),
        )
    }

    pub const fn accepting_nulls(self) -> Builtin {
        Builtin {
            strict: false,
            ..self
        }
    }

    pub const fn since(self, since: PostgresVersion) -> Builtin {
        Builtin { since, ..self }
    }

    /// Whether it came after the version that the server passes for.
    pub fn is_newer_than_server(&self, env: &dyn Env) -> bool {
        self.since.is_newer_than_server(env)
    }

    pub fn is_operator(&self) -> bool {
        !self
            .name
            .starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
    }
}

/// Overloads are equal if they have one name and signature.
impl PartialEq for Builtin {
    fn eq(&self, other: &Builtin) -> bool {
        self.name == other.name && self.params == other.params
    }
}

/// Builtins, indexed by name.
pub struct Library {
    builtins: Vec<Builtin>,
    overloads: HashMap<&'static str, Range<usize>>,
    operator_functions: OnceLock<Box<Library>>,
}

impl Library {
    pub fn new(declarations: impl IntoIterator<Item = Builtin>) -> Library {
        let mut builtins = Vec::new();
        for declared in declarations {
            let names = [declared.name]
                .into_iter()
                .chain(declared.aliases.iter().copied());
            builtins.extend(names.map(|name| Builtin {
                name,
                aliases: &[],
                ..declared
            }));
        }
        builtins.sort_by_key(|builtin| builtin.name);
        let mut overloads = HashMap::new();
        for (index, builtin) in builtins.iter().enumerate() {
            overloads.entry(builtin.name).or_insert(index..index).end = index + 1;
        }
        Library {
            builtins,
            overloads,
            operator_functions: OnceLock::new(),
        }
    }

    /// Those that it was made of.
    pub fn all(&self) -> &[Builtin] {
        &self.builtins
    }

    /// Those, and the operators under their names as functions.
    pub fn all_callable(&self) -> impl Iterator<Item = &Builtin> {
        self.all().iter().chain(self.of_operator_functions().all())
    }

    pub fn named(&self, name: &str) -> &[Builtin] {
        match self.declared(name) {
            [] => self.of_operator_functions().declared(name),
            declared => declared,
        }
    }

    fn declared(&self, name: &str) -> &[Builtin] {
        self.overloads
            .get(name)
            .map_or(&[], |range| &self.builtins[range.clone()])
    }
}
