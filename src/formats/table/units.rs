//! Recognises a row of units, which is skipped when it stands right under a header.

use super::cells;
use super::kind::Kind;
use super::outline::{Outline, column};

/// These may have a prefix such as `k` or `µ`.
const SYMBOLS: &[&str] = &[
    "m", "g", "s", "A", "K", "mol", "cd", "Hz", "N", "Pa", "J", "W", "Wh", "Ah", "V", "VA", "var", "C", "F", "H", "S",
    "T", "\u{3a9}", "ohm", "l", "L", "M", "t", "B", "bit", "bar", "eV", "cal", "rad", "Da", "Gy", "Sv", "Bq", "lx",
];
const PREFIXES: &str = "pn\u{b5}\u{3bc}umcdhkMGT";
const WORDS: &[&str] = &[
    "unit", "units", "none", "count", "number", "index", "ratio", "percent", "pct", "ppm", "ppb", "deg", "degc",
    "degf", "degree", "celsius", "kelvin", "sec", "second", "min", "minute", "h", "hr", "hour", "d", "day", "week",
    "month", "yr", "year", "in", "inch", "ft", "feet", "mi", "mile", "mph", "rpm", "psi", "atm", "mmhg", "lb", "oz",
    "ha", "db", "meter", "metre", "gram", "kilogram", "tonne", "ton", "litre", "liter", "volt", "watt", "usd", "eur",
    "gbp", "chf", "jpy", "dollar", "euro", "thousand", "million", "billion", "person", "people", "pc", "au", "pu",
];

/// The first row that may be units, with a whole row right above it and numbers below.
pub(super) fn find(outline: &Outline) -> Option<usize> {
    let rows = &outline.rows;
    let width = outline.width;
    (1..rows.len().saturating_sub(1)).find(|&at| {
        let above = &rows[at - 1];
        let row = &rows[at];
        above.kinds.len() == width
            && row.record.gap.is_none()
            && (row.kinds.len()..=row.padded_width()).contains(&width)
            && row.numbers() == 0
            && rows[at + 1].numbers() > 0
            && holds_units(outline, at)
    })
}

/// Above labels there must be no label, or this is a row of data with its numbers missing.
fn holds_units(outline: &Outline, at: usize) -> bool {
    let row = &outline.rows[at];
    let below = &outline.rows[at + 1..];
    let cells = cells::split(&row.record.text, outline.delimiter).skip(outline.margin).take(outline.width);
    let mut units = 0;
    let mut blanks = 0;
    let mut words = 0;
    for (col, cell) in cells.enumerate() {
        let is_blank = cell.text.chars().all(|c| matches!(c, '-' | ':' | '\u{2013}' | '\u{2014}'));
        if !column(below, col).any(Kind::is_number) {
            let is_caption = ["unit", "units", "date", "time"].iter().any(|word| cell.text.eq_ignore_ascii_case(word));
            if !(is_blank || is_caption || is_bracketed(cell.text)) {
                return false;
            }
        } else if is_blank {
            blanks += 1;
        } else if row.kind(col) != Kind::Missing && is_unit(cell.text) {
            units += 1;
        } else if row.kind(col) == Kind::Word {
            words += 1;
        } else {
            return false;
        }
    }
    // A lone dash is more likely a missing number.
    (units > 0 && units + blanks >= words) || (blanks > 1 && words == 0)
}

fn is_bracketed(text: &str) -> bool {
    let inside = text.strip_prefix(['[', '(']).and_then(|rest| rest.strip_suffix([']', ')']));
    inside.is_some_and(|inside| !inside.starts_with(|c: char| c.is_ascii_digit()) || is_unit(inside))
}

fn is_unit(text: &str) -> bool {
    // Digits in front make a quantity, except in `1/s` and `10^3 t`.
    let text = text.strip_prefix("1/").or_else(|| text.strip_prefix("10^")).map_or(text, |rest| {
        Some(rest.trim_start_matches(|c: char| c.is_ascii_digit())).filter(|unit| !unit.is_empty()).unwrap_or(text)
    });
    let is_plain = !text.trim_start_matches(|c: char| !c.is_alphanumeric()).starts_with(|c: char| c.is_ascii_digit());
    let is_sign = text.contains(['%', '\u{2030}', '\u{b0}', '$', '\u{20ac}', '\u{a3}', '\u{a5}']);
    let mut names = text.split(|c: char| !c.is_alphabetic()).filter(|name| !name.is_empty()).peekable();
    is_bracketed(text) || (is_plain && (is_sign || (names.peek().is_some() && names.all(is_unit_name))))
}

fn is_unit_name(name: &str) -> bool {
    let singular = name.strip_suffix('s').unwrap_or(name);
    SYMBOLS.contains(&name)
        || name.strip_prefix(|c| PREFIXES.contains(c)).is_some_and(|symbol| SYMBOLS.contains(&symbol))
        || WORDS.iter().any(|word| name.eq_ignore_ascii_case(word) || singular.eq_ignore_ascii_case(word))
}
