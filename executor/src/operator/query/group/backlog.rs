//! The rows that one aggregate is fed only when their group is finished: because it has `ORDER BY` or `DISTINCT`, or
//! because its states have outgrown memory. The rows of all groups share one sort, by group first.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::mem;

use lockpoint_planner::tree::Aggregate;
use lockpoint_types::{Call, Placement, Result, Series, Value, key};

use super::row::inputs_of;
use crate::context::memory::Allowance;
use crate::context::{Context, Reservation, Spool, SpoolReader};
use crate::eval;
use crate::operator::query::aggregate::{Function, State};
use crate::operator::query::key::Key;
use crate::operator::query::key_map::KeyMap;
use crate::operator::query::sort::order_of;
use crate::operator::query::sorter::Sorter;

pub(super) struct Backlog {
    rows: Sorter,
    is_sorted: bool,
    sort_key: Vec<u8>,
    /// Under `DISTINCT`: the inputs that each group has had, as far as there is room. The sort finds the other repeats.
    seen: KeyMap,
    seen_key: Key,
    allowance: Allowance,
    is_seen_full: bool,
    /// The order of distinct inputs does not matter, so one that is known to be new need not wait.
    is_commutative: bool,
}

impl Backlog {
    pub fn new(aggregate: &Aggregate, is_commutative: bool) -> Backlog {
        Backlog {
            rows: Sorter::new(inputs_of(aggregate).len()),
            is_sorted: false,
            sort_key: Vec::new(),
            seen: KeyMap::default(),
            seen_key: Key::default(),
            allowance: Allowance::default(),
            is_seen_full: false,
            is_commutative,
        }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.is_sorted = false;
        self.seen.clear();
        self.allowance = Allowance::default();
        self.is_seen_full = false;
    }

    /// Takes a row's sort keys and arguments. Returns the arguments if they are to be fed at once instead.
    pub fn add<'v>(
        &mut self,
        cx: &Context,
        aggregate: &Aggregate,
        group: usize,
        input: &'v [Value],
    ) -> Result<Option<&'v [Value]>> {
        let (keys, args) = input.split_at(aggregate.order_by.len());
        if aggregate.distinct {
            self.read_seen_key(cx, aggregate, group, args)?;
            if self.seen.find(&self.seen_key).is_some() {
                return Ok(None);
            }
            if !self.is_seen_full {
                self.seen.insert(cx, &self.seen_key, 0)?;
                self.is_seen_full = self.allowance.is_exceeded(cx, self.seen.bytes());
                if self.is_commutative {
                    return Ok(Some(args));
                }
            }
        }
        self.start_sort_key(group, aggregate, keys);
        if aggregate.distinct {
            for (arg, value) in aggregate.call.args.iter().zip(args) {
                let compared = eval::compared_as(cx, arg, value)?;
                key::encode(&compared, key::Order::ASCENDING, &mut self.sort_key);
            }
        }
        self.rows.push(cx, &self.sort_key, args.iter().cloned())?;
        Ok(None)
    }

    #[inline]
    fn read_seen_key(
        &mut self,
        cx: &Context,
        aggregate: &Aggregate,
        group: usize,
        args: &[Value],
    ) -> Result<()> {
        // A small integer and its group fit one integer together.
        if let [only] = args
            && let Some(integer) = only.as_i64().and_then(|it| i32::try_from(it).ok())
        {
            self.seen_key.set(&Value::Int8(
                (group as i64) << 32 | i64::from(integer as u32),
            ));
            return Ok(());
        }
        self.seen_key.clear();
        self.seen_key.push(&Value::Int8(group as i64));
        for (arg, value) in aggregate.call.args.iter().zip(args) {
            self.seen_key.push(&*eval::compared_as(cx, arg, value)?);
        }
        Ok(())
    }

    fn start_sort_key(&mut self, group: usize, aggregate: &Aggregate, keys: &[Value]) {
        self.sort_key.clear();
        self.sort_key.extend(prefix_of(group));
        for (key, value) in aggregate.order_by.iter().zip(keys) {
            key::encode(value, order_of(key), &mut self.sort_key);
        }
    }

    /// The key of a group's next row. Groups must be asked for in order, and no row added afterwards.
    fn next_key(&mut self, cx: &Context, group: usize) -> Result<Option<&[u8]>> {
        if !mem::replace(&mut self.is_sorted, true) {
            self.rows.sort(cx)?;
        }
        Ok(self
            .rows
            .key()
            .filter(|key| key.starts_with(&prefix_of(group))))
    }

    /// Feeds a group's rows to its state.
    pub fn feed(
        &mut self,
        function: Function,
        aggregate: &Aggregate,
        group: usize,
        state: &mut State,
    ) -> Result<()> {
        let cx = function.cx;
        let mut memory = Reservation::default();
        let mut last_key = mem::take(&mut self.sort_key);
        last_key.clear();
        while let Some(key) = self.next_key(cx, group)? {
            if key != last_key {
                if aggregate.distinct {
                    key.clone_into(&mut last_key);
                }
                function.add(state, self.rows.row()?, &mut memory)?;
            }
            self.rows.advance(cx)?;
        }
        self.sort_key = last_key;
        Ok(())
    }

    /// The result of an ordered-set aggregate, whose direct arguments are those of `call`.
    pub fn pick(
        &mut self,
        cx: &Context,
        group: usize,
        call: &Call,
        body: fn(&Call, Series) -> Result<Value>,
    ) -> Result<Value> {
        let mut inputs = Spool::new(1);
        while self.next_key(cx, group)?.is_some() {
            let input = mem::take(&mut self.rows.row()?[0]);
            if !input.is_null() {
                inputs.push(cx, [input])?;
            }
            self.rows.advance(cx)?;
        }
        if call.args.iter().any(Value::is_null) {
            return Ok(Value::Null);
        }
        let reader = RefCell::new(SpoolReader::default());
        let at = |position| {
            cx.check_interrupts()?;
            Ok(inputs.row(position, &mut reader.borrow_mut())?[0].clone())
        };
        body(
            call,
            Series {
                len: inputs.len(),
                at: &at,
            },
        )
    }

    /// Where a row with these keys would fall among a group's.
    pub fn place(
        &mut self,
        cx: &Context,
        aggregate: &Aggregate,
        group: usize,
        keys: &[Value],
    ) -> Result<Placement> {
        self.start_sort_key(group, aggregate, keys);
        let hypothetical = mem::take(&mut self.sort_key);
        let mut last_key = Vec::new();
        let mut placement = Placement {
            rows_before: 0,
            distinct_rows_before: 0,
            equal_rows: 0,
            rows: 0,
        };
        while let Some(key) = self.next_key(cx, group)? {
            match key.cmp(&hypothetical) {
                Ordering::Less => {
                    placement.rows_before += 1;
                    placement.distinct_rows_before += usize::from(key != last_key);
                    key.clone_into(&mut last_key);
                }
                Ordering::Equal => placement.equal_rows += 1,
                Ordering::Greater => {}
            }
            placement.rows += 1;
            self.rows.advance(cx)?;
        }
        Ok(placement)
    }
}

fn prefix_of(group: usize) -> [u8; 4] {
    (group as u32).to_be_bytes()
}
