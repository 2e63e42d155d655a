//! Lawrence Philips's Double Metaphone: two codes, for names that may be said the English way or their own.
//!
//! Each letter has a list of rules, of which the first that fits applies.

use super::word::Word;
use crate::{Env, Result};

const CODE_LENGTH: usize = 4;
const VOWEL: &str = "A|E|I|O|U|Y";
const GERMANIC_START: &str = "VAN |VON |SCH";

#[derive(Default)]
pub(super) struct Codes {
    pub primary: String,
    pub alternate: String,
}

/// What some letters add to each code.
struct Sound {
    primary: &'static str,
    alternate: &'static str,
    letters: usize,
}

fn either(primary: &'static str, alternate: &'static str, letters: usize) -> Sound {
    Sound {
        primary,
        alternate,
        letters,
    }
}

fn both(sound: &'static str, letters: usize) -> Sound {
    either(sound, sound, letters)
}

/// Two letters if the next is one of `followers`, and else one.
fn span(word: &Word, followers: &str) -> usize {
    1 + usize::from(word.has(1, followers))
}

pub(super) fn encode(text: &str, env: &dyn Env) -> Result<Codes> {
    let mut word = Word::new(text);
    let is_slavo_germanic = {
        let capitals = text.to_ascii_uppercase();
        capitals.contains(['W', 'K']) || capitals.contains("CZ")
    };
    if word.has(0, "GN|KN|PN|WR|PS") {
        word.position = 1;
    }
    let mut codes = Codes::default();
    while word.remaining() > 0 && codes.primary.len().min(codes.alternate.len()) < CODE_LENGTH {
        env.check_interrupts()?;
        let sound = sound(&word, is_slavo_germanic);
        codes.primary.push_str(sound.primary);
        codes.alternate.push_str(sound.alternate);
        word.position += sound.letters;
    }
    codes.primary.truncate(CODE_LENGTH);
    codes.alternate.truncate(CODE_LENGTH);
    Ok(codes)
}

fn sound(word: &Word, is_slavo_germanic: bool) -> Sound {
    let is_first = word.position == 0;
    let is_last = word.remaining() == 1;
    match word.at(0) {
        _ if is_first && word.has(0, VOWEL) => both("A", 1),
        b'B' => both("P", span(word, "B")),
        b'C' if word.has(1, "H") => sound_of_ch(word),
        b'C' => sound_of_c(word),
        b'D' if word.has(1, "GI|GE|GY") => both("J", 3),
        b'D' if word.has(1, "G") => both("TK", 2),
        b'D' => both("T", span(word, "T|D")),
        b'F' => both("F", span(word, "F")),
        b'G' if word.has(1, "H") => sound_of_gh(word),
        b'G' => sound_of_g(word, is_slavo_germanic),
        b'H' if (is_first || word.has(-1, VOWEL)) && word.has(1, VOWEL) => both("H", 2),
        b'J' => sound_of_j(word, is_slavo_germanic),
        b'K' => both("K", span(word, "K")),
        b'L' if is_spanish_ll(word) => either("L", "", 2),
        b'L' => both("L", span(word, "L")),
        b'M' if word.has(-1, "UMB") && (word.remaining() == 2 || word.has(2, "ER")) => both("M", 2),
        b'M' => both("M", span(word, "M")),
        b'N' => both("N", span(word, "N")),
        b'P' if word.has(1, "H") => both("F", 2),
        b'P' => both("P", span(word, "P|B")),
        b'Q' => both("K", span(word, "Q")),
        // French, as in "Rogier".
        b'R' if is_last && !is_slavo_germanic && word.has(-2, "IE") && !word.has(-4, "ME|MA") => {
            either("", "R", 1)
        }
        b'R' => both("R", span(word, "R")),
        b'S' => sound_of_s(word, is_slavo_germanic),
        b'T' if word.has(1, "ION|IA|CH") => both("X", 3),
        b'T' if word.has(1, "H|TH")
            && (word.has(2, "OM|AM") || word.starts_with(GERMANIC_START)) =>
        {
            both("T", 2)
        }
        b'T' if word.has(1, "H|TH") => either("0", "T", 2),
        b'T' => both("T", span(word, "T|D")),
        b'V' => both("F", span(word, "V")),
        b'W' => sound_of_w(word),
        b'X' if is_first => both("S", 1),
        b'X' if is_last && word.has(-2, "AU|OU") => both("", 1),
        b'X' => both("KS", span(word, "C|X")),
        b'Z' if word.has(1, "H") => both("J", 2),
        b'Z' if word.has(1, "ZO|ZI|ZA")
            || (is_slavo_germanic && !is_first && !word.has(-1, "T")) =>
        {
            either("S", "TS", span(word, "Z"))
        }
        b'Z' => both("S", span(word, "Z")),
        // Ç and Ñ in Latin-1, which PostgreSQL looks for whatever the encoding.
        0xC7 => both("S", 1),
        0xD1 => both("N", 1),
        _ => both("", 1),
    }
}

