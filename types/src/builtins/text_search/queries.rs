//! Building, combining and matching a `tsquery`.

use std::collections::HashSet;

use crate::text_search::matching::matches;
use crate::text_search::query::{Operator, TsQuery, parse};
use crate::text_search::vector::TsVector;
use crate::text_search::{Analyzer, Joint};
use crate::{Result, builtins};

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn to_tsquery(config: regconfig, query: text) -> tsquery {
        parse::standard(query, Some(&Analyzer::new(config, call.env)?), call.env)
    }
    stable fn to_tsquery(query: text) -> tsquery { parse::standard(query, Some(&Analyzer::by_default(call.env)?), call.env) }
    immutable fn plainto_tsquery(config: regconfig, query: text) -> tsquery {
        parse::plain(query, Operator::And, &Analyzer::new(config, call.env)?)
    }
    stable fn plainto_tsquery(query: text) -> tsquery { parse::plain(query, Operator::And, &Analyzer::by_default(call.env)?) }
    immutable fn phraseto_tsquery(config: regconfig, query: text) -> tsquery {
        parse::plain(query, Operator::FOLLOWED_BY, &Analyzer::new(config, call.env)?)
    }
    stable fn phraseto_tsquery(query: text) -> tsquery {
        parse::plain(query, Operator::FOLLOWED_BY, &Analyzer::by_default(call.env)?)
    }
    immutable fn websearch_to_tsquery(config: regconfig, query: text) -> tsquery {
        parse::web_search(query, &Analyzer::new(config, call.env)?)
    }
    stable fn websearch_to_tsquery(query: text) -> tsquery { parse::web_search(query, &Analyzer::by_default(call.env)?) }

    immutable fn tsquery_and | "&&"(left: tsquery, right: tsquery) -> tsquery { join(left, Operator::And, right) }
    immutable fn tsquery_or | "||"(left: tsquery, right: tsquery) -> tsquery { join(left, Operator::Or, right) }
    immutable fn tsquery_phrase | "<->"(left: tsquery, right: tsquery) -> tsquery { join(left, Operator::FOLLOWED_BY, right) }
    immutable fn tsquery_phrase(left: tsquery, right: tsquery, distance: int4) -> tsquery {
        join(left, Operator::phrase(distance.into())?, right)
    }
    immutable fn tsquery_not | "!!"(query: tsquery) -> tsquery { query.clone().negate().checked() }
    immutable fn ts_rewrite(query: tsquery, target: tsquery, substitute: tsquery) -> tsquery {
        query.rewrite(target, substitute, call.env)
    }

    immutable fn tsq_mcontains | "@>"(whole: tsquery, part: tsquery) -> bool { has_lexemes_of(whole, part) }
    immutable fn tsq_mcontained | "<@"(part: tsquery, whole: tsquery) -> bool { has_lexemes_of(whole, part) }
    immutable fn tsquery_cmp(left: tsquery, right: tsquery) -> int4 { left.sort_key().cmp(&right.sort_key()) as i32 }
    immutable fn numnode(query: tsquery) -> int4 { query.node_count() as i32 }
    immutable fn querytree(query: tsquery) -> text {
        let indexable = query.indexable()?;
        if indexable.is_empty() && !query.is_empty() { "T".to_owned() } else { indexable.text()? }
    }

    immutable fn ts_match_vq | "@@" | "@@@"(vector: tsvector, query: tsquery) -> bool {
        matches(&TsVector::decode(vector)?, query, call.env)
    }
    immutable fn ts_match_qv | "@@" | "@@@"(query: tsquery, vector: tsvector) -> bool {
        matches(&TsVector::decode(vector)?, query, call.env)
    }
    stable fn ts_match_tq | "@@"(document: text, query: tsquery) -> bool {
        matches(&Analyzer::by_default(call.env)?.vector(&[document], Joint::Nothing)?, query, call.env)
    }
    stable fn ts_match_tt | "@@"(document: text, query: text) -> bool {
        let analyzer = Analyzer::by_default(call.env)?;
        let query = parse::plain(query, Operator::And, &analyzer)?;
        matches(&analyzer.vector(&[document], Joint::Nothing)?, &query, call.env)
    }
}

fn join(left: &TsQuery, operator: Operator, right: &TsQuery) -> Result<TsQuery> {
    left.clone().join(operator, right.clone())?.checked()
}

fn has_lexemes_of(whole: &TsQuery, part: &TsQuery) -> bool {
    let lexemes: HashSet<_> = whole.terms().map(|term| &term.lexeme).collect();
    part.terms().all(|term| lexemes.contains(&term.lexeme))
}
