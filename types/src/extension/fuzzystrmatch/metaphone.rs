//! Lawrence Philips's Metaphone. `0` stands for "th" and `X` for "sh".

use super::word::Word;

const VOWEL: &str = "A|E|I|O|U";
const SOFTENING: &str = "E|I|Y";

pub(super) fn encode(text: &str, length: usize) -> String {
    let mut word = Word::new(text.trim_start_matches(|first: char| !first.is_ascii_alphabetic()));
    let mut code = String::new();
    while word.remaining() > 0 {
        let (sound, letters) = initial_sound(&word).unwrap_or_else(|| sound(&word));
        code.push_str(sound);
        word.position += letters;
    }
    code.truncate(length);
    code
}

/// Only the start of a word keeps its vowel, and some pairs have a silent letter there.
fn initial_sound(word: &Word) -> Option<(&'static str, usize)> {
    Some(match word.at(0) {
        _ if word.position > 0 => return None,
        b'A' if word.has(1, "E") => ("E", 2),
        b'G' | b'K' | b'P' if word.has(1, "N") => ("N", 2),
        b'W' if word.has(1, "R") => ("R", 2),
        b'W' if word.has(1, "H") => ("H", 2),
        b'W' if word.has(1, VOWEL) => ("W", 2),
        b'X' => ("S", 1),
        _ => (VOWEL.split('|').find(|vowel| word.has(0, vowel))?, 1),
    })
}

/// The sound at the position, and how many letters spell it.
fn sound(word: &Word) -> (&'static str, usize) {
    const SILENT: (&str, usize) = ("", 1);
    match word.at(0) {
        letter if letter == word.at(-1) && letter != b'C' => SILENT,
        b'B' if word.has(-1, "M") => SILENT,
        b'B' => ("B", 1),
        b'C' if word.has(1, "IA") => ("X", 2),
        b'C' if word.has(1, SOFTENING) => (if word.has(-1, "S") { "" } else { "S" }, 2),
        b'C' if word.has(1, "HR") || word.has(-1, "SCH") => ("K", 2),
        b'C' if word.has(1, "H") => ("X", 2),
        b'D' if word.has(1, "G") && word.has(2, SOFTENING) => ("J", 2),
        b'G' if word.has(1, "H") && (word.has(-3, "B|D|H") || word.has(-4, "H")) => SILENT,
        b'G' if word.has(1, "H") => ("F", 2),
        b'G' if word.has(1, "N") && (!word.at(2).is_ascii_alphabetic() || word.has(2, "ED")) => {
            SILENT
        }
        b'G' if word.has(1, SOFTENING) => ("J", 1),
        b'H' if word.has(1, VOWEL) && !word.has(-1, "C|G|P|S|T") => ("H", 1),
        b'K' if word.has(-1, "C") => SILENT,
        b'C' | b'G' | b'K' | b'Q' => ("K", 1),
        b'P' if word.has(1, "H") => ("F", 1),
        b'P' => ("P", 1),
        b'S' | b'T' if word.has(1, "IO|IA") => ("X", 1),
        b'S' if word.has(1, "H") => ("X", 2),
        b'S' if word.has(1, "CHW") => ("X", 3),
        b'S' | b'Z' => ("S", 1),
        b'T' if word.has(1, "H") => ("0", 2),
        b'T' if word.has(1, "CH") => SILENT,
        b'D' | b'T' => ("T", 1),
        b'F' | b'V' => ("F", 1),
        b'W' if word.has(1, VOWEL) => ("W", 1),
        b'X' => ("KS", 1),
        b'Y' if word.has(1, VOWEL) => ("Y", 1),
        b'J' => ("J", 1),
        b'L' => ("L", 1),
        b'M' => ("M", 1),
        b'N' => ("N", 1),
        b'R' => ("R", 1),
        _ => SILENT,
    }
}
