//! A browser whose session was ended on purpose goes through TPU's logout before it signs in again.

use reqwest::{Method, Url};
use testkit::{Browser, Engine, Reply, on_both_databases};
use tpu_auth::Admin;

use crate::world::*;

on_both_databases!(
    every_end_on_purpose_leads_through_tpus_logout,
    single_sign_on_works_after_an_idle_timeout,
    the_records_of_ended_sessions_are_bounded,
);

const LINK: &str = "/page?q=%D0%AF%26b";

/// A browser that keeps TPU's cookie too, and follows redirects.
struct LabComputer {
    browser: Browser,
    tpu: String,
    /// If this is false, TPU's logout page ends nothing, and leads nowhere.
    tpu_logout_works: bool,
    tpu_logout_visits: usize,
}

#[derive(Debug, PartialEq)]
enum Screen {
    TpuForm(String),
    TpuLogout,
    Page(String),
}

impl LabComputer {
    /// Returns a computer on which `ivanov` is signed in, here and at TPU.
    async fn signed_in(world: &World, app: &App) -> Self {
        let mut lab = Self {
            browser: world.stranger.stranger(),
            tpu: world.provider.url().to_string(),
            tpu_logout_works: true,
            tpu_logout_visits: 0,
        };
        lab.sign_in_at_the_form(app, "ivanov").await;
        lab
    }

    /// Opens `LINK`, expects TPU's form, and expects to be back on `LINK` as `login`.
    async fn sign_in_at_the_form(&mut self, app: &App, login: &str) {
        let screen = self.open(app, LINK).await;
        self.submit_form(app, screen, login).await;
    }

    async fn submit_form(&mut self, app: &App, screen: Screen, login: &str) -> Reply {
        let Screen::TpuForm(url) = screen else {
            panic!("{screen:?} is not TPU's form");
        };
        let form = [("login", login), ("password", "demo")];
        let from_tpu = self.browser.post_form(&url, &form).await;
        let callback = from_tpu.location().replace("http://localhost", &app.base);
        let landing = self
            .browser
            .send(Method::GET, &callback, |request| {
                let request = request.header("sec-fetch-mode", "navigate");
                request.header("referer", format!("{}/", self.tpu))
            })
            .await;

        assert_eq!(landing.location(), LINK);
        let me = self.browser.get(&app.url("/auth/me")).await;
        assert_eq!(me.json()["login"], login);
        landing
    }

    async fn navigate(&self, method: Method, url: &str) -> Reply {
        let as_a_browser =
            |request: reqwest::RequestBuilder| request.header("sec-fetch-mode", "navigate");
        self.browser.send(method, url, as_a_browser).await
    }

    async fn open(&mut self, app: &App, link: &str) -> Screen {
        let mut url = Url::parse(&app.base).unwrap().join(link).unwrap();
        for _ in 0..20 {
            if url
                .as_str()
                .starts_with(&format!("{}/auth/logout", self.tpu))
            {
                self.tpu_logout_visits += 1;
                if !self.tpu_logout_works {
                    return Screen::TpuLogout;
                }
            }

            let reply = self.navigate(Method::GET, url.as_str()).await;
            match reply.header("location") {
                "" if url.path() == "/authorize" => return Screen::TpuForm(url.into()),
                "" => return Screen::Page(reply.text),
                next => url = url.join(&on_this_instance(next, app)).unwrap(),
            }
        }
        panic!("{link} redirects in a loop");
    }

    /// Logs out, and returns the URL of TPU's logout page without opening it.
    async fn start_logout(&self, app: &App) -> String {
        let reply = self.navigate(Method::POST, &app.url("/auth/logout")).await;
        reply.location().into()
    }
}

fn on_this_instance(url: &str, app: &App) -> String {
    match url.strip_prefix("http://localhost/") {
        Some(path) => format!("{}/{path}", app.base),
        None => url.into(),
    }
}

