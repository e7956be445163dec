//! An HTTP client that acts enough like a browser to sign in.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use reqwest::{Client, Method, RequestBuilder, Url, header::HeaderMap, redirect};
use serde_json::Value;

/// An HTTP client that keeps cookies. It follows no redirects, so a test sees every step.
///
/// It sends all its cookies to every host, so a test can move between replicas of one app.
/// A clone shares the cookies, like another tab of the same browser.
#[derive(Clone)]
pub struct Browser {
    http: Client,
    /// The value of each cookie, by name.
    pub cookies: Arc<Mutex<BTreeMap<String, String>>>,
}

/// An HTTP response whose body has been read.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Default for Browser {
    fn default() -> Self {
        let http = Client::builder()
            .redirect(redirect::Policy::none())
            .no_proxy()
            // Tests use plain HTTP, so the system's certificates need not be loaded.
            .tls_certs_only([])
            .build()
            .unwrap();
        Self {
            http,
            cookies: Arc::default(),
        }
    }
}

impl Browser {
    /// Returns another browser with no cookies. It shares this one's connections.
    pub fn stranger(&self) -> Self {
        Self {
            http: self.http.clone(),
            cookies: Arc::default(),
        }
    }

    /// Returns another browser with a copy of the current cookies. Later changes are not shared.
    pub fn snapshot(&self) -> Self {
        let cookies = self.cookies.lock().clone();
        Self {
            http: self.http.clone(),
            cookies: Arc::new(Mutex::new(cookies)),
        }
    }

    /// Returns the `Cookie` header that this browser sends.
    pub fn cookie_header(&self) -> String {
        let cookies = self.cookies.lock();
        let pairs: Vec<String> = cookies
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        pairs.join("; ")
    }

    pub async fn get(&self, url: &str) -> Reply {
        self.send(Method::GET, url, |request| request).await
    }

    /// Sends a GET with one more header.
    pub async fn get_with(&self, url: &str, name: &str, value: &str) -> Reply {
        self.send(Method::GET, url, |request| request.header(name, value))
            .await
    }

    /// Posts an empty form.
    pub async fn post(&self, url: &str) -> Reply {
        self.post_form(url, &[]).await
    }

    pub async fn post_form(&self, url: &str, form: &[(&str, &str)]) -> Reply {
        self.send(Method::POST, url, |request| request.form(form))
            .await
    }

    /// Sends any request. `adjust` can add headers or a body to it.
    pub async fn send(
        &self,
        method: Method,
        url: &str,
        adjust: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Reply {
        self.try_send(method, url, adjust).await.unwrap()
    }

    /// Works like [`Browser::send`], for a test that expects the connection to fail.
    ///
    /// # Errors
    /// Fails if no complete reply arrives. A reply with an error status is `Ok`.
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

        let reply = Reply {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().await?,
        };
        self.store_cookies(&reply);
        Ok(reply)
    }

    /// Sends a request, and disconnects after the given time, like a user who closes the tab.
    /// It panics if the whole reply arrives before that.
    pub async fn abandon(&self, method: Method, url: &str, after: Duration) {
        let reply = self
            .try_send(method, url, |request| request.timeout(after))
            .await;
        assert!(reply.is_err(), "it did not have to wait: {reply:?}");
    }

    /// Returns a new browser that has signed in at `app` as `login`.
    pub async fn signed_in(&self, app: &str, login: &str) -> Self {
        let browser = self.stranger();
        let callback_url = browser.callback_url(app, login).await;

        let reply = browser.get(&callback_url).await;
        assert_eq!(reply.status, 303, "{}", reply.text);
        browser
    }

    /// Starts a sign-in at `app` and goes through the emulator's form. Returns the URL of the
    /// callback, without opening it.
    pub async fn callback_url(&self, app: &str, login: &str) -> String {
        let start = self.get(&format!("{app}/auth/login")).await;
        let path_and_query = self.authorize(start.location(), login).await;
        format!("{app}{path_and_query}")
    }

    /// Submits the emulator's form, and returns the path and query that it redirects to.
    /// This browser does not keep the emulator's single-sign-on cookie.
    pub async fn authorize(&self, authorize_url: &str, login: &str) -> String {
        let form = [("login", login), ("password", "demo")];
        let reply = self.stranger().post_form(authorize_url, &form).await;

        let callback = Url::parse(reply.location()).unwrap();
        format!("{}?{}", callback.path(), callback.query().unwrap())
    }

    /// Applies a reply's `Set-Cookie` headers. An empty value removes the cookie, and attributes
    /// such as `Path` and `Max-Age` are ignored.
    fn store_cookies(&self, reply: &Reply) {
        let mut cookies = self.cookies.lock();
        for header in reply.set_cookies() {
            let name_and_value = header.split(';').next().unwrap();
            let (name, value) = name_and_value.split_once('=').unwrap();
            if value.is_empty() {
                cookies.remove(name);
            } else {
                cookies.insert(name.into(), value.into());
            }
        }
    }
}

impl Reply {
    /// Returns a header's value, or an empty string if the reply lacks that header.
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    /// Returns where the reply redirects to. It panics if the reply is not a redirect.
    pub fn location(&self) -> &str {
        let is_redirect = (300..400).contains(&self.status);
        assert!(is_redirect, "not a redirect: {self:?}");
        self.header("location")
    }

    /// Tells whether the reply sends the browser to the provider's login form.
    pub fn starts_a_sign_in(&self) -> bool {
        self.header("location").contains("/authorize?")
    }

    /// Returns every `Set-Cookie` header, with its attributes.
    pub fn set_cookies(&self) -> Vec<&str> {
        self.headers
            .get_all("set-cookie")
            .iter()
            .map(|value| value.to_str().unwrap())
            .collect()
    }

    /// Parses the body as JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}
