//! Text in columns, for a terminal.

use std::{fmt, iter};

use comfy_table::{Row, TableStyle};
use textwrap::core::display_width;
use textwrap::{WordSeparator, WordSplitter, WrapAlgorithm};

/// Spaces between two columns.
const GAP: u16 = 2;

/// Cells are wrapped, and aligned by the width that a terminal gives them. Their control characters are never passed on.
pub struct Table {
    width_max: usize,
    headings: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// No column grows wider than `width_max`.
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>, width_max: usize) -> Table {
        Table {
            width_max,
            headings: wrap_cells(headings, width_max),
            rows: Vec::new(),
        }
    }

    /// Adds a row. It may have fewer cells than there are headings; any beyond them are left out.
    pub fn push(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        let cells = cells.into_iter().take(self.headings.len());
        self.rows.push(wrap_cells(cells, self.width_max));
    }

    /// Adds a row with a label in its first column and `text` in one other, counted from the second.
    pub fn push_in_lane(&mut self, label: &str, lane: usize, text: &str) {
        self.push(
            [label]
                .into_iter()
                .chain(iter::repeat_n("", lane))
                .chain([text]),
        );
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut grid = comfy_table::Table::new();
        grid.load_style(TableStyle::new())
            .set_header(&self.headings);
        // The rule under the headings is a row, because a border would run on through the gaps.
        grid.add_row(Row::new()).add_rows(&self.rows);
        let widths = grid.column_max_content_widths();
        if let Some(rule) = grid.row_mut(0) {
            *rule = widths
                .into_iter()
                .map(|width| "-".repeat(width.into()))
                .into();
        }
        for column in grid.column_iter_mut() {
            column.set_padding((0, GAP));
        }
        writeln!(f, "{}", grid.trim_fmt())
    }
}

/// `text` with spaces after it up to `width`, for lines that are printed before all of them are known.
pub fn padded(text: &str, width: usize) -> String {
    let spaces = width.saturating_sub(display_width(text));
    format!("{text}{:spaces$}", "")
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

fn wrap_cells(cells: impl IntoIterator<Item = impl AsRef<str>>, width_max: usize) -> Vec<String> {
    // Lines break at spaces alone, so that operators and negative numbers stay whole.
    let options = textwrap::Options::new(width_max)
        .word_separator(WordSeparator::AsciiSpace)
        .word_splitter(WordSplitter::NoHyphenation)
        .wrap_algorithm(WrapAlgorithm::FirstFit);
    let wrap = |cell: &str| {
        let lines: Vec<String> = cell.lines().map(printable).collect();
        textwrap::fill(&lines.join("\n"), &options)
    };
    cells.into_iter().map(|cell| wrap(cell.as_ref())).collect()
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

    #[test]
    fn wide_and_combining_characters_keep_the_columns_straight() {
        let mut table = Table::new(["name", "n"], 6);
        table.push(["東京都渋谷", "1"]);
        table.push(["e\u{301}🔒", "2"]);
        let lines = [
            "name    n",
            "------  -",
            "東京都  1",
            "渋谷",
            "e\u{301}🔒     2",
        ];
        assert_eq!(table.to_string().lines().collect::<Vec<_>>(), lines);
        assert_eq!(padded("東京", 6), "東京  ");
    }
}
