//! Whether shapes are the same, hold each other, meet, or run in some direction.

use crate::builtins;
use crate::geometry::{Segment, fuzzy};

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "~=" | point_eq(a: point, b: point) -> bool { a.is_same(b) }
    immutable fn "<>" | point_ne(a: point, b: point) -> bool { !a.is_same(b) }
    immutable fn "=" | line_eq(a: line, b: line) -> bool { a.is_same(b) }
    immutable fn "=" | lseg_eq(a: lseg, b: lseg) -> bool { a.is_same(b) }
    immutable fn "<>" | lseg_ne(a: lseg, b: lseg) -> bool { !a.is_same(b) }
    immutable fn "~=" | box_same(a: r#box, b: r#box) -> bool { a.diagonal().is_same(b.diagonal()) }
    immutable fn "~=" | poly_same(a: polygon, b: polygon) -> bool { a.is_same(b, call.env) }
    immutable fn "~=" | circle_same(a: circle, b: circle) -> bool { a.is_same(b) }

    immutable fn "@>" | box_contain(outer: r#box, inner: r#box) -> bool { outer.contains(inner) }
    immutable fn "<@" | box_contained(inner: r#box, outer: r#box) -> bool { outer.contains(inner) }
    immutable fn "@>" | poly_contain(outer: polygon, inner: polygon) -> bool { outer.contains(inner, call.env) }
    immutable fn "<@" | poly_contained(inner: polygon, outer: polygon) -> bool { outer.contains(inner, call.env) }
    immutable fn "@>" | circle_contain(outer: circle, inner: circle) -> bool { outer.contains(inner) }
    immutable fn "<@" | circle_contained(inner: circle, outer: circle) -> bool { outer.contains(inner) }
    immutable fn "@>" | box_contain_pt(shape: r#box, point: point) -> bool { shape.contains_point(point) }
    immutable fn "<@" | on_pb(point: point, shape: r#box) -> bool { shape.contains_point(point) }
    immutable fn "@>" | path_contain_pt(path: path, point: point) -> bool { path.contains(point) }
    immutable fn "<@" | on_ppath(point: point, path: path) -> bool { path.contains(point) }
    immutable fn "@>" | poly_contain_pt(polygon: polygon, point: point) -> bool { polygon.contains_point(point) }
    immutable fn "<@" | pt_contained_poly(point: point, polygon: polygon) -> bool { polygon.contains_point(point) }
    immutable fn "@>" | circle_contain_pt(circle: circle, point: point) -> bool { circle.contains_point(point) }
    immutable fn "<@" | pt_contained_circle(point: point, circle: circle) -> bool { circle.contains_point(point) }
    immutable fn "<@" | on_pl(point: point, line: line) -> bool { line.contains(point) }
    immutable fn "<@" | on_ps(point: point, segment: lseg) -> bool { segment.contains(point) }
    immutable fn "<@" | on_sl(segment: lseg, line: line) -> bool { line.contains(segment.start) && line.contains(segment.end) }
    immutable fn "<@" | on_sb(segment: lseg, shape: r#box) -> bool {
        shape.contains_point(segment.start) && shape.contains_point(segment.end)
    }

    immutable fn "&&" | "?#" | box_overlap(a: r#box, b: r#box) -> bool { a.overlaps(b) }
    immutable fn "&&" | poly_overlap(a: polygon, b: polygon) -> bool { a.overlaps(b, call.env) }
    immutable fn "&&" | circle_overlap(a: circle, b: circle) -> bool { a.overlaps(b) }
    immutable fn "?#" | line_intersect(a: line, b: line) -> bool { a.intersection(b).is_some() }
    immutable fn "?#" | lseg_intersect(a: lseg, b: lseg) -> bool { a.intersection(b).is_some() }
    immutable fn "?#" | path_inter(a: path, b: path) -> bool { a.crosses(b, call.env) }
    immutable fn "?#" | inter_sl(segment: lseg, line: line) -> bool { segment.intersection_with_line(line).is_some() }
    immutable fn "?#" | inter_sb(segment: lseg, shape: r#box) -> bool { shape.meets_segment(segment) }
    immutable fn "?#" | inter_lb(line: line, shape: r#box) -> bool { shape.meets_line(line) }

    immutable fn ishorizontal | "?-" | point_horiz(a: point, b: point) -> bool { Segment::new(a, b).is_horizontal() }
    immutable fn ishorizontal | "?-" | line_horizontal(line: line) -> bool { line.is_horizontal() }
    immutable fn ishorizontal | "?-" | lseg_horizontal(segment: lseg) -> bool { segment.is_horizontal() }
    immutable fn isvertical | "?|" | point_vert(a: point, b: point) -> bool { Segment::new(a, b).is_vertical() }
    immutable fn isvertical | "?|" | line_vertical(line: line) -> bool { line.is_vertical() }
    immutable fn isvertical | "?|" | lseg_vertical(segment: lseg) -> bool { segment.is_vertical() }
    immutable fn isparallel | "?||" | line_parallel(a: line, b: line) -> bool { a.intersection(b).is_none() }
    immutable fn isparallel | "?||" | lseg_parallel(a: lseg, b: lseg) -> bool { fuzzy::eq(a.slope(), b.slope()) }
    immutable fn isperp | "?-|" | line_perp(a: line, b: line) -> bool { a.is_perpendicular(b) }
    immutable fn isperp | "?-|" | lseg_perp(a: lseg, b: lseg) -> bool { fuzzy::eq(a.slope(), b.perpendicular_slope()) }
    immutable fn isclosed(path: path) -> bool { path.is_closed }
    immutable fn isopen(path: path) -> bool { !path.is_closed }
}
