//! Operators that pass rows on as they come.

use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_planner::tree::Expr;
use lockpoint_types::{Result, Rows, Value, bail};

use super::source::rows_of;
use super::{Frame, Input, Operator};

pub(super) struct Filter {
    pub plan: Rc<plan::Filter>,
    pub input: Input,
}

impl Operator for Filter {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        while self.input.next(frame)? {
            if frame.holds(&self.plan.condition)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

pub(super) struct Compute {
    pub plan: Rc<plan::Compute>,
    pub input: Input,
}

impl Operator for Compute {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if !self.input.next(frame)? {
            return Ok(false);
        }
        for (slot, expr) in &self.plan.values {
            let copied = expr
                .as_column()
                .map(|source| [slot.index(), source.index()]);
            match copied.and_then(|places| frame.slots.get_disjoint_mut(places).ok()) {
                Some([place, value]) => place.assign(value),
                None => frame.slots[slot.index()] = frame.eval(expr)?,
            }
        }
        Ok(true)
    }
}

pub(super) struct ExpandSets {
    plan: Rc<plan::Compute>,
    input: Input,
    sets: Vec<Rows>,
}

impl ExpandSets {
    pub fn new(plan: Rc<plan::Compute>, input: Input) -> Self {
        Self {
            plan,
            input,
            sets: Vec::new(),
        }
    }
}

impl Operator for ExpandSets {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.sets.clear();
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        loop {
            frame.cx.check_interrupts()?;
            let mut any = false;
            for (set, (slot, _)) in self.sets.iter_mut().zip(&self.plan.values) {
                let value = set.next().transpose()?;
                any |= value.is_some();
                frame.set(*slot, value.unwrap_or_default());
            }
            if any || !self.input.next(frame)? {
                return Ok(any);
            }
            self.sets = self
                .plan
                .values
                .iter()
                .map(|(_, call)| rows_of(frame, call))
                .collect::<Result<_>>()?;
        }
    }
}

pub(super) struct Limit {
    plan: Rc<plan::Limit>,
    input: Input,
    to_skip: u64,
    to_give: u64,
    /// The sort keys of the last row given.
    last: Option<Vec<Value>>,
}

impl Limit {
    pub fn new(plan: Rc<plan::Limit>, input: Input) -> Self {
        Self {
            plan,
            input,
            to_skip: 0,
            to_give: 0,
            last: None,
        }
    }
}

/// The values of `LIMIT` and `OFFSET`. A null is the same as no clause.
pub(super) fn row_counts(
    frame: &mut Frame,
    limit: Option<&Expr>,
    offset: Option<&Expr>,
) -> Result<(u64, u64)> {
    let mut count = |expr: Option<&Expr>| {
        Ok::<_, lockpoint_types::Error>(
            expr.map(|it| frame.eval(it))
                .transpose()?
                .and_then(|it| it.as_i64()),
        )
    };
    let Ok(offset) = u64::try_from(count(offset)?.unwrap_or(0)) else {
        bail!(
            INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE,
            "OFFSET must not be negative"
        );
    };
    let Ok(limit) = u64::try_from(count(limit)?.unwrap_or(i64::MAX)) else {
        bail!(
            INVALID_ROW_COUNT_IN_LIMIT_CLAUSE,
            "LIMIT must not be negative"
        );
    };
    Ok((limit, offset))
}

impl Operator for Limit {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        (self.to_give, self.to_skip) =
            row_counts(frame, self.plan.limit.as_ref(), self.plan.offset.as_ref())?;
        self.last = None;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if self.to_give == 0 && self.last.is_none() {
            return Ok(false);
        }
        for _ in 0..=std::mem::take(&mut self.to_skip) {
            if !self.input.next(frame)? {
                return Ok(false);
            }
        }
        let mut keys = Vec::new();
        frame.eval_all(&self.plan.ties, &mut keys)?;
        if self.to_give == 0 {
            return Ok(self.last.as_ref() == Some(&keys));
        }
        self.to_give -= 1;
        self.last = Some(keys).filter(|keys| !keys.is_empty());
        Ok(true)
    }
}
