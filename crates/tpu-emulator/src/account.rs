//! The people who can sign in.

use serde::Deserialize;
use serde_json::{Value, json};

/// The login form and the start-up message list at most this many accounts.
pub(crate) const MAX_ACCOUNTS_SHOWN: usize = 20;

/// Keeps `lichnost_id` different from `user_id`, so that a test notices if an app confuses them.
const LICHNOST_ID_OFFSET: i64 = 700_000;

/// A fictitious person. The fields are named as in the reply of TPU's `/user`.
///
/// # Example
///
/// ```
/// use serde_json::json;
/// use tpu_emulator::Account;
///
/// let mut account = Account::new(42, "smirnova", "Смирнова Ольга");
/// account.studies.push(json!({ "gruppa": "8К41" }));
///
/// assert_eq!(account.first_name.as_deref(), Some("Ольга"));
/// assert_eq!(account.patronymic, None);
/// ```
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Account {
    /// The id of the account, by which apps should store their data.
    pub user_id: i64,
    /// What the person types into the login form.
    pub login: String,
    /// The password for the login form. Default: `demo`.
    #[serde(default = "demo_password")]
    pub password: String,
    /// TPU's id of the person, as opposed to the account. *Lichnost* is Russian for "person".
    pub lichnost_id: Option<i64>,
    /// The family name.
    pub last_name: Option<String>,
    /// The given name.
    pub first_name: Option<String>,
    /// The middle part of a Russian name, which comes from the father's name.
    pub patronymic: Option<String>,
    /// The email address.
    pub email: Option<String>,
    /// The `studies` of the REST method `student/info`. They are served unchanged, so use TPU's
    /// keys: `gruppa`, `department`, `direction_of_training` and `form_of_education`.
    #[serde(default)]
    pub studies: Vec<Value>,
    /// Overrides [`Dialect::access_token_seconds`](crate::Dialect::access_token_seconds) for this
    /// account.
    pub access_token_seconds: Option<u32>,
}

impl Account {
    /// Makes an account with the password `demo`. `full_name` is in the Russian order: last name,
    /// first name, patronymic.
    pub fn new(user_id: i64, login: &str, full_name: &str) -> Self {
        let mut names = full_name.split_whitespace().map(String::from);
        Self {
            user_id,
            login: login.into(),
            password: demo_password(),
            lichnost_id: user_id.checked_add(LICHNOST_ID_OFFSET),
            last_name: names.next(),
            first_name: names.next(),
            patronymic: names.next(),
            email: Some(format!("{login}@example.edu")),
            studies: Vec::new(),
            access_token_seconds: None,
        }
    }

    /// Joins the names that this person has, in the Russian order.
    pub(crate) fn full_name(&self) -> String {
        let names: Vec<&str> = [&self.last_name, &self.first_name, &self.patronymic]
            .into_iter()
            .filter_map(Option::as_deref)
            .collect();
        names.join(" ")
    }
}

/// Returns the default accounts. Each shows a case that an app's pages must handle.
pub(crate) fn demo_accounts() -> Vec<Account> {
    let computing_school = "Школа информационных технологий";

    let mut usual_student = Account::new(1001, "ivanov", "Иванов Иван Иванович");
    usual_student.studies = vec![json!({
        "gruppa": "8К41",
        "department": computing_school,
        "direction_of_training": "09.03.04 Программная инженерия",
        "form_of_education": "Очная",
    })];

    let mut student_with_two_studies = Account::new(1002, "kim", "Ким Мина");
    student_with_two_studies.studies = vec![
        json!({
            "gruppa": "5А31",
            "department": "Школа энергетики",
            "direction_of_training": "13.03.02 Электроэнергетика",
            "form_of_education": "Очная",
        }),
        json!({
            "gruppa": "З-8В42",
            "department": computing_school,
            "direction_of_training": "09.03.01 Информатика",
            "form_of_education": "Заочная",
        }),
    ];

    let long_name = "Featherstonehaugh-Wolfeschlegelsteinhausen Maximiliana-Alexandrina";
    let mut student_with_long_name = Account::new(1003, "featherstonehaugh", long_name);
    student_with_long_name.studies = vec![json!({
        "gruppa": "0АМ5И",
        "department": "School of Nuclear Engineering",
        "direction_of_training": "Nuclear Science",
        "form_of_education": "Full-time",
    })];

    let staff_member = Account::new(1004, "petrova", "Петрова Анна Сергеевна");

    vec![
        usual_student,
        student_with_two_studies,
        student_with_long_name,
        staff_member,
    ]
}

fn demo_password() -> String {
    "demo".into()
}
