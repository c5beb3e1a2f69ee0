//! Every link and every path that the manual gives exists, and every page can be reached.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::in_repository;

fn pages() -> Vec<PathBuf> {
    let files = [".", "docs", "docs/guides"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(in_repository(folder)).unwrap());
    let paths = files.map(|entry| entry.unwrap().path().canonicalize().unwrap());
    paths.filter(|path| path.extension().is_some_and(|ending| ending == "md")).collect()
}

/// The text outside the blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

fn links(page: &Path) -> Vec<String> {
    let text = prose(page);
    let between = |start, end| {
        text.split(start).skip(1).map(move |rest: &str| rest.split(end).next().unwrap().to_owned())
    };
    between("](", ')').chain(between("src=\"", '"')).filter(|link| !link.contains("://")).collect()
}

/// As GitHub makes them of the headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        String::from_iter(kept).to_lowercase().replace(' ', "-")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_that_exist() {
    let (mut broken, mut count) = (Vec::new(), 0);
    for page in pages() {
        for link in links(&page) {
            let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            if !target.exists() || !(anchor.is_empty() || anchors(&target).iter().any(|own| own == anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
            count += 1;
        }
    }
    assert!(broken.is_empty() && count > 100, "of {count} links, these are broken: {broken:#?}");
}

#[test]
fn the_readme_leads_to_every_page() {
    let linked = links(&in_repository("README.md"));
    for page in pages().iter().filter(|page| page.to_string_lossy().contains("/docs/")) {
        assert!(linked.iter().any(|link| page.ends_with(link)), "{}", page.display());
    }
}

#[test]
fn the_files_that_contributors_are_sent_to_exist() {
    let text = prose(&in_repository("CONTRIBUTING.md"));
    // The last table has paths in other repositories.
    let (text, _) = text.split_once("| Under `$AIRSPYD_FIXTURES`").unwrap();
    let is_path = |code: &&str| ["src/", "tests/", "docs/"].iter().any(|folder| code.starts_with(folder));
    let paths = Vec::from_iter(text.split('`').skip(1).step_by(2).filter(is_path));
    let missing = Vec::from_iter(paths.iter().filter(|path| !in_repository(path).exists()));
    assert!(missing.is_empty() && paths.len() > 10, "{missing:?}");
}
