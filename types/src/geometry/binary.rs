//! Shapes in the protocol's binary form, which rows on disk hold too: their numbers, as big-endian doubles. A path
//! begins with whether it is closed, and a path or a polygon with the count of its points.

use super::{Circle, Geometry, Line, Path, Point, Polygon, Rectangle, Segment};
use crate::{Result, Type, bail, error};

pub fn to_bytes(shape: &Geometry) -> Vec<u8> {
    let mut out = Vec::new();
    match shape {
        Geometry::Point(point) => put_points(&[*point], &mut out),
        Geometry::Line(line) => put_numbers(&[line.a, line.b, line.c], &mut out),
        Geometry::Segment(segment) => put_points(&[segment.start, segment.end], &mut out),
        Geometry::Rectangle(rectangle) => put_points(&[rectangle.high, rectangle.low], &mut out),
        Geometry::Path(path) => {
            out.push(path.is_closed.into());
            put_list(&path.points, &mut out);
        }
        Geometry::Polygon(polygon) => put_list(&polygon.points, &mut out),
        Geometry::Circle(Circle { center, radius }) => {
            put_numbers(&[center.x, center.y, *radius], &mut out)
        }
    }
    out
}

fn put_numbers(numbers: &[f64], out: &mut Vec<u8>) {
    out.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
}

fn put_points(points: &[Point], out: &mut Vec<u8>) {
    for point in points {
        put_numbers(&[point.x, point.y], out);
    }
}

fn put_list(points: &[Point], out: &mut Vec<u8>) {
    out.extend((points.len() as u32).to_be_bytes());
    put_points(points, out);
}

/// Takes a shape from the front of `input`, as it was written.
pub fn read(input: &mut &[u8], ty: Type) -> Result<Geometry> {
    Ok(match ty {
        Type::POINT => Geometry::Point(point(input)?),
        Type::LINE => Geometry::Line(Line {
            a: number(input)?,
            b: number(input)?,
            c: number(input)?,
        }),
        Type::LSEG => Geometry::Segment(Segment::new(point(input)?, point(input)?)),
        Type::BOX => Geometry::Rectangle(Rectangle {
            high: point(input)?,
            low: point(input)?,
        }),
        Type::PATH => Geometry::Path(Path {
            is_closed: take(input)? != [0],
            points: list(input)?,
        }),
        Type::POLYGON => Geometry::Polygon(Polygon {
            points: list(input)?,
        }),
        _ => Geometry::Circle(Circle {
            center: point(input)?,
            radius: number(input)?,
        }),
    })
}

/// As [`read`], from a client, who may not keep to the shapes' rules.
pub fn receive(input: &mut &[u8], ty: Type) -> Result<Geometry> {
    match read(input, ty)? {
        Geometry::Rectangle(Rectangle { high, low }) => {
            Ok(Geometry::Rectangle(Rectangle::new(high, low)))
        }
        Geometry::Line(line) if line.is_horizontal() && line.is_vertical() => {
            bail!(
                INVALID_BINARY_REPRESENTATION,
                "invalid line specification: A and B cannot both be zero"
            )
        }
        Geometry::Circle(circle) if circle.radius < 0.0 => {
            bail!(
                INVALID_BINARY_REPRESENTATION,
                "invalid radius in external \"circle\" value"
            )
        }
        shape => Ok(shape),
    }
}

fn take<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    let (bytes, rest) = input
        .split_first_chunk()
        .ok_or_else(|| error!(PROTOCOL_VIOLATION, "insufficient data left in message"))?;
    *input = rest;
    Ok(*bytes)
}

fn number(input: &mut &[u8]) -> Result<f64> {
    take(input).map(f64::from_be_bytes)
}

fn point(input: &mut &[u8]) -> Result<Point> {
    Ok(Point {
        x: number(input)?,
        y: number(input)?,
    })
}

fn list(input: &mut &[u8]) -> Result<Vec<Point>> {
    let count = i32::from_be_bytes(take(input)?);
    if count <= 0 {
        bail!(
            INVALID_BINARY_REPRESENTATION,
            "invalid number of points in external value"
        );
    }
    (0..count).map(|_| point(input)).collect()
}
