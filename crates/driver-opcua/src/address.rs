//! The text of an address: a node id or a browse path, and which part of the value to take.

use grindgate_driver::ConfigProblem;
use opcua::types::{Identifier, NodeId};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Address {
    pub(crate) text: String,
    pub(crate) target: Target,
    pub(crate) part: Part,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Target {
    Node(Namespace, Identifier),
    /// Browse names, from the root folder down.
    Path(Vec<Step>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Namespace {
    Index(u16),
    Uri(String),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Step {
    /// Needed only where siblings share a name.
    pub(crate) uri: Option<String>,
    pub(crate) name: String,
}

/// Written `;index=N` and `;bit=N`, since square brackets are part of Siemens' own node ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Part {
    pub(crate) index: Option<u32>,
    pub(crate) bit: Option<u32>,
}

const FORMS: &str = "Write `nsu=URI;s=Name`, `ns=2;i=1001` or `/Objects/Folder/Name`; \
                     `grindgate browse URL` lists addresses ready to paste.";

impl Address {
    pub(crate) fn parse(text: &str) -> Result<Self, ConfigProblem> {
        let parsed = split_part(text).and_then(|(rest, part)| {
            let target = match rest.strip_prefix('/') {
                Some(path) => parse_path(path)?,
                None => parse_node(rest)?,
            };
            Ok(Self { text: text.into(), target, part })
        });
        parsed.map_err(|cause| ConfigProblem::address(text, cause, FORMS))
    }
}

fn split_part(text: &str) -> Result<(&str, Part), &'static str> {
    let (text, bit) = split_number(text, ";bit=")?;
    let (text, index) = split_number(text, ";index=")?;
    if bit.is_some_and(|bit| bit > 63) {
        return Err("bits are numbered 0 to 63");
    }
    Ok((text, Part { index, bit }))
}

fn split_number<'a>(text: &'a str, mark: &str) -> Result<(&'a str, Option<u32>), &'static str> {
    let Some((rest, number)) = text.rsplit_once(mark) else { return Ok((text, None)) };
    let number = number.parse().or(Err("`;index=` and then `;bit=` each take a whole number"))?;
    Ok((rest, Some(number)))
}

fn parse_node(text: &str) -> Result<Target, &'static str> {
    let (namespace, identifier) = match text.split_once(';') {
        Some((head, identifier)) if head.starts_with("ns") => (parse_namespace(head)?, identifier),
        _ => (Namespace::Index(0), text),
    };
    // The library slices the text at byte 2, which must be a character boundary.
    if !["i=", "s=", "g=", "b="].iter().any(|kind| identifier.starts_with(kind)) {
        return Err("this is neither a node id nor a browse path");
    }
    let parsed = identifier.parse().ok().filter(|_| identifier.len() > 2 && is_sound(identifier));
    Ok(Target::Node(namespace, parsed.ok_or("the node's identifier is empty or malformed")?))
}

fn is_sound(identifier: &str) -> bool {
    identifier.starts_with("s=") || identifier.is_ascii()
}

fn parse_namespace(head: &str) -> Result<Namespace, &'static str> {
    match head.split_once('=') {
        Some(("ns", index)) => {
            index.parse().map(Namespace::Index).or(Err("`ns=` takes a number, and `nsu=` a URI"))
        }
        Some(("nsu", uri)) if !uri.is_empty() => {
            Ok(Namespace::Uri(uri.replace("%3B", ";").replace("%3b", ";").replace("%25", "%")))
        }
        _ => Err("the namespace is neither `ns=NUMBER` nor `nsu=URI`"),
    }
}

fn parse_path(text: &str) -> Result<Target, &'static str> {
    let mut steps = Vec::new();
    let mut step = Step::default();
    let mut rest = text;
    while let Some(next) = rest.chars().next() {
        rest = &rest[next.len_utf8()..];
        match next {
            '/' => steps.push(std::mem::take(&mut step)),
            '{' if step == Step::default() => {
                let (uri, after) = rest.split_once('}').ok_or("a `{` is not closed")?;
                step.uri = Some(uri.into());
                rest = after;
            }
            '&' => {
                let escaped = rest.chars().next().ok_or("a path cannot end in `&`")?;
                rest = &rest[escaped.len_utf8()..];
                step.name.push(escaped);
            }
            other => step.name.push(other),
        }
    }
    steps.push(step);
    if steps.iter().any(|step| step.name.is_empty()) {
        return Err("the path has an empty name");
    }
    if steps[0].name != "Objects" {
        return Err("a browse path starts with `/Objects`, and a node id with `nsu=` or `ns=`");
    }
    Ok(Target::Path(steps))
}

