//! The part of Sparkplug B's protobuf schema that an edge node needs.
//!
//! The schema is proto2, where zero and false are written out, so every field is optional.

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Payload {
    #[prost(uint64, optional, tag = "1")]
    pub(super) timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    pub(super) metrics: Vec<Metric>,
    #[prost(uint64, optional, tag = "3")]
    pub(super) seq: Option<u64>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Metric {
    #[prost(string, optional, tag = "1")]
    pub(super) name: Option<String>,
    #[prost(uint64, optional, tag = "3")]
    pub(super) timestamp: Option<u64>,
    #[prost(uint32, optional, tag = "4")]
    pub(super) datatype: Option<u32>,
    #[prost(bool, optional, tag = "5")]
    pub(super) is_historical: Option<bool>,
    #[prost(bool, optional, tag = "7")]
    pub(super) is_null: Option<bool>,
    #[prost(oneof = "Scalar", tags = "11, 13, 14, 15")]
    pub(super) value: Option<Scalar>,
}

#[derive(Clone, PartialEq, prost::Oneof)]
pub(super) enum Scalar {
    /// Two's complement.
    #[prost(uint64, tag = "11")]
    Long(u64),
    #[prost(double, tag = "13")]
    Double(f64),
    #[prost(bool, tag = "14")]
    Boolean(bool),
    #[prost(string, tag = "15")]
    Text(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DataType {
    Int64 = 4,
    Double = 10,
    Boolean = 11,
    String = 12,
}

impl Metric {
    /// A value that is missing or of another type becomes null.
    pub(super) fn new(name: &str, datatype: DataType, value: Option<&serde_json::Value>) -> Self {
        let value = value.and_then(|value| match datatype {
            DataType::Int64 => value.as_i64().map(|number| Scalar::Long(number.cast_unsigned())),
            DataType::Double => value.as_f64().map(Scalar::Double),
            DataType::Boolean => value.as_bool().map(Scalar::Boolean),
            DataType::String => value.as_str().map(|text| Scalar::Text(text.into())),
        });
        Self {
            name: Some(name.into()),
            datatype: Some(datatype as u32),
            is_null: value.is_none().then_some(true),
            value,
            ..Self::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    /// The expected bytes come from code that `protoc` generated from Eclipse Tahu's schema.
    #[test]
    fn a_zero_is_written_out() {
        let metrics = vec![Metric::new("bdSeq", DataType::Int64, Some(&0.into()))];
        let bytes = Payload { metrics, ..Payload::default() }.encode_to_vec();
        assert_eq!(bytes, b"\x12\x0B\x0A\x05bdSeq\x20\x04\x58\x00");
    }
}
