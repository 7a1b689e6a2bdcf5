//! What surrounds every page.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Html;
use maud::{DOCTYPE, Markup, html};

use super::widgets::{link, sentence};
use crate::daemon::Daemon;
use crate::store::{Db, Time};
use crate::web::Failure;

const SECTIONS: [(&str, &str); 5] = [
    ("/", "Overview"),
    ("/alarms", "Alarms"),
    ("/scans", "Scans"),
    ("/scans?status=rejected", "Rejected"),
    ("/baselines", "Baselines"),
];

pub type Shown = Result<Html<String>, Failure>;

pub struct Page {
    pub title: String,
    pub body: Markup,
}

/// Writes a page from the history.
pub async fn show(
    daemon: &Arc<Daemon>,
    write: impl FnOnce(&Daemon, &Db) -> anyhow::Result<Page> + Send + 'static,
) -> Shown {
    let (page, notices) = daemon.query(|daemon, db| Ok((write(daemon, db)?, Daemon::notices(db)?))).await?;
    let (reasons, now) = (daemon.health.reasons(), daemon.calendar.local(Time::now().0));
    let warning = html! {
        @for reason in reasons { p.banner role="alert" { "Scans may not be getting judged. " (sentence(&reason)) } }
        @for notice in notices { p.banner role="alert" { (sentence(&notice)) } }
    };
    Ok(around(&page, warning, html! { (now.format("%-d %b %Y, %H:%M %Z")) " (" (daemon.calendar.zone.name()) ")" }))
}

fn around(page: &Page, warning: Markup, clock: Markup) -> Html<String> {
    let whole = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (page.title) " · formwatch" }
                link rel="icon" href="/assets/icon.svg";
                link rel="stylesheet" href="/assets/style.css";
                script type="module" src="/assets/page.js" {}
            }
            body {
                a.skip href="#main" { "Skip to the content" }
                header.top {
                    a.brand href="/" { img src="/assets/icon.svg" alt="" width="24" height="24"; "formwatch" }
                    nav aria-label="Sections" { @for (path, name) in SECTIONS { a href=(path) aria-current=[(name == page.title).then_some("page")] { (name) } } }
                    form action="/scans" role="search" { input type="search" name="serial" placeholder="Find a serial" aria-label="Find a serial"; }
                }
                p #offline.banner role="alert" hidden { "The daemon does not answer, so this page is out of date. Still trying." }
                div #health data-live { (warning) }
                main #main { (page.body) }
                footer #clock data-live { (clock) }
            }
        }
    };
    Html(whole.into_string())
}

/// `back` is where a log-in leads.
pub fn failure(status: StatusCode, message: &str, back: &str) -> Html<String> {
    let title = match status {
        StatusCode::UNAUTHORIZED => "Log in",
        StatusCode::NOT_FOUND => "Not found",
        _ if status.is_server_error() => "Something went wrong",
        _ => "That did not work",
    };
    let body = html! {
        h1 { (title) }
        @if status == StatusCode::UNAUTHORIZED {
            p { (sentence(message.split(',').next().unwrap_or(message))) " Whoever runs formwatch has it." }
            form.fields method="post" action=(link("/login", [("back", back)])) {
                label { "Token" input type="password" name="token" required autofocus; }
                button { "Log in" }
            }
        } @else {
            p.notice role="alert" { (message) }
            p { "Go back and change it, or start from the " a href="/" { "overview" } "." }
        }
    };
    around(&Page { title: title.to_owned(), body }, html! {}, html! {})
}
