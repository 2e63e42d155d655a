//! Making shapes: from their parts, from other shapes, and by moving, scaling and turning.

use crate::builtins::float::{divide, multiply};
use crate::geometry::{Circle, Path, Point, Rectangle, Segment, convert};
use crate::{bail, builtins, check_size};

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn point(x: float8, y: float8) -> point { Point { x, y } }
    immutable fn lseg(start: point, end: point) -> lseg { Segment::new(start, end) }
    immutable fn "box"(one: point, other: point) -> r#box { Rectangle::new(one, other) }
    immutable fn bound_box(a: r#box, b: r#box) -> r#box { a.union(b) }
    immutable fn circle(center: point, radius: float8) -> circle { Circle { center, radius } }
    immutable fn polygon(vertices: int4, circle: circle) -> polygon { circle.inscribed_polygon(vertices) }
    immutable fn line(one: point, other: point) -> line {
        if one.is_same(other) {
            bail!(INVALID_PARAMETER_VALUE, "invalid line specification: must be two distinct points");
        }
        Segment::new(one, other).line()
    }
    immutable fn pclose(path: path) -> path { Path { is_closed: true, ..path.clone() } }
    immutable fn popen(path: path) -> path { Path { is_closed: false, ..path.clone() } }

    immutable fn point | "@@" | lseg_center(segment: lseg) -> point { segment.center() }
    immutable fn point | "@@" | center | box_center(shape: r#box) -> point { shape.center() }
    immutable fn point | "@@" | poly_center(polygon: polygon) -> point { polygon.center() }
    immutable fn point | "@@" | center | circle_center(circle: circle) -> point { circle.center }
    immutable fn lseg | diagonal(shape: r#box) -> lseg { shape.diagonal() }
    immutable fn "box"(_shape: point) -> r#box { convert::to_box(&call.args[0], call.env) }
    immutable fn "box"(_shape: polygon) -> r#box { convert::to_box(&call.args[0], call.env) }
    immutable fn "box"(_shape: circle) -> r#box { convert::to_box(&call.args[0], call.env) }
    immutable fn path(_shape: polygon) -> path { convert::to_path(&call.args[0], call.env) }
    immutable fn polygon(_shape: path) -> polygon { convert::to_polygon(&call.args[0], call.env) }
    immutable fn polygon(_shape: r#box) -> polygon { convert::to_polygon(&call.args[0], call.env) }
    immutable fn polygon(_shape: circle) -> polygon { convert::to_polygon(&call.args[0], call.env) }
    immutable fn circle(_shape: r#box) -> circle { convert::to_circle(&call.args[0], call.env) }
    immutable fn circle(_shape: polygon) -> circle { convert::to_circle(&call.args[0], call.env) }

    immutable fn "+" | point_add(point: point, by: point) -> point { point.plus(by) }
    immutable fn "-" | point_sub(point: point, by: point) -> point { point.minus(by) }
    immutable fn "*" | point_mul(point: point, by: point) -> point { point.times(by) }
    immutable fn "/" | point_div(point: point, by: point) -> point { point.over(by) }
    immutable fn "+" | box_add(shape: r#box, by: point) -> r#box { shape.map(|it| it.plus(by)) }
    immutable fn "-" | box_sub(shape: r#box, by: point) -> r#box { shape.map(|it| it.minus(by)) }
    immutable fn "*" | box_mul(shape: r#box, by: point) -> r#box { shape.map(|it| it.times(by)) }
    immutable fn "/" | box_div(shape: r#box, by: point) -> r#box { shape.map(|it| it.over(by)) }
    immutable fn "+" | path_add_pt(path: path, by: point) -> path { path.map(|it| it.plus(by)) }
    immutable fn "-" | path_sub_pt(path: path, by: point) -> path { path.map(|it| it.minus(by)) }
    immutable fn "*" | path_mul_pt(path: path, by: point) -> path { path.map(|it| it.times(by)) }
    immutable fn "/" | path_div_pt(path: path, by: point) -> path { path.map(|it| it.over(by)) }
    immutable fn "+" | circle_add_pt(circle: circle, by: point) -> circle {
        Circle { center: circle.center.plus(by)?, ..circle }
    }
    immutable fn "-" | circle_sub_pt(circle: circle, by: point) -> circle {
        Circle { center: circle.center.minus(by)?, ..circle }
    }
    immutable fn "*" | circle_mul_pt(circle: circle, by: point) -> circle {
        Circle { center: circle.center.times(by)?, radius: multiply(circle.radius, by.magnitude())? }
    }
    immutable fn "/" | circle_div_pt(circle: circle, by: point) -> circle {
        Circle { center: circle.center.over(by)?, radius: divide(circle.radius, by.magnitude())? }
    }

    /// Only open paths can be joined.
    immutable fn "+" | path_add(first: path, second: path) -> path {
        check_size((first.points.len() + second.points.len()) * size_of::<Point>())?;
        let are_open = !first.is_closed && !second.is_closed;
        are_open.then(|| Path { points: [&first.points[..], &second.points].concat(), is_closed: false })
    }

    immutable fn "#" | line_interpt(a: line, b: line) -> point { a.intersection(b) }
    immutable fn "#" | lseg_interpt(a: lseg, b: lseg) -> point { a.intersection(b) }
    immutable fn "#" | box_intersect(a: r#box, b: r#box) -> r#box { a.intersection(b) }

    /// The point of the second shape that is nearest to the first. Parallels have none.
    immutable fn "##" | close_pl(point: point, line: line) -> point { line.nearest_to(point).found() }
    immutable fn "##" | close_ps(point: point, segment: lseg) -> point { segment.nearest_to(point).found() }
    immutable fn "##" | close_pb(point: point, shape: r#box) -> point { shape.nearest_to(point).found() }
    immutable fn "##" | close_sb(segment: lseg, shape: r#box) -> point { shape.nearest_to_segment(segment).found() }
    immutable fn "##" | close_lseg(a: lseg, b: lseg) -> point {
        b.nearest_to_segment(a).found().filter(|_| a.slope() != b.slope())
    }
    immutable fn "##" | close_ls(line: line, segment: lseg) -> point {
        segment.nearest_to_line(line).found().filter(|_| line.slope() != segment.slope())
    }
}
