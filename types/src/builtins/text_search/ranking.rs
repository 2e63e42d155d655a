//! `ts_rank` and `ts_rank_cd`, with and without their optional first and last arguments.

use crate::text_search::TsQuery;
use crate::text_search::rank::{Ranking, Worth};
use crate::text_search::vector::TsVector;
use crate::{Array, Env, Result, builtins};

fn ranking<'a>(
    weights: Option<&Array>,
    vector: &[u8],
    query: &'a TsQuery,
    normalization: i32,
    env: &'a dyn Env,
) -> Result<Ranking<'a>> {
    Ok(Ranking {
        worth: weights.map_or(Ok(Worth::DEFAULT), Worth::of_array)?,
        vector: TsVector::decode(vector)?,
        query,
        normalization,
        env,
    })
}

macro_rules! functions {
    ($($name:ident: $method:ident),*) => {
        builtins! {
            pub(super) const FUNCTIONS(call);
            $(
                immutable fn $name(vector: tsvector, query: tsquery) -> float4 {
                    ranking(None, vector, query, 0, call.env)?.$method()
                }
                immutable fn $name(vector: tsvector, query: tsquery, normalization: int4) -> float4 {
                    ranking(None, vector, query, normalization, call.env)?.$method()
                }
                immutable fn $name(weights: float4_array, vector: tsvector, query: tsquery) -> float4 {
                    ranking(Some(weights), vector, query, 0, call.env)?.$method()
                }
                immutable fn $name(weights: float4_array, vector: tsvector, query: tsquery, normalization: int4) -> float4 {
                    ranking(Some(weights), vector, query, normalization, call.env)?.$method()
                }
            )*
        }
    };
}

functions!(ts_rank: by_frequency, ts_rank_cd: by_cover_density);
