//! Routes that query the history, each in several formats.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde_json::value::RawValue;

use crate::config::Period;
use crate::history::output::{Format, Printer};
use crate::history::{Limits, MOST_MAPS, Question};
use crate::store::Paging;
use crate::web::parameters::id;
use crate::web::{Failure, Parameters, Shared};

/// The longest page of whole results, and of single values.
const MOST_SCANS: usize = 1000;
const MOST_ROWS: usize = 10_000;
const MOST_NAMES: usize = 100;

type Answer = Result<Response, Failure>;

async fn answer(State(daemon): Shared, mut parameters: Parameters, question: Question) -> Answer {
    let paging = match question {
        Question::Scans | Question::Fusions | Question::Replaced => parameters.paging(MOST_SCANS)?,
        Question::Numbers(_) | Question::Place(_) => parameters.paging(MOST_ROWS)?,
        Question::MeanMap => Paging::newest(parameters.limit(MOST_MAPS)?.unwrap_or(MOST_MAPS)),
        Question::Buckets(..) | Question::Capability(..) => Paging::newest(1),
    };
    let (filter, format) = (parameters.filter()?, parameters.choice("format")?.unwrap_or(Format::Json));
    parameters.finish()?;
    let (body, next) = daemon
        .query(move |daemon, db| {
            question.answer(
                &filter,
                paging,
                Printer { format, calendar: &daemon.calendar, db, setups: &|part| daemon.setup_of(part) },
            )
        })
        .await?;
    let (kind, disposition) = match format {
        Format::Json => ("application/json", "inline"),
        Format::Table => ("text/plain; charset=utf-8", "inline"),
        Format::Svg => ("image/svg+xml", "inline"),
        Format::Csv => ("text/csv; charset=utf-8", "attachment; filename=formwatch.csv"),
        Format::Dfq => ("text/plain; charset=utf-8", "attachment; filename=formwatch.dfq"),
    };
    let next = next.map(|cursor| [("formwatch-next", cursor)]);
    Ok(([(header::CONTENT_TYPE, kind), (header::CONTENT_DISPOSITION, disposition)], next, body).into_response())
}

pub async fn scans(daemon: Shared, parameters: Parameters) -> Answer {
    answer(daemon, parameters, Question::Scans).await
}

pub async fn fusions(daemon: Shared, parameters: Parameters) -> Answer {
    answer(daemon, parameters, Question::Fusions).await
}

pub async fn replaced(daemon: Shared, parameters: Parameters) -> Answer {
    answer(daemon, parameters, Question::Replaced).await
}

pub async fn scan(State(daemon): Shared, Path(scan): Path<String>) -> Result<Json<Box<RawValue>>, Failure> {
    let scan = id(&scan)?;
    Ok(Json(daemon.query(move |_, db| db.json_or_stand_in(scan)).await?))
}

pub async fn numbers(daemon: Shared, mut parameters: Parameters) -> Answer {
    let names = parameters.need_some("name")?;
    if names.len() > MOST_NAMES {
        return Err(Failure::invalid(format!("name: give at most {MOST_NAMES}")));
    }
    answer(daemon, parameters, Question::Numbers(names)).await
}

pub async fn buckets(daemon: Shared, mut parameters: Parameters) -> Answer {
    let question = Question::Buckets(parameters.need("name")?, parameters.choice("by")?.unwrap_or(Period::Day));
    answer(daemon, parameters, question).await
}

pub async fn place(daemon: Shared, mut parameters: Parameters) -> Answer {
    let question = Question::Place(parameters.need("at")?);
    answer(daemon, parameters, question).await
}

pub async fn mean_map(daemon: Shared, parameters: Parameters) -> Answer {
    answer(daemon, parameters, Question::MeanMap).await
}

pub async fn capability(daemon: Shared, mut parameters: Parameters) -> Answer {
    let limits = Limits {
        lower: parameters.take("lower")?,
        upper: parameters.take("upper")?,
        subgroup: parameters.take("subgroup")?,
    };
    let question = Question::Capability(parameters.need("name")?, limits);
    answer(daemon, parameters, question).await
}
