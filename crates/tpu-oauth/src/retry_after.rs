//! Reads how long a reply asks us to wait before the next call.

use std::time::{Duration, SystemTime};

use reqwest::header::HeaderMap;

/// Reads `Retry-After`, which is a number of seconds or a date
/// ([RFC 9110, section 10.2.3](https://www.rfc-editor.org/rfc/rfc9110#section-10.2.3)). Without it,
/// reads `X-Rate-Limit-Reset`, which is sent by Yii, the PHP framework that TPU seems to use.
pub(crate) fn parse(status: u16, headers: &HeaderMap) -> Option<Duration> {
    if let Some(wait) = seconds_in(headers, "retry-after") {
        return Some(wait);
    }
    if let Some(wait) = time_until_retry_date(headers) {
        return Some(wait);
    }

    // Yii sends `X-Rate-Limit-Reset` with every reply, so it means "wait" only with a 429.
    if status == 429 {
        return seconds_in(headers, "x-rate-limit-reset");
    }
    None
}

/// Measures from the reply's own `Date`, because the server's clock may differ from ours.
fn time_until_retry_date(headers: &HeaderMap) -> Option<Duration> {
    let retry_at = date_in(headers, "retry-after")?;
    let now = date_in(headers, "date").unwrap_or_else(SystemTime::now);

    retry_at.duration_since(now).ok()
}

fn seconds_in(headers: &HeaderMap, name: &str) -> Option<Duration> {
    let text = headers.get(name)?.to_str().ok()?;
    text.parse().ok().map(Duration::from_secs)
}

/// The HTTP date in the header called `name`.
pub(crate) fn date_in(headers: &HeaderMap, name: &str) -> Option<SystemTime> {
    let text = headers.get(name)?.to_str().ok()?;
    httpdate::parse_http_date(text).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_to_wait(status: u16, pairs: &[(&'static str, &str)]) -> Option<u64> {
        let mut headers = HeaderMap::new();
        for (name, value) in pairs {
            headers.insert(*name, value.parse().unwrap());
        }
        parse(status, &headers).map(|wait| wait.as_secs())
    }

    #[test]
    fn a_wait_is_read_in_each_of_its_forms() {
        let noon = "Mon, 01 Jan 2001 12:00:00 GMT";
        let later = "Mon, 01 Jan 2001 12:01:30 GMT";

        assert_eq!(seconds_to_wait(503, &[("retry-after", "60")]), Some(60));

        let future_date = [("retry-after", later), ("date", noon)];
        assert_eq!(seconds_to_wait(429, &future_date), Some(90));
        let past_date = [("retry-after", noon), ("date", later)];
        assert_eq!(seconds_to_wait(429, &past_date), None);

        let from_yii = [("retry-after", "-1"), ("x-rate-limit-reset", "7")];
        assert_eq!(seconds_to_wait(429, &from_yii), Some(7));
        assert_eq!(seconds_to_wait(500, &[("x-rate-limit-reset", "7")]), None);
    }
}
