//! Describes times in words. The server does this, so that the wasm needs no date library.

use std::time::SystemTime;

use time::{
    OffsetDateTime, PrimitiveDateTime, UtcOffset,
    macros::{format_description, offset},
};

use crate::{components::TimeInWords, text::Language};

const TOMSK: UtcOffset = offset!(+7);
/// The names are in the genitive case, as a date needs them.
const RUSSIAN_MONTHS: [&str; 12] = [
    "января",
    "февраля",
    "марта",
    "апреля",
    "мая",
    "июня",
    "июля",
    "августа",
    "сентября",
    "октября",
    "ноября",
    "декабря",
];

struct Unit {
    seconds: u64,
    english: &'static str,
    /// The three Russian plural forms: as used after 1, after 2 and after 5.
    russian: [&'static str; 3],
}

const MINUTE: Unit = Unit {
    seconds: 60,
    english: "minute",
    russian: ["минуту", "минуты", "минут"],
};
const HOUR: Unit = Unit {
    seconds: 3_600,
    english: "hour",
    russian: ["час", "часа", "часов"],
};
const DAY: Unit = Unit {
    seconds: 86_400,
    english: "day",
    russian: ["день", "дня", "дней"],
};

pub fn from_system(time: SystemTime, language: Language) -> TimeInWords {
    let in_tomsk = OffsetDateTime::from(time).to_offset(TOMSK);
    describe(in_tomsk, language)
}

/// Reads a time as TPU writes it. TPU names no time zone, so Tomsk's is assumed. A time in an
/// unknown format is shown unchanged.
pub fn from_tpu(time: &str, language: Language) -> TimeInWords {
    let format = format_description!("[year]-[month]-[day] [hour]:[minute]:[second]");
    match PrimitiveDateTime::parse(time, format) {
        Ok(time) => describe(time.assume_offset(TOMSK), language),
        Err(_) => TimeInWords {
            relative: time.into(),
            exact: String::new(),
        },
    }
}

fn describe(time: OffsetDateTime, language: Language) -> TimeInWords {
    let seconds_from_now = (time - OffsetDateTime::now_utc()).whole_seconds();
    TimeInWords {
        relative: relative(seconds_from_now, language),
        exact: exact(time, language),
    }
}

fn exact(time: OffsetDateTime, language: Language) -> String {
    let (year, month, day) = time.to_calendar_date();
    let (hour, minute, second) = time.to_hms();
    let month = match language {
        Language::Russian => RUSSIAN_MONTHS[month as usize - 1].into(),
        Language::English => month.to_string(),
    };
    format!("{day} {month} {year}, {hour:02}:{minute:02}:{second:02}")
}

fn relative(seconds_from_now: i64, language: Language) -> String {
    let seconds = seconds_from_now.unsigned_abs();
    let is_future = seconds_from_now > 0;
    if seconds < MINUTE.seconds {
        return within_a_minute(is_future, language).into();
    }

    let duration = rounded_duration(seconds, language);
    match (language, is_future) {
        (Language::Russian, false) => format!("{duration} назад"),
        (Language::Russian, true) => format!("через {duration}"),
        (Language::English, false) => format!("{duration} ago"),
        (Language::English, true) => format!("in {duration}"),
    }
}

fn within_a_minute(is_future: bool, language: Language) -> &'static str {
    match (language, is_future) {
        (Language::Russian, false) => "только что",
        (Language::Russian, true) => "меньше чем через минуту",
        (Language::English, false) => "just now",
        (Language::English, true) => "in less than a minute",
    }
}

/// Rounds to whole minutes, hours or days, such as "22 minutes".
fn rounded_duration(seconds: u64, language: Language) -> String {
    // Hours are used from 59.5 minutes, which would otherwise be rounded to "60 minutes".
    const HOURS_FROM: u64 = HOUR.seconds - MINUTE.seconds / 2;
    const DAYS_FROM: u64 = 36 * HOUR.seconds;

    let unit = match seconds {
        ..HOURS_FROM => MINUTE,
        HOURS_FROM..DAYS_FROM => HOUR,
        DAYS_FROM.. => DAY,
    };
    let count = (seconds + unit.seconds / 2) / unit.seconds;

    match language {
        Language::Russian => format!("{count} {}", russian_plural(count, unit.russian)),
        Language::English if count == 1 => format!("1 {}", unit.english),
        Language::English => format!("{count} {}s", unit.english),
    }
}

/// Chooses the form by the last digit of `count`. The numbers 11 to 14 are an exception.
fn russian_plural(count: u64, [one, few, many]: [&'static str; 3]) -> &'static str {
    if (11..=14).contains(&(count % 100)) {
        return many;
    }
    match count % 10 {
        1 => one,
        2..=4 => few,
        _ => many,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_take_the_right_plural() {
        for (seconds, russian, english) in [
            (-5, "только что", "just now"),
            (-60, "1 минуту назад", "1 minute ago"),
            (-11 * 60, "11 минут назад", "11 minutes ago"),
            (22 * 60, "через 22 минуты", "in 22 minutes"),
            (3_590, "через 1 час", "in 1 hour"),
            (21 * 3_600, "через 21 час", "in 21 hours"),
            (86_399, "через 24 часа", "in 24 hours"),
            (-112 * 86_400, "112 дней назад", "112 days ago"),
        ] {
            assert_eq!(relative(seconds, Language::Russian), russian);
            assert_eq!(relative(seconds, Language::English), english);
        }
    }

    #[test]
    fn dates_are_written_out_in_tomsk_time() {
        let from_provider = from_tpu("2025-07-21 09:32:26", Language::Russian);
        assert_eq!(from_provider.exact, "21 июля 2025, 09:32:26");
        let epoch = from_system(SystemTime::UNIX_EPOCH, Language::English);
        assert_eq!(epoch.exact, "1 January 1970, 07:00:00");
        assert_eq!(from_tpu("soon", Language::English).relative, "soon");
    }
}
