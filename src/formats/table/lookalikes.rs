//! Tells text that holds a value, in a spelling that is not read, from text that names something.

use crate::formats::number::{call_length, strip_parentheses};

/// What may stand before an amount.
const PREFIXES: &[&str] = &[
    "USD", "EUR", "GBP", "CHF", "JPY", "CNY", "RMB", "INR", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK", "PLN", "CZK",
    "BRL", "MXN", "ZAR", "KRW", "Rs", "Rp", "kr", "Fr", "about", "approx", "ca", "circa",
];
const CURRENCY_SIGNS: [char; 5] = ['$', '\u{20ac}', '\u{a3}', '\u{a5}', '\u{20b9}'];
/// Functions whose result is plainly a number.
const FUNCTIONS: &[&str] =
    &["fraction", "rational", "mpf", "mpc", "bigfloat", "complexf", "float", "double", "bool", "sqrt"];

/// Whether the text is a value wherever it stands: `1.5x10^3`, `9.8 m/s2`, `0x1f`, `USD 12`, `Fraction(1, 3)`.
pub(super) fn is_value(text: &str) -> bool {
    let text = strip_parentheses(text).unwrap_or(text).trim_start_matches(['-', '+']);
    if text.starts_with(|c: char| c.is_ascii_digit()) {
        has_numeric_tail(text)
    } else {
        is_call(text) || is_amount(text)
    }
}

/// Whether the text may name a row, though among the numbers it would be a value: `pH 7.4`, `x=5`, `f(2)`, `3:1`.
pub(super) fn may_be_value(text: &str) -> bool {
    let is_time = |(_, minutes): (&str, &str)| minutes.bytes().take_while(u8::is_ascii_digit).count() == 2;
    if text.split_once(':').is_some_and(is_time) {
        return false;
    }
    let has_argument = text.split_once(['(', '=', ':']).is_some_and(|(name, rest)| {
        !name.contains(' ') && rest.trim_start_matches([' ', '-', '\'', '[']).starts_with(|c: char| c.is_ascii_digit())
    });
    has_argument || has_fraction(text)
}

/// Whether one point or comma stands between digits. Dates and versions have more.
pub(super) fn has_fraction(text: &str) -> bool {
    let is_mark = |three: &&[u8]| matches!(three, [b'0'..=b'9', b'.' | b',', b'0'..=b'9']);
    text.as_bytes().windows(3).filter(is_mark).count() == 1
}

fn has_numeric_tail(text: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let tail = text.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, '.' | ','));
    let has_point = tail.len() + 1 < text.len() && has_fraction(text);
    let is_spaced = tail.starts_with(' ');
    let is_hexadecimal = text.strip_prefix("0x").is_some_and(|digits| (1..=16).contains(&digits.len()));
    let power = tail.trim_start().strip_prefix(['x', 'X', '*', '\u{d7}', '\u{b7}']).map(str::trim_start);
    let is_power_of_ten =
        power.and_then(|power| power.strip_prefix("10")).is_some_and(|rest| rest.starts_with(['^', '-', '*']));
    let exponent = tail.strip_prefix(|c: char| c.is_ascii_alphabetic() || c == '_').unwrap_or("");
    let has_exponent = match exponent.strip_prefix(['+', '-']) {
        Some(digits) if tail.starts_with(['e', 'E']) => digits.starts_with(|c: char| c.is_ascii_digit()),
        Some(digits) => (has_point || tail.starts_with('f')) && is_digits(digits),
        None => has_point && is_digits(exponent),
    };
    let has_unit = (has_point || is_spaced)
        && ["m2", "m3", "s2", "m^2", "m^3", "s^2", "s-1", "ft2", "ft3"].iter().any(|unit| tail.ends_with(unit));
    is_hexadecimal || is_power_of_ten || has_exponent || has_unit || tail.contains('\u{b1}') || tail.contains("+/-")
}

fn is_call(text: &str) -> bool {
    let Some((path, _)) = text.split_once('(') else { return false };
    let name = path.rsplit(['.', ':']).next().unwrap_or(path).trim_end_matches(|c: char| c.is_ascii_digit());
    let is_known = FUNCTIONS.iter().any(|function| name.eq_ignore_ascii_case(function)) || call_length(text) > 0;
    let argument = text[path.len() + 1..].trim_start_matches(['[', '\'', '"', '-']);
    is_known
        && (argument.starts_with(|c: char| c.is_ascii_digit())
            || ["True", "False"].iter().any(|word| argument.starts_with(word)))
}

fn is_amount(text: &str) -> bool {
    let (prefix, amount) = text.split_at(text.find(|c: char| c.is_ascii_digit()).unwrap_or(text.len()));
    let prefix = prefix.trim_end_matches([' ', '\u{a0}', '.', '-']);
    let is_known = PREFIXES.contains(&prefix) || (prefix.ends_with(CURRENCY_SIGNS) && prefix.chars().count() <= 3);
    // `EUR2020` and `ca1` are names.
    let is_set_apart =
        prefix.len() + amount.len() < text.len() || has_fraction(amount) || prefix.ends_with(CURRENCY_SIGNS);
    is_known && is_set_apart && !amount.is_empty() && amount.chars().all(|c| c.is_ascii_digit() || ".,' ".contains(c))
}
