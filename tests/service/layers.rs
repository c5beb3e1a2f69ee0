//! Imports run one way, as the table in `docs/architecture.md` says.

use std::{collections::BTreeSet, fs, path::Path};

fn sources(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension != "rs") => String::new(),
        Err(_) => fs::read_to_string(path.with_extension("rs")).unwrap(),
    }
}

/// The first segment of every path that starts at `crate::`.
fn named_from_the_root(source: &str) -> BTreeSet<&str> {
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    let mut names = BTreeSet::new();
    for path in source.split("crate::").skip(1) {
        let (mut depth, mut starts) = (0, vec![0]);
        for (at, c) in path.char_indices().take_while(|_| path.starts_with('{')) {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match depth {
                0 => break,
                1 if "{,".contains(c) => starts.push(at + 1),
                _ => {}
            }
        }
        names.extend(
            starts.into_iter().filter_map(|at| path[at..].trim_start().split(|c| !is_in_word(c)).next()),
        );
    }
    names
}

#[test]
fn each_module_uses_just_what_the_architecture_says() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| `src/`")).skip(2);
    let quoted = |cell: &'_ str| BTreeSet::from_iter(cell.split('`').skip(1).step_by(2).map(str::to_owned));
    let table = Vec::from_iter(rows.take_while(|line| !line.contains("`compat`")).map(|row| {
        let cells = Vec::from_iter(row.split('|'));
        (cells[1].trim().trim_matches('`'), quoted(cells[3]))
    }));
    let listed = BTreeSet::from_iter(table.iter().map(|(module, _)| module.to_string()));
    let stem = |entry: std::io::Result<fs::DirEntry>| {
        entry.unwrap().path().file_stem().unwrap().display().to_string()
    };
    let modules = fs::read_dir(root.join("src")).unwrap().map(stem);
    assert_eq!(listed, modules.filter(|name| !["bin", "lib", "compat"].contains(&name.as_str())).collect());
    for (module, allowed) in &table {
        let source = sources(&root.join("src").join(module));
        let is_other_module =
            |name: &&str| name != module && table[1..].iter().any(|(other, _)| other == name);
        let used = named_from_the_root(&source).into_iter().filter(is_other_module).map(str::to_owned);
        assert_eq!(&BTreeSet::from_iter(used), allowed, "in {module}");
    }
}
