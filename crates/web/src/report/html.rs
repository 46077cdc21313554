//! Puts findings, data, styles and scripts into one file.

use std::io::{self, Write};

use grindgate_study::Finding;
use grindgate_study::compare::Difference;
use serde::Serialize;

use super::recording::{Embedded, Recording};
use crate::assets;

/// The file can load nothing and send nothing, wherever it is opened.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
    img-src data:; base-uri 'none'; form-action 'none'";

pub(super) struct Data<'a> {
    pub recordings: &'a [&'a Recording],
    pub differences: &'a [Difference],
}

#[derive(Serialize)]
struct Json<'a> {
    recordings: Vec<Embedded<'a>>,
    differences: &'a [Difference],
}

/// The findings are plain HTML, so that they show where scripts do not run, as in a mail preview.
pub(super) fn write(
    out: &mut impl Write,
    title: &str,
    sections: &[(String, Vec<Finding>)],
    data: &Data<'_>,
) -> io::Result<()> {
    let title = escape(title);
    write!(
        out,
        r##"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<link rel="icon" href="data:,">
<title>{title} - grindgate report</title>
<style>{styles}</style>
</head>
<body>
<header class="bar"><a class="brand" href="#/">grindgate</a><span class="where">report</span>
<button id="theme" type="button" hidden></button></header>
<main>
<div id="findings">
<h1 tabindex="-1">{title}</h1>
"##,
        styles = assets::styles(),
    )?;
    for (heading, findings) in sections.iter().filter(|(_, findings)| !findings.is_empty()) {
        writeln!(out, "<h2>{}</h2>\n<div class=\"findings\">", escape(heading))?;
        for finding in findings {
            let (topic, headline) = (escape(&finding.topic), prose(&finding.headline));
            write!(
                out,
                "<section class=\"panel\"><h3>{topic}</h3><p class=\"lead\">{headline}</p>"
            )?;
            for detail in &finding.details {
                write!(out, "<p>{}</p>", prose(detail))?;
            }
            writeln!(out, "</section>")?;
        }
        writeln!(out, "</div>")?;
    }
    let recordings = data.recordings.iter().map(|recording| Embedded(recording)).collect();
    let json = serde_json::to_string(&Json { recordings, differences: data.differences })?;
    write!(
        out,
        r#"</div>
<div id="view"><noscript>The charts need JavaScript: open this file in a browser.</noscript></div>
</main>
<footer>Made by grindgate {version}</footer>
<script type="application/json" id="data">{json}</script>
<script>/*
{licence}*/
{charts}</script>
<script type="module">{script}</script>
</body>
</html>
"#,
        version = env!("CARGO_PKG_VERSION"),
        // In JSON a `<` occurs only inside a string, where this means the same and ends no script.
        json = json.replace('<', "\\u003c"),
        licence = assets::CHARTS_LICENCE,
        charts = assets::CHARTS,
        script = assets::report_script(),
    )?;
    out.flush()
}

/// For element content; nothing from outside goes into an attribute.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// Escaped, with each number kept on one line with the word or unit after it.
fn prose(text: &str) -> String {
    let mut after_digit = false;
    let join = |c: char| match std::mem::replace(&mut after_digit, c.is_ascii_digit()) {
        true if c == ' ' => '\u{a0}',
        _ => c,
    };
    escape(text).chars().map(join).collect()
}

#[cfg(test)]
mod tests {
    use crate::report::{Difference, Recording, write_comparison};
    use crate::tests::{commit, part};

    #[test]
    fn markup_in_any_name_stays_text() {
        const NAME: &str = "</script><marquee>&amp;";
        let mut recording = Recording::new(NAME);
        for (number, recipe) in [(1, NAME), (2, "other")] {
            let mut record = part(number);
            (record.recipe, record.part_id) = (recipe.into(), Some(NAME.into()));
            recording.add(&commit(record));
        }
        let rows = [Difference { quantity: NAME.into(), ..Difference::default() }];
        let mut html = Vec::new();
        write_comparison(&mut html, &recording, &recording, &rows, &[NAME.into()]).unwrap();
        let html = String::from_utf8(html).unwrap();
        assert!(!html.contains("<marquee"));
        assert!(html.contains("&lt;/script&gt;&lt;marquee&gt;&amp;amp;"));
        let json = html.split("id=\"data\">").nth(1).unwrap().split("</script>").next().unwrap();
        let data: serde_json::Value = serde_json::from_str(json).unwrap();
        assert_eq!(data["recordings"][0]["cycles"][0]["record"]["part_id"], NAME);
    }
}
