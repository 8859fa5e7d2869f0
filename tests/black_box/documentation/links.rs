//! The links in the docs, as a CommonMark parser reads them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{BrokenLink, Event, Options, Parser, Tag, TagEnd};

#[derive(Default)]
struct Page {
    anchors: BTreeSet<String>,
    targets: Vec<String>,
    /// The labels of links such as `[text][label]` that have no definition.
    undefined: Vec<String>,
}

impl Page {
    fn parse(markdown: &str) -> Self {
        let (mut page, mut undefined, mut heading) = (Self::default(), Vec::new(), None);
        let note = |link: BrokenLink<'_>| {
            undefined.push(link.reference.to_string());
            None
        };
        let options = Options::ENABLE_TABLES | Options::ENABLE_TASKLISTS;
        for event in Parser::new_with_broken_link_callback(markdown, options, Some(note)) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.targets.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => heading = Some(String::new()),
                Event::Text(text) | Event::Code(text) => {
                    heading.iter_mut().for_each(|heading| heading.push_str(&text));
                }
                Event::End(TagEnd::Heading(_)) => page.add_anchor(&heading.take().unwrap()),
                _ => {}
            }
        }
        // The parser may report one link twice.
        undefined.dedup();
        Self { undefined, ..page }
    }

    /// As GitHub makes it: with no punctuation, and with a number if the heading is repeated.
    fn add_anchor(&mut self, heading: &str) {
        let mut name = heading.to_lowercase().replace(' ', "-");
        name.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
        let (mut anchor, mut repeats) = (name.clone(), 0);
        while !self.anchors.insert(anchor) {
            repeats += 1;
            anchor = format!("{name}-{repeats}");
        }
    }
}

/// The Markdown files in these folders, by their canonical paths.
fn pages_in(root: &Path, folders: &[&str]) -> BTreeMap<PathBuf, Page> {
    let entries = folders.iter().flat_map(|folder| fs::read_dir(root.join(folder)).unwrap());
    let paths = entries.map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        (path.canonicalize().unwrap(), Page::parse(&fs::read_to_string(&path).unwrap()))
    };
    paths.filter(|path| path.extension().is_some_and(|it| it == "md")).map(read).collect()
}

/// Each link that leads nowhere. Other sites are not asked.
fn broken_links(pages: &BTreeMap<PathBuf, Page>) -> Vec<String> {
    let mut broken = Vec::new();
    for (path, page) in pages {
        let is_broken = |target: &&String| {
            let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let Ok(file) = file.canonicalize() else { return true };
            !anchor.is_empty() && !pages.get(&file).is_some_and(|it| it.anchors.contains(anchor))
        };
        let local = page.targets.iter().filter(|target| !target.starts_with("https://"));
        let name = path.file_name().unwrap().display();
        let faults = local.filter(is_broken).chain(&page.undefined);
        broken.extend(faults.map(|link| format!("{name}: {link}")));
    }
    broken
}

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_that_exist() {
    let pages = pages_in(&repository(), &[".", "docs", "docs/providers", "tests/fuzz"]);
    assert!(pages.values().flat_map(|page| &page.targets).count() > 300);
    assert_eq!(broken_links(&pages), [""; 0]);
}

#[test]
fn the_readme_links_to_every_page() {
    let root = repository();
    let readme = Page::parse(&fs::read_to_string(root.join("README.md")).unwrap());
    let file = |target: &String| root.join(target.split('#').next().unwrap());
    let linked: BTreeSet<_> = readme.targets.iter().map(file).collect();
    let pages: BTreeSet<_> = pages_in(&root, &["docs", "docs/providers"]).into_keys().collect();
    assert!(pages.contains(&root.join("docs/guide.md")));
    assert_eq!(&pages - &linked, BTreeSet::new());
}

#[test]
fn a_missing_file_heading_or_definition_is_found() {
    let dir = tempfile::tempdir().unwrap();
    let page = "# It's `[a.B]`\n# Twice\n# Twice\n\n\
                [ok](#its-ab) [ok](page.md#twice-1) [no](#twice-2) ![no](gone.png) [no][first]\n\n\
                [first]: https://example.com/1 [second]: https://example.com/2\n";
    fs::write(dir.path().join("page.md"), page).unwrap();
    assert_eq!(
        broken_links(&pages_in(dir.path(), &["."])),
        ["#twice-2", "gone.png", "first", "second"].map(|link| format!("page.md: {link}"))
    );
}
