//! Finds the recording in a SigMF archive, which is a tar file. Its samples are read in place.

use std::{
    fs::File,
    io::{self, Seek},
    ops::Range,
    path::{Path, PathBuf},
};

use super::{
    Problem, has_extension,
    sigmf::{META, Metadata},
};

/// Whether a file that starts with these bytes is a tar archive.
pub(super) fn has_magic(start: &[u8]) -> bool {
    matches!(start.get(257..263), Some(b"ustar\0" | b"ustar "))
}

/// The metadata of an archive's one recording, and the bytes of the archive that hold its samples.
pub(super) fn find_recording(file: &File) -> Result<(Metadata, Range<u64>), Problem> {
    let refusal = |cause: &str| Problem::Malformed(format!("the archive {cause}"));
    let mut found: Option<(PathBuf, Metadata)> = None;
    visit_files(file, |path, entry| {
        // macOS adds a `._` file of attributes beside each file.
        let is_attributes = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        if is_attributes || !has_extension(path, META) {
            return Ok(());
        }
        if found.is_some() {
            return Err(refusal("holds several recordings; unpack it with `tar -xf`, and name one of them"));
        }
        found = Some((path.to_owned(), Metadata::read(entry)?));
        Ok(())
    })?;
    let (meta_path, metadata) =
        found.ok_or_else(|| refusal("holds no .sigmf-meta file; it is cut short, or is not SigMF"))?;
    let (data_path, mut data) = (metadata.data_path(&meta_path), None);
    visit_files(file, |path, entry| {
        if path == data_path {
            data = Some(entry.raw_file_position()..entry.raw_file_position().saturating_add(entry.size()));
        }
        Ok(())
    })?;
    let data =
        data.ok_or_else(|| refusal(&format!("lacks {data_path:?}; try unpacking it with `tar -xf`")))?;
    Ok((metadata, data))
}

/// Calls `visit` for each regular file, seeking past the contents that it does not read.
fn visit_files(
    mut file: &File,
    mut visit: impl FnMut(&Path, &mut tar::Entry<'_, &File>) -> Result<(), Problem>,
) -> Result<(), Problem> {
    let damaged =
        |error: io::Error| Problem::Malformed(format!("the archive is damaged: {:.100}", error.to_string()));
    file.rewind()?;
    for entry in tar::Archive::new(file).entries_with_seek().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        if entry.header().entry_type().is_file() {
            let path = entry.path().map_err(damaged)?.into_owned();
            visit(&path, &mut entry)?;
        }
    }
    Ok(())
}
