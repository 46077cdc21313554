//! An address: a topic, and where in its messages the value is.

use grindgate_driver::ConfigProblem;
use grindgate_mqtt::sparkplug::NAMESPACE;
use grindgate_mqtt::topic::name_problem;

use crate::layout::Layout;
use crate::pointer::Pointer;

const FORMS: &str = "Write a topic such as `cell/kw`, add a JSON pointer as in \
                     `cell/drive#/spindle/kw`, or add a type for raw bytes as in `cell/raw#f32`.";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Address {
    pub(crate) topic: String,
    pub(crate) place: Place,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Place {
    /// With neither, the whole payload as text. With both, a JSON string of hexadecimal digits.
    Payload { pointer: Option<Pointer>, layout: Option<Layout> },
    /// `device` is empty for a metric of the node itself.
    Metric { group: String, node: String, device: String, name: String },
}

impl Address {
    pub(crate) fn parse(text: &str) -> Result<Self, ConfigProblem> {
        let problem = |(cause, fix): (String, &str)| ConfigProblem::address(text, cause, fix);
        // No topic can hold a `#`, so the first one ends it.
        let (topic, rest) = text.split_once('#').map_or((text, None), |(a, b)| (a, Some(b)));
        if topic.contains('+') || rest == Some("") || topic.starts_with("$share/") {
            let cause = "a wildcard or a shared subscription would mix or split senders' values";
            return Err(problem((cause.into(), "Name one topic in full.")));
        }
        if let Some(unfit) = name_problem("", topic, "") {
            return Err(problem((format!("the topic cannot be used: {}", unfit.cause), FORMS)));
        }
        let place = if topic.split('/').next() == Some(NAMESPACE) {
            metric(topic, rest)
        } else {
            payload(rest)
        };
        Ok(Self { topic: topic.into(), place: place.map_err(problem)? })
    }
}

fn payload(rest: Option<&str>) -> Result<Place, (String, &'static str)> {
    let (pointer, layout) = match rest {
        None => (None, None),
        Some(rest) if rest.starts_with('/') => match rest.rsplit_once('#') {
            Some((pointer, layout)) if Layout::is_meant(layout) => (Some(pointer), Some(layout)),
            _ => (Some(rest), None),
        },
        Some(layout) if Layout::is_meant(layout) => (None, Some(layout)),
        Some(rest) => {
            return Err((format!("`{rest}` is no type, and a pointer starts with `/`"), FORMS));
        }
    };
    let pointer = pointer.map(Pointer::parse).transpose()?;
    Ok(Place::Payload { pointer, layout: layout.map(Layout::parse).transpose()? })
}

fn metric(topic: &str, name: Option<&str>) -> Result<Place, (String, &'static str)> {
    let fix = "Write it like `spBv1.0/GROUP/DDATA/NODE/DEVICE#METRIC`, or \
               `spBv1.0/GROUP/NDATA/NODE#METRIC`.";
    let levels: Vec<_> = topic.split('/').collect();
    let (group, node, device) = match levels[1..] {
        _ if levels.contains(&"") => return Err(("the topic has an empty level".into(), fix)),
        [group, "NDATA" | "NBIRTH", node] => (group, node, ""),
        [group, "DDATA" | "DBIRTH", node, device] => (group, node, device),
        _ => return Err(("that is not the topic of a Sparkplug node's data".into(), fix)),
    };
    let name = name.ok_or_else(|| ("it names no metric".to_owned(), fix))?.into();
    Ok(Place::Metric { group: group.into(), node: node.into(), device: device.into(), name })
}
