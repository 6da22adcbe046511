//! Hit rates, event rates and the store's state.

use cache_admin::{Admin, BearerToken};
use cache_harness::{Key, Redis, eventually};
use cache_runtime::testing::TestStore;

use super::site::{Balancer, Process, TOKEN, run};
use super::tab::Tab;
use crate::support;

#[test]
fn figures_follow_reads_and_emits() {
    let process = Process::start();
    process.read_stock("org-1", 6);
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    assert_eq!(tab.text("[title=stock] .share"), "83.3%");
    assert_eq!(tab.text("[title=prices] .figure"), "no reads");
    assert!(
        tab.text("#process")
            .contains(&format!("this process only: pid {}", std::process::id()))
    );

    // With no help from the test: the page polls by itself.
    process.sell(3);
    process.read_stock("org-1", 4);
    eventually("the recent hit rate", || {
        tab.text("[title=stock] .share") == "75%"
    });
    assert!(tab.text("[title='stock.sold'] .figure").ends_with("/min"));
    assert_eq!(tab.text("[title='price.changed'] .figure"), "");

    tab.click("[title=stock]");
    tab.sees(".figures", "Hit rate 75% 80%");
    tab.sees(".figures", "Misses 1 2 Loads 1 2");
    assert_eq!(tab.focused(), "key stock, hit rate 75%");
    tab.assert_legible();
    tab.click("[title='stock.sold']");
    tab.sees(".figures", "Invalidations 3 3");
}

#[test]
fn a_rate_is_the_count_over_the_time_between_answers() {
    let process = Process::start();
    process.sell(50);
    let site = Balancer::of(process.router());
    let mut tab = Tab::open(&site.url("/graph"));
    // Notes the server's clock in each answer that the page gets.
    tab.eval(
        "window.times = [];
         const json = Response.prototype.json;
         Response.prototype.json = async function () {
           const answer = await json.call(this);
           if (answer.figures) times.push(answer.figures.uptimeSeconds);
           return answer;
         }; 0",
    );
    tab.sign_in(TOKEN);
    tab.sees("#state", "Live");
    process.sell(7);
    tab.click("[title='stock.sold']");
    tab.sees(".figures", "Invalidations 7 57");

    let seen = tab.eval("[document.querySelector(\"[title='stock.sold'] .pace\").textContent, times.at(-1) - times[0]]");
    let shown = seen[0]
        .as_str()
        .unwrap()
        .trim_end_matches("/min")
        .replace('K', "e3");
    let expected = 7.0 * 60.0 / seen[1].as_f64().unwrap();
    let error = (shown.parse::<f64>().unwrap() - expected).abs();
    assert!(
        error <= 0.5 + expected / 200.0,
        "{seen} is not {expected} a minute"
    );
}

#[test]
fn counts_of_different_processes_are_never_compared() {
    let (busy, quiet) = (Process::start(), Process::start());
    let (to_busy, to_quiet) = (busy.router(), quiet.router());
    busy.sell(40);
    quiet.sell(2);
    let site = Balancer::of(to_busy.clone());
    let mut tab = Tab::signed_in(&site);
    tab.click("[title='stock.sold']");
    tab.sees(".figures", "Invalidations 0 40");
    assert_eq!(tab.text("#choice"), "");

    site.switch_to(&to_quiet);
    tab.sees(".figures", "Invalidations 0 2");
    busy.sell(1);
    site.switch_to(&to_busy);
    tab.sees(".figures", "Invalidations 1 41");

    // The reader stays with the second process, while the first answers.
    tab.sees("#choice", "Several answer");
    tab.eval("document.getElementById('processes').focus()");
    tab.press(Key::End);
    tab.sees(".figures", "Invalidations 0 2");
    tab.hurry();
    assert!(tab.text("#state").starts_with("Waiting, as of "));
    quiet.sell(3);
    site.switch_to(&to_quiet);
    tab.sees(".figures", "Invalidations 3 5");
    assert_eq!(tab.text("#state"), "Live");
}

#[test]
fn a_deployment_with_another_schema_asks_for_a_reload() {
    let process = Process::start();
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.click("[title=prices]");
    let other = run(support::AdminApp::in_memory());
    let token = BearerToken::new("on-call", TOKEN).unwrap();
    site.switch_to(&Admin::new(&other.cache, token).router());
    tab.sees("#problem", "another schema");
    assert_eq!(tab.text(".figures"), "");
}

#[test]
fn a_pause_holds_the_figures_and_says_so() {
    let process = Process::start();
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.click("#pause");
    process.read_stock("org-1", 2);
    for _ in 0..5 {
        tab.hurry();
    }
    assert!(tab.text("#state").starts_with("Paused, as of "));
    assert_eq!(tab.text("[title=stock] .figure"), "no reads");
    tab.press(Key::Enter);
    tab.sees("[title=stock] .share", "50%");
}

#[test]
fn an_outage_shows_as_an_open_breaker_and_deferred_invalidations() {
    let store = TestStore::new();
    let process = Process::with(|builder| builder.test_store(&store));
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.sees("#tiles", "AUDIT Off");
    tab.sees("#tiles", "BREAKER Closed");
    assert_eq!(tab.text(".alarming"), "");

    store.set_down(true);
    process.sell(1);
    tab.sees(".alarming", "BREAKER Open");
    tab.sees(".alarming", "DEFERRED 1");
    tab.assert_legible();
    store.set_down(false);
    process.read_stock("org-1", 1);
    tab.sees("#tiles", "DEFERRED 0");
}

#[test]
fn a_store_that_stops_while_nothing_is_read_is_an_alarm() {
    let redis = Redis::start();
    let process = Process::with(|builder| builder.redis(redis.url()));
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.sees("#tiles", "the store is in use");
    redis.kill();
    tab.sees(".alarming", "STORE Down");
}

#[test]
fn a_restart_of_the_only_process_is_not_taken_for_several() {
    let (old, new) = (Process::start(), Process::start());
    new.sell(3);
    let site = Balancer::of(old.router());
    let mut tab = Tab::signed_in(&site);
    site.switch_to(&new.router());
    tab.sees("#tiles", "3 since start");
    new.sell(1);
    tab.sees("#tiles", "4 since start");
    assert_eq!(tab.text("#choice"), "");
}
