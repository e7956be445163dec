use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use reqwest::{Client, Method, RequestBuilder, Url, header::HeaderMap, redirect};
use serde_json::Value;

/// Keeps cookies and follows no redirects. Its one jar serves all hosts, so it can move between
/// replicas. Clones are tabs.
#[derive(Clone)]
pub struct Browser {
    http: Client,
    pub cookies: Arc<Mutex<BTreeMap<String, String>>>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Default for Browser {
    fn default() -> Self {
        let builder = Client::builder().redirect(redirect::Policy::none());
        Self {
            http: builder.no_proxy().tls_certs_only([]).build().unwrap(),
            cookies: Arc::default(),
        }
    }
}

impl Browser {
    /// Another browser with no cookies, on the same connections.
    pub fn stranger(&self) -> Self {
        Self {
            http: self.http.clone(),
            cookies: Arc::default(),
        }
    }

    /// Another browser with a copy of today's cookies.
    pub fn snapshot(&self) -> Self {
        Self {
            http: self.http.clone(),
            cookies: Arc::new(Mutex::new(self.cookies.lock().clone())),
        }
    }

    pub fn cookie_header(&self) -> String {
        let cookies = self.cookies.lock();
        cookies
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("; ")
    }

    pub async fn get(&self, url: &str) -> Reply {
        self.send(Method::GET, url, |request| request).await
    }

    pub async fn get_with(&self, url: &str, name: &str, value: &str) -> Reply {
        self.send(Method::GET, url, |request| request.header(name, value))
            .await
    }

    pub async fn post(&self, url: &str) -> Reply {
        self.post_form(url, &[]).await
    }

    pub async fn post_form(&self, url: &str, form: &[(&str, &str)]) -> Reply {
        self.send(Method::POST, url, |request| request.form(form))
            .await
    }

    pub async fn send(
        &self,
        method: Method,
        url: &str,
        adjust: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Reply {
        self.try_send(method, url, adjust).await.unwrap()
    }

    pub async fn try_send(
        &self,
        method: Method,
        url: &str,
        adjust: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> reqwest::Result<Reply> {
        let request = self
            .http
            .request(method, url)
            .header("cookie", self.cookie_header());
        let response = adjust(request).send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let reply = Reply {
            status,
            headers,
            text: response.text().await?,
        };
        for line in reply.set_cookies() {
            let (name, value) = line.split(';').next().unwrap().split_once('=').unwrap();
            match value.is_empty() {
                true => self.cookies.lock().remove(name),
                false => self.cookies.lock().insert(name.into(), value.into()),
            };
        }
        Ok(reply)
    }

    /// Sends a request and hangs up after a moment, which must be before the reply has ended.
    pub async fn abandon(&self, method: Method, url: &str, after: Duration) {
        let reply = self
            .try_send(method, url, |request| request.timeout(after))
            .await;
        assert!(reply.is_err(), "it did not have to wait: {reply:?}");
    }

    /// Fills in the emulator's form, and returns the path and query that it sends us back to.
    pub async fn authorize(&self, authorize_url: &str, login: &str) -> String {
        let form = [("login", login), ("password", "demo")];
        let back = self.stranger().post_form(authorize_url, &form).await;
        let back = Url::parse(back.location()).unwrap();
        format!("{}?{}", back.path(), back.query().unwrap())
    }

    /// Goes as far as the callback, and returns its URL on `app` without opening it.
    pub async fn callback_url(&self, app: &str, login: &str) -> String {
        let start = self.get(&format!("{app}/auth/login")).await;
        format!("{app}{}", self.authorize(start.location(), login).await)
    }

    /// A new browser, signed in at `app`.
    pub async fn signed_in(&self, app: &str, login: &str) -> Self {
        let browser = self.stranger();
        let landing = browser.get(&browser.callback_url(app, login).await).await;
        assert_eq!(landing.status, 303, "{}", landing.text);
        browser
    }
}

impl Reply {
    /// Empty if absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    pub fn location(&self) -> &str {
        assert!(
            (300..400).contains(&self.status),
            "not a redirect: {self:?}"
        );
        self.header("location")
    }

    /// Whether it sends the browser to the provider's form.
    pub fn starts_a_sign_in(&self) -> bool {
        self.header("location").contains("/authorize?")
    }

    pub fn set_cookies(&self) -> Vec<&str> {
        self.headers
            .get_all("set-cookie")
            .iter()
            .map(|line| line.to_str().unwrap())
            .collect()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}
