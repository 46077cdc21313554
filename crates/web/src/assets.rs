//! The page's files, built into the binary.
//!
//! The page is plain JavaScript modules under `assets/`, with no build step. List a new file here.
//! A report joins the modules into one script, so keep each import on one line and each top-level
//! name distinct; the tests below check both. `assets/vendor/` holds unchanged copies from the npm
//! package of uPlot that `package.json` pins.
//!
//! To lint the page, run `npm ci && npm run lint` in this crate's folder. To try it in a browser,
//! run `tests/interop/run -k test_page` in the top folder.

use std::hash::{DefaultHasher, Hash, Hasher};

use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};

use crate::error::ApiError;

/// A file's path below `assets/`, and its text.
type File = (&'static str, &'static str);

macro_rules! files {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_str!(concat!("../assets/", $path)))),*]
    };
}

const STYLES: &[File] = files!["vendor/uPlot.min.css", "css/base.css", "css/views.css"];

/// The scripts of both the live page and the report, each after those that it imports.
const SHARED: &[File] = files![
    "js/dom.js",
    "js/format.js",
    "js/theme.js",
    "js/router.js",
    "js/pen.js",
    "js/chart.js",
    "js/quantities.js",
    "js/run.js",
    "js/trends.js",
    "js/paged.js",
    "js/cycle-table.js",
    "js/history.js",
    "js/cycle-charts.js",
    "js/cycle-facts.js",
    "js/cycle-view.js",
];

const REPORT: &[File] = files!["js/report-panels.js", "js/report.js"];

const LIVE: &[File] = files![
    "index.html",
    "icon.svg",
    "js/api.js",
    "js/stream.js",
    "js/live-chart.js",
    "js/machine-state.js",
    "js/machine-view.js",
    "js/overview.js",
    "js/main.js",
];

const VENDOR: &[File] = files!["vendor/uPlot.iife.min.js", "vendor/uPlot.LICENSE"];
pub(crate) const CHARTS: &str = VENDOR[0].1;
pub(crate) const CHARTS_LICENCE: &str = VENDOR[1].1;

pub(crate) async fn serve(uri: Uri, headers: HeaderMap) -> Result<Response, ApiError> {
    let wanted =
        if uri.path() == "/" { Some("index.html") } else { uri.path().strip_prefix("/assets/") };
    let mut files = [LIVE, SHARED, STYLES, VENDOR].into_iter().flatten();
    let (path, text) = files.find(|(path, _)| Some(*path) == wanted).ok_or_else(|| {
        let error = "there is nothing here; the page is /, and /api/v1/openapi.json lists the API";
        ApiError::new(StatusCode::NOT_FOUND, error)
    })?;
    let mut hasher = DefaultHasher::new();
    text.hash(&mut hasher);
    let tag = format!("\"{:x}\"", hasher.finish());
    let unchanged = headers.get(header::IF_NONE_MATCH).is_some_and(|known| *known == *tag);
    let caching = [(header::ETAG, &*tag), (header::CACHE_CONTROL, "no-cache")];
    if unchanged {
        return Ok((StatusCode::NOT_MODIFIED, caching).into_response());
    }
    let media_type = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    Ok((caching, [(header::CONTENT_TYPE, media_type)], *text).into_response())
}

pub(crate) fn styles() -> String {
    STYLES.iter().map(|(_, text)| *text).collect()
}

/// The report's modules as one, since a lone file has nothing to import from. This takes imports
/// of one line, exports at a declaration, and top-level names that differ between the modules.
pub(crate) fn report_script() -> String {
    let lines = SHARED.iter().chain(REPORT).flat_map(|(_, text)| text.lines());
    let kept = lines.filter(|line| !line.starts_with("import "));
    kept.flat_map(|line| [line.strip_prefix("export ").unwrap_or(line), "\n"]).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn imports(text: &str) -> impl Iterator<Item = String> {
        text.lines().filter(|line| line.starts_with("import ")).map(|line| {
            let (_, name) = line.split_once(" from \"./").expect("an import is one line");
            format!("js/{}", name.trim_end_matches("\";"))
        })
    }

    #[test]
    fn every_module_is_listed_after_those_that_it_imports() {
        for own in [REPORT, LIVE] {
            let mut listed = BTreeSet::new();
            for (path, text) in SHARED.iter().chain(own) {
                for import in imports(text) {
                    assert!(listed.contains(&*import), "{path} needs {import} before it");
                }
                listed.insert(*path);
            }
        }
    }

    #[test]
    fn the_report_script_declares_no_name_twice_and_cannot_end_its_element() {
        let script = report_script();
        let mut names = BTreeSet::new();
        for line in script.lines() {
            let keywords = ["const ", "let ", "function ", "async function ", "class "];
            if let Some(rest) = keywords.iter().find_map(|keyword| line.strip_prefix(keyword)) {
                assert!(names.insert(rest.split([' ', '(']).next()), "{line}");
            }
        }
        assert!(names.contains(&Some("cycleView")));
        assert!(!script.contains("</script") && !CHARTS.contains("</script"));
    }
}
