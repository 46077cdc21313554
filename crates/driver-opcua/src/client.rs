//! Requests on an open session, each under a time limit and within the server's batch limits.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use opcua::client::services::{Browse, BrowseNext, Read};
use opcua::client::{Session, UARequest};
use opcua::types::{
    AttributeId, BrowseDescription, BrowseDirection, BrowseResultMask, DataValue, DateTime,
    NodeClassMask, NodeId, ReadValueId, ReferenceDescription, ReferenceTypeId, StatusCode,
    TimestampsToReturn, VariableId,
};

/// The batch size for a server that states no limit.
const DEFAULT_BATCH: usize = 100;
const MOST_CHILDREN: usize = 100_000;
/// The least time that a request is given when it is known to touch a slow node.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) session: Arc<Session>,
    pub(crate) timeout: Duration,
    pub(crate) items_per_call: usize,
    nodes_per_read: usize,
}

/// The answer to a read.
#[derive(Default)]
pub(crate) struct Reply {
    /// One for each attribute asked for.
    pub(crate) values: Vec<DataValue>,
    /// When the server sent it, by its own clock.
    pub(crate) sent_s: Option<f64>,
}

impl Client {
    pub(crate) async fn new(session: Arc<Session>, timeout: Duration) -> Result<Self, StatusCode> {
        let mut client = Self { session, timeout, items_per_call: 1, nodes_per_read: 1 };
        let limits = [
            VariableId::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
            VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
        ];
        let stated = client.read(&limits.map(|id| value_of(id.into()))).await?.values;
        let limit = |index: usize| {
            let stated = stated[index].value.clone().and_then(|v| v.try_cast_to::<u32>().ok());
            stated.filter(|limit| *limit > 0).map_or(DEFAULT_BATCH, |limit| limit as usize)
        };
        client.items_per_call = limit(0).min(DEFAULT_BATCH);
        client.nodes_per_read = limit(1).min(DEFAULT_BATCH);
        Ok(client)
    }

    /// The same session, for requests that may be slow without the server being at fault.
    pub(crate) fn patient(&self) -> Self {
        Self { timeout: self.timeout.max(PATIENCE), ..self.clone() }
    }

    /// Boxed, or the compiler cannot prove its callers' futures `Send`.
    pub(crate) fn send<'a, R: UARequest + 'a>(
        &'a self,
        request: R,
    ) -> BoxFuture<'a, Result<R::Out, StatusCode>> {
        let sent = tokio::time::timeout(self.timeout, request.send(self.session.channel()));
        sent.map(|answer| answer.or(Err(StatusCode::BadTimeout))?.map_err(|e| e.status())).boxed()
    }

    pub(crate) async fn read(&self, mut wanted: &[ReadValueId]) -> Result<Reply, StatusCode> {
        let mut reply = Reply::default();
        let mut batch = self.nodes_per_read;
        while !wanted.is_empty() {
            let (now, later) = wanted.split_at(batch.min(wanted.len()));
            let request = Read::new(&self.session)
                .nodes_to_read(now.to_vec())
                .timestamps_to_return(TimestampsToReturn::Both);
            let response = match self.send(request).await {
                Err(StatusCode::BadTooManyOperations) if now.len() > 1 => {
                    batch = now.len() / 2;
                    continue;
                }
                other => other?,
            };
            let values = response.results.filter(|values| values.len() == now.len());
            reply.values.extend(values.ok_or(StatusCode::BadUnknownResponse)?);
            reply.sent_s = self.server_s(response.response_header.timestamp);
            wanted = later;
        }
        Ok(reply)
    }

    /// The objects and variables directly below a node; none if the server will not say.
    pub(crate) async fn children(
        &self,
        node: &NodeId,
    ) -> Result<Vec<ReferenceDescription>, StatusCode> {
        let request = Browse::new(&self.session).nodes_to_browse(vec![BrowseDescription {
            node_id: node.clone(),
            browse_direction: BrowseDirection::Forward,
            reference_type_id: ReferenceTypeId::HierarchicalReferences.into(),
            include_subtypes: true,
            node_class_mask: (NodeClassMask::OBJECT | NodeClassMask::VARIABLE).bits(),
            result_mask: BrowseResultMask::All as u32,
        }]);
        let mut results = self.send(request).await?.results;
        let mut children = Vec::new();
        // Pages are counted too, since a server can go on sending empty ones.
        for _ in 0..MOST_CHILDREN {
            let Some(page) = results.and_then(|pages| pages.into_iter().next()) else { break };
            let references = page.references.into_iter().flatten();
            children.extend(references.filter(|child| child.node_id.server_index == 0));
            if page.continuation_point.is_null_or_empty() {
                break;
            }
            if children.len() > MOST_CHILDREN {
                return Err(StatusCode::BadResponseTooLarge);
            }
            let next = BrowseNext::new(&self.session);
            results = self.send(next.continuation_point(page.continuation_point)).await?.results;
        }
        Ok(children)
    }

    /// A time as the server wrote it. The library shifts every time that it decodes, source
    /// timestamps aside, by the skew that it saw in the handshake.
    pub(crate) fn server_s(&self, time: DateTime) -> Option<f64> {
        let shift = self.session.encoding_context().read().options().client_offset;
        unix_s(time.as_chrono().checked_add_signed(shift)?.into())
    }
}

/// Seconds since 1970, or `None` for the null time and anything near it.
pub(crate) fn unix_s(time: DateTime) -> Option<f64> {
    let seconds = time.as_chrono().timestamp_micros() as f64 / 1e6;
    (seconds > -1e9).then_some(seconds)
}

pub(crate) fn attribute_of(node: NodeId, attribute: AttributeId) -> ReadValueId {
    ReadValueId { attribute_id: attribute as u32, ..node.into() }
}

pub(crate) fn value_of(node: NodeId) -> ReadValueId {
    attribute_of(node, AttributeId::Value)
}
