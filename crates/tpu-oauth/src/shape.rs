//! Describes a reply by its field names and types, such as `{user_id: number, login: string}`.
//! The description has no values, so it is safe in a log or a bug report.

use serde_json::{Map, Value};

use crate::json;

const MAX_FIELDS_SHOWN: usize = 32;

/// The only field names that are shown. Any other name might be personal, as in a map whose keys
/// are logins.
const KNOWN_FIELDS: &str = "access_token refresh_token expires_in token_type scope id_token \
    error error_description hint message name code status body data created expired client_id \
    type user_id lichnost_id username login email full_name last_name first_name patronymic \
    elements lichnost familiya imya otchestvo studies gruppa department direction_of_training \
    form_of_education gradebook_number";

pub(crate) fn describe(value: &Value) -> String {
    match value {
        Value::Null => "null".into(),
        Value::Bool(_) => "boolean".into(),
        Value::Number(_) => "number".into(),
        Value::String(text) if text.is_empty() => "empty string".into(),
        Value::String(_) if json::number(value).is_some() => "numeric string".into(),
        Value::String(_) => "string".into(),
        Value::Array(items) => {
            let first_item = items.first().map(describe).unwrap_or_default();
            format!("[{first_item}]")
        }
        Value::Object(fields) => describe_object(fields),
    }
}

fn describe_object(fields: &Map<String, Value>) -> String {
    let mut descriptions = Vec::new();

    for (name, value) in fields.iter().take(MAX_FIELDS_SHOWN) {
        let is_known = KNOWN_FIELDS.split(' ').any(|known| known == name);
        let shown_name = if is_known { name } else { "(other)" };
        descriptions.push(format!("{shown_name}: {}", describe(value)));
    }

    format!("{{{}}}", descriptions.join(", "))
}
