//! The state that all pages share.

use leptos::{prelude::*, task::spawn_local};

use crate::{
    browser, functions,
    model::{Account, Boot, Device, Loaded, Study},
    problem::Problem,
    text::{Language, Text},
};

#[derive(Clone, Copy)]
pub struct Portal {
    pub language: Language,
    pub text: &'static Text,
    pub is_demo: bool,
    pub has_study_card: bool,
    pub account: RwSignal<Option<Account>>,
    /// Changes only when someone signs in or out, unlike `account`.
    pub user_id: Memo<Option<String>>,
    pub devices: RwSignal<Loaded<Vec<Device>>>,
    pub studies: RwSignal<Loaded<Vec<Study>>>,
    pub notice: RwSignal<Option<Notice>>,
    pub is_hydrated: RwSignal<bool>,
    build: StoredValue<String>,
    /// Counts questions about the account and changes to it, so that a late answer is dropped.
    turn: StoredValue<u32>,
}

/// What is shown, and announced to screen readers, after an action.
#[derive(Clone, Copy, PartialEq)]
pub enum Notice {
    Said(&'static str),
    Failed(Problem),
}

impl Portal {
    pub fn provide(boot: Boot) -> Self {
        let account = RwSignal::new(boot.account);
        let user_id = |account: &Option<Account>| Some(account.as_ref()?.person.user_id.clone());
        let portal = Self {
            language: boot.language,
            text: boot.language.text(),
            is_demo: boot.is_demo,
            has_study_card: boot.has_study_card,
            account,
            user_id: Memo::new(move |_| account.with(user_id)),
            devices: RwSignal::new(boot.devices),
            studies: RwSignal::new(boot.studies),
            notice: RwSignal::new(None),
            is_hydrated: RwSignal::new(false),
            build: StoredValue::new(boot.build),
            turn: StoredValue::new(0),
        };
        provide_context(portal);
        portal
    }

    pub fn current() -> Self {
        expect_context()
    }

    /// Does not subscribe; read `user_id` for that.
    pub fn is_signed_in(self) -> bool {
        self.user_id.read_untracked().is_some()
    }

    pub fn set_account(self, account: Option<Account>) {
        *self.turn.write_value() += 1;
        if account.as_ref().map(|it| &it.person.user_id) != self.user_id.get_untracked().as_ref() {
            self.devices.set(None);
            self.studies.set(None);
        }
        self.account.set(account);
    }

    /// Asks the server who is signed in. Only a clear "nobody" signs the page out.
    pub fn recheck(self, is_activity: bool) {
        *self.turn.write_value() += 1;
        let turn = self.turn.get_value();
        spawn_local(async move {
            let answer = functions::current_user(is_activity).await;
            if turn == self.turn.get_value() {
                match answer {
                    Ok(account) => self.set_account(Some(account)),
                    Err(problem) => self.react_to(problem),
                }
            }
        });
    }

    /// Stores what `request` brings, unless the user has changed meanwhile.
    pub async fn load<T: Send + Sync + 'static>(
        self,
        into: RwSignal<Loaded<T>>,
        request: impl Future<Output = Result<T, Problem>>,
    ) {
        let asker = self.user_id.get_untracked();
        let answer = request.await;
        if asker == self.user_id.get_untracked() {
            match answer {
                Err(problem @ Problem::SignedOut) => self.react_to(problem),
                answer => into.set(Some(answer.inspect_err(|problem| self.react_to(*problem)))),
            }
        }
    }

    /// Tells the user that something they did has failed.
    pub fn report(self, problem: Problem) {
        self.notice.set(Some(Notice::Failed(problem)));
        self.react_to(problem);
    }

    fn react_to(self, problem: Problem) {
        match problem {
            Problem::SignedOut => self.set_account(None),
            // The server has a page for this.
            Problem::NotAllowed if self.is_signed_in() => browser::reload(),
            Problem::Unreadable => spawn_local(async move {
                if functions::current_build().await.is_ok_and(|it| it != self.build.get_value()) {
                    browser::reload();
                }
            }),
            _ => {}
        }
    }
}
