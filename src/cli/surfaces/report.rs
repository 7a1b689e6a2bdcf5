//! What a reconstruction found, as JSON and in words.

use serde_json::{Value, json};

use crate::cli::output::{table, word};
use crate::geometry::Mesh;
use crate::geometry::statistics::{quantile, rounded};
use crate::gp::Model;
use crate::gp::small::{Covariance, Family};
use crate::surface::{Function, Implicit, LocalModel, Shape, Sheet};

fn process(model: &Model) -> Value {
    let Model { parameters, log_errors, trend } = model;
    json!({
        "kernel": parameters.kernel.name(), "power": parameters.kernel.power(), "variance": parameters.variance,
        "range": parameters.range, "nugget": parameters.nugget, "log_standard_errors": log_errors,
        "mean": trend.basis.mean, "coefficients": trend.coefficients.values.as_slice()[..trend.basis.mean.terms()],
        "centre": trend.basis.centre, "scale": trend.basis.scale,
    })
}

/// Each coordinate that has a process.
fn coordinates(sheet: &Sheet) -> impl Iterator<Item = (&'static str, &Model)> {
    ["x", "y", "z"].into_iter().skip(3 - sheet.models().count()).zip(sheet.models())
}

fn patch(sheet: &Sheet) -> Value {
    let axes: [[f64; 3]; 3] = sheet.axes.transpose().into();
    let mut patch = json!({"points": sheet.fields.data.places.len(), "axes": axes});
    coordinates(sheet).for_each(|(name, model)| patch[name] = process(model));
    patch
}

fn local_kernel((covariance, amplitude): &(Covariance, f64)) -> Value {
    let name = match covariance.family {
        Family::ThinPlate => "thin-plate",
        Family::Rbf => "rbf",
        Family::Polynomial(_) => "polynomial",
    };
    let mut kernel = json!({"kernel": name, "amplitude": amplitude, "noise": covariance.noise});
    covariance.named().into_iter().for_each(|(name, value)| kernel[name] = value.into());
    kernel
}

fn implicit(implicit: &Implicit) -> Value {
    match &implicit.function {
        Function::Rbf(rbf) => {
            let mut supports: Vec<f64> = rbf.unity.locals.iter().map(|centre| centre.support).collect();
            let [min, median, max] = [0.0, 0.5, 1.0].map(|share| quantile(&mut supports, share));
            json!({
                "method": "rbf", "strays": implicit.strays(), "centres": supports.len(), "smoothing": rbf.smoothing,
                "support": {"min": min, "median": median, "max": max},
                "rms_before_rbf_layer": rbf.errors[0], "rms": rbf.errors[1],
            })
        }
        Function::Mpu(mpu) => {
            let leaves = mpu.unity.locals.iter();
            json!({
                "method": "mpu", "strays": implicit.strays(), "leaves": leaves.len(), "depth": mpu.depth,
                "leaves_with_offsets": leaves.clone().filter(|leaf| leaf.frame.model == LocalModel::Offsets).count(),
                "most_basis_vectors": leaves.map(|leaf| leaf.mean.0.len()).max(), "max_error": mpu.tolerance,
                "heights": local_kernel(&mpu.covariances[0]), "offsets": local_kernel(&mpu.covariances[1]),
            })
        }
    }
}

pub fn json(shape: &Shape) -> Value {
    let mut patches: Vec<Value> = shape.sheets().iter().map(patch).collect();
    let mut report = match shape {
        Shape::Ggp(ggp) => {
            for (patch, flat) in patches.iter_mut().zip(ggp.flattenings()) {
                patch["distortion"] = json!({
                    "mean_stretch": flat.mean_stretch(), "share_beyond_10_percent": flat.share_beyond(1.1),
                    "share_turned_over": flat.share_beyond(f64::MAX),
                });
            }
            json!({
                "method": "ggp", "flatten": ggp.flattener, "strays": ggp.strays, "iteration_errors": ggp.errors,
                "patches": patches,
            })
        }
        Shape::Kriging(_) => json!({"method": "kriging", "patches": patches}),
        Shape::Implicit(found) => implicit(found),
    };
    (report["area"], report["noise_sd"]) = (shape.area().into(), shape.noise().into());
    report
}

pub fn mesh(mesh: &Mesh) -> Value {
    json!({
        "vertices": mesh.vertices.len(), "triangles": mesh.triangles.len(), "area": mesh.area(),
        "boundaries": mesh.boundary_loops().len(),
    })
}

/// The report's plain entries, then a row for each process.
pub fn text(shape: &Shape, report: &Value) -> String {
    fn words(value: &Value) -> String {
        match value {
            Value::Number(number) if number.is_f64() => rounded(number.as_f64().unwrap_or(0.0), 5),
            Value::String(text) => text.clone(),
            Value::Array(values) => Vec::from_iter(values.iter().map(words)).join(", "),
            Value::Object(entries) => {
                Vec::from_iter(entries.iter().map(|(key, value)| format!("{} {}", key.replace('_', " "), words(value))))
                    .join(", ")
            }
            other => other.to_string(),
        }
    }
    let entries = report.as_object().into_iter().flatten().filter(|(key, value)| *key != "patches" && !value.is_null());
    let text: String = entries.map(|(key, value)| format!("{:21} {}\n", key.replace('_', " "), words(value))).collect();
    let rows = shape.sheets().iter().enumerate().flat_map(|(patch, sheet)| {
        coordinates(sheet).map(move |(name, Model { parameters, trend, .. })| {
            let stretch = report["patches"][patch]["distortion"]["mean_stretch"].as_f64().unwrap_or(1.0);
            let power = parameters.kernel.power().filter(|power| power.fract() > 0.0);
            let [stretch, sd, range, noise] =
                [stretch, parameters.variance.sqrt(), parameters.range, parameters.nugget.sqrt()]
                    .map(|value| rounded(value, 3));
            let kernel =
                parameters.kernel.name().to_owned() + &power.map_or(String::new(), |power| format!(" {power}"));
            [patch.to_string(), stretch, name.to_owned(), word(&trend.basis.mean), kernel, sd, range, noise]
        })
    });
    match shape.sheets() {
        [] => text,
        _ => {
            text + "\n" + &table(["patch", "stretch", "axis", "mean", "kernel", "field sd", "range", "noise sd"], rows)
        }
    }
}
