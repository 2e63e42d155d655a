//! Whether one shape is to the left of another, to its right, below or above it. An operator with `&` asks only that
//! it reach no further the other way. Polygons alone are compared exactly.

use crate::builtins;
use crate::geometry::fuzzy::{ge, gt, le, lt};

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "<<" | point_left(a: point, b: point) -> bool { lt(a.x, b.x) }
    immutable fn ">>" | point_right(a: point, b: point) -> bool { gt(a.x, b.x) }
    immutable fn "<<|" | "<^" | point_below(a: point, b: point) -> bool { lt(a.y, b.y) }
    immutable fn "|>>" | ">^" | point_above(a: point, b: point) -> bool { gt(a.y, b.y) }

    immutable fn "<<" | box_left(a: r#box, b: r#box) -> bool { lt(a.high.x, b.low.x) }
    immutable fn ">>" | box_right(a: r#box, b: r#box) -> bool { gt(a.low.x, b.high.x) }
    immutable fn "<<|" | box_below(a: r#box, b: r#box) -> bool { lt(a.high.y, b.low.y) }
    immutable fn "|>>" | box_above(a: r#box, b: r#box) -> bool { gt(a.low.y, b.high.y) }
    immutable fn "<^" | box_below_eq(a: r#box, b: r#box) -> bool { le(a.high.y, b.low.y) }
    immutable fn ">^" | box_above_eq(a: r#box, b: r#box) -> bool { ge(a.low.y, b.high.y) }
    immutable fn "&<" | box_overleft(a: r#box, b: r#box) -> bool { le(a.high.x, b.high.x) }
    immutable fn "&>" | box_overright(a: r#box, b: r#box) -> bool { ge(a.low.x, b.low.x) }
    immutable fn "&<|" | box_overbelow(a: r#box, b: r#box) -> bool { le(a.high.y, b.high.y) }
    immutable fn "|&>" | box_overabove(a: r#box, b: r#box) -> bool { ge(a.low.y, b.low.y) }

    immutable fn "<<" | poly_left(a: polygon, b: polygon) -> bool { a.bounds().high.x < b.bounds().low.x }
    immutable fn ">>" | poly_right(a: polygon, b: polygon) -> bool { a.bounds().low.x > b.bounds().high.x }
    immutable fn "<<|" | poly_below(a: polygon, b: polygon) -> bool { a.bounds().high.y < b.bounds().low.y }
    immutable fn "|>>" | poly_above(a: polygon, b: polygon) -> bool { a.bounds().low.y > b.bounds().high.y }
    immutable fn "&<" | poly_overleft(a: polygon, b: polygon) -> bool { a.bounds().high.x <= b.bounds().high.x }
    immutable fn "&>" | poly_overright(a: polygon, b: polygon) -> bool { a.bounds().low.x >= b.bounds().low.x }
    immutable fn "&<|" | poly_overbelow(a: polygon, b: polygon) -> bool { a.bounds().high.y <= b.bounds().high.y }
    immutable fn "|&>" | poly_overabove(a: polygon, b: polygon) -> bool { a.bounds().low.y >= b.bounds().low.y }

    immutable fn "<<" | circle_left(a: circle, b: circle) -> bool { lt(a.bounds().high.x, b.bounds().low.x) }
    immutable fn ">>" | circle_right(a: circle, b: circle) -> bool { gt(a.bounds().low.x, b.bounds().high.x) }
    immutable fn "<<|" | circle_below(a: circle, b: circle) -> bool { lt(a.bounds().high.y, b.bounds().low.y) }
    immutable fn "|>>" | circle_above(a: circle, b: circle) -> bool { gt(a.bounds().low.y, b.bounds().high.y) }
    immutable fn "&<" | circle_overleft(a: circle, b: circle) -> bool { le(a.bounds().high.x, b.bounds().high.x) }
    immutable fn "&>" | circle_overright(a: circle, b: circle) -> bool { ge(a.bounds().low.x, b.bounds().low.x) }
    immutable fn "&<|" | circle_overbelow(a: circle, b: circle) -> bool { le(a.bounds().high.y, b.bounds().high.y) }
    immutable fn "|&>" | circle_overabove(a: circle, b: circle) -> bool { ge(a.bounds().low.y, b.bounds().low.y) }
}
