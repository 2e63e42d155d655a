//! The geometric types: points, lines, segments, boxes, paths, polygons and circles in a plane.
//!
//! As in PostgreSQL, most comparisons of coordinates are [`fuzzy`]. So none of these types has an order or an equality
//! that an index, a sort or a group could use. Formulas take their steps in the order that gives PostgreSQL's last digits.

pub(crate) mod binary;
mod circle;
pub(crate) mod convert;
pub(crate) mod fuzzy;
mod line;
mod path;
mod point;
mod polygon;
mod rectangle;
mod segment;
pub(crate) mod text;

pub use circle::Circle;
pub use line::Line;
pub use path::Path;
pub use point::Point;
pub use polygon::Polygon;
pub use rectangle::Rectangle;
pub use segment::Segment;

use crate::{Result, Type, Value, bail, cast};

#[derive(Clone, Debug)]
pub enum Geometry {
    Point(Point),
    Line(Line),
    Segment(Segment),
    Rectangle(Rectangle),
    Path(Path),
    Polygon(Polygon),
    Circle(Circle),
}

macro_rules! shapes {
    ($($shape:ident = $ty:ident),*) => {
        impl Geometry {
            pub fn ty(&self) -> Type {
                match self {
                    $(Geometry::$shape(_) => Type::$ty,)*
                }
            }
        }

        impl Type {
            pub fn is_geometric(self) -> bool {
                matches!(self, $(Type::$ty)|*)
            }
        }

        $(impl From<$shape> for Value {
            fn from(shape: $shape) -> Value {
                Geometry::$shape(shape).into()
            }
        })*
    };
}

shapes!(
    Point = POINT,
    Line = LINE,
    Segment = LSEG,
    Rectangle = BOX,
    Path = PATH,
    Polygon = POLYGON,
    Circle = CIRCLE
);

/// The type of the parts that subscripts pick, if `ty` has them.
pub fn part_type(ty: Type) -> Option<Type> {
    match ty {
        Type::POINT | Type::LINE => Some(Type::FLOAT8),
        Type::LSEG | Type::BOX => Some(Type::POINT),
        _ => None,
    }
}

impl Geometry {
    /// What the subscripts from 0 on pick.
    pub fn parts(&self) -> Vec<Value> {
        match self {
            Geometry::Point(point) => vec![point.x.into(), point.y.into()],
            Geometry::Line(line) => vec![line.a.into(), line.b.into(), line.c.into()],
            Geometry::Segment(segment) => vec![segment.start.into(), segment.end.into()],
            Geometry::Rectangle(rectangle) => vec![rectangle.high.into(), rectangle.low.into()],
            Geometry::Path(_) | Geometry::Polygon(_) | Geometry::Circle(_) => Vec::new(),
        }
    }

    pub fn with_part(&self, index: i32, part: &Value) -> Result<Geometry> {
        let number = || part.as_f64().ok_or_else(|| cast::unexpected(part));
        let point = || match part.as_geometry() {
            Some(Geometry::Point(point)) => Ok(*point),
            _ => Err(cast::unexpected(part)),
        };
        let mut changed = self.clone();
        match (&mut changed, index) {
            (Geometry::Point(it), 0) => it.x = number()?,
            (Geometry::Point(it), 1) => it.y = number()?,
            (Geometry::Line(it), 0) => *it = Line::new(number()?, it.b, it.c)?,
            (Geometry::Line(it), 1) => *it = Line::new(it.a, number()?, it.c)?,
            (Geometry::Line(it), 2) => it.c = number()?,
            (Geometry::Segment(it), 0) => it.start = point()?,
            (Geometry::Segment(it), 1) => it.end = point()?,
            (Geometry::Rectangle(it), 0) => *it = Rectangle::new(point()?, it.low),
            (Geometry::Rectangle(it), 1) => *it = Rectangle::new(it.high, point()?),
            _ => bail!(ARRAY_SUBSCRIPT_ERROR, "array subscript out of range"),
        }
        Ok(changed)
    }

    pub(crate) fn heap_size(&self) -> usize {
        match self {
            Geometry::Path(Path { points, .. }) | Geometry::Polygon(Polygon { points }) => {
                size_of::<Geometry>() + size_of_val(&points[..])
            }
            _ => size_of::<Geometry>(),
        }
    }
}

/// The point of one shape that is nearest to another shape.
#[derive(Clone, Copy)]
pub(crate) struct Nearest {
    pub point: Point,
    pub distance: f64,
}

impl Nearest {
    fn touching(point: Point) -> Nearest {
        Nearest {
            point,
            distance: 0.0,
        }
    }

    /// Of two that are equally near, the first.
    fn or_nearer(self, other: Nearest) -> Nearest {
        if fuzzy::is_less(other.distance, self.distance) {
            other
        } else {
            self
        }
    }

    /// None if a coordinate that is not a number left the question open.
    pub fn found(self) -> Option<Point> {
        (!self.distance.is_nan()).then_some(self.point)
    }
}
