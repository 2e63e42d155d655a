//! `path`: points joined by segments, and perhaps the last to the first.

use super::{Point, Segment, polygon, segment};
use crate::{Env, Result};

#[derive(Clone, Debug)]
pub struct Path {
    /// Never empty.
    pub points: Vec<Point>,
    pub is_closed: bool,
}

/// The edges of a closed path. The first is the one that closes it.
pub(super) fn ring(points: &[Point]) -> impl Iterator<Item = Segment> {
    let starts = points.last().into_iter().chain(points);
    starts
        .zip(points)
        .map(|(&start, &end)| Segment::new(start, end))
}

impl Path {
    fn edges(&self) -> Vec<Segment> {
        ring(&self.points)
            .skip(usize::from(!self.is_closed))
            .collect()
    }

    pub(crate) fn map(&self, change: impl Fn(Point) -> Result<Point>) -> Result<Path> {
        let points = self
            .points
            .iter()
            .copied()
            .map(change)
            .collect::<Result<_>>()?;
        Ok(Path {
            points,
            is_closed: self.is_closed,
        })
    }

    pub(crate) fn length(&self) -> f64 {
        self.edges()
            .iter()
            .fold(0.0, |sum, edge| sum + edge.length())
    }

    /// By the shoelace formula. None if it is open.
    pub(crate) fn area(&self) -> Option<f64> {
        let mut edges = self.edges();
        edges.rotate_left(usize::from(self.is_closed));
        let twice = edges.iter().fold(0.0, |sum, it| {
            sum + it.start.x * it.end.y - it.start.y * it.end.x
        });
        self.is_closed.then_some(twice.abs() / 2.0)
    }

    /// A closed path holds what it surrounds.
    pub(crate) fn contains(&self, point: Point) -> bool {
        if self.is_closed {
            return polygon::surrounds(&self.points, point);
        }
        self.edges().iter().any(|edge| edge.contains(point))
    }

    pub(crate) fn crosses(&self, other: &Path, env: &dyn Env) -> Result<bool> {
        segment::any_cross(&self.edges(), &other.edges(), env)
    }

    pub(crate) fn distance(&self, other: &Path, env: &dyn Env) -> Result<Option<f64>> {
        segment::least_distance(&self.edges(), &other.edges(), env)
    }

    pub(crate) fn distance_to(&self, point: Point) -> f64 {
        segment::distance_to(&self.edges(), point)
    }
}
