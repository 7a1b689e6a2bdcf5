use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::options::ConfigFile;
use super::{Output, Passed};
use crate::config::{TEMPLATE, check_name};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// The part's name
    #[arg(long, default_value = "panel")]
    part: String,
    /// The part's nominal
    #[arg(long, value_name = "FILE")]
    nominal: Option<PathBuf>,
}

pub fn run(Arguments { file, part, nominal }: Arguments, output: Output) -> Result<Passed> {
    check_name("part", &part).map_err(anyhow::Error::msg)?;
    let (path, quoted) = (&file.config, |text: &str| toml::Value::from(text).to_string());
    let beside_config = path.parent().is_none_or(|folder| folder.as_os_str().is_empty());
    let nominal =
        nominal.map(|nominal| if beside_config { Ok(nominal) } else { std::path::absolute(nominal) }).transpose()?;
    let nominal = nominal.map_or(format!("{part}.stl"), |path| path.to_string_lossy().into_owned());
    let key =
        if part.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_')) { part } else { quoted(&part) };
    let text = TEMPLATE.replace("[parts.panel", &format!("[parts.{key}")).replace("\"panel.stl\"", &quoted(&nominal));
    let written = std::fs::File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
    written.with_context(|| {
        format!(
            "cannot create {}; an existing config is never replaced, so choose another name with --config",
            path.display()
        )
    })?;
    let advice = || format!("Wrote {0}. Edit it, then run: formwatch check --config {0}", path.display());
    output.report(&serde_json::json!({ "config": path.to_string_lossy() }), advice)?;
    Ok(true)
}
