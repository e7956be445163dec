//! All text of the interface, in Russian and English. An entry that lacks one does not compile.

use serde::{Deserialize, Serialize};
use tpu_leptos::AuthError;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Language {
    #[default]
    Russian,
    English,
}

impl Language {
    pub fn text(self) -> &'static Text {
        match self {
            Self::Russian => &RUSSIAN,
            Self::English => &ENGLISH,
        }
    }

    pub fn other(self) -> Self {
        match self {
            Self::Russian => Self::English,
            Self::English => Self::Russian,
        }
    }
}

/// What the user is told about an error or a question.
#[derive(Clone, Copy)]
pub struct Description {
    pub title: &'static str,
    pub explanation: &'static str,
}

impl Description {
    pub fn in_one_line(self) -> String {
        [self.title, self.explanation].join(". ")
    }
}

impl Text {
    pub fn describe(&self, error: AuthError) -> Description {
        let (title, explanation) = match error {
            AuthError::SignedOut => (self.signed_out, self.signed_out_why),
            AuthError::NotAllowed => (self.not_allowed, self.not_allowed_why),
            AuthError::CrossOrigin => (self.cross_origin, self.cross_origin_why),
            AuthError::Declined => (self.declined, self.declined_why),
            AuthError::LinkExpired => (self.link_expired, self.link_expired_why),
            AuthError::CookiesRefused => (self.cookies_refused, self.cookies_refused_why),
            AuthError::NotFound => (self.not_found, self.not_found_why),
            AuthError::Busy => (self.busy, self.try_in_a_minute),
            AuthError::TpuUnavailable => (self.tpu_unavailable, self.try_in_a_minute),
            AuthError::Misconfigured => (self.misconfigured, self.misconfigured_why),
            AuthError::Unavailable => (self.unavailable, self.unavailable_why),
            AuthError::Unreadable => (self.unreadable, self.unreadable_why),
            AuthError::Offline => (self.offline, self.offline_why),
            _ => (self.internal, self.internal_why),
        };
        Description { title, explanation }
    }
}