/// As in "Cabrillo" and "Gallegos".
fn is_spanish_ll(word: &Word) -> bool {
    (word.remaining() == 3 && word.has(-1, "ILLO|ILLA|ALLE"))
        || (word.ends_with("AS|OS|A|O") && word.has(-1, "ALLE"))
}

fn sound_of_ch(word: &Word) -> Sound {
    let is_first = word.position == 0;
    let is_germanic_ach = word.position > 1
        && !word.has(-2, VOWEL)
        && word.has(-1, "A")
        && (!word.has(2, "I|E") || word.has(-2, "BACHER|MACHER"));
    let is_greek_start =
        is_first && word.has(1, "HARAC|HARIS|HOR|HYM|HIA|HEM") && !word.has(0, "CHORE");
    let is_hard = word.starts_with(GERMANIC_START)
        || word.has(-2, "ORCHES|ARCHIT|ORCHID")
        || word.has(2, "T|S")
        || ((is_first || word.has(-1, "A|O|U|E")) && word.has(2, "L|R|N|M|B|H|F|V|W| "));
    if is_germanic_ach || word.has(2, "IA") {
        both("K", 2)
    } else if !is_first && word.has(2, "AE") {
        either("K", "X", 2)
    } else if is_greek_start || is_hard || word.starts_with("MC") {
        both("K", 2)
    } else if is_first {
        both("X", 2)
    } else {
        either("X", "K", 2)
    }
}

fn sound_of_c(word: &Word) -> Sound {
    match word.at(1) {
        b'A' if word.position == 0 && word.has(0, "CAESAR") => both("S", 2),
        b'Z' if !word.has(-2, "WI") => either("S", "X", 2),
        b'C' if word.has(2, "IA") => both("X", 3),
        b'C' if word.position != 1 || !word.has(-1, "M") => {
            if !word.has(2, "I|E|H") || word.has(2, "HU") {
                both("K", 2)
            } else if (word.position == 1 && word.has(-1, "A")) || word.has(-1, "UCCEE|UCCES") {
                both("KS", 3)
            } else {
                both("X", 3)
            }
        }
        b'K' | b'G' | b'Q' => both("K", 2),
        b'I' if word.has(2, "O|E|A") => either("S", "X", 2),
        b'I' | b'E' | b'Y' => both("S", 2),
        b' ' if word.has(2, "C|Q|G") => both("K", 3),
        b'C' if !word.has(2, "E|I") => both("K", 2),
        _ => both("K", 1),
    }
}

fn sound_of_gh(word: &Word) -> Sound {
    let sound = match word.position {
        0 if word.has(2, "I") => "J",
        _ if !word.has(-1, VOWEL) => "K",
        // As in "Hugh", "bough" and "Broughton".
        _ if word.has(-2, "B|H|D") || word.has(-3, "B|H|D") || word.has(-4, "B|H") => "",
        _ if word.has(-1, "U") && word.has(-3, "C|G|L|R|T") => "F",
        _ if word.has(-1, "I") => "",
        _ => "K",
    };
    both(sound, 2)
}