fn ivanovs_page() -> Screen {
    Screen::Page("Иванов Иван Иванович".into())
}

#[derive(Clone, Copy, Debug)]
enum End {
    Logout,
    LogoutWithLostReply,
    ThisDevice,
    OtherDevices,
    Revoke,
    RevokeAll,
}

async fn end_session(end: End, world: &World, app: &App, lab: &LabComputer) {
    let admin = Admin::open(world.config()).await.unwrap().unwrap();
    match end {
        End::Logout => {
            lab.start_logout(app).await;
        }
        End::LogoutWithLostReply => {
            lab.browser.snapshot().post(&app.url("/auth/logout")).await;
        }
        End::ThisDevice | End::OtherDevices => {
            let phone = world.sign_in(app, "ivanov").await;
            let one_by_one = matches!(end, End::ThisDevice);
            let url = app.url(&format!("/end-other-devices/{one_by_one}"));
            assert_eq!(phone.post(&url).await.status, 200);
        }
        End::Revoke => assert!(admin.revoke(1001).await.unwrap() > 0),
        End::RevokeAll => assert!(admin.revoke_all().await.unwrap() > 0),
    }
}

async fn every_end_on_purpose_leads_through_tpus_logout(engine: Engine) {
    let world = World::new(engine).await;
    let app = world.app().await;

    for end in [
        End::Logout,
        End::LogoutWithLostReply,
        End::ThisDevice,
        End::OtherDevices,
        End::Revoke,
        End::RevokeAll,
    ] {
        let mut lab = LabComputer::signed_in(&world, &app).await;
        end_session(end, &world, &app, &lab).await;

        // The next person comes on the next day, to an instance that has only just started.
        world.provider.advance(24 * HOUR);
        let replica = world.app().await;
        lab.sign_in_at_the_form(&replica, "kim").await;
        assert_eq!(lab.tpu_logout_visits, 1, "{end:?}");
        assert!(!lab.browser.cookie_header().contains("tpu_logout"));
        replica.auth.shutdown().await;
    }
}

async fn single_sign_on_works_after_an_idle_timeout(engine: Engine) {
    let world = World::new(engine).await;
    let short_timeout = |config: &mut tpu_auth::Config, _: &mut _| config.idle_timeout = MINUTE;
    let app = world.app_with(short_timeout).await.unwrap();
    let mut lab = LabComputer::signed_in(&world, &app).await;

    world.provider.advance(2 * MINUTE);
    assert_eq!(app.me(&lab.browser).await, 401);
    assert_eq!(lab.open(&app, LINK).await, ivanovs_page());
    assert_eq!(lab.tpu_logout_visits, 0);
}

