//! The plain page that a browser gets for an [`Error`], unless the app has its own.

use axum::{
    body::Body,
    http::{HeaderValue, header},
    response::Response,
};

use crate::{Error, login_path};

/// Turns an error's JSON response into a page. Any other response is returned as it is.
pub(crate) fn replace_body(mut response: Response, return_to: &str) -> Response {
    const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");
    let Some(&error) = response.extensions().get::<Error>() else { return response };
    if response.headers_mut().insert(header::CONTENT_TYPE, HTML) == Some(HTML) {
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
    };
    let action = match error {
        Error::NotAllowed => r#"<form method="post" action="/auth/logout"><button>Сменить учётную запись / Switch account</button></form>"#.into(),
        Error::NotFound | Error::CrossOrigin => r#"<a href="/">На главную / Home</a>"#.into(),
        _ => format!(r#"<a href="{}">Попробовать снова / Try again</a>"#, login_path(return_to)),
    };
    response.headers_mut().remove(header::CONTENT_LENGTH);
    *response.body_mut() = Body::from(format!(
        r#"<!doctype html><html lang="ru"><meta name="viewport" content="width=device-width">
<title>{russian}</title><main><h1>{russian}</h1><p lang="en">{error}</p>{action}</main></html>"#
    ));
    response
}
