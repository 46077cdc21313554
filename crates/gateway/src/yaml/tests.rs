use serde_json::{Value, json};

use super::Document;

fn document(text: &str) -> anyhow::Result<Document> {
    Document::from_text("f".as_ref(), text)
}

fn read(text: &str) -> Value {
    document(text).unwrap_or_else(|error| panic!("{text:?}: {error}")).get("").unwrap().clone()
}

#[test]
fn a_scalar_keeps_its_text_for_a_key_that_wants_text() {
    for text in ["007", "1.10", "0x1F", "1e3", "+5", "True", "1_000", &"9".repeat(30)] {
        assert_eq!(document(&format!("a: {text}")).unwrap().take("a"), Some(text.to_owned()));
    }
    let typed = "{ a: 007, b: '007', c: !!str 007, d: \"\\x31\", e: TRUE, f: ~, g: '' }";
    let expected =
        json!({ "a": 7, "b": "007", "c": "007", "d": "1", "e": true, "f": null, "g": "" });
    assert_eq!(read(typed), expected);
}

#[test]
fn what_yaml_1_2_allows_is_read_although_the_parser_knows_1_1() {
    let cases = [
        ("a: 1\n\t\n\t# note\nb:\n-\t2\nc:\n \td: 3", json!({ "a": 1, "b": [2], "c": { "d": 3 } })),
        ("a: |\n  \tx\n\t# note\nb: 1", json!({ "a": "\tx\n", "b": 1 })),
        ("a: [::1, ?x, >5, b:?c]", json!({ "a": ["::1", "?x", ">5", "b:?c"] })),
        ("{ a:, b:}", json!({ "a": null, "b": null })),
        ("{\"a\" :1}", json!({ "a": 1 })),
        ("a: x\u{85}y\u{2028}z # \u{c}\u{7f}", json!({ "a": "x\u{85}y\u{2028}z" })),
        ("a: &größe.1 5\nb: *größe.1\nc: &p% 6\nd: *p%", json!({ "a": 5, "b": 5, "c": 6, "d": 6 })),
        ("a: !!bool yes\nb: !!int 007\nc: !own [1]", json!({ "a": "yes", "b": 7, "c": [1] })),
        ("---\n---\na: 1\r\n...\n---\n", json!({ "a": 1 })),
        ("# nothing yet", json!({})),
    ];
    for (text, expected) in cases {
        assert_eq!(read(text), expected, "{text:?}");
    }
}

#[test]
fn an_alias_means_the_last_anchor_of_its_name_before_it() {
    let text = "a: [&x 1, *x, &x 2, &y 3, *x, *y] # &x\nb: 'not &x nor *x'\nc: *x";
    assert_eq!(read(text), json!({ "a": [1, 1, 2, 3, 2, 3], "b": "not &x nor *x", "c": 2 }));
}

#[test]
fn a_merge_gives_way_to_the_keys_beside_it_and_a_quoted_one_is_a_key() {
    let text = "x-a: &a { p: 1, q: 1 }\nx-b: &b { q: 2, r: 2 }\nm: { p: 0, <<: [*a, *b], '<<': 3 }";
    assert_eq!(read(text), json!({ "m": { "p": 0, "q": 1, "r": 2, "<<": 3 } }));
}

#[test]
fn every_key_and_item_has_its_own_line() {
    let text =
        "x-s: &s { k: 1 }\nlist:\n  - *s\n  - {}\n  - \"a\\tb\"\n  - é\n\"k\\x41\": 1\nlast: 1";
    let keys =
        ["list[0].k", "list", "list[0]", "list[1].absent", "list[2]", "list[3]", "kA", "last"];
    for (line, key) in (1..).zip(keys) {
        let mut document = document(text).unwrap();
        document.problem(key, "wrong", "Mend it.");
        let report = document.finish(Some(())).unwrap_err().to_string();
        assert!(report.ends_with(&format!("f:{line}: {key}: wrong. Mend it.")), "{report}");
    }
}

#[test]
fn a_syntax_error_is_placed_where_it_begins() {
    let cases = [
        ("a: 1\nb: \"x\nc: 2\nd: \"y\"\n", 2, "a quote is not closed"),
        ("a: 'x\nb: 2\n", 1, "a quote is not closed"),
        ("a: 1\nb\n\n\nc: 2\n", 2, "Check the indentation"),
        ("a:\n  b: 1\n\tc: 2\n", 3, "not tabs"),
        ("a: 1\nb: { c: ${D} }\n", 2, "put quotes around"),
        ("a: 1\nb: \"C:\\data\"\n", 2, "single quotes"),
        ("a: &a\n  b: 1\n  c: *a\n", 3, "inside its own anchor"),
        ("a: 1\n<<: 2\n", 2, "merges only maps"),
        ("a: 1\nb: \u{fffd}\n", 2, "Save the file as UTF-8"),
        ("a: 1\n[b]: 2\n", 2, "a key must be plain text"),
    ];
    for (text, line, words) in cases {
        let said = document(text).err().unwrap().to_string();
        assert!(
            said.starts_with(&format!("f:{line}: ")) && said.contains(words),
            "{text:?}: {said}"
        );
    }
}

#[test]
fn a_value_that_is_read_as_a_comment_is_pointed_out_and_not_repeated() {
    let text = "mqtt:\n  password: #s3cret\n  username: # none\nhttp: #page\n  token: '#x'\n";
    let warnings: Vec<_> = document(text).unwrap().warnings().collect();
    let [warning] = warnings.as_slice() else { panic!("{warnings:?}") };
    assert!(warning.starts_with("f:2: mqtt.password has no value") && !warning.contains("s3cret"));
}

#[test]
fn no_edit_of_one_character_makes_the_reader_panic() {
    let text = "a: &x { b: [1, \"2\"] } # é\nc:\n  - *x\n  - |\n    t\n";
    for at in (0..text.len()).filter(|at| text.is_char_boundary(*at)) {
        for new in "\t\n\r\0 :?,[]{}\"'#&*!|>%@-\\é\u{85}".chars() {
            let (head, tail) = text.split_at(at);
            for edited in [format!("{head}{new}{tail}"), format!("{head}{new}")] {
                let said = document(&edited).err().map(|error| error.to_string());
                assert!(said.is_none_or(|said| said.starts_with("f:")), "{edited:?}");
            }
        }
    }
}
