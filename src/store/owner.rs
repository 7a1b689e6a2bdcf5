//! What root makes in a data directory goes to that directory's owner. The service could not use it otherwise.

use std::path::Path;

/// For something that was made just now. It is no error if that is not allowed.
#[cfg(unix)]
pub fn hand_over(path: &Path) {
    use std::os::unix::fs::{MetadataExt, lchown};

    const ROOT: u32 = 0;
    let Some(folder) = path.parent().and_then(|folder| folder.metadata().ok()) else { return };
    if folder.uid() != ROOT && path.symlink_metadata().is_ok_and(|own| own.uid() == ROOT) {
        let _ = lchown(path, Some(folder.uid()), Some(folder.gid()));
    }
}

#[cfg(not(unix))]
pub fn hand_over(_: &Path) {}

/// With any that are missing above it.
pub fn create_folder(path: &Path) -> std::io::Result<()> {
    let missing = Vec::from_iter(path.ancestors().take_while(|folder| !folder.exists()));
    std::fs::create_dir_all(path)?;
    missing.into_iter().rev().for_each(hand_over);
    Ok(())
}
