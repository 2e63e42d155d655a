//! A plan as `EXPLAIN` shows it: each operator, each table's access path, and the lock that the path takes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use lockpoint_planner::plan::{Buffer, Estimate, JoinType, Node, Plan};
use lockpoint_planner::tree::Action;
use lockpoint_types::{Result, stack};

use super::{Frame, Input, Operator};
use crate::operator::access;

/// One operator.
pub(crate) struct Step {
    /// Its line in the text format, and the name of its kind in the others.
    pub title: String,
    pub kind: &'static str,
    /// What the title says, for the structured formats.
    pub fields: Vec<(&'static str, String)>,
    pub lock: Option<String>,
    pub expected: Expected,
    pub actual: Option<Actual>,
    /// Each with its heading, if it is a subplan or a `WITH` query.
    pub children: Vec<(Option<String>, Step)>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Expected {
    pub estimate: Estimate,
    pub width: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Actual {
    pub loops: u64,
    pub rows: u64,
    pub time: Duration,
    /// What the operator itself wrote to temporary files.
    pub spilled_bytes: u64,
}

/// What each operator did, by the address of its node.
#[derive(Default)]
pub(crate) struct Measurements(RefCell<HashMap<*const Node, Rc<Cell<Actual>>>>);

struct Measured {
    operator: Input,
    actual: Rc<Cell<Actual>>,
}

impl Measurements {
    pub(super) fn wrap(&self, node: &Node, operator: Input) -> Input {
        Box::new(Measured {
            operator,
            actual: Rc::clone(self.0.borrow_mut().entry(node).or_default()),
        })
    }
}

impl Measured {
    /// `call` tells whether it gave a row.
    fn measure(
        &mut self,
        frame: &mut Frame,
        loops: u64,
        call: impl FnOnce(&mut Input, &mut Frame) -> Result<bool>,
    ) -> Result<bool> {
        let written = &frame.cx.spill.written_bytes;
        let written_by_caller = written.take();
        let start = Instant::now();
        let found = call(&mut self.operator, frame)?;
        self.actual.update(|it| Actual {
            loops: it.loops + loops,
            rows: it.rows + u64::from(found),
            time: it.time + start.elapsed(),
            spilled_bytes: it.spilled_bytes + written.replace(written_by_caller),
        });
        Ok(found)
    }
}

impl Operator for Measured {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.measure(frame, 1, |operator, frame| {
            operator.open(frame).map(|()| false)
        })
        .map(drop)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        self.measure(frame, 0, |operator, frame| operator.next(frame))
    }
}

pub(crate) fn describe_plan(plan: &Plan, measurements: Option<&Measurements>) -> Result<Step> {
    let mut root = describe(plan, &plan.root, measurements)?;
    let ctes = plan
        .ctes
        .iter()
        .map(|cte| (format!("CTE {}", cte.name), &cte.root));
    let subplans = plan
        .subplans
        .iter()
        .zip(1..)
        .map(|(subplan, number)| (format!("SubPlan {number}"), &subplan.root));
    for (heading, node) in ctes.chain(subplans) {
        root.children
            .push((Some(heading), describe(plan, node, measurements)?));
    }
    for (heading, actions) in [
        ("Rule action, before", &plan.before),
        ("Rule action, after", &plan.after),
    ] {
        for action in actions {
            root.children.push((
                Some(heading.to_owned()),
                describe_plan(action, measurements)?,
            ));
        }
    }
    Ok(root)
}

fn describe(plan: &Plan, node: &Node, measurements: Option<&Measurements>) -> Result<Step> {
    stack::check()?;
    let mut fields = Vec::new();
    let mut lock = None;
    let mut on = |relation: &str, alias: &str| {
        fields.extend([
            ("Relation Name", relation.to_owned()),
            ("Alias", alias.to_owned()),
        ]);
        if relation == alias {
            format!(" on {relation}")
        } else {
            format!(" on {relation} {alias}")
        }
    };
    let (kind, detail, inputs): (_, String, Vec<&Node>) = match node {
        // These do nothing that bears on cost or locking.
        Node::Compute(it) => return describe(plan, &it.input, measurements),
        Node::With(it) => return describe(plan, &it.input, measurements),
        Node::Scan(scan) => {
            lock = Some(access::describe_locks(scan));
            let on = on(&scan.relation.name, &scan.alias);
            let access = access::describe_access(scan);
            fields.extend(access.fields);
            (access.kind, format!("{}{on}", access.detail), vec![])
        }
        Node::HierarchyScan(scan) => match &scan.members[..] {
            [] => ("Result", String::new(), vec![]),
            [(_, only)] if scan.pruning.is_none() => return describe(plan, only, measurements),
            members => (
                "Append",
                String::new(),
                members.iter().map(|(_, member)| member).collect(),
            ),
        },
        Node::SystemScan(scan) => ("Catalog Scan", on(&scan.relation.name, &scan.alias), vec![]),
        Node::FunctionScan(scan) => ("Function Scan", format!(" on {}", scan.alias), vec![]),
        Node::BufferScan(scan) => {
            let kind = match scan.buffer {
                Buffer::Cte(_) => "CTE Scan",
                Buffer::WorkTable(_) => "WorkTable Scan",
                Buffer::Transition => "Named Tuplestore Scan",
            };
            (kind, format!(" on {}", scan.name), vec![])
        }
        Node::Modify(it) => {
            let kind = match it.write.action {
                Action::Insert { .. } => "Insert",
                Action::Update(_) => "Update",
                Action::Delete => "Delete",
                Action::Merge(_) => "Merge",
            };
            (
                kind,
                on(&it.write.relation.name, &it.write.relation.name),
                vec![&it.input],
            )
        }
        Node::NestedLoop(it) => (
            "Nested Loop",
            join_words(it.join).to_owned(),
            vec![&it.outer, &it.inner],
        ),
        Node::HashJoin(it) => (
            "Hash Join",
            join_words(it.join).to_owned(),
            vec![&it.outer, &it.inner],
        ),
        Node::MergeJoin(it) => (
            "Merge Join",
            join_words(it.join).to_owned(),
            vec![&it.outer, &it.inner],
        ),
        Node::MergeAppend(it) => ("Merge Append", String::new(), it.inputs.iter().collect()),
        Node::SetOperation(it) => (
            "HashSetOp",
            format!(" {:?}", it.operator),
            vec![&it.left, &it.right],
        ),
        Node::RecursiveUnion(it) => ("Recursive Union", String::new(), vec![&it.first, &it.step]),
        Node::Append(it) => ("Append", String::new(), it.inputs.iter().collect()),
        Node::Unit => ("Result", String::new(), vec![]),
        Node::Values(_) => ("Values Scan", String::new(), vec![]),
        Node::Filter(it) => ("Filter", String::new(), vec![&it.input]),
        Node::ExpandSets(it) => ("ProjectSet", String::new(), vec![&it.input]),
        Node::Materialize(it) => ("Materialize", String::new(), vec![&it.input]),
        Node::Group(it) => (
            if it.keys.is_empty() {
                "Aggregate"
            } else if it.sorted {
                "GroupAggregate"
            } else {
                "HashAggregate"
            },
            String::new(),
            vec![&it.input],
        ),
        Node::Window(it) => ("WindowAgg", String::new(), vec![&it.input]),
        Node::Sort(it) if it.presorted > 0 => ("Incremental Sort", String::new(), vec![&it.input]),
        Node::Sort(it) => ("Sort", String::new(), vec![&it.input]),
        Node::Distinct(it) => ("Unique", String::new(), vec![&it.input]),
        Node::Limit(it) => ("Limit", String::new(), vec![&it.input]),
        Node::LockRows(it) => ("LockRows", String::new(), vec![&it.input]),
    };
    let actual = measurements.map(|all| {
        all.0
            .borrow()
            .get(&std::ptr::from_ref(node))
            .map(|it| it.get())
            .unwrap_or_default()
    });
    let children = inputs
        .into_iter()
        .map(|input| Ok((None, describe(plan, input, measurements)?)))
        .collect::<Result<Vec<_>>>()?;
    let expected = match plan.estimate_of(node) {
        Some(noted) => Expected {
            estimate: noted.estimate,
            width: noted.width,
        },
        None => children
            .first()
            .map(|(_, input)| input.expected)
            .unwrap_or_default(),
    };
    Ok(Step {
        expected,
        title: format!("{kind}{detail}"),
        kind,
        fields,
        lock,
        actual,
        children,
    })
}

fn join_words(join: JoinType) -> &'static str {
    match join {
        JoinType::Inner => "",
        JoinType::Left => " (left)",
        JoinType::Full => " (full)",
        JoinType::Semi => " (semi)",
        JoinType::Anti => " (anti)",
        JoinType::Right => " (right)",
        JoinType::RightSemi => " (right semi)",
        JoinType::RightAnti => " (right anti)",
    }
}
