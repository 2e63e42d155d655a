//! Shapes as text. On input most brackets are optional: `((1,2),(3,4))`, `(1,2),(3,4)` and `1,2,3,4` are one box.

use std::fmt::{self, Write};

use super::{Circle, Geometry, Line, Path, Point, Polygon, Rectangle, Segment};
use crate::io::float;
use crate::string::{eat_char, is_space};
use crate::{Error, Result, SqlState, Type, bail};

pub fn parse(text: &str, ty: Type) -> Result<Geometry> {
    let mut parser = Parser {
        text,
        rest: text,
        ty,
    };
    let shape = match ty {
        Type::POINT => Geometry::Point(parser.point()?),
        Type::LINE => Geometry::Line(parser.line()?),
        Type::LSEG => Geometry::Segment(parser.segment()?),
        Type::BOX => {
            let diagonal = parser.segment()?;
            Geometry::Rectangle(Rectangle::new(diagonal.start, diagonal.end))
        }
        Type::PATH => Geometry::Path(parser.path()?),
        Type::POLYGON => Geometry::Polygon(Polygon {
            points: parser.path()?.points,
        }),
        _ => Geometry::Circle(parser.circle()?),
    };
    if !parser.upcoming().is_empty() {
        return Err(parser.invalid());
    }
    Ok(shape)
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    ty: Type,
}

impl<'a> Parser<'a> {
    fn invalid(&self) -> Error {
        Error::invalid_input(self.ty, self.text)
    }

    fn upcoming(&self) -> &'a str {
        self.rest.trim_start_matches(is_space)
    }

    fn eat(&mut self, expected: char) -> bool {
        self.rest = self.upcoming();
        eat_char(&mut self.rest, expected)
    }

    fn expect(&mut self, expected: char) -> Result<()> {
        if self.eat(expected) {
            Ok(())
        } else {
            Err(self.invalid())
        }
    }

    /// Whether the next parenthesis is followed by another, and so is not a point's own.
    fn sees_two_parentheses(&self) -> bool {
        let inside = self.upcoming().strip_prefix('(');
        inside.is_some_and(|inside| inside.trim_start_matches(is_space).starts_with('('))
    }

    fn number(&mut self) -> Result<f64> {
        let upcoming = self.upcoming();
        let is_part = |character: char| {
            character.is_ascii_alphanumeric() || matches!(character, '.' | '+' | '-')
        };
        self.rest = upcoming.trim_start_matches(is_part);
        let number = &upcoming[..upcoming.len() - self.rest.len()];
        float::parse(number, Type::FLOAT8).map_err(|error| match error.state() {
            SqlState::NUMERIC_VALUE_OUT_OF_RANGE => error,
            _ => self.invalid(),
        })
    }

    fn number_after(&mut self, separator: char) -> Result<f64> {
        self.expect(separator)?;
        self.number()
    }

    fn point(&mut self) -> Result<Point> {
        let is_enclosed = self.eat('(');
        let point = Point {
            x: self.number()?,
            y: self.number_after(',')?,
        };
        if is_enclosed {
            self.expect(')')?;
        }
        Ok(point)
    }

    /// A list of points, which is open if it stands in square brackets.
    fn path(&mut self) -> Result<Path> {
        let is_open = !matches!(self.ty, Type::BOX | Type::POLYGON) && self.eat('[');
        let has_one_parenthesis = self.upcoming().rfind('(') == Some(0);
        let is_enclosed =
            is_open || ((self.sees_two_parentheses() || has_one_parenthesis) && self.eat('('));
        let mut points = vec![self.point()?];
        while self.eat(',') || self.upcoming().starts_with('(') {
            points.push(self.point()?);
        }
        if is_enclosed {
            self.expect(if is_open { ']' } else { ')' })?;
        }
        Ok(Path {
            points,
            is_closed: !is_open,
        })
    }

    fn segment(&mut self) -> Result<Segment> {
        match self.path()?.points[..] {
            [start, end] => Ok(Segment::new(start, end)),
            _ => Err(self.invalid()),
        }
    }

    fn line(&mut self) -> Result<Line> {
        if self.eat('{') {
            let line = Line::new(
                self.number()?,
                self.number_after(',')?,
                self.number_after(',')?,
            )?;
            return self.expect('}').map(|()| line);
        }
        let segment = self.segment()?;
        if segment.start.is_same(segment.end) {
            bail!(
                INVALID_TEXT_REPRESENTATION,
                "invalid line specification: must be two distinct points"
            );
        }
        Ok(segment.line())
    }

    fn circle(&mut self) -> Result<Circle> {
        let is_enclosed = self.eat('<') || (self.sees_two_parentheses() && self.eat('('));
        let center = self.point()?;
        self.eat(',');
        let radius = self.number()?;
        if radius < 0.0 || (is_enclosed && !self.eat('>') && !self.eat(')')) {
            return Err(self.invalid());
        }
        Ok(Circle { center, radius })
    }
}

pub fn write(shape: &Geometry, extra_digits: i8, out: &mut dyn Write) -> fmt::Result {
    let mut printer = Printer { extra_digits, out };
    match shape {
        Geometry::Point(point) => printer.points("", &[*point], ""),
        Geometry::Line(line) => printer.numbers("{", &[line.a, line.b, line.c], "}"),
        Geometry::Segment(segment) => printer.points("[", &[segment.start, segment.end], "]"),
        Geometry::Rectangle(rectangle) => printer.points("", &[rectangle.high, rectangle.low], ""),
        Geometry::Path(Path {
            points,
            is_closed: false,
        }) => printer.points("[", points, "]"),
        Geometry::Path(Path { points, .. }) | Geometry::Polygon(Polygon { points }) => {
            printer.points("(", points, ")")
        }
        Geometry::Circle(circle) => {
            printer.points("<", &[circle.center], ",")?;
            printer.numbers("", &[circle.radius], ">")
        }
    }
}

struct Printer<'a> {
    extra_digits: i8,
    out: &'a mut dyn Write,
}

impl Printer<'_> {
    fn numbers(&mut self, open: &str, numbers: &[f64], close: &str) -> fmt::Result {
        for (index, &number) in numbers.iter().enumerate() {
            self.out.write_str(if index == 0 { open } else { "," })?;
            float::write(number, self.extra_digits, self.out)?;
        }
        self.out.write_str(close)
    }

    fn points(&mut self, open: &str, points: &[Point], close: &str) -> fmt::Result {
        for (index, point) in points.iter().enumerate() {
            self.out.write_str(if index == 0 { open } else { "," })?;
            self.numbers("(", &[point.x, point.y], ")")?;
        }
        self.out.write_str(close)
    }
}
