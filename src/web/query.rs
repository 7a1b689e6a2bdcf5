//! A request's parameters. A wrong or unknown one is an error that names it.

use std::fmt::Display;
use std::str::FromStr;

use axum::extract::{FromRequestParts, Query};
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::Failure;
use crate::config::parse_tag;
use crate::formats::text::quoted;
use crate::store::Filter;

const PAGE: (usize, usize) = (100, 1000);

pub struct Parameters(Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Failure> {
        let Query(pairs) = Query::try_from_uri(&parts.uri).map_err(|fault| Failure::invalid(fault.body_text()))?;
        Ok(Self(pairs))
    }
}

pub fn id(text: &str) -> Result<i64, Failure> {
    text.parse().map_err(|_| Failure::invalid(format!("id: {} is not a number", quoted(text))))
}

impl Parameters {
    /// An empty value counts as left out.
    fn take_all<T, E: Display>(&mut self, name: &str, parse: impl Fn(&str) -> Result<T, E>) -> Result<Vec<T>, Failure> {
        let given = self.0.extract_if(.., |(key, _)| key == name).filter(|(_, value)| !value.is_empty());
        given.map(|(_, value)| parse(&value).map_err(|fault| Failure::invalid(format!("{name}: {fault}")))).collect()
    }

    fn take_one<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Failure> {
        let mut values = self.take_all(name, parse)?;
        if values.len() > 1 {
            Err(Failure::invalid(format!("{name}: it is given more than once")))
        } else {
            Ok(values.pop())
        }
    }

    pub fn take<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Option<T>, Failure> {
        self.take_one(name, str::parse)
    }

    /// One of an enum's names.
    pub fn choice<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>, Failure> {
        self.take_one(name, |text| serde_json::from_value(text.into()))
    }

    /// A larger page is cut to the most, and the cursor leads on.
    pub fn limit(&mut self) -> Result<usize, Failure> {
        Ok(self.take::<std::num::NonZero<usize>>("limit")?.map_or(PAGE.0, |limit| limit.get().min(PAGE.1)))
    }

    pub fn filter(&mut self) -> Result<Filter, Failure> {
        Ok(Filter {
            part: self.take("part")?,
            station: self.take("station")?,
            serial: self.take("serial")?,
            from: self.take("from")?,
            to: self.take("to")?,
            tags: self.take_all("tag", parse_tag)?,
            status: self.choice("status")?,
            control: self.choice("control")?,
            conformance: self.choice("conformance")?,
            ..Filter::default()
        })
    }

    pub fn finish(self) -> Result<(), Failure> {
        self.0.first().map_or(Ok(()), |(name, _)| {
            Err(Failure::invalid(format!("{} is not a parameter of this route", quoted(name))))
        })
    }
}
