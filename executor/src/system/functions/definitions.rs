//! The `pg_get_*` functions, which give back the SQL that would make an object.

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::{Function, Relation};
use lockpoint_planner::deparse::Definitions;
use lockpoint_types::{Call, Oid, Result, Type, Value, builtins};

use crate::context::Context;
use crate::system::pg_catalog::NodeTree;
use crate::system::reader::Reader;
use crate::system::routines::built_in_routine;

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn pg_get_expr(tree: pg_node_tree, relation: oid, pretty: bool = "false") -> text {
        print(call, pretty, |definitions| expressions(definitions, &NodeTree::read(tree)?, relation))
    }
    stable fn pg_get_constraintdef(constraint: oid, pretty: bool = "false") -> text {
        print(call, pretty, |it| it.cx.catalog.constraint(constraint).map(|found| it.constraint(found)).transpose())
    }
    stable fn pg_get_triggerdef(trigger: oid, pretty: bool = "false") -> text {
        print(call, pretty, |it| it.cx.catalog.trigger(trigger).map(|found| it.trigger(found)).transpose())
    }

    stable fn pg_get_indexdef(index: oid) -> text { index_definition(call, index, 0, false) }
    stable fn pg_get_indexdef(index: oid, column: int4, pretty: bool) -> text { index_definition(call, index, column, pretty) }

    stable fn pg_get_viewdef(view: oid, pretty: bool = "false") -> text { view_definition(call, view, pretty) }
    /// Every output column gets a line of its own, whatever the width.
    stable fn pg_get_viewdef(view: oid, _wrap_column: int4) -> text { view_definition(call, view, true) }
    stable fn pg_get_viewdef(view: text, pretty: bool = "false") -> text {
        view_definition(call, call.env.object_oid(Type::REGCLASS, view)?, pretty)
    }
    stable fn pg_get_ruledef(rule: oid, pretty: bool = "false") -> text {
        if let Some(rule) = Context::of(call.env)?.catalog().rule(rule) {
            return print(call, pretty, |definitions| definitions.rule(rule).map(Some)).map(Value::from);
        }
        of_relation(call, rule, pretty, |definitions, view| {
            let name = definitions.cx.qualified_sql(view.schema, &view.name);
            let rule = |query| format!("CREATE RULE \"_RETURN\" AS\n    ON SELECT TO {name} DO INSTEAD {query}");
            Ok(definitions.view(view)?.map(rule))
        })
    }

    stable fn pg_get_functiondef(function: oid) -> text {
        print(call, false, |it| it.cx.catalog.function(function).map(|found| it.routine(found)).transpose())
    }
    stable fn pg_get_function_arguments(function: oid) -> text {
        of_function(call, function, |definitions, function| definitions.parameters(function, true).map(Some))
    }
    stable fn pg_get_function_identity_arguments(function: oid) -> text {
        of_function(call, function, |definitions, function| definitions.parameters(function, false).map(Some))
    }
    stable fn pg_get_function_result(function: oid) -> text {
        of_function(call, function, |definitions, function| Ok(definitions.result(function)))
    }
    stable fn pg_get_function_sqlbody(function: oid) -> text {
        of_function(call, function, |definitions, function| definitions.standard_body(function))
    }
    stable fn pg_get_function_arg_default(function: oid, number: int4) -> text {
        of_function(call, function, |definitions, function| {
            let parameter = position(number).and_then(|position| function.parameters.get(position));
            parameter.map_or(Ok(None), |parameter| definitions.default_of(parameter))
        })
    }

}

type Printed = Result<Option<String>>;

fn print(call: &Call, pretty: bool, body: impl FnOnce(Definitions) -> Printed) -> Printed {
    Reader::for_call(call, |reader| body(reader.definitions(pretty)))
}

fn of_relation(
    call: &Call,
    oid: Oid,
    pretty: bool,
    body: impl FnOnce(Definitions, &Relation) -> Printed,
) -> Printed {
    print(call, pretty, |it| {
        it.cx
            .catalog
            .relation(oid)
            .map_or(Ok(None), |relation| body(it, relation))
    })
}

fn of_function(
    call: &Call,
    oid: Oid,
    body: impl FnOnce(Definitions, &Function) -> Printed,
) -> Printed {
    let library = Context::of(call.env)?.library();
    print(call, false, |definitions| {
        let defined = definitions
            .cx
            .catalog
            .function(oid)
            .map(|function| &**function);
        let function = defined.or_else(|| Some(&built_in_routine(library, oid)?.function));
        function.map_or(Ok(None), |function| body(definitions, function))
    })
}

fn position(number: i32) -> Option<usize> {
    usize::try_from(number).ok()?.checked_sub(1)
}

fn expressions(definitions: Definitions, tree: &NodeTree, relation: Oid) -> Printed {
    let catalog = definitions.cx.catalog;
    if let Some(partition) = tree.partition {
        let bound = catalog
            .relation(partition)
            .and_then(|partition| partition.hierarchy.bound.as_ref());
        return bound
            .map(|bound| definitions.partition_bound(bound))
            .transpose();
    }
    let place = match (
        tree.domain.and_then(|domain| catalog.domain(Type(domain))),
        catalog.relation(relation),
    ) {
        (Some(domain), _) => Place::DomainCheck(domain.base, domain.typmod),
        (None, Some(table)) if tree.is_policy => Place::Policy(table),
        (None, Some(table)) => Place::Transform(table),
        (None, None) if relation == 0 => Place::Default,
        (None, None) => return Ok(None),
    };
    let printed = tree
        .expressions
        .iter()
        .map(|sql| definitions.expression(sql, place));
    Ok(Some(printed.collect::<Result<Vec<_>>>()?.join(", ")))
}

/// Column 0 is the whole index.
fn index_definition(call: &Call, index: Oid, column: i32, pretty: bool) -> Printed {
    of_relation(call, index, pretty, |definitions, relation| {
        match (relation.as_index(), column) {
            (None, _) => Ok(None),
            (_, 0) => definitions.index(relation).map(Some),
            _ => definitions
                .index_column(relation, position(column).unwrap_or(usize::MAX))
                .map(Some),
        }
    })
}

fn view_definition(call: &Call, view: Oid, pretty: bool) -> Printed {
    of_relation(call, view, pretty, |definitions, view| {
        definitions.view(view)
    })
}
