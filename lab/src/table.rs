//! Text in columns, for a terminal.

use std::fmt;

const GAP: &str = "  ";

/// Cells are wrapped to their column's width. Control characters in them are never passed on.
pub struct Table {
    width_max: usize,
    /// The heading comes first.
    rows: Vec<Vec<Vec<String>>>,
}

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>, width_max: usize) -> Table {
        let mut table = Table {
            width_max,
            rows: Vec::new(),
        };
        table.push(headings);
        table
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.rows.push(
            cells
                .into_iter()
                .map(|cell| wrap(cell.as_ref(), self.width_max))
                .collect(),
        );
    }

    /// A row with a label in its first column and `text` in one other, counted from the second.
    pub fn push_in_lane(&mut self, label: &str, lane: usize, text: &str) {
        self.push(
            [label]
                .into_iter()
                .chain(std::iter::repeat_n("", lane))
                .chain([text]),
        );
    }
}

/// `text` on one line, with nothing that a terminal would act on.
pub fn printable(text: &str) -> String {
    let words: Vec<&str> = text.split_whitespace().collect();
    words
        .join(" ")
        .chars()
        .map(|character| {
            if character.is_control() {
                '\u{FFFD}'
            } else {
                character
            }
        })
        .collect()
}

fn wrap(text: &str, width_max: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for paragraph in text.lines() {
        let mut line = String::new();
        for word in printable(paragraph).split(' ') {
            for piece in word.chars().collect::<Vec<_>>().chunks(width_max) {
                if !line.is_empty() && line.chars().count() + 1 + piece.len() > width_max {
                    lines.push(std::mem::take(&mut line));
                }
                line.extend((!line.is_empty()).then_some(' ').iter().chain(piece));
            }
        }
        lines.push(line);
    }
    lines
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let lines = self.rows.iter().filter_map(|row| row.get(column)).flatten();
            lines.map(|line| line.chars().count()).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        for (number, row) in self.rows.iter().enumerate() {
            for line in 0..row.iter().map(Vec::len).max().unwrap_or(0) {
                let cell = |(cell, width): (&Vec<String>, &usize)| {
                    format!("{:width$}", cell.get(line).map_or("", |it| it))
                };
                writeln!(
                    f,
                    "{}",
                    row.iter()
                        .zip(&widths)
                        .map(cell)
                        .collect::<Vec<_>>()
                        .join(GAP)
                        .trim_end()
                )?;
            }
            if number == 0 {
                writeln!(
                    f,
                    "{}",
                    widths
                        .iter()
                        .map(|&width| "-".repeat(width))
                        .collect::<Vec<_>>()
                        .join(GAP)
                )?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_wrap_and_lose_their_control_characters() {
        let mut table = Table::new(["#", "T1", "T2"], 6);
        table.push_in_lane("1", 0, "one two \x1b[2J");
        table.push_in_lane("2", 1, "abcdefgh");
        let lines = [
            "#  T1    T2",
            "-  ----  ------",
            "1  one",
            "   two",
            "   \u{FFFD}[2J",
            "2        abcdef",
            "         gh",
        ];
        assert_eq!(table.to_string().lines().collect::<Vec<_>>(), lines);
    }
}
