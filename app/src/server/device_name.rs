//! Turns a `User-Agent` header into a short name for a device.

use crate::text::Language;

/// Pairs of a text to look for and the name to show. The first match wins, and the order matters:
/// Edge also calls itself Chrome, and Chrome also calls itself Safari.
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

/// Returns the browser and the system, such as "Firefox, Windows". The result is made of our own
/// names only, so a client cannot put its text on the page.
pub fn device_name(user_agent: &str, language: Language) -> String {
    let browser = first_match(user_agent, BROWSERS);
    let system = first_match(user_agent, SYSTEMS);

    match (browser, system) {
        (Some(browser), Some(system)) => format!("{browser}, {system}"),
        (Some(name), None) | (None, Some(name)) => name.into(),
        (None, None) => language.text().unknown_device.into(),
    }
}

fn first_match(user_agent: &str, known: &[(&str, &'static str)]) -> Option<&'static str> {
    let (_, name) = known
        .iter()
        .find(|(marker, _)| user_agent.contains(marker))?;
    Some(name)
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
