use crate::text::Language;

/// Browsers also name the ones that they descend from, so the most particular come first.
const BROWSERS: &[(&str, &str)] = &[
    ("YaBrowser/", "Yandex Browser"),
    ("Edg", "Edge"),
    ("OPR/", "Opera"),
    ("SamsungBrowser/", "Samsung Internet"),
    ("Firefox/", "Firefox"),
    ("FxiOS/", "Firefox"),
    ("CriOS/", "Chrome"),
    ("Chrome/", "Chrome"),
    ("Safari/", "Safari"),
];
const SYSTEMS: &[(&str, &str)] = &[
    ("Android", "Android"),
    ("iPhone", "iOS"),
    ("iPad", "iPadOS"),
    ("Windows", "Windows"),
    ("CrOS", "ChromeOS"),
    ("Macintosh", "macOS"),
    ("Linux", "Linux"),
];

/// Browser and system, such as "Firefox, Windows". None of the client's own text gets through.
pub fn device_name(user_agent: &str, language: Language) -> String {
    let names = [BROWSERS, SYSTEMS].into_iter().filter_map(|known| {
        known
            .iter()
            .find(|(mark, _)| user_agent.contains(mark))
            .map(|(_, name)| *name)
    });
    let name = names.collect::<Vec<_>>().join(", ");
    if name.is_empty() {
        language.text().unknown_device.into()
    } else {
        name
    }
}

#[test]
fn names_the_browser_and_not_its_ancestors() {
    for (user_agent, name) in [
        (
            "(Windows NT 10.0) Chrome/130 YaBrowser/24 Safari/537",
            "Yandex Browser, Windows",
        ),
        (
            "(Linux; Android 14) Chrome/130 Mobile Safari/537 EdgA/130",
            "Edge, Android",
        ),
        (
            "(iPhone; CPU iPhone OS 18 like Mac OS X) Version/18 Safari/604",
            "Safari, iOS",
        ),
        ("<script>", "Unknown device"),
    ] {
        assert_eq!(device_name(user_agent, Language::English), name);
    }
}
