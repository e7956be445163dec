//! Turns an [`Error`] into a response.
//!
//! An error first becomes JSON, because `into_response` cannot see the request. If the request is
//! from a person in a browser, `AuthLayer` then replaces the JSON with a plain page in Russian and
//! English.

use axum::{
    Extension, Json,
    body::Body,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::json;

use super::{CallbackError, RefusedAccount, Visitor, links::switch_account_path, login_path};
use crate::Error;

const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");
const RETRY_AFTER_SECONDS: u16 = 5;

impl Error {
    /// Returns the HTTP status of this error's response.
    pub fn status(self) -> StatusCode {
        let (status, _) = self.status_and_code();
        status
    }

    /// The code is the `error` field of the JSON, which programs can match on.
    fn status_and_code(self) -> (StatusCode, &'static str) {
        match self {
            Self::SignedOut => (StatusCode::UNAUTHORIZED, "signed_out"),
            Self::NotAllowed => (StatusCode::FORBIDDEN, "not_allowed"),
            Self::CrossOrigin => (StatusCode::FORBIDDEN, "cross_origin"),
            Self::Declined => (StatusCode::FORBIDDEN, "declined"),
            Self::LinkExpired => (StatusCode::BAD_REQUEST, "link_expired"),
            Self::CookiesRefused => (StatusCode::BAD_REQUEST, "cookies_refused"),
            Self::NotFound => (StatusCode::NOT_FOUND, "not_found"),
            Self::Busy => (StatusCode::TOO_MANY_REQUESTS, "busy"),
            Self::ProviderUnavailable => (StatusCode::SERVICE_UNAVAILABLE, "provider_unavailable"),
            Self::Misconfigured => (StatusCode::SERVICE_UNAVAILABLE, "misconfigured"),
            Self::StoreUnavailable => (StatusCode::SERVICE_UNAVAILABLE, "store_unavailable"),
            Self::SessionFull => (StatusCode::PAYLOAD_TOO_LARGE, "session_full"),
        }
    }

    fn russian_message(self) -> &'static str {
        match self {
            Self::SignedOut => "Вы не вошли.",
            Self::NotAllowed => "Этой учётной записи сюда нельзя.",
            Self::CrossOrigin => "Запрос пришёл с другого сайта.",
            Self::Declined => "Вход отменён.",
            Self::LinkExpired => {
                "Ссылка для входа устарела, использована или открыта в другом браузере."
            }
            Self::NotFound => "Здесь ничего нет.",
            Self::Busy => "Слишком много запросов.",
            Self::ProviderUnavailable => "ТПУ не отвечает.",
            Self::Misconfigured => "Вход через ТПУ настроен с ошибкой.",
            Self::StoreUnavailable => "Сервис временно недоступен.",
            Self::CookiesRefused => "Для входа нужны cookie, а этот браузер не сохранил наши.",
            Self::SessionFull => "В вашем сеансе нет места для новых данных.",
        }
    }
}

/// The response is JSON, and carries the error as an extension.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (status, code) = self.status_and_code();
        let body = Json(json!({ "error": code, "message": self.to_string() }));
        let mut response = (status, Extension(self), body).into_response();

        let is_temporary = status.is_server_error() || self == Self::Busy;
        if is_temporary {
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, RETRY_AFTER_SECONDS.into());
        }
        response
    }
}

/// The response is a plain page with a link to try again. It carries both this error and its
/// [`Error`] as extensions.
impl IntoResponse for CallbackError {
    fn into_response(self) -> Response {
        let next_step = next_step(self.error, &self.return_to, self.refused_account.as_ref());
        let page = replace_with_page(self.error.into_response(), self.error, &next_step);
        (Extension(self), page).into_response()
    }
}

/// Replaces the JSON of an [`Error`] with a page. Any other response is returned as it is.
pub(super) fn show_as_page(visitor: &Visitor, response: Response) -> Response {
    let Some(&error) = response.extensions().get::<Error>() else {
        return response;
    };

    // A failed callback has an HTML page already. But inside an `<iframe>`, that page's sign-in
    // link would not work, so we show a link that opens a new tab.
    if let Some(failure) = response.extensions().get::<CallbackError>()
        && visitor.is_in_a_frame()
    {
        let next_step = link_to_new_tab(&login_path(&failure.return_to));
        return replace_with_page(response, error, &next_step);
    }
    if response.headers().get(header::CONTENT_TYPE) == Some(&HTML) {
        return response;
    }

    let next_step = if visitor.is_in_a_frame() {
        // A browser reads an empty `href` as the frame's own URL. We cannot write that URL out,
        // because behind a reverse proxy our request's URL may differ from the browser's.
        link_to_new_tab("")
    } else if error == Error::NotAllowed {
        let wanted_page = visitor.landing_page(visitor.requested_page());
        next_step(error, &wanted_page, visitor.refused_account().as_ref())
    } else {
        next_step(error, &visitor.auth().config().landing_path, None)
    };
    replace_with_page(response, error, &next_step)
}

fn replace_with_page(mut response: Response, error: Error, next_step: &str) -> Response {
    let russian = error.russian_message();
    let page = format!(
        r#"<!doctype html><html lang="ru"><meta name="viewport" content="width=device-width">
<title>{russian}</title><main><h1>{russian}</h1><p lang="en">{error}</p>{next_step}</main></html>"#
    );

    response.headers_mut().insert(header::CONTENT_TYPE, HTML);
    response.headers_mut().remove(header::CONTENT_LENGTH);
    *response.body_mut() = Body::from(page);
    response
}

/// Returns the HTML of what the person can do about the error.
fn next_step(error: Error, return_to: &str, refused_account: Option<&RefusedAccount>) -> String {
    match error {
        Error::NotAllowed => switch_account_form(return_to, refused_account),
        Error::NotFound | Error::CrossOrigin | Error::SessionFull => {
            r#"<a href="/">На главную / Home</a>"#.into()
        }
        _ => {
            let link = login_path(return_to);
            format!(r#"<a href="{link}">Попробовать снова / Try again</a>"#)
        }
    }
}

fn switch_account_form(return_to: &str, refused_account: Option<&RefusedAccount>) -> String {
    let mut html = String::new();
    if let Some(account) = refused_account {
        let name = html_escape::encode_text(&account.name);
        html += &format!(r#"<p>Учётная запись / Account: <b translate="no">{name}</b></p>"#);
    }

    let action = switch_account_path(return_to);
    let button = "<button>Сменить учётную запись / Switch account</button>";
    html + &format!(r#"<form method="post" action="{action}">{button}</form>"#)
}

/// A page in a frame gets only this link. It gets no button, because another site could trick the
/// user into pressing one (clickjacking).
fn link_to_new_tab(url: &str) -> String {
    format!(r#"<a href="{url}" target="_blank">Открыть в новой вкладке / Open in a new tab</a>"#)
}
