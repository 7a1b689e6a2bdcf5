//! A request's parameters, from its query and from a JSON or form body. A wrong or unknown one is an error that
//! names it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{FromRequest, Request};
use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::Failure;
use crate::config::{Calendar, parse_tag};
use crate::daemon::Daemon;
use crate::formats::text::quoted;
use crate::store::{Filter, Paging, Time};

const USUAL_PAGE: usize = 100;
/// Each value is kept with a copy of its name. These two limits keep that in proportion to the request.
const LONGEST_NAME: usize = 64;
const MOST_VALUES: usize = 20_000;

type Pairs = Vec<(String, String)>;

#[derive(Clone)]
pub struct Parameters {
    left: Pairs,
    given: Pairs,
    calendar: Calendar,
}

#[derive(PartialEq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Oldest,
    Newest,
}

/// The page to return to after a form is sent.
pub struct Back(Option<String>);

fn unknown(name: &str) -> Failure {
    Failure::invalid(format!("{} is not a parameter of this route", quoted(name)))
}

fn check_count(values: usize) -> Result<(), Failure> {
    let too_many = || Failure::invalid(format!("a request may hold up to {MOST_VALUES} values; send them in several"));
    if values > MOST_VALUES { Err(too_many()) } else { Ok(()) }
}

pub(super) fn of_form(text: &[u8]) -> Result<Pairs, Failure> {
    check_count(text.split(|byte| *byte == b'&').count())?;
    serde_urlencoded::from_bytes(text).map_err(|fault| Failure::invalid(fault.to_string()))
}

/// The values are left as text until they are counted.
fn of_json(body: &[u8]) -> Result<Pairs, Failure> {
    let not_an_object = |fault| Failure::invalid(format!("the body must be a JSON object: {fault}"));
    let fields: BTreeMap<String, &RawValue> = serde_json::from_slice(body).map_err(not_an_object)?;
    let mut pairs = Vec::new();
    for (name, value) in fields {
        if name.len() > LONGEST_NAME {
            return Err(unknown(&name));
        }
        let values: Vec<&RawValue> = serde_json::from_str(value.get()).unwrap_or_else(|_| vec![value]);
        check_count(pairs.len() + values.len())?;
        for json in values.into_iter().map(RawValue::get).filter(|json| *json != "null") {
            if json.starts_with(['[', '{']) {
                return Err(Failure::invalid(format!("{}: it must be text, a number, true or false", quoted(&name))));
            }
            let text = if json.starts_with('"') {
                serde_json::from_str(json).map_err(not_an_object)?
            } else {
                json.to_owned()
            };
            pairs.push((name.clone(), text));
        }
    }
    Ok(pairs)
}

impl FromRequest<Arc<Daemon>> for Parameters {
    type Rejection = Failure;

    async fn from_request(request: Request, daemon: &Arc<Daemon>) -> Result<Self, Failure> {
        let mut given = of_form(request.uri().query().unwrap_or_default().as_bytes())?;
        let is_json = request
            .headers()
            .get(header::CONTENT_TYPE)
            .is_some_and(|kind| kind.as_bytes().starts_with(b"application/json"));
        let body = Bytes::from_request(request, daemon)
            .await
            .map_err(|fault| Failure::new(fault.status(), fault.body_text()))?;
        given.extend(if is_json && !body.is_empty() || body.starts_with(b"{") {
            of_json(&body)
        } else {
            of_form(&body)
        }?);
        // An empty value counts as left out.
        given.retain(|(_, value)| !value.is_empty());
        Ok(Self { left: given.clone(), given, calendar: daemon.calendar.clone() })
    }
}

pub fn id<Id: std::str::FromStr>(text: &str) -> Result<Id, Failure> {
    text.parse().map_err(|_| Failure::invalid(format!("id: {} is not a number", quoted(text))))
}

