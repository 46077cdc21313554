//! Lists what a server offers, for commissioning.

use std::collections::HashSet;
use std::path::Path;

use grindgate_driver::{ConfigProblem, Fault, Value};
use opcua::types::{AttributeId, DataValue, NodeClass, NodeId, ObjectId, Variant};
use serde::Serialize;

use crate::address::{Address, Part, Target, node_text, step_text};
use crate::certificate::{leaf, thumbprint};
use crate::client::{attribute_of, value_of};
use crate::config::Config;
use crate::connection::Connection;
use crate::endpoint;
use crate::faults::{lost, status_name};
use crate::nodes::Nodes;
use crate::settings::Settings;
use crate::value::{convert, type_name};

/// Folders that are visited for each variable that may be listed, before the walk gives up.
const NODES_PER_VARIABLE: usize = 20;

/// Explores one server. It only reads.
pub struct Browser {
    settings: Settings,
    root: Address,
}

/// One way to connect, in the configuration's words.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Offer {
    pub security: &'static str,
    pub policy: String,
    pub logins: Vec<&'static str>,
    /// As the server claims it: nothing has proved who answered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_thumbprint: Option<String>,
}

/// A variable. Its text is the server's, and may hold any character.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Variable {
    /// By namespace URI and node id.
    pub address: String,
    /// By browse names. It is an address too, if the walk began at a browse path.
    pub path: String,
    pub data_type: String,
    /// The value, the start of an array, or the status if that is not good.
    pub value: String,
    pub writable: bool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listing {
    pub variables: Vec<Variable>,
    /// The limit was reached, and there may be more.
    pub cut_short: bool,
}

impl Browser {
    /// Checks the settings, and the address to start from. Relative paths start at the working
    /// directory.
    pub fn new(config: Config, root: &str, data_dir: &Path) -> Result<Self, Vec<ConfigProblem>> {
        let mut problems = Vec::new();
        let settings = config.check(Path::new(""), data_dir, &mut problems);
        let root = Address::parse(root).map_err(|problem| problems.push(problem)).ok();
        match (settings, root) {
            (Some(settings), Some(root)) if problems.is_empty() => Ok(Self { settings, root }),
            _ => Err(problems),
        }
    }

    /// The server's endpoints. This needs no log-in.
    pub async fn offers(&self) -> Result<Vec<Offer>, Fault> {
        let endpoints = endpoint::discover(&self.settings).await?;
        let offers = endpoints.iter().map(|offered| Offer {
            security: endpoint::security_name(offered),
            policy: endpoint::policy_name(offered),
            logins: endpoint::login_names(offered),
            server_thumbprint: leaf(&offered.server_certificate).as_ref().map(thumbprint),
        });
        Ok(offers.collect())
    }

    /// Up to `limit` variables at or below the root, whose path or address contains `filter` in
    /// any letter case.
    pub async fn variables(&self, filter: &str, limit: usize) -> Result<Listing, Fault> {
        let connection = Connection::open(&self.settings).await?;
        let listing = async {
            let nodes = Nodes::new(connection.client.clone(), Default::default()).await?;
            let (mut found, cut_short) = self.walk(&nodes, &filter.to_lowercase(), limit).await?;
            found.sort_by(|a, b| a.path.cmp(&b.path));
            Ok(Listing { variables: describe(&nodes, found).await?, cut_short })
        };
        let listing = listing.await;
        connection.close().await;
        listing
    }

    async fn start(&self, nodes: &Nodes) -> Result<Visit, Fault> {
        let unknown = |why: &str| {
            Fault::refused(format!("`{}` {why}", self.root.text), "Start higher up to see more.")
        };
        let node = nodes.find(&self.root).await?.map_err(|why| unknown(&why))?;
        let class = nodes.read(vec![attribute_of(node.clone(), AttributeId::NodeClass)]).await?;
        let Some(Variant::Int32(class)) = class.values[0].value else {
            return Err(unknown("is not on the server"));
        };
        let is_path = matches!(self.root.target, Target::Path(_));
        let path = if is_path { self.root.text.clone() } else { ".".into() };
        Ok(Visit { node, path, is_variable: class == NodeClass::Variable as i32 })
    }

