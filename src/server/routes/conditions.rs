//! What a request for a file comes to, by its method, its preconditions and its `Range`: RFC 9110 section 13.2.2.

use std::ops::Range;

use axum::http::request::Parts;
use axum::http::{HeaderName, Method, header};

#[derive(Debug, PartialEq)]
pub(super) enum Outcome {
    Whole,
    /// Empty if it is past the end.
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
}

/// `tag` is the file's strong entity tag, with its quotes. Files have no date, so conditions on one never hold it back.
pub(super) fn evaluate(request: &Parts, tag: &str, total: u64) -> Outcome {
    let lists = |name: HeaderName, weak_will_do: bool| {
        let lines = request.headers.get_all(&name).iter().filter_map(|line| line.to_str().ok());
        let is_ours = |item: &str| item == "*" || item == tag || (weak_will_do && item.strip_prefix("W/") == Some(tag));
        request.headers.contains_key(&name).then(|| lines.flat_map(|line| line.split(',')).map(str::trim).any(is_ours))
    };
    if lists(header::IF_MATCH, false) == Some(false) {
        return Outcome::PreconditionFailed;
    }
    if lists(header::IF_NONE_MATCH, true) == Some(true) {
        return Outcome::NotModified;
    }
    let is_same_file = request.headers.get(header::IF_RANGE).is_none_or(|known| known == tag);
    let range = request.headers.get(header::RANGE).filter(|_| request.method == Method::GET && is_same_file);
    range.and_then(|range| byte_range(range.to_str().ok()?, total)).map_or(Outcome::Whole, Outcome::Part)
}

/// One range of bytes, empty if it is past the end. Anything else is `None`, and is ignored as RFC 9110 allows.
fn byte_range(header: &str, total: u64) -> Option<Range<u64>> {
    let (_, range) = header.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
    match range.split_once('-')? {
        ("", suffix) => Some(total.saturating_sub(suffix.parse().ok()?)..total),
        (first, "") => Some(first.parse().ok()?..total),
        (first, last) => {
            let first: u64 = first.parse().ok()?;
            let last: u64 = last.parse().ok()?;
            (first <= last).then(|| first..last.saturating_add(1).min(total))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Outcome::*;
    use super::*;

    #[test]
    fn ranges_are_clipped_to_the_file_or_ignored() {
        for (header, wanted) in [
            ("bytes=10-", Some(10..100)),
            ("Bytes=10-19", Some(10..20)),
            ("bytes=90-18446744073709551615", Some(90..100)),
            ("bytes=-30", Some(70..100)),
            ("bytes=-300", Some(0..100)),
            ("bytes=100-", Some(100..100)),
            ("bytes=20-10", None),
            ("bytes=0-1,5-6", None),
            ("rows=0-1", None),
        ] {
            assert_eq!(byte_range(header, 100), wanted, "{header}");
        }
    }

    #[test]
    fn conditions_come_before_the_range_and_only_a_get_has_one() {
        for (method, name, value, wanted) in [
            ("GET", "if-range", r#""tag""#, Part(10..100)),
            ("HEAD", "if-range", r#""tag""#, Whole),
            ("GET", "if-range", r#""other""#, Whole),
            ("GET", "if-range", r#"W/"tag""#, Whole),
            ("GET", "if-range", "*", Whole),
            ("GET", "if-range", "Wed, 21 Oct 2015 07:28:00 GMT", Whole),
            ("GET", "if-match", r#""other", "tag""#, Part(10..100)),
            ("GET", "if-match", "*", Part(10..100)),
            ("HEAD", "if-match", r#"W/"tag""#, PreconditionFailed),
            ("GET", "if-none-match", r#""other", W/"tag""#, NotModified),
            ("GET", "if-none-match", r#""other""#, Part(10..100)),
        ] {
            let request = axum::http::Request::builder().method(method).header("range", "bytes=10-");
            let (request, ()) = request.header(name, value).body(()).unwrap().into_parts();
            assert_eq!(evaluate(&request, r#""tag""#, 100), wanted, "{method} {name}: {value}");
        }
    }
}
