//! The portal's request rate under a crowd, beside that of bare axum and of the peers.

use std::{
    fs,
    path::{Path, PathBuf},
};

use testkit::Engine;

use crate::{
    bare::BareAxum,
    crowd::Crowd,
    peers::{Apache, Oauth2Proxy},
    rounds::Rounds,
};

const BARE: &str = "bare axum";
const TWO_BARE: &str = "bare axum, two processes";

#[derive(clap::Args)]
pub struct Options {
    /// How many people sign in to each server
    #[arg(long, default_value_t = 20_000)]
    people: usize,
    /// How many turns each target gets
    #[arg(long, default_value_t = 5)]
    rounds: u32,
    /// The length of a turn
    #[arg(long, default_value_t = 4)]
    seconds: u32,
    /// Other builds of the portal, to measure on SQLite in the same rounds
    other_binaries: Vec<PathBuf>,
}

/// All the servers that take turns.
struct Servers {
    bare: BareAxum,
    /// The portal first, and then its other builds.
    on_sqlite: Vec<Crowd>,
    two_bare: BareAxum,
    on_postgres: Crowd,
}

pub async fn run(portal: &Path, options: &Options) {
    let mut servers = Servers::start(portal, options).await;

    compare_with_peers(&mut servers, options).await;
    measure_other_loads(&servers, options);
    measure_rechecks(&mut servers, options).await;
}

impl Servers {
    async fn start(portal: &Path, options: &Options) -> Self {
        let people = options.people;

        print_size(portal);
        let mut on_sqlite = vec![Crowd::sign_in("portal", portal, Engine::Sqlite, people).await];
        for binary in &options.other_binaries {
            print_size(binary);
            let name = binary.display().to_string();
            on_sqlite.push(Crowd::sign_in(&name, binary, Engine::Sqlite, people).await);
        }

        Self {
            bare: BareAxum::start(1).await,
            on_sqlite,
            two_bare: BareAxum::start(2).await,
            on_postgres: Crowd::sign_in("PostgreSQL", portal, Engine::Postgres, people).await,
        }
    }

    fn crowds(&self) -> impl Iterator<Item = &Crowd> {
        self.on_sqlite.iter().chain([&self.on_postgres])
    }

    /// Runs the rounds, in which `take_turn` measures each crowd, and prints both tables.
    fn measure_each_crowd(&self, options: &Options, take_turn: impl Fn(&Crowd, &mut Rounds)) {
        let mut sqlite_rounds = Rounds::new(options.seconds);
        let mut postgres_rounds = Rounds::new(options.seconds);

        for round in 1..=options.rounds {
            println!("Round {round}");
            sqlite_rounds.measure(BARE, &self.bare.target);
            for crowd in &self.on_sqlite {
                take_turn(crowd, &mut sqlite_rounds);
            }

            postgres_rounds.measure(TWO_BARE, &self.two_bare.target);
            take_turn(&self.on_postgres, &mut postgres_rounds);
        }

        sqlite_rounds.print_table();
        postgres_rounds.print_table();
    }
}

/// Measures the one job that the peers do too: telling a proxy who sent a request.
async fn compare_with_peers(servers: &mut Servers, options: &Options) {
    let oauth2_proxies = Oauth2Proxy::start_both(options.people).await;
    let apache = Apache::start(options.people).await;
    let mut sqlite_rounds = Rounds::new(options.seconds);
    let mut postgres_rounds = Rounds::new(options.seconds);

    println!("\n## Identity checks\n");
    for round in 1..=options.rounds {
        // The long wait comes before the round, so that the round's turns are close in time.
        servers.on_sqlite[0].wait_until_activity_is_due().await;
        println!("Round {round}");

        sqlite_rounds.measure(BARE, &servers.bare.target);
        for crowd in &mut servers.on_sqlite {
            crowd.measure_identity_checks(&mut sqlite_rounds).await;
        }
        for proxy in &oauth2_proxies {
            sqlite_rounds.measure(&proxy.name, &proxy.target);
        }
        sqlite_rounds.measure(Apache::NAME, &apache.target);

        let on_postgres = &mut servers.on_postgres;
        postgres_rounds.measure(TWO_BARE, &servers.two_bare.target);
        on_postgres
            .measure_identity_checks(&mut postgres_rounds)
            .await;
    }

    sqlite_rounds.print_table();
    postgres_rounds.print_table();
    print_ratios(&sqlite_rounds, &servers.on_sqlite, &oauth2_proxies);

    println!("Peak memory, over the sign-ins and the identity checks:");
    print_peaks(servers);
    for proxy in &oauth2_proxies {
        println!("- {}: {:.1} MB", proxy.name, proxy.peak_megabytes());
    }
}

fn measure_other_loads(servers: &Servers, options: &Options) {
    println!("\n## Other loads\n");
    servers.measure_each_crowd(options, Crowd::measure_other_loads);

    println!("Peak memory, over all the loads so far:");
    print_peaks(servers);
}

async fn measure_rechecks(servers: &mut Servers, options: &Options) {
    println!("\n## Rechecks\n");
    for crowd in &mut servers.on_sqlite {
        crowd.make_rechecks_due().await;
    }
    servers.on_postgres.make_rechecks_due().await;
    servers.measure_each_crowd(options, Crowd::measure_rechecks);

    for crowd in servers.crowds() {
        println!(
            "- {}: {} rechecks, a peak of {:.1} MB since the restart, a database of {} MB",
            crowd.name,
            crowd.recheck_count(),
            crowd.peak_megabytes(),
            crowd.database_megabytes().await
        );
    }
}

/// Prints how many times faster the portal is than each peer, and than its own other builds.
fn print_ratios(rounds: &Rounds, on_sqlite: &[Crowd], oauth2_proxies: &[Oauth2Proxy]) {
    let portal = &on_sqlite[0];
    let print_row = |name: &str, activity_due_row: &str, no_activity_due_row: &str| {
        let with_activity = rounds.ratio(&portal.activity_due_row(), activity_due_row);
        let without_activity = rounds.ratio(&portal.no_activity_due_row(), no_activity_due_row);
        println!("| {name} | {with_activity} | {without_activity} |");
    };

    println!("| The portal's rate, divided by that of | activity due | no activity due |");
    println!("|---|--:|--:|");
    // oauth2-proxy records no activity, so its one row serves for both columns.
    for proxy in oauth2_proxies {
        print_row(&proxy.name, &proxy.name, &proxy.name);
    }
    for other in &on_sqlite[1..] {
        print_row(
            &other.name,
            &other.activity_due_row(),
            &other.no_activity_due_row(),
        );
    }
    // Apache records activity in a new cookie. `wrk` keeps sending the old one, so it is always due.
    let ratio_to_apache = rounds.ratio(&portal.activity_due_row(), Apache::NAME);
    println!("| {} | {ratio_to_apache} | |\n", Apache::NAME);
}

fn print_peaks(servers: &Servers) {
    for crowd in servers.crowds() {
        println!("- {}: {:.1} MB", crowd.name, crowd.peak_megabytes());
    }
}

fn print_size(binary: &Path) {
    let metadata = fs::metadata(binary).expect("the portal's binary must exist");
    let megabytes = metadata.len() as f64 / 1e6;
    println!("- {} has a size of {megabytes:.1} MB", binary.display());
}