async fn sqlite_lab() -> (World, App, LabComputer) {
    let world = World::new(Engine::Sqlite).await;
    let app = world.app().await;
    let lab = LabComputer::signed_in(&world, &app).await;
    (world, app, lab)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_ordinary_logout_visits_tpu_once() {
    let (_world, app, mut lab) = sqlite_lab().await;
    let tpu_logout = lab.start_logout(&app).await;
    lab.open(&app, &tpu_logout).await;

    lab.sign_in_at_the_form(&app, "kim").await;
    assert_eq!(lab.tpu_logout_visits, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_wish_to_be_remembered_survives_the_visit_to_tpus_logout() {
    let (_world, app, mut lab) = sqlite_lab().await;
    lab.start_logout(&app).await;

    let link = format!("{}&remember=1", tpu_auth::login_path(LINK));
    let form = lab.open(&app, &link).await;
    let landing = lab.submit_form(&app, form, "kim").await;
    let is_lasting =
        |cookie: &&str| cookie.starts_with("tpu_session=") && cookie.contains("Max-Age");
    assert!(landing.set_cookies().iter().any(is_lasting));
}

#[tokio::test(flavor = "multi_thread")]
async fn sign_ins_during_an_outage_do_not_use_up_the_retries() {
    let (_world, app, mut lab) = sqlite_lab().await;
    lab.start_logout(&app).await;

    // TPU is down, so the browser gets no further than our redirect.
    for _ in 0..5 {
        lab.navigate(Method::GET, &app.url("/auth/login")).await;
    }
    lab.sign_in_at_the_form(&app, "kim").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_code_that_another_tab_got_during_the_logout_is_not_used() {
    let (world, app, mut lab) = sqlite_lab().await;
    lab.start_logout(&app).await;

    let login = app.url(&tpu_auth::login_path(LINK));
    let first_tab = lab.navigate(Method::GET, &login).await;
    let second_tab = lab.navigate(Method::GET, &login).await;
    let with_code = lab.navigate(Method::GET, second_tab.location()).await;
    lab.open(&app, first_tab.location()).await;

    let callback = on_this_instance(with_code.location(), &app);
    assert!(matches!(
        lab.open(&app, &callback).await,
        Screen::TpuForm(_)
    ));
    assert_eq!(world.calls().exchange, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_route_that_cannot_ask_the_database_is_covered_by_the_callback() {
    let (world, app, mut lab) = sqlite_lab().await;
    end_session(End::Revoke, &world, &app, &lab).await;
    world.provider.advance(SECOND);

    let screen = lab.open(&app, "/own-login").await;
    assert!(matches!(screen, Screen::TpuForm(_)), "{screen:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_logout_page_that_never_comes_back_costs_one_more_press() {
    let (_world, app, mut lab) = sqlite_lab().await;
    // TPU ends its session, but the browser stays on TPU's page.
    let tpu_logout = lab.start_logout(&app).await;
    lab.navigate(Method::GET, &tpu_logout).await;
    lab.tpu_logout_works = false;

    assert_eq!(lab.open(&app, LINK).await, Screen::TpuLogout);
    lab.sign_in_at_the_form(&app, "ivanov").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_logout_page_that_ends_nothing_locks_nobody_out() {
    let (_world, app, mut lab) = sqlite_lab().await;
    lab.start_logout(&app).await;
    lab.tpu_logout_works = false;

    assert_eq!(lab.open(&app, LINK).await, Screen::TpuLogout);
    assert_eq!(lab.open(&app, LINK).await, Screen::TpuLogout);
    assert_eq!(lab.open(&app, LINK).await, ivanovs_page());
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_browser_is_sent_to_tpus_logout() {
    let (_world, app, lab) = sqlite_lab().await;
    lab.start_logout(&app).await;

    let old_safari = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";
    for (accept, leads_to_form) in [("text/html", true), ("*/*", true), (old_safari, false)] {
        let client = lab.browser.snapshot();
        let login = app.url("/auth/login");
        let reply = client.get_with(&login, "accept", accept).await;
        assert_eq!(reply.starts_a_sign_in(), leads_to_form, "{accept}");
    }

    let callback = lab.browser.callback_url(&app.base, "kim").await;
    lab.browser.get(&callback).await;
    assert_eq!(app.me(&lab.browser).await, 200);
    assert!(!lab.browser.cookie_header().contains("tpu_logout"));
}

async fn the_records_of_ended_sessions_are_bounded(engine: Engine) {
    let world = World::new(engine).await;
    let app = world.app().await;
    for _ in 0..55 {
        let browser = world.sign_in(&app, "ivanov").await;
        browser.post(&app.url("/auth/logout")).await;
    }
    // The clean-up runs after each sign-in, so it may come before or after the last logout.
    let is_bounded = async || (50..=51).contains(&world.database.count("ended_sign_ins").await);
    testkit::eventually("surplus records are deleted", is_bounded).await;

    // An instance deletes what has expired when it starts, and then on a timer.
    world.provider.advance(8 * 24 * HOUR);
    let _restarted = world.app().await;
    let is_empty = async || world.database.count("ended_sign_ins").await == 0;
    testkit::eventually("old records are deleted", is_empty).await;
}
