//! Where locks have just been given up. A queue holds the waiters for every key of an index, and only those who want
//! one of these places can have become free.

use smallvec::{SmallVec, smallvec};

use super::{Resource, Span, Target};

/// Past this many on one target, it is cheaper to look at every waiter.
const KEYS_MAX: usize = 8;

type Spans = SmallVec<[Span; 1]>;

#[derive(Default)]
pub(super) struct Vacancies(SmallVec<[(Target, Spans); 2]>);

impl Vacancies {
    pub fn add(&mut self, resource: &Resource) {
        let place = match self
            .0
            .iter()
            .position(|(target, _)| *target == resource.target)
        {
            Some(place) => place,
            None => {
                self.0.push((resource.target, Spans::new()));
                self.0.len() - 1
            }
        };
        let (_, spans) = &mut self.0[place];
        match &resource.span {
            Span::Key(_) if spans.len() < KEYS_MAX => spans.push(resource.span.clone()),
            // An interval goes together with those that it was merged with.
            _ => *spans = smallvec![Span::Whole],
        }
    }

    pub fn into_targets(self) -> impl Iterator<Item = (Target, Spans)> {
        self.0.into_iter()
    }
}
