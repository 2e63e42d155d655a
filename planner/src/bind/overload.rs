//! Choosing among the functions or operators of one name: the steps of "Type Conversion" in PostgreSQL's manual.

use lockpoint_types::{Category, Type, TypeCatalog};

use super::coerce::converts_implicitly;
use super::polymorphic::Bindings;
use crate::catalog::Catalog;

pub(super) enum Choice {
    /// A position among the candidates.
    One(usize),
    None,
    Ambiguous,
}

/// Each candidate is the types that it would take the arguments as. An exact match has been looked for already.
pub(super) fn choose(catalog: &Catalog, candidates: &[&[Type]], actual: &[Type]) -> Choice {
    let mut remaining: Vec<usize> = (0..candidates.len())
        .filter(|it| accepts(catalog, candidates[*it], actual))
        .collect();
    match remaining[..] {
        [] => return Choice::None,
        [only] => return Choice::One(only),
        _ => {}
    }
    let actual: Vec<Type> = actual.iter().map(|ty| catalog.base_type(*ty)).collect();
    let category = |ty| {
        catalog
            .find(ty)
            .map_or(Category::User, |info| info.category)
    };
    let preferred = |ty| catalog.find(ty).is_some_and(|info| info.preferred);
    let count_known = |candidate: usize, counts: &dyn Fn(Type, Type) -> bool| {
        let pairs = candidates[candidate].iter().zip(&actual);
        pairs
            .filter(|(declared, given)| **given != Type::UNKNOWN && counts(**declared, **given))
            .count()
    };
    keep_best(&mut remaining, |it| {
        count_known(it, &|declared, given| declared == given)
    });
    keep_best(&mut remaining, |it| {
        count_known(it, &|declared, given| {
            declared == given || preferred(declared) && category(declared) == category(given)
        })
    });

    // An untyped argument leans to strings, or else to the one category on offer, and then to its preferred type.
    let unknowns = (0..actual.len()).filter(|position| actual[*position] == Type::UNKNOWN);
    let leanings = unknowns.map(|position| {
        let offered = || remaining.iter().map(|it| candidates[*it][position]);
        let first = category(candidates[remaining[0]][position]);
        let chosen = if offered().any(|ty| category(ty) == Category::String) {
            Category::String
        } else {
            offered().all(|ty| category(ty) == first).then_some(first)?
        };
        Some((
            position,
            chosen,
            offered().any(|ty| category(ty) == chosen && preferred(ty)),
        ))
    });
    if let Some(leanings) = leanings.collect::<Option<Vec<_>>>() {
        keep_best(&mut remaining, |it| {
            usize::from(leanings.iter().all(|&(position, chosen, has_preferred)| {
                let declared = candidates[it][position];
                category(declared) == chosen && (!has_preferred || preferred(declared))
            }))
        });
    }

    // Last, if all typed arguments have one type, suppose that the untyped ones have it too.
    let mut known = actual.iter().filter(|ty| **ty != Type::UNKNOWN);
    if remaining.len() > 1
        && let Some(&first) = known.next()
        && known.all(|ty| *ty == first)
    {
        remaining.retain(|it| accepts(catalog, candidates[*it], &vec![first; actual.len()]));
    }
    match remaining[..] {
        [only] => Choice::One(only),
        _ => Choice::Ambiguous,
    }
}

fn accepts(catalog: &Catalog, declared: &[Type], actual: &[Type]) -> bool {
    let converts = |(&declared, &actual): (&Type, &Type)| {
        declared == Type::ANY
            || declared.is_polymorphic()
            || converts_implicitly(catalog, actual, declared)
    };
    declared.iter().zip(actual).all(converts)
        && (!declared.iter().any(|ty| ty.is_polymorphic())
            || Bindings::infer(catalog, declared, actual).is_some())
}

fn keep_best(candidates: &mut Vec<usize>, score: impl Fn(usize) -> usize) {
    let best = candidates.iter().map(|it| score(*it)).max();
    candidates.retain(|it| Some(score(*it)) == best);
}