impl Parameters {
    /// As it was typed, for filling a form in again.
    pub fn typed(&self, name: &str) -> &str {
        self.given.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value)
    }

    /// Those of these names that were given, for passing on in a link.
    pub fn only(&self, names: &[&str]) -> Pairs {
        self.given.iter().filter(|(name, _)| names.contains(&name.as_str())).cloned().collect()
    }

    fn take_with<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Vec<T>, Failure> {
        let given = self.left.extract_if(.., |(key, _)| key == name);
        given.map(|(_, value)| parse(&value).map_err(|fault| Failure::invalid(format!("{name}: {fault}")))).collect()
    }

    fn take_one<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Failure> {
        let mut values = self.take_with(name, parse)?;
        if values.len() > 1 {
            Err(Failure::invalid(format!("{name}: it is given more than once")))
        } else {
            Ok(values.pop())
        }
    }

    pub fn take<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Option<T>, Failure> {
        self.take_one(name, str::parse)
    }

    pub fn need<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<T, Failure> {
        self.take(name)?.ok_or_else(|| Failure::invalid(format!("{name}: it is required")))
    }

    /// One or more.
    pub fn need_some<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Vec<T>, Failure> {
        Some(self.take_with(name, str::parse)?)
            .filter(|all| !all.is_empty())
            .ok_or_else(|| Failure::invalid(format!("{name}: give at least one")))
    }

    /// One of an enum's names.
    pub fn choice<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>, Failure> {
        self.take_one(name, |text| serde_json::from_value(text.into()))
    }

    /// A larger one is cut to the `most`.
    pub fn limit(&mut self, most: usize) -> Result<Option<usize>, Failure> {
        Ok(self.take::<std::num::NonZero<usize>>("limit")?.map(|limit| limit.get().min(most)))
    }

    pub fn paging(&mut self, most: usize) -> Result<Paging, Failure> {
        let newest_first = self.choice("order")? == Some(Order::Newest);
        Ok(Paging { limit: self.limit(most)?.unwrap_or(USUAL_PAGE), after: self.take("after")?, newest_first })
    }

    /// The times and tags whose names begin with `prefix`.
    pub fn range(&mut self, prefix: &str) -> Result<Filter, Failure> {
        let calendar = self.calendar.clone();
        let mut time = |name: &str| {
            self.take_one(&format!("{prefix}{name}"), |text| calendar.parse(text, Time::now().0).map(Time))
        };
        let (from, to) = (time("from")?, time("to")?);
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Failure::invalid(format!("{prefix}to: it is earlier than {prefix}from")));
        }
        let tags = self.take_with(&format!("{prefix}tag"), parse_tag)?;
        crate::config::check_tag_count(tags.len())
            .map_err(|fault| Failure::invalid(format!("{prefix}tag: {fault}")))?;
        Ok(Filter { from, to, tags, ..Filter::default() })
    }

    pub fn filter(&mut self) -> Result<Filter, Failure> {
        Ok(Filter {
            part: self.take("part")?,
            station: self.take("station")?,
            serial: self.take("serial")?,
            first_scan: self.take("first_scan")?,
            last_scan: self.take("last_scan")?,
            status: self.choice("status")?,
            control: self.choice("control")?,
            conformance: self.choice("conformance")?,
            ..self.range("")?
        })
    }

    pub fn back(&mut self) -> Result<Back, Failure> {
        let is_own = |path: &str| {
            path.starts_with('/') && !path.starts_with("//") && path.chars().all(|c| c.is_ascii_graphic() && c != '\\')
        };
        self.take_one("back", |path| is_own(path).then(|| path.to_owned()).ok_or("it must be a path on this site"))
            .map(Back)
    }

    pub fn finish(&self) -> Result<(), Failure> {
        self.left.first().map_or(Ok(()), |(name, _)| Err(unknown(name)))
    }
}

impl Back {
    pub fn or(self, answer: impl IntoResponse) -> Response {
        self.0.map_or_else(|| answer.into_response(), |path| Redirect::to(&path).into_response())
    }
}
