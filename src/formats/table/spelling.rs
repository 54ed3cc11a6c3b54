//! What a cell means under one decimal mark.

use std::borrow::Cow;

use crate::formats::number::{Number, call_length, parse_real, strip_parentheses};
use crate::formats::options::{Decimal, Delimiter};

/// What groups thousands under either decimal mark: spaces of several widths, and the Swiss apostrophe.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub number: Number,
    /// What separated its thousands.
    pub grouped_by: Option<char>,
}

impl Decimal {
    pub(super) fn symbol(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

pub(super) fn read(text: &str, decimal: Decimal, delimiter: Delimiter) -> Option<Reading> {
    let plain = |number| Reading { number, grouped_by: None };
    if let Some(number) = parse_ungrouped(text, decimal) {
        return Some(plain(number));
    }
    if !text.is_ascii() && text.chars().any(|c| to_ascii(c) != c) {
        return read(&text.chars().map(to_ascii).collect::<String>(), decimal, delimiter);
    }
    // Ledgers put the minus sign last.
    if let Some(amount) = text.strip_suffix('-').filter(|amount| is_unsigned_amount(amount)) {
        return read(&format!("-{amount}"), decimal, delimiter);
    }
    if delimiter == Delimiter::Space
        && decimal == Decimal::Point
        && let Some(number) = parse_pair(text)
    {
        return Some(plain(number));
    }
    read_grouped(text, decimal)
}

/// The typographic minus, and the full-width forms of East Asian keyboards.
fn to_ascii(c: char) -> char {
    match c {
        '\u{2212}' => '-',
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(c) - 0xfee0) as u8),
        _ => c,
    }
}

fn is_unsigned_amount(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit()) && text.ends_with(|c: char| c.is_ascii_digit())
}

fn parse_ungrouped(text: &str, decimal: Decimal) -> Option<Number> {
    Number::parse(&match decimal {
        Decimal::Point => Cow::Borrowed(text),
        Decimal::Comma if text.contains('.') || call_length(text) > 0 => return None,
        Decimal::Comma => Cow::Owned(text.replace(',', ".")),
    })
}

/// Octave and C++ write a complex number as `(re,im)`.
fn parse_pair(text: &str) -> Option<Number> {
    let (re, im) = strip_parentheses(text)?.split_once(',')?;
    Some(Number::Complex(parse_real(re)?, parse_real(im)?))
}

fn read_grouped(text: &str, decimal: Decimal) -> Option<Reading> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let whole = unsigned.split(decimal.symbol()).next()?;
    let mark = whole.chars().find(|c| !c.is_ascii_digit())?;
    if !(mark == decimal.other().symbol() || GROUP_MARKS.contains(&mark)) || unsigned[whole.len()..].contains(mark) {
        return None;
    }
    let (leading, thousands) = whole.split_once(mark)?;
    let is_group = |group: &str, digits| group.len() == digits && group.bytes().all(|byte| byte.is_ascii_digit());
    let (middle, last) = thousands.rsplit_once(mark).map_or((None, thousands), |(middle, last)| (Some(middle), last));
    // India groups by two above the thousands: 12,34,567.
    let has_groups_of = |digits| {
        (1..=digits).contains(&leading.len())
            && middle.is_none_or(|middle| middle.split(mark).all(|group| is_group(group, digits)))
    };
    let is_grouped =
        !leading.starts_with('0') && is_group(last, 3) && (has_groups_of(3) || (mark == ',' && has_groups_of(2)));
    if !is_grouped {
        return None;
    }
    let number = parse_ungrouped(&text.replace(mark, ""), decimal)?;
    Some(Reading { number, grouped_by: Some(mark) })
}
