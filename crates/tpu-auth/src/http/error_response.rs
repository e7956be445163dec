//! An [`Error`] as a response: JSON, or a plain page for a person unless the app has its own.

use axum::{
    Extension, Json,
    body::Body,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::json;

use super::{CallbackError, login_path};
use crate::Error;

impl Error {
    /// The HTTP status of its response.
    pub fn status(self) -> StatusCode {
        self.status_and_code().0
    }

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
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (status, code) = self.status_and_code();
        let body = Json(json!({ "error": code, "message": self.to_string() }));
        let mut response = (status, Extension(self), body).into_response();
        if status.is_server_error() || self == Self::Busy {
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, HeaderValue::from(5));
        }
        response
    }
}

/// The plain page, with a link to try again. It carries both errors as extensions.
impl IntoResponse for CallbackError {
    fn into_response(self) -> Response {
        let account = self.refused_account.clone().map(Extension);
        let page = as_page(
            (account, self.error).into_response(),
            &self.return_to,
            false,
        );
        (Extension(self), page).into_response()
    }
}

/// Turns an error's JSON response into a page. Any other response is returned as it is.
pub(super) fn as_page(mut response: Response, return_to: &str, is_in_a_frame: bool) -> Response {
    const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");
    let Some(&error) = response.extensions().get::<Error>() else {
        return response;
    };
    let is_a_page = response.headers_mut().insert(header::CONTENT_TYPE, HTML) == Some(HTML);
    let retry = response
        .extensions()
        .get()
        .map(|it: &CallbackError| login_path(&it.return_to));
    if is_a_page && !(is_in_a_frame && retry.is_some()) {
        return response;
    }
    let russian = match error {
        Error::SignedOut => "Вы не вошли.",
        Error::NotAllowed => "Этой учётной записи сюда нельзя.",
        Error::CrossOrigin => "Запрос пришёл с другого сайта.",
        Error::Declined => "Вход отменён.",
        Error::LinkExpired => {
            "Ссылка для входа устарела, использована или открыта в другом браузере."
        }
        Error::NotFound => "Здесь ничего нет.",
        Error::Busy => "С вашего адреса слишком много запросов.",
        Error::ProviderUnavailable => "ТПУ не отвечает.",
        Error::Misconfigured => "Вход через ТПУ настроен с ошибкой.",
        Error::StoreUnavailable => "Сервис временно недоступен.",
        Error::CookiesRefused => "Для входа нужны cookie, а этот браузер не сохранил наши.",
        Error::SessionFull => "В вашем сеансе нет места для новых данных.",
    };
    let action = match error {
        // An empty link is the frame's own address, which behind a proxy only the browser knows.
        _ if is_in_a_frame => format!(
            r#"<a href="{}" target="_blank">Открыть в новой вкладке / Open in a new tab</a>"#,
            retry.unwrap_or_default()
        ),
        Error::NotAllowed => switch_account_form(response.extensions().get(), return_to),
        Error::NotFound | Error::CrossOrigin | Error::SessionFull => {
            r#"<a href="/">На главную / Home</a>"#.into()
        }
        _ => format!(
            r#"<a href="{}">Попробовать снова / Try again</a>"#,
            login_path(return_to)
        ),
    };
    response.headers_mut().remove(header::CONTENT_LENGTH);
    *response.body_mut() = Body::from(format!(
        r#"<!doctype html><html lang="ru"><meta name="viewport" content="width=device-width">
<title>{russian}</title><main><h1>{russian}</h1><p lang="en">{error}</p>{action}</main></html>"#
    ));
    response
}

fn switch_account_form(account: Option<&super::RefusedAccount>, return_to: &str) -> String {
    let name = account.map_or("", |account| &account.name);
    let name = name
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    let link = percent_encoding::utf8_percent_encode(return_to, super::links::COMPONENT);
    format!(
        r#"<p translate="no">{name}</p><form method="post" action="/auth/logout?switch_to={link}"><button>Сменить учётную запись / Switch account</button></form>"#
    )
}
