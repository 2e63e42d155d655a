//! Sizes, distances, and the comparisons that go by size.

use crate::builtins;
use crate::geometry::{Segment, fuzzy};

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn area(shape: r#box) -> float8 { shape.area() }
    immutable fn area(path: path) -> float8 { path.area() }
    immutable fn area(circle: circle) -> float8 { circle.area() }
    immutable fn width(shape: r#box) -> float8 { shape.width() }
    immutable fn height(shape: r#box) -> float8 { shape.height() }
    immutable fn radius(circle: circle) -> float8 { circle.radius }
    immutable fn diameter(circle: circle) -> float8 { circle.radius * 2.0 }
    immutable fn slope(a: point, b: point) -> float8 { Segment::new(a, b).slope() }
    immutable fn length | "@-@" | lseg_length(segment: lseg) -> float8 { segment.length() }
    immutable fn length | "@-@" | path_length(path: path) -> float8 { path.length() }
    immutable fn npoints | "#" | path_npoints(path: path) -> int4 { path.points.len() as i32 }
    immutable fn npoints | "#" | poly_npoints(polygon: polygon) -> int4 { polygon.points.len() as i32 }

    immutable fn "<->" | point_distance(a: point, b: point) -> float8 { a.distance(b) }
    immutable fn "<->" | line_distance(a: line, b: line) -> float8 { a.distance(b) }
    immutable fn "<->" | lseg_distance(a: lseg, b: lseg) -> float8 { a.nearest_to_segment(b).distance }
    /// Between their centers.
    immutable fn "<->" | box_distance(a: r#box, b: r#box) -> float8 { a.center().distance(b.center()) }
    immutable fn "<->" | path_distance(a: path, b: path) -> float8 { a.distance(b, call.env) }
    immutable fn "<->" | poly_distance(a: polygon, b: polygon) -> float8 { a.distance(b, call.env) }
    immutable fn "<->" | circle_distance(a: circle, b: circle) -> float8 { a.distance(b) }
    immutable fn "<->" | dist_pl(point: point, line: line) -> float8 { line.nearest_to(point).distance }
    immutable fn "<->" | dist_lp(line: line, point: point) -> float8 { line.nearest_to(point).distance }
    immutable fn "<->" | dist_ps(point: point, segment: lseg) -> float8 { segment.nearest_to(point).distance }
    immutable fn "<->" | dist_sp(segment: lseg, point: point) -> float8 { segment.nearest_to(point).distance }
    immutable fn "<->" | dist_pb(point: point, shape: r#box) -> float8 { shape.nearest_to(point).distance }
    immutable fn "<->" | dist_bp(shape: r#box, point: point) -> float8 { shape.nearest_to(point).distance }
    immutable fn "<->" | dist_ppath(point: point, path: path) -> float8 { path.distance_to(point) }
    immutable fn "<->" | dist_pathp(path: path, point: point) -> float8 { path.distance_to(point) }
    immutable fn "<->" | dist_ppoly(point: point, polygon: polygon) -> float8 { polygon.distance_to(point) }
    immutable fn "<->" | dist_polyp(polygon: polygon, point: point) -> float8 { polygon.distance_to(point) }
    immutable fn "<->" | dist_pc(point: point, circle: circle) -> float8 { circle.gap(point.distance(circle.center)) }
    immutable fn "<->" | dist_cpoint(circle: circle, point: point) -> float8 { circle.gap(point.distance(circle.center)) }
    immutable fn "<->" | dist_sl(segment: lseg, line: line) -> float8 { segment.nearest_to_line(line).distance }
    immutable fn "<->" | dist_ls(line: line, segment: lseg) -> float8 { segment.nearest_to_line(line).distance }
    immutable fn "<->" | dist_sb(segment: lseg, shape: r#box) -> float8 { shape.nearest_to_segment(segment).distance }
    immutable fn "<->" | dist_bs(shape: r#box, segment: lseg) -> float8 { shape.nearest_to_segment(segment).distance }
    immutable fn "<->" | dist_cpoly(circle: circle, shape: polygon) -> float8 { circle.gap(shape.distance_to(circle.center)) }
    immutable fn "<->" | dist_polyc(shape: polygon, circle: circle) -> float8 { circle.gap(shape.distance_to(circle.center)) }

    immutable fn "<" | lseg_lt(a: lseg, b: lseg) -> bool { fuzzy::lt(a.length(), b.length()) }
    immutable fn "<=" | lseg_le(a: lseg, b: lseg) -> bool { fuzzy::le(a.length(), b.length()) }
    immutable fn ">" | lseg_gt(a: lseg, b: lseg) -> bool { fuzzy::gt(a.length(), b.length()) }
    immutable fn ">=" | lseg_ge(a: lseg, b: lseg) -> bool { fuzzy::ge(a.length(), b.length()) }

    immutable fn "=" | box_eq(a: r#box, b: r#box) -> bool { fuzzy::eq(a.area(), b.area()) }
    immutable fn "<" | box_lt(a: r#box, b: r#box) -> bool { fuzzy::lt(a.area(), b.area()) }
    immutable fn "<=" | box_le(a: r#box, b: r#box) -> bool { fuzzy::le(a.area(), b.area()) }
    immutable fn ">" | box_gt(a: r#box, b: r#box) -> bool { fuzzy::gt(a.area(), b.area()) }
    immutable fn ">=" | box_ge(a: r#box, b: r#box) -> bool { fuzzy::ge(a.area(), b.area()) }

    immutable fn "=" | circle_eq(a: circle, b: circle) -> bool { fuzzy::eq(a.area(), b.area()) }
    immutable fn "<>" | circle_ne(a: circle, b: circle) -> bool { fuzzy::ne(a.area(), b.area()) }
    immutable fn "<" | circle_lt(a: circle, b: circle) -> bool { fuzzy::lt(a.area(), b.area()) }
    immutable fn "<=" | circle_le(a: circle, b: circle) -> bool { fuzzy::le(a.area(), b.area()) }
    immutable fn ">" | circle_gt(a: circle, b: circle) -> bool { fuzzy::gt(a.area(), b.area()) }
    immutable fn ">=" | circle_ge(a: circle, b: circle) -> bool { fuzzy::ge(a.area(), b.area()) }

    immutable fn "=" | path_n_eq(a: path, b: path) -> bool { a.points.len() == b.points.len() }
    immutable fn "<" | path_n_lt(a: path, b: path) -> bool { a.points.len() < b.points.len() }
    immutable fn "<=" | path_n_le(a: path, b: path) -> bool { a.points.len() <= b.points.len() }
    immutable fn ">" | path_n_gt(a: path, b: path) -> bool { a.points.len() > b.points.len() }
    immutable fn ">=" | path_n_ge(a: path, b: path) -> bool { a.points.len() >= b.points.len() }
}
