//! The operators that test a path, or look for one in an array. Those with a `^` only keep PostgreSQL off its indexes.

use super::label::LabelPattern;
use super::lquery::Lquery;
use super::{labels, members};
use crate::extension::boolean_query::{self, Query};
use crate::{Array, Env, Result, builtins};

/// An `ltxtquery` asks which labels a path has, wherever they stand.
pub(super) fn parse_ltxtquery<'a>(text: &'a str, env: &dyn Env) -> Result<Query<LabelPattern<'a>>> {
    Query::parse(text, |rest| {
        LabelPattern::take(rest, env.letters())?.ok_or_else(boolean_query::syntax_error)
    })
}

/// A path is its own ancestor.
fn is_ancestor(ancestor: &str, path: &str) -> bool {
    let below = path.strip_prefix(ancestor);
    ancestor.is_empty() || below.is_some_and(|below| below.is_empty() || below.starts_with('.'))
}

fn first_ancestor<'a>(paths: &'a Array, of: &str) -> Result<Option<&'a str>> {
    Ok(members(paths)?
        .into_iter()
        .find(|path| is_ancestor(path, of)))
}

fn first_descendant<'a>(paths: &'a Array, of: &str) -> Result<Option<&'a str>> {
    Ok(members(paths)?
        .into_iter()
        .find(|path| is_ancestor(of, path)))
}

/// The first path that matches an `lquery`.
fn first_match<'a>(paths: &[&'a str], pattern: &str, env: &dyn Env) -> Result<Option<&'a str>> {
    let pattern = Lquery::parse(pattern, env.letters())?;
    for path in paths {
        if pattern.matches(&labels(path), env)? {
            return Ok(Some(path));
        }
    }
    Ok(None)
}

fn any_matches(paths: &[&str], patterns: &[&str], env: &dyn Env) -> Result<bool> {
    for pattern in patterns {
        if first_match(paths, pattern, env)?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The first path that satisfies an `ltxtquery`.
fn first_found<'a>(paths: &[&'a str], query: &str, env: &dyn Env) -> Result<Option<&'a str>> {
    let query = parse_ltxtquery(query, env)?;
    let letters = env.letters();
    for path in paths {
        let labels = labels(path);
        let has_label = |pattern: &LabelPattern| {
            env.check_interrupts()?;
            Ok(labels.iter().any(|label| pattern.matches(label, letters)))
        };
        if query.holds(&has_label)? {
            return Ok(Some(path));
        }
    }
    Ok(None)
}

builtins! {
    pub(super) const OPERATORS(call);

    immutable fn "@>" | "^@>" | ltree_isparent(ancestor: ltree, path: ltree) -> bool { is_ancestor(ancestor, path) }
    immutable fn "<@" | "^<@" | ltree_risparent(path: ltree, ancestor: ltree) -> bool { is_ancestor(ancestor, path) }
    immutable fn "@>" | "^@>"(paths: ltree_array, path: ltree) -> bool { first_ancestor(paths, path)?.is_some() }
    immutable fn "<@" | "^<@"(path: ltree, paths: ltree_array) -> bool { first_ancestor(paths, path)?.is_some() }
    immutable fn "<@" | "^<@"(paths: ltree_array, path: ltree) -> bool { first_descendant(paths, path)?.is_some() }
    immutable fn "@>" | "^@>"(path: ltree, paths: ltree_array) -> bool { first_descendant(paths, path)?.is_some() }
    immutable fn "?@>"(paths: ltree_array, path: ltree) -> ltree { first_ancestor(paths, path) }
    immutable fn "?<@"(paths: ltree_array, path: ltree) -> ltree { first_descendant(paths, path) }

    immutable fn "~" | "^~" | ltq_regex(path: ltree, pattern: lquery) -> bool { any_matches(&[path], &[pattern], call.env) }
    immutable fn "~" | "^~" | ltq_rregex(pattern: lquery, path: ltree) -> bool { any_matches(&[path], &[pattern], call.env) }
    immutable fn "~" | "^~"(paths: ltree_array, pattern: lquery) -> bool { any_matches(&members(paths)?, &[pattern], call.env) }
    immutable fn "~" | "^~"(pattern: lquery, paths: ltree_array) -> bool { any_matches(&members(paths)?, &[pattern], call.env) }
    immutable fn "?" | "^?" | lt_q_regex(path: ltree, patterns: lquery_array) -> bool {
        any_matches(&[path], &members(patterns)?, call.env)
    }
    immutable fn "?" | "^?" | lt_q_rregex(patterns: lquery_array, path: ltree) -> bool {
        any_matches(&[path], &members(patterns)?, call.env)
    }
    immutable fn "?" | "^?"(paths: ltree_array, patterns: lquery_array) -> bool {
        any_matches(&members(paths)?, &members(patterns)?, call.env)
    }
    immutable fn "?" | "^?"(patterns: lquery_array, paths: ltree_array) -> bool {
        any_matches(&members(paths)?, &members(patterns)?, call.env)
    }
    immutable fn "?~"(paths: ltree_array, pattern: lquery) -> ltree { first_match(&members(paths)?, pattern, call.env) }

    immutable fn "@" | "^@" | ltxtq_exec(path: ltree, query: ltxtquery) -> bool { first_found(&[path], query, call.env)?.is_some() }
    immutable fn "@" | "^@" | ltxtq_rexec(query: ltxtquery, path: ltree) -> bool { first_found(&[path], query, call.env)?.is_some() }
    immutable fn "@" | "^@"(paths: ltree_array, query: ltxtquery) -> bool { first_found(&members(paths)?, query, call.env)?.is_some() }
    immutable fn "@" | "^@"(query: ltxtquery, paths: ltree_array) -> bool { first_found(&members(paths)?, query, call.env)?.is_some() }
    immutable fn "?@"(paths: ltree_array, query: ltxtquery) -> ltree { first_found(&members(paths)?, query, call.env) }
}
