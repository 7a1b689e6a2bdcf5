//! Writes each target's first inputs into `fuzz/corpus`.

fn main() -> std::io::Result<()> {
    for (index, (target, bytes)) in formwatch::fuzzing::seeds().into_iter().enumerate() {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
        std::fs::create_dir_all(&folder)?;
        std::fs::write(folder.join(format!("seed-{index}")), bytes)?;
    }
    Ok(())
}