    async fn walk(
        &self,
        nodes: &Nodes,
        filter: &str,
        limit: usize,
    ) -> Result<(Vec<Visit>, bool), Fault> {
        let namespaces = nodes.namespaces();
        let mut pending = vec![self.start(nodes).await?];
        // These hold hundreds of diagnostics, and nothing of the machine.
        let mut seen = HashSet::from([ObjectId::Server, ObjectId::Aliases].map(NodeId::from));
        seen.insert(pending[0].node.clone());
        let mut found = Vec::new();
        let mut visits_left = limit.max(1000).saturating_mul(NODES_PER_VARIABLE);
        while let Some(visit) = pending.pop() {
            let names = format!("{} {}", visit.path, node_text(&visit.node, &namespaces));
            let wanted = visit.is_variable && names.to_lowercase().contains(filter);
            if visits_left == 0 || (wanted && found.len() == limit) {
                return Ok((found, true));
            }
            visits_left -= 1;
            let children = nodes.client.children(&visit.node).await.map_err(lost)?;
            let mut names = HashSet::new();
            let shared: HashSet<_> = children
                .iter()
                .map(|child| child.browse_name.name.as_ref())
                .filter(|name| !names.insert(*name))
                .collect();
            for child in children.iter().rev() {
                let Some(node) = nodes.target(child).filter(|node| seen.insert(node.clone()))
                else {
                    continue;
                };
                let name = child.browse_name.name.as_ref();
                let uri = namespaces.get(usize::from(child.browse_name.namespace_index));
                let step = step_text(name, uri.filter(|_| shared.contains(name)).map(|uri| &**uri));
                let is_variable = child.node_class == NodeClass::Variable;
                pending.push(Visit { node, path: visit.path.clone() + &step, is_variable });
            }
            found.extend(wanted.then_some(visit));
        }
        Ok((found, false))
    }
}

struct Visit {
    node: NodeId,
    path: String,
    is_variable: bool,
}

async fn describe(nodes: &Nodes, found: Vec<Visit>) -> Result<Vec<Variable>, Fault> {
    const CURRENT_WRITE: u8 = 0b10;
    let namespaces = nodes.namespaces();
    let mut variables = Vec::new();
    // Few at a time, since any of them may be a large array.
    for visits in found.chunks(10) {
        let wanted = visits.iter().flat_map(|Visit { node, .. }| {
            [value_of(node.clone()), attribute_of(node.clone(), AttributeId::UserAccessLevel)]
        });
        let values = nodes.read(wanted.collect()).await?.values;
        variables.extend(visits.iter().zip(values.chunks(2)).map(|(visit, read)| Variable {
            address: node_text(&visit.node, &namespaces),
            path: visit.path.clone(),
            data_type: type_name(read[0].value.as_ref().unwrap_or(&Variant::Empty)),
            value: show(&read[0]),
            writable: matches!(read[1].value, Some(Variant::Byte(l)) if l & CURRENT_WRITE != 0),
        }));
    }
    Ok(variables)
}

fn show(data: &DataValue) -> String {
    const ELEMENTS_SHOWN: usize = 3;
    let element = |index| match convert(data, Part { index, bit: None }) {
        Ok(Value::Number(number)) => number.to_string(),
        Ok(Value::Text(text)) => text.to_string(),
        _ => "-".into(),
    };
    let list = |count: usize| {
        let indexes = (0..).take(count.min(ELEMENTS_SHOWN));
        let shown: Vec<_> = indexes.map(|index| element(Some(index))).collect();
        let more = if count > ELEMENTS_SHOWN { ", ..." } else { "" };
        format!("[{}{more}]", shown.join(", "))
    };
    match &data.value {
        _ if !data.status().is_good() => status_name(data.status()),
        Some(Variant::Boolean(value)) => value.to_string(),
        Some(Variant::Float(value)) => value.to_string(),
        Some(Variant::ByteString(bytes)) if convert(data, Part::default()).is_err() => {
            list(bytes.as_ref().len())
        }
        Some(Variant::Array(array)) => list(array.values.len()),
        _ => element(None),
    }
}
