//! Finds the node behind an address, afresh in every session.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use grindgate_driver::{Fault, closest};
use opcua::sync::Mutex;
use opcua::types::{
    DataValue, NodeId, ObjectId, QualifiedName, ReadValueId, ReferenceDescription, VariableId,
    Variant,
};

use crate::address::{Address, Namespace, Step, Target, step_text};
use crate::client::{Client, Reply, value_of};
use crate::faults::{lost, printable};

/// How long a folder's listing is believed. It bounds both the load on the server and how long a
/// browse path can lag a download that leaves the session open.
const LISTING_LIFETIME: Duration = Duration::from_secs(5);

/// The URI that each `ns=` index stood for when it was first used. It outlasts sessions.
pub(crate) type FirstSeen = Arc<Mutex<BTreeMap<u16, String>>>;
/// A node, or a phrase that says why there is none.
pub(crate) type Found = Result<NodeId, String>;
type Children = Arc<Vec<(QualifiedName, NodeId)>>;

pub(crate) struct Nodes {
    pub(crate) client: Arc<Client>,
    namespaces: Mutex<Vec<String>>,
    first_seen: FirstSeen,
    listings: Mutex<HashMap<NodeId, (Instant, Children)>>,
}

pub(crate) fn namespace_array() -> ReadValueId {
    value_of(VariableId::Server_NamespaceArray.into())
}

impl Nodes {
    pub(crate) async fn new(client: Arc<Client>, first_seen: FirstSeen) -> Result<Self, Fault> {
        let (namespaces, listings) = Default::default();
        let nodes = Self { client, namespaces, first_seen, listings };
        nodes.read(Vec::new()).await?;
        Ok(nodes)
    }

    pub(crate) fn namespaces(&self) -> Vec<String> {
        self.namespaces.lock().clone()
    }

    /// Reads attributes, and fails if the node ids in them have changed their meaning.
    pub(crate) async fn read(&self, wanted: Vec<ReadValueId>) -> Result<Reply, Fault> {
        self.read_by(&self.client, wanted).await
    }

    /// The same, within another client's time limit.
    pub(crate) async fn read_by(
        &self,
        client: &Client,
        mut wanted: Vec<ReadValueId>,
    ) -> Result<Reply, Fault> {
        wanted.push(namespace_array());
        let mut reply = client.read(&wanted).await.map_err(lost)?;
        self.check_namespaces(&reply.values.pop().unwrap_or_default())?;
        Ok(reply)
    }

    /// Takes note of added namespaces, and fails if any that were there have moved.
    pub(crate) fn check_namespaces(&self, table: &DataValue) -> Result<(), Fault> {
        let Some(Variant::Array(array)) = &table.value else {
            let fix = "Give the gateway's user the right to read the Server object.";
            return Err(Fault::new("the OPC UA server does not list its namespaces", fix));
        };
        let uris = array.values.iter().map(|uri| match uri {
            Variant::String(uri) => uri.as_ref().to_owned(),
            _ => String::new(),
        });
        let uris: Vec<_> = uris.collect();
        let mut known = self.namespaces.lock();
        if known.iter().zip(&uris).any(|(old, new)| old != new) {
            return Err(Fault::new(
                "the OPC UA server renumbered its namespaces",
                "Nothing is needed: the gateway looks every address up again.",
            ));
        }
        if uris.len() > known.len() {
            *known = uris;
        }
        Ok(())
    }

    pub(crate) async fn find(&self, address: &Address) -> Result<Found, Fault> {
        match &address.target {
            Target::Node(namespace, identifier) => Ok(self
                .index(namespace)
                .map(|namespace| NodeId { namespace, identifier: identifier.clone() })),
            Target::Path(steps) => self.follow(steps).await,
        }
    }

    /// Advice for when an `ns=` index in the configuration no longer means what it did.
    pub(crate) fn moved_warning(&self) -> Option<String> {
        let namespaces = self.namespaces.lock();
        let first_seen = self.first_seen.lock();
        let (index, uri) = first_seen
            .iter()
            .find(|(index, uri)| namespaces.get(usize::from(**index)) != Some(uri))?;
        Some(format!(
            "namespace {index} has been renumbered. The gateway follows it until it is restarted; \
             replace `ns={index}` with `nsu={}` before then.",
            printable(uri)
        ))
    }

    fn index(&self, namespace: &Namespace) -> Result<u16, String> {
        let namespaces = self.namespaces();
        let uri = match namespace {
            // The standard fixes these two: its own, and the server's, whose URI may change.
            Namespace::Index(index @ ..=1) => return Ok(*index),
            Namespace::Index(index) => {
                let mut first_seen = self.first_seen.lock();
                let uri = first_seen.get(index).or(namespaces.get(usize::from(*index))).cloned();
                let uri = uri.ok_or("is in a namespace that the server does not have")?;
                first_seen.insert(*index, uri.clone());
                uri
            }
            Namespace::Uri(uri) => uri.clone(),
        };
        let index = namespaces.iter().position(|known| *known == uri);
        index.and_then(|index| index.try_into().ok()).ok_or_else(|| {
            let hint = suggest(&uri, namespaces.iter().map(String::as_str));
            format!("is in the namespace {}, which the server lacks. {hint}", printable(&uri))
        })
    }

    async fn follow(&self, steps: &[Step]) -> Result<Found, Fault> {
        let namespaces = self.namespaces();
        let uri = |name: &QualifiedName| namespaces.get(usize::from(name.namespace_index));
        let mut node = NodeId::from(ObjectId::RootFolder);
        for step in steps {
            let children = self.listing(&node).await?;
            let mut matches = children.iter().filter(|(name, _)| {
                name.name.as_ref() == step.name
                    && (step.uri.is_none() || step.uri.as_ref() == uri(name))
            });
            let Some((name, child)) = matches.next() else {
                let hint = suggest(&step.name, children.iter().map(|(name, _)| name.name.as_ref()));
                return Ok(Err(format!("has no `{}` on its path. {hint}", step.name)));
            };
            if matches.any(|(_, other)| other != child) {
                let example = printable(&step_text(&step.name, uri(name).map(String::as_str)));
                return Ok(Err(format!(
                    "has more than one `{}` on its path. Name the namespace, as in `{example}`",
                    step.name
                )));
            }
            node = child.clone();
        }
        Ok(Ok(node))
    }

    async fn listing(&self, node: &NodeId) -> Result<Children, Fault> {
        {
            let mut listings = self.listings.lock();
            listings.retain(|_, (made, _)| made.elapsed() < LISTING_LIFETIME);
            if let Some((_, children)) = listings.get(node) {
                return Ok(children.clone());
            }
        }
        let references = self.client.children(node).await.map_err(lost)?;
        let children =
            references.iter().filter_map(|r| Some((r.browse_name.clone(), self.target(r)?)));
        let children = Arc::new(children.collect::<Vec<_>>());
        self.listings.lock().insert(node.clone(), (Instant::now(), children.clone()));
        Ok(children)
    }

    /// The node that a reference leads to, which a server may give by namespace URI.
    pub(crate) fn target(&self, reference: &ReferenceDescription) -> Option<NodeId> {
        let mut node = reference.node_id.node_id.clone();
        let uri = reference.node_id.namespace_uri.as_ref();
        if !uri.is_empty() {
            node.namespace = self.index(&Namespace::Uri(uri.into())).ok()?;
        }
        Some(node)
    }
}

fn suggest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    match closest(typed, known) {
        Some(near) => format!("The nearest is `{}`", printable(near)),
        None => "Check it against `grindgate browse`".into(),
    }
}
