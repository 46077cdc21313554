//! Writes one value in the node's own type, and reads it back.

use grindgate_driver::{Value, WriteRequest};
use opcua::client::services::Write;
use opcua::types::{
    AttributeId, DataValue, NodeId, StatusCode, Variant, VariantScalarTypeId, WriteValue,
};

use crate::address::{Address, Part};
use crate::client::{attribute_of, value_of};
use crate::faults::lost;
use crate::nodes::Nodes;
use crate::value::{convert, to_variant, unusable};

pub(crate) async fn serve(nodes: &Nodes, addresses: &[Address], request: WriteRequest) {
    let Some(address) = addresses.get(request.address) else {
        return request.fail("that is not one of the addresses listed for writing");
    };
    match write(nodes, address, &request).await {
        Ok((node, stored)) => request.read_back(stored).run(|| read(nodes, address, &node)).await,
        Err(why) => request.fail(why),
    }
}

/// Gives the node, and the value as it was encoded.
async fn write(
    nodes: &Nodes,
    address: &Address,
    request: &WriteRequest,
) -> Result<(NodeId, f64), String> {
    let named = |phrase: String| format!("`{}` {phrase}", address.text);
    let node = nodes.find(address).await.map_err(|fault| fault.cause)?.map_err(named)?;
    // Asked before every write: a download can change the type, or what the node id means.
    let wanted = vec![attribute_of(node.clone(), AttributeId::DataType), value_of(node.clone())];
    let before = nodes.read(wanted).await.map_err(|fault| fault.cause)?.values;
    let variant = own_type(&before[0], &before[1])
        .and_then(|kind| to_variant(request.value, request.rounding, kind))
        .map_err(named)?;
    let stored = number(&DataValue::value_only(variant.clone())).map_err(named)?;
    if !request.is_wanted() {
        return Err("the value went stale before it could be written".into());
    }
    let status = send(nodes, node.clone(), variant).await.map_err(|status| lost(status).cause)?;
    if !status.is_good() {
        return Err(named(format!("was not written: it {}", unusable(status))));
    }
    Ok((node, stored))
}

async fn read(nodes: &Nodes, address: &Address, node: &NodeId) -> Result<f64, String> {
    let reply = nodes.read(vec![value_of(node.clone())]).await.map_err(|fault| fault.cause)?;
    number(&reply.values[0]).map_err(|phrase| format!("`{}` {phrase}", address.text))
}

fn number(data: &DataValue) -> Result<f64, String> {
    match convert(data, Part::default())? {
        Value::Number(number) => Ok(number),
        _ => Err("does not read back as a number".into()),
    }
}

async fn send(nodes: &Nodes, node_id: NodeId, variant: Variant) -> Result<StatusCode, StatusCode> {
    // Many controls refuse a write that carries a status or a timestamp.
    let value = DataValue { value: Some(variant), ..DataValue::null() };
    let attribute_id = AttributeId::Value as u32;
    let write = WriteValue { node_id, attribute_id, value, ..Default::default() };
    let request = Write::new(&nodes.client.session).nodes_to_write(vec![write]);
    let results = nodes.client.send(request).await?.results;
    results.and_then(|results| results.first().copied()).ok_or(StatusCode::BadUnknownResponse)
}

/// The type of the value that the node holds, which also covers enumerations and vendors' own
/// subtypes; failing that, the type that it declares.
fn own_type(declared: &DataValue, current: &DataValue) -> Result<VariantScalarTypeId, String> {
    if !declared.status().is_good() {
        return Err(unusable(declared.status()));
    }
    let kind = match (&current.value, &declared.value) {
        (Some(Variant::Array(_)), _) => return Err("is an array. Use a single variable".into()),
        (None | Some(Variant::Empty), Some(Variant::NodeId(id))) => (&**id).try_into().ok(),
        (held, _) => held.as_ref().and_then(Variant::scalar_type_id),
    };
    kind.ok_or_else(|| "has no known type. Give it a start value on the control".into())
}