fn sound_of_g(word: &Word, is_slavo_germanic: bool) -> Sound {
    let may_be_soft = word.has(1, "ER|Y")
        && !word.starts_with("DANGER|RANGER|MANGER")
        && !word.has(-1, "E|I|RGY|OGY");
    match word.at(1) {
        b'N' if is_slavo_germanic => both("KN", 2),
        b'N' if word.position == 1 && word.has(-1, VOWEL) => either("KN", "N", 2),
        b'N' if word.has(2, "EY") => both("KN", 2),
        b'N' => either("N", "KN", 2),
        b'L' if word.has(2, "I") && !is_slavo_germanic => either("KL", "L", 2),
        _ if may_be_soft
            || (word.position == 0 && word.has(1, "Y|ES|EP|EB|EL|EY|IB|IL|IN|IE|EI|ER")) =>
        {
            either("K", "J", 2)
        }
        _ if !word.has(1, "E|I|Y") && !word.has(-1, "AGGI|OGGI") => both("K", span(word, "G")),
        _ if word.starts_with(GERMANIC_START) || word.has(1, "ET") => both("K", 2),
        _ if word.has(1, "IER ") => both("J", 2),
        _ => either("J", "K", 2),
    }
}

fn sound_of_j(word: &Word, is_slavo_germanic: bool) -> Sound {
    let letters = span(word, "J");
    match word.position {
        _ if word.starts_with("SAN ") => both("H", 1),
        0 if word.has(0, "JOSE ") => both("H", 1),
        _ if word.has(0, "JOSE") => either("J", "H", 1),
        0 => either("J", "A", letters),
        _ if word.has(-1, VOWEL) && !is_slavo_germanic && word.has(1, "A|O") => {
            either("J", "H", letters)
        }
        _ if word.remaining() == 1 => either("J", "", letters),
        _ if word.has(1, "L|T|K|S|N|M|B|Z") || word.has(-1, "S|K|L") => both("", letters),
        _ => both("J", letters),
    }
}

fn sound_of_s(word: &Word, is_slavo_germanic: bool) -> Sound {
    let is_first = word.position == 0;
    match word.at(1) {
        b'L' if word.has(-1, "I|Y") => both("", 1),
        b'U' if is_first && word.has(0, "SUGAR") => either("X", "S", 1),
        b'H' if word.has(2, "EIM|OEK|OLM|OLZ") => both("S", 2),
        b'H' => both("X", 2),
        b'I' if word.has(2, "O|A") => either("S", if is_slavo_germanic { "S" } else { "X" }, 3),
        b'M' | b'N' | b'L' | b'W' if is_first => either("S", "X", 1),
        b'Z' => either("S", "X", 2),
        b'C' if word.has(2, "HER|HEN") => either("X", "SK", 3),
        b'C' if word.has(2, "HOO|HUY|HED|HEM") => both("SK", 3),
        b'C' if word.has(2, "H") && is_first && !word.has(3, VOWEL) && !word.has(3, "W") => {
            either("X", "S", 3)
        }
        b'C' if word.has(2, "H") => both("X", 3),
        b'C' if word.has(2, "I|E|Y") => both("S", 3),
        b'C' => both("SK", 3),
        // French, as in "Artois".
        _ if word.remaining() == 1 && word.has(-2, "AI|OI") => either("", "S", 1),
        _ => both("S", span(word, "S")),
    }
}

fn sound_of_w(word: &Word) -> Sound {
    let is_first = word.position == 0;
    let may_sound_as_f = (word.remaining() == 1 && word.has(-1, VOWEL))
        || word.has(-1, "EWSKI|EWSKY|OWSKI|OWSKY")
        || word.starts_with("SCH");
    match word.at(1) {
        b'R' => both("R", 2),
        b'I' if is_first && word.has(2, "CZ|TZ") => either("ATS", "FFX", 4),
        b'H' if is_first => both("A", 1),
        _ if is_first && word.has(1, VOWEL) => either("A", "F", 1),
        _ if may_sound_as_f => either("", "F", 1),
        b'I' if word.has(2, "CZ|TZ") => either("TS", "FX", 4),
        _ => both("", 1),
    }
}
