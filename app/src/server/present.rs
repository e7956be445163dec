//! Turns what `tpu-auth` knows into what a page shows.

use tpu_auth::{SignedIn, oauth::User};

use super::{device_name, moment};
use crate::{
    model::{Account, Device, Person, Study, Token},
    problem::Problem,
    text::Language,
};

pub fn account(signed_in: &SignedIn, language: Language) -> Account {
    let token = signed_in.token_info().map(|info| Token {
        kind: match info.kind.as_deref().unwrap_or_default() {
            "personal" => language.text().personal.into(),
            "system" => language.text().system.into(),
            other => other.into(),
        },
        issued: moment::from_tpu(info.created.as_deref(), language),
        expires: moment::from_tpu(info.expired.as_deref(), language),
    });
    Account { person: person(signed_in.user().clone()), token }
}

fn person(user: User) -> Person {
    let user_id = user.user_id.to_string();
    let name = user.full_name.or_else(|| user.login.clone()).unwrap_or_else(|| user_id.clone());
    let initial = |word: &str| word.chars().find(|letter| letter.is_alphanumeric());
    let initials = name.split_whitespace().filter_map(initial).take(2);
    Person {
        initials: initials.flat_map(char::to_uppercase).collect(),
        name,
        user_id,
        lichnost_id: user.lichnost_id.map(|id| id.to_string()).unwrap_or_default(),
        login: user.login.unwrap_or_default(),
        email: user.email.unwrap_or_default(),
        last_name: user.last_name.unwrap_or_default(),
        first_name: user.first_name.unwrap_or_default(),
        patronymic: user.patronymic.unwrap_or_default(),
    }
}

pub async fn studies(signed_in: &SignedIn) -> Result<Vec<Study>, Problem> {
    let studies = signed_in.studies().await?.into_iter().map(|study| Study {
        group: study.group.unwrap_or_default(),
        school: study.school.unwrap_or_default(),
        programme: study.programme.unwrap_or_default(),
        form: study.form.unwrap_or_default(),
    });
    Ok(studies.collect())
}

pub async fn devices(signed_in: &SignedIn, language: Language) -> Result<Vec<Device>, Problem> {
    let devices = signed_in.devices().await?.into_iter().map(|device| Device {
        name: device_name(&device.user_agent, language),
        address: device.address.map(|address| address.to_string()).unwrap_or_default(),
        first_seen: moment::from_system(device.first_seen, language),
        last_seen: moment::from_system(device.last_seen, language),
        is_current: device.is_current,
        id: device.id,
    });
    Ok(devices.collect())
}