/// Defines the struct `Text` with a field for each entry, and one value of it for each language.
macro_rules! catalogue {
    ($($name:ident: $russian:literal, $english:literal;)*) => {
        pub struct Text { $(pub $name: &'static str),* }
        static RUSSIAN: Text = Text { $($name: $russian),* };
        static ENGLISH: Text = Text { $($name: $english),* };
    };
}

catalogue! {
    code: "ru", "en";
    language_name: "Русский", "English";
    portal: "Портал ТПУ", "TPU Portal";
    skip: "К содержанию", "Skip to content";
    sections: "Разделы", "Sections";
    demo: "Демо: вход идёт через эмулятор, а не через ТПУ. Все люди вымышлены.",
        "Demo: you sign in with an emulator, not with TPU. All people are fictitious.";
    footer: "Портал не видит и не хранит ваш пароль.", "This portal never sees or stores your password.";

    home: "Один вход в сервисы университета", "One sign-in for university services";
    home_lead: "Войдите с учётной записью Томского политеха, чтобы увидеть свой профиль и устройства, на которых выполнен вход.",
        "Sign in with your Tomsk Polytechnic account to see your profile and the devices where you are signed in.";
    sign_in: "Войти через ТПУ", "Sign in with TPU";
    remember_on_device: "Оставаться в системе на этом устройстве", "Stay signed in on this device";
    remember_caution: "Не отмечайте на общем компьютере.", "Leave this off on a shared computer.";
    sign_in_again: "Войти снова", "Sign in again";
    open_profile: "Открыть профиль", "Open your profile";
    log_out: "Выйти", "Sign out";
    confirm_logout: "Выйти из учётной записи?", "Sign out?";
    confirm_logout_why: "Вы выйдете и здесь, и из единого входа ТПУ в этом браузере.",
        "You will be signed out here, and from TPU’s single sign-on in this browser.";
    switch_account: "Сменить учётную запись", "Switch account";
    try_again: "Попробовать снова", "Try again";
    go_home: "На главную", "Go to the home page";
    still_waiting: "Ждём ответа: сервер не ответил за 8 секунд. Если запрос не прошёл, попробуйте снова.",
        "Still waiting: the server did not answer in 8 seconds. If the request did not go through, try again.";
    loading: "Загрузка…", "Loading…";

    profile: "Профиль", "Profile";
    account: "Учётная запись", "Account";
    login: "Логин", "Login";
    email: "Почта", "Email";
    user_id: "ID пользователя", "User ID";
    lichnost_id: "ID личности", "Person ID";
    last_name: "Фамилия", "Last name";
    first_name: "Имя", "First name";
    patronymic: "Отчество", "Patronymic";
    copy: "Копировать", "Copy";
    copied: "Скопировано", "Copied";
    not_copied: "Не удалось скопировать. Выделите текст вручную.", "Could not copy. Select the text instead.";

    studies: "Обучение", "Studies";
    show_studies: "Показать сведения об обучении", "Show study details";
    no_studies: "За вами не числится обучение. У сотрудников так и должно быть.",
        "You have no studies on record. That is normal for staff.";
    studies_failed: "Сейчас не удалось получить сведения из ТПУ.", "We could not get these details from TPU just now.";
    group: "Группа", "Group";
    school: "Школа", "School";
    programme: "Направление", "Programme";
    form_of_study: "Форма обучения", "Form of study";

    token: "Токен доступа", "Access token";
    token_why: "Хранится на сервере и обновляется сам. Время томское.",
        "It stays on the server and renews itself. Times are Tomsk time.";
    token_unknown: "ТПУ пока не сообщил сведения о токене.", "TPU has not reported on this token yet.";
    token_failed: "Сейчас не удалось загрузить сведения о токене.", "We could not load the token’s details just now.";
    token_kind: "Тип", "Type";
    personal: "Личный", "Personal";
    system: "Системный", "System";
    issued: "Выдан", "Issued";
    expires: "Истекает", "Expires";
    renew: "Обновить токен", "Renew token";
    renewed: "Токен обновлён", "Token renewed";

    devices: "Устройства", "Devices";
    devices_lead: "Здесь вы вошли в портал. Время томское.", "Where you are signed in to this portal. Times are Tomsk time.";
    devices_caveat: "Завершённый вход сразу перестаёт действовать. При следующем входе в портал тот браузер сначала выйдет из ТПУ, если его за это время не закрывали. До тех пор сеанс самого ТПУ там остаётся, и по нему можно войти без пароля. Если компьютер чужой, вернитесь и выйдите там из ТПУ.",
        "An ended sign-in stops working at once. Before that browser signs in here again, it is signed out of TPU too, unless it was closed meanwhile. Until then, TPU’s own session stays there, and needs no password. If the computer is not yours, go back and sign out of TPU there.";
    this_device: "Это устройство", "This device";
    unknown_device: "Неизвестное устройство", "Unknown device";
    address: "Адрес", "Address";
    first_seen: "Вход", "First seen";
    last_seen: "Последняя активность", "Last seen";
    is_remembered: "Вход сохранится и после закрытия браузера.", "You stay signed in after you close the browser.";
    is_not_remembered: "Вход закончится, когда вы закроете браузер.", "This sign-in ends when you close the browser.";
    remember: "Оставаться в системе", "Stay signed in";
    forget: "Не запоминать меня", "Do not remember me";
    saved: "Сохранено", "Saved";
    end: "Завершить", "End";
    end_others: "Завершить все остальные", "End all others";
    ended: "Сеанс завершён", "Sign-in ended";
    ended_others: "Остальные сеансы завершены", "All other sign-ins ended";

    signed_out: "Вы вышли из портала", "You are signed out";
    signed_out_why: "Войдите снова, и вы вернётесь на эту страницу.", "Sign in again and you will come back to this page.";
    not_allowed: "Нет доступа", "You do not have access";
    not_allowed_why: "Этой учётной записи нет в списке допущенных. Войдите с другой или обратитесь к администратору.",
        "This account is not on the list for this service. Use another one, or ask the administrator.";
    cross_origin: "Запрос отклонён", "Request refused";
    cross_origin_why: "Он пришёл с другого сайта, поэтому мы ничего не изменили.", "It came from another site, so we changed nothing.";
    declined: "Вход отменён", "Sign-in declined";
    declined_why: "Вы не разрешили вход, и ваши данные не были переданы.", "You did not allow the sign-in, so none of your details were shared.";
    link_expired: "Ссылка для входа устарела", "This sign-in link has expired";
    link_expired_why: "Она действует только один раз. Начните вход заново.", "It works only once. Start the sign-in again.";
    cookies_refused: "Для входа нужны cookie", "Signing in needs cookies";
    cookies_refused_why: "Этот браузер не сохранил наши cookie. Разрешите их для этого сайта или откройте ссылку в другом браузере.",
        "This browser has not kept ours. Allow them for this site, or open the link in another browser.";
    framed: "Эта страница открывается отдельно", "This page needs a tab of its own";
    framed_why: "Вход через ТПУ не работает внутри другой страницы.", "Sign-in with TPU does not work inside another page.";
    open_in_a_tab: "Открыть в новой вкладке", "Open in a new tab";
    not_found: "Страница не найдена", "Page not found";
    not_found_why: "Возможно, в адресе опечатка или страницы больше нет.", "The address may be mistyped, or the page is gone.";
    busy: "Слишком много запросов", "Too many requests";
    tpu_unavailable: "ТПУ не отвечает", "TPU is not answering";
    try_in_a_minute: "Обычно это ненадолго. Попробуйте через минуту.", "This is usually brief. Try again in a minute.";
    misconfigured: "Вход настроен с ошибкой", "Sign-in is not set up correctly";
    misconfigured_why: "Дело не в вас: ТПУ не принял настройки этого сервиса. Сообщите администратору.",
        "It is not you: TPU did not accept this service’s settings. Please tell the administrator.";
    unavailable: "Сервис временно недоступен", "Temporarily unavailable";
    unavailable_why: "Если вы вошли, вход сохранится. Попробуйте через минуту.", "If you were signed in, you still are. Try again in a minute.";
    unreadable: "Запрос не выполнен", "The request did not go through";
    unreadable_why: "Обновите страницу и попробуйте снова.", "Reload the page and try again.";
    internal: "Что-то пошло не так", "Something went wrong";
    internal_why: "Ошибка на нашей стороне. Если она повторится, сообщите администратору.",
        "The fault is ours. If it happens again, please tell the administrator.";
    request_id: "Номер запроса", "Request ID";
    offline: "Нет связи с сервером", "You are offline, or the server did not answer";
    offline_why: "Проверьте подключение и попробуйте снова.", "Check your connection and try again.";
}
