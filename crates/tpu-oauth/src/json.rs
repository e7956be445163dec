//! Reads JSON the way PHP writes it: any scalar may be a string, and "nothing" has many spellings.

use serde_json::Value;

/// A non-blank string, or a number as text.
pub(crate) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// A number, quoted or not.
pub(crate) fn number(value: &Value) -> Option<f64> {
    text(value)?
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
}

/// A positive integer that fits a database column. Never rounded: that could name another user.
pub(crate) fn id(value: &Value) -> Option<i64> {
    let text = text(value)?;
    let digits = text
        .strip_suffix(".0")
        .filter(|digits| digits.len() < 16)
        .unwrap_or(&text);
    digits.parse().ok().filter(|id| *id > 0)
}

/// The field names and types of a reply, without its values.
pub(crate) fn shape(value: &Value) -> String {
    match value {
        Value::Null => "null".into(),
        Value::Bool(_) => "boolean".into(),
        Value::Number(_) => "number".into(),
        Value::String(text) if text.is_empty() => "empty string".into(),
        Value::String(_) if number(value).is_some() => "numeric string".into(),
        Value::String(_) => "string".into(),
        Value::Array(items) => format!("[{}]", items.first().map(shape).unwrap_or_default()),
        Value::Object(fields) => {
            // A map may be keyed by something personal, so only names that we know are shown.
            let field = |(name, value): (&String, &Value)| {
                let is_known = KNOWN_FIELDS.split(' ').any(|known| known == name);
                format!(
                    "{}: {}",
                    if is_known { name } else { "(other)" },
                    shape(value)
                )
            };
            format!(
                "{{{}}}",
                fields
                    .iter()
                    .take(32)
                    .map(field)
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
    }
}

const KNOWN_FIELDS: &str = "access_token refresh_token expires_in token_type scope id_token \
    error error_description hint message name code status body data created expired client_id \
    type user_id lichnost_id username login email full_name last_name first_name patronymic \
    elements lichnost familiya imya otchestvo studies gruppa department direction_of_training \
    form_of_education gradebook_number";
