//! Reads JSON values the way PHP writes them. A number may come as a string, and a missing value
//! may come as `null`, `false`, `""` or `[]`.

use serde_json::Value;

/// A float holds every whole number with up to this many digits exactly.
const MAX_EXACT_DIGITS: usize = 15;

/// A string that is not blank, without the spaces around it; or a number, as text.
pub(crate) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.trim().is_empty() => Some(text.trim().to_owned()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// A finite number, with or without quotes.
pub(crate) fn number(value: &Value) -> Option<f64> {
    let number: f64 = text(value)?.parse().ok()?;
    number.is_finite().then_some(number)
}

/// A positive integer that fits an `i64`. A float such as `42.0` is accepted only if it is too
/// short to have been rounded, because a rounded id would name another user.
pub(crate) fn id(value: &Value) -> Option<i64> {
    let text = text(value)?;
    let digits = match text.strip_suffix(".0") {
        Some(digits) if digits.len() <= MAX_EXACT_DIGITS => digits,
        _ => &text,
    };

    let id: i64 = digits.parse().ok()?;
    (id > 0).then_some(id)
}
