//! The OpenAPI document. Its schemas come from the types that are served.

use std::sync::Arc;

use axum::handler::Handler;
use axum::routing::{self, MethodRouter};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use crate::config::Period;
use crate::daemon::Daemon;
use crate::history::output::Format;
use crate::inspect::Conformance;
use crate::spc::Control;
use crate::store::{ALWAYS_PRESENT, AlarmKind, AlarmState, Status};
use crate::web::parameters::Order;

type Describe = fn(&mut SchemaGenerator) -> Schema;

pub struct Operation {
    pub path: &'static str,
    pub route: MethodRouter<Arc<Daemon>>,
    method: &'static str,
    summary: &'static str,
    parameters: Vec<&'static str>,
    answer: Describe,
}

const TIME: &str = "RFC 3339; a date, or a date and time, in the plant's zone; or an age such as 12h or 7d";

/// Each parameter's schema and meaning.
fn parameter(name: &str) -> (Describe, String) {
    let (text, whole, real): (Describe, Describe, Describe) = (String::json_schema, u32::json_schema, f64::json_schema);
    let (schema, meaning): (Describe, &str) = match name {
        "from" => return (text, format!("The first moment taken. {TIME}")),
        "to" => return (text, format!("The first moment left out. {TIME}")),
        "first_scan" | "last_scan" | "scans" | "fusion" | "id" => (whole, "An id"),
        "tag" => (text, "As in batch=B17. Of alarms and baselines it names a value of baseline_by, as in cavity=3"),
        "include_failed" => (bool::json_schema, "Also take pieces that failed their tolerance"),
        "retired" => (bool::json_schema, "The retired stations, in place of those in use"),
        "name" => (text, "A stored number, such as rms_mm, REGION.mean_mm or chart:local"),
        "at" => (text, "x,y,z in mm, in the nominal's frame"),
        "after" => (text, "The `next` of the page before, which the header Formwatch-Next gives too"),
        "limit" => (whole, "How many to take; a page has 100 by default"),
        "revision" => (whole, "As in a result"),
        "lower" | "upper" => (real, "A specification limit; without either, the drawing's are used"),
        "subgroup" => (whole, "Take the short-term sigma from ranges of this many values in a row"),
        "status" => (Status::json_schema, "Only such scans"),
        "control" => (Control::json_schema, "Only such scans"),
        "conformance" => (Conformance::json_schema, "Only such scans"),
        "state" => (AlarmState::json_schema, "Only such alarms"),
        "kind" => (AlarmKind::json_schema, "Only such alarms"),
        "by" => (Period::json_schema, "By default, day"),
        "order" => (Order::json_schema, "By default, oldest first"),
        "format" => (Format::json_schema, "By default, json"),
        "who" | "cause" | "action" | "reason" => (text, "For the audit trail"),
        _ => (text, "As in a result"),
    };
    (schema, meaning.to_owned())
}

impl Operation {
    pub fn get<Answer: JsonSchema, T: 'static>(
        path: &'static str,
        handler: impl Handler<T, Arc<Daemon>>,
        summary: &'static str,
        parameters: &[&'static str],
    ) -> Self {
        let parameters = parameters.iter().flat_map(|names| names.split(' ')).collect();
        Self {
            path,
            route: routing::get(handler),
            method: "get",
            summary,
            parameters,
            answer: SchemaGenerator::subschema_for::<Answer>,
        }
    }

    pub fn post<Answer: JsonSchema, T: 'static>(
        path: &'static str,
        handler: impl Handler<T, Arc<Daemon>>,
        summary: &'static str,
        parameters: &[&'static str],
    ) -> Self {
        Self {
            route: routing::post(handler.clone()),
            method: "post",
            ..Self::get::<Answer, T>(path, handler, summary, parameters)
        }
    }

    fn describe(&self, schemas: &mut SchemaGenerator) -> Value {
        let mut one = |spelling: &str, place: &str| {
            let name = spelling.trim_end_matches(['[', ']', '*']);
            let (schema, description) = parameter(name);
            let schema = if spelling.contains('[') {
                json!({ "type": "array", "items": schema(schemas) })
            } else {
                json!(schema(schemas))
            };
            json!({ "name": name, "in": place, "required": spelling.ends_with('*'), "description": description, "schema": schema })
        };
        let mut parameters = Vec::from_iter(self.path.contains("{id}").then(|| one("id*", "path")));
        let given: Vec<Value> = self.parameters.iter().map(|spelling| one(spelling, "query")).collect();
        let refusal =
            json!({ "type": "object", "required": ["error"], "properties": { "error": { "type": "string" } } });
        let mut operation = json!({
            "summary": self.summary,
            "operationId": format!("{}{}", self.method, self.path.replace(['/', '-'], "_").replace(['{', '}'], "")),
            "responses": {
                "200": { "description": self.summary, "content": { "application/json": { "schema": (self.answer)(schemas) } } },
                "4XX": { "description": "What is wrong, and how to mend it", "content": { "application/json": { "schema": refusal } } },
            },
        });
        for kind in
            ["text/plain", "text/csv", "image/svg+xml"].into_iter().filter(|_| self.parameters.contains(&"format"))
        {
            operation["responses"]["200"]["content"][kind] = json!({ "schema": { "type": "string" } });
        }
        if self.method == "get" {
            parameters.extend(given);
        } else {
            let fields: serde_json::Map<_, _> = given
                .iter()
                .filter_map(|field| Some((field["name"].as_str()?.to_owned(), field["schema"].clone())))
                .collect();
            let required: Vec<&Value> =
                given.iter().filter(|field| field["required"] == true).map(|field| &field["name"]).collect();
            let schema = json!({ "type": "object", "properties": fields, "required": required });
            operation["requestBody"] =
                json!({ "required": true, "content": { "application/json": { "schema": schema } } });
        }
        operation["parameters"] = parameters.into();
        operation
    }
}

pub fn document(operations: &[Operation]) -> Value {
    let settings = SchemaSettings::draft2020_12()
        .for_serialize()
        .with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut generator = settings.into_generator();
    let mut path = |operation: &Operation| {
        (format!("/api/v1{}", operation.path), json!({ operation.method: operation.describe(&mut generator) }))
    };
    let paths: serde_json::Map<_, _> = operations.iter().map(&mut path).collect();
    let mut schemas = Value::from(generator.take_definitions(true));
    for field in ALWAYS_PRESENT {
        let schema = &mut schemas["ScanResult"]["properties"][field];
        *schema = json!({ "anyOf": [schema.take(), { "type": "null" }] });
    }
    json!({
        "openapi": "3.1.0",
        "info": { "title": "formwatch", "version": env!("CARGO_PKG_VERSION") },
        "paths": paths,
        "security": [{}, { "token": [] }],
        "components": { "schemas": schemas, "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } } },
    })
}
