//! Times in words. The server does this so that the wasm needs no calendar.

use std::time::SystemTime;

use time::{
    OffsetDateTime, PrimitiveDateTime, UtcOffset,
    macros::{format_description, offset},
};

use crate::{components::Moment, text::Language};

const TOMSK: UtcOffset = offset!(+7);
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
    /// After 1, after 2 and after 5.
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

pub fn from_system(time: SystemTime, language: Language) -> Moment {
    describe(OffsetDateTime::from(time).to_offset(TOMSK), language)
}

/// TPU names no time zone; Tomsk's is assumed. A format that we do not know is shown as it came.
pub fn from_tpu(time: &str, language: Language) -> Moment {
    let format = format_description!("[year]-[month]-[day] [hour]:[minute]:[second]");
    match PrimitiveDateTime::parse(time, format) {
        Ok(time) => describe(time.assume_offset(TOMSK), language),
        Err(_) => (time.into(), String::new()),
    }
}

fn describe(time: OffsetDateTime, language: Language) -> Moment {
    let seconds = (time - OffsetDateTime::now_utc()).whole_seconds();
    (relative(seconds, language), exact(time, language))
}

fn exact(time: OffsetDateTime, language: Language) -> String {
    let ((year, month, day), (hour, minute, second)) = (time.to_calendar_date(), time.to_hms());
    let month = match language {
        Language::Russian => RUSSIAN_MONTHS[month as usize - 1].into(),
        Language::English => month.to_string(),
    };
    format!("{day} {month} {year}, {hour:02}:{minute:02}:{second:02}")
}

fn relative(seconds: i64, language: Language) -> String {
    let (distance, is_future) = (seconds.unsigned_abs(), seconds > 0);
    let unit = match distance {
        0..60 => {
            return match (language, is_future) {
                (Language::Russian, false) => "только что",
                (Language::Russian, true) => "меньше чем через минуту",
                (Language::English, false) => "just now",
                (Language::English, true) => "in less than a minute",
            }
            .into();
        }
        60..3_570 => MINUTE,
        3_570..129_600 => HOUR,
        _ => DAY,
    };
    let count = (distance + unit.seconds / 2) / unit.seconds;
    let russian = unit.russian[match (count % 10, count % 100) {
        (_, 11..=14) => 2,
        (1, _) => 0,
        (2..=4, _) => 1,
        _ => 2,
    }];
    let (english, plural) = (unit.english, if count == 1 { "" } else { "s" });
    match (language, is_future) {
        (Language::Russian, false) => format!("{count} {russian} назад"),
        (Language::Russian, true) => format!("через {count} {russian}"),
        (Language::English, false) => format!("{count} {english}{plural} ago"),
        (Language::English, true) => format!("in {count} {english}{plural}"),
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
        assert_eq!(from_provider.1, "21 июля 2025, 09:32:26");
        let epoch = from_system(SystemTime::UNIX_EPOCH, Language::English);
        assert_eq!(epoch.1, "1 January 1970, 07:00:00");
        assert_eq!(from_tpu("soon", Language::English).0, "soon");
    }
}