/// A node's address, by namespace URI so that it outlasts renumbering.
pub(crate) fn node_text(node: &NodeId, namespaces: &[String]) -> String {
    match namespaces.get(usize::from(node.namespace)) {
        Some(uri) if node.namespace != 0 && !uri.is_empty() => {
            format!("nsu={};{}", uri.replace('%', "%25").replace(';', "%3B"), node.identifier)
        }
        _ => node.to_string(),
    }
}

/// One step of a browse path, with its leading slash.
pub(crate) fn step_text(name: &str, uri: Option<&str>) -> String {
    let name = name.replace('&', "&&").replace('/', "&/").replace('{', "&{");
    uri.map_or_else(|| format!("/{name}"), |uri| format!("/{{{uri}}}{name}"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn siemens_ids_keep_their_brackets_and_quotes() {
        let text = "nsu=SinumerikVarProvider;s=/Channel/Parameter/R[u1,10]";
        let expected = Target::Node(
            Namespace::Uri("SinumerikVarProvider".into()),
            "/Channel/Parameter/R[u1,10]".into(),
        );
        assert_eq!(Address::parse(text).unwrap().target, expected);

        let address = Address::parse(r#"ns=3;s="DB"."Words";index=2;bit=15"#).unwrap();
        assert_eq!(address.target, Target::Node(Namespace::Index(3), r#""DB"."Words""#.into()));
        assert_eq!(address.part, Part { index: Some(2), bit: Some(15) });
    }

    #[test]
    fn malformed_addresses_are_refused() {
        let texts = [
            "",
            "Feed",
            "€",
            "ns=2;s=",
            "ns=70000;i=1",
            "ns=2;i=x",
            "nsu=;s=A",
            "ns=2;g=1",
            "ns=2;s=A;index=-1",
            "ns=2;s=A;bit=64",
            "ns=2;s=A;bit=1;index=1",
            "/Channel/State/progStatus",
            "/Objects//A",
            "/Objects/{urn:a",
        ];
        for text in texts {
            assert_eq!(Address::parse(text).unwrap_err().address.as_deref(), Some(text));
        }
    }

    /// Pieces of the grammar in any order, with any character between them.
    const ADDRESS_LIKE: &str = "(ns=2;|nsu=|/Objects/)?\
        (nsu?=|[isgb]=|;index=|;bit=|%3B|%[0-9A-F]?|[;/&{}=-]|[0-9]{1,11}|(?s:.)|\\PC{1,4}){0,14}";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_browse_prints_parses_to_the_same_node(
            uri in "[a-z:/;%3B]{1,12}",
            name in "[a-zé/&{}; =]{1,12}",
        ) {
            let namespaces = [String::new(), uri.clone()];
            let text = node_text(&NodeId::new(1, name.clone()), &namespaces);
            let node = Target::Node(Namespace::Uri(uri.clone()), name.as_str().into());
            prop_assert_eq!(Address::parse(&text).unwrap().target, node);

            let text = format!("/Objects{}{}", step_text(&name, None), step_text(&name, Some(&uri)));
            let steps = [(None, "Objects".into()), (None, name.clone()), (Some(uri), name)];
            let path = Target::Path(steps.map(|(uri, name)| Step { uri, name }).into());
            prop_assert_eq!(Address::parse(&text).unwrap().target, path);
        }

        #[test]
        fn any_text_is_parsed_or_named_in_the_error(text in ADDRESS_LIKE) {
            let kept = Address::parse(&text).map_or_else(|e| e.address, |a| Some(a.text));
            prop_assert_eq!(kept, Some(text));
        }
    }
}
