//! The families of operator classes, with the operators and support functions that PostgreSQL has for each.
//!
//! Like the classes, these only describe. Tools read them to learn which operators an index stands for.

use lockpoint_planner::catalog::{IndexMethod, OPERATOR_CLASSES, OperatorClass, PG_CATALOG};
use lockpoint_types::{Oid, Type};

use super::indexes::classes;
use crate::instance::BOOTSTRAP_ROLE;
use crate::system::reader::Reader;
use crate::system::routines::BuiltInRoutine;
use crate::system::{projections, routines, support_functions};

const FIRST_MEMBER: Oid = 10_000;

/// The families of B-tree and hash classes that are not named after their one class.
const FAMILIES: &[(&str, &[&str])] = &[
    ("integer_ops", &["int2_ops", "int4_ops", "int8_ops"]),
    ("float_ops", &["float4_ops", "float8_ops"]),
    (
        "datetime_ops",
        &["date_ops", "timestamp_ops", "timestamptz_ops"],
    ),
    ("text_ops", &["text_ops", "varchar_ops", "name_ops"]),
    (
        "text_pattern_ops",
        &["text_pattern_ops", "varchar_pattern_ops"],
    ),
    ("network_ops", &["inet_ops", "cidr_ops"]),
];

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_opfamily = 2753 by (oid: Oid)
    for family in classes(reader).map(Family::of).filter(|family| family.is_first) => {
        oid: oid = family.oid,
        opfmethod: oid = family.classes[0].method.oid(),
        opfname: name = family.name,
        opfnamespace: oid = reader.context.home_schema(family.classes[0].extension()),
        opfowner: oid = BOOTSTRAP_ROLE,
    }

    PG_CATALOG.pg_amop = 2602
    for (member, oid) in operators(reader).into_iter().zip(FIRST_MEMBER..) => {
        oid: oid = oid,
        amopfamily: oid = member.family,
        amoplefttype: oid = member.left.0,
        amoprighttype: oid = member.right.0,
        amopstrategy: int2 = member.strategy,
        amoppurpose: char = b's',
        amopopr: oid = member.operator,
        amopmethod: oid = member.method.oid(),
        amopsortfamily: oid = 0,
    }

    PG_CATALOG.pg_amproc = 2603
    for ((family, ty, function), oid) in first_functions(reader).into_iter().zip(FIRST_MEMBER..) => {
        oid: oid = oid,
        amprocfamily: oid = family,
        amproclefttype: oid = ty.0,
        amprocrighttype: oid = ty.0,
        amprocnum: int2 = 1_i16,
        amproc: regproc = function,
    }
}

pub(super) struct Family {
    /// That of its first class.
    pub oid: Oid,
    name: &'static str,
    classes: Vec<&'static OperatorClass>,
    /// Whether it was found by its first class.
    is_first: bool,
}

impl Family {
    pub fn of(class: &'static OperatorClass) -> Family {
        let shared = FAMILIES.iter().find(|(name, members)| {
            let has_families = match class.method {
                IndexMethod::BTree => true,
                IndexMethod::Hash => *name != "datetime_ops",
                IndexMethod::Gist | IndexMethod::SpGist => *name == "network_ops",
                _ => false,
            };
            has_families && members.contains(&class.name.as_str())
        });
        let (name, classes) = match shared {
            Some(&(name, members)) => {
                let is_member = |it: &&OperatorClass| {
                    it.method == class.method && members.contains(&it.name.as_str())
                };
                (name, OPERATOR_CLASSES.iter().filter(is_member).collect())
            }
            None => (class.name.as_str(), vec![class]),
        };
        Family {
            oid: classes[0].oid,
            name,
            is_first: classes[0].oid == class.oid,
            classes,
        }
    }

    fn has_type(&self, ty: Type) -> bool {
        self.classes.iter().any(|class| class.input == ty)
    }

    /// The operators in the order of their strategy numbers, from 1. A `.` stands for a number that is not used.
    fn strategies(&self) -> &'static str {
        match (self.classes[0].method, self.name) {
            (IndexMethod::BTree, "text_pattern_ops" | "bpchar_pattern_ops") => {
                "~<~ ~<=~ = ~>=~ ~>~"
            }
            (IndexMethod::BTree | IndexMethod::Brin, _) => "< <= = >= >",
            (IndexMethod::Hash | IndexMethod::Bloom, _) => "=",
            (IndexMethod::Gin, "array_ops") => "&& @> <@ =",
            (IndexMethod::Gin, "jsonb_ops") => ". . . . . . @> . ? ?| ?& . . . @? @@",
            (IndexMethod::Gin, "jsonb_path_ops") => ". . . . . . @> . . . . . . . @? @@",
            (IndexMethod::Gin, "tsvector_ops") => "@@ @@@",
            (_, "tsvector_ops") => "@@",
            (_, "tsquery_ops") => ". . . . . . @> <@",
            (_, "range_ops" | "multirange_ops") => "<< &< && &> >> -|- @> <@ . . . . . . . . . =",
            (_, "network_ops") => ". . && . . . . . . . . . . . . . . = <> < <= > >= << <<= >> >>=",
            (_, "text_ops") => "~<~ ~<=~ = ~>=~ ~>~ . . . . . < <= . >= >",
            _ => "",
        }
    }

    /// Whether an operator with these operands is of the family, if its name is.
    fn takes(&self, left: Type, right: Type) -> bool {
        let searches_by_another_type =
            matches!(self.name, "jsonb_ops" | "jsonb_path_ops" | "tsvector_ops")
                && matches!(self.classes[0].method, IndexMethod::Gin | IndexMethod::Gist);
        self.has_type(left) && (self.has_type(right) || searches_by_another_type)
    }
}

struct Member {
    family: Oid,
    method: IndexMethod,
    strategy: i16,
    operator: Oid,
    left: Type,
    right: Type,
}

fn operators(reader: &Reader) -> Vec<Member> {
    let mut members = Vec::new();
    for family in classes(reader)
        .map(Family::of)
        .filter(|family| family.is_first)
    {
        for (strategy, symbol) in (1..).zip(family.strategies().split(' ')) {
            for BuiltInRoutine { function, builtin } in
                routines::built_in_routine_named(reader.library, symbol)
            {
                if let Some(&[left, right]) = builtin.map(|builtin| builtin.params)
                    && family.takes(left, right)
                {
                    let method = family.classes[0].method;
                    members.push(Member {
                        family: family.oid,
                        method,
                        strategy,
                        operator: function.oid,
                        left,
                        right,
                    });
                }
            }
        }
    }
    members
}

/// The function that compares, or that hashes, each type of each family.
fn first_functions(reader: &Reader) -> Vec<(Oid, Type, Oid)> {
    let mut found = Vec::new();
    for class in classes(reader) {
        if let Some(name) = support_functions::index_support_name(class) {
            found.push((
                Family::of(class).oid,
                class.input,
                routines::oid_named(reader.library, &name),
            ));
        }
    }
    found.sort();
    found.dedup();
    found
}
