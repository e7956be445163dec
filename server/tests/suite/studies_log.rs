//! The log says why `/auth/me?with=studies` has no studies.

use crate::site::*;

#[tokio::test(flavor = "multi_thread")]
async fn the_log_says_once_why_studies_is_null() {
    for (settings, reason) in [
        (&[][..], "TPU_API_KEY is not set"),
        (&[("TPU_API_KEY", "wrong")], "check TPU_API_KEY"),
    ] {
        let (_site, portal, browser) = Site::signed_in(settings).await;
        for _ in 0..3 {
            let me = browser.get(&portal.url("/auth/me?with=studies")).await;
            assert_eq!(me.json().get("studies"), Some(&serde_json::Value::Null));
        }

        let log = portal.output();
        assert_eq!(log.matches("`studies` is null").count(), 1, "{log}");
        assert_shows(&log, &[reason]);
    }
}
