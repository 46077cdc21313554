//! A Sparkplug metric's value.

use grindgate_driver::Value;
use grindgate_mqtt::sparkplug::{DataType, Metric, Scalar};

use crate::report::{self, BAD_QUALITY, NULL, Outcome};

/// The specification has 192 for good, and hosts add shades of good above it.
const GOOD_QUALITY: std::ops::RangeInclusive<u32> = 192..=255;

/// `datatype` is the metric's own or its birth's, since data may leave it out.
pub(super) fn value(metric: &Metric, datatype: Option<u32>) -> Outcome {
    if quality(metric).is_some_and(|quality| !GOOD_QUALITY.contains(&quality)) {
        return Err(BAD_QUALITY.into());
    }
    match &metric.value {
        _ if metric.is_null() => Err(NULL.into()),
        None if metric.template.is_some() => {
            Err("it is a template, not a value. Add `/` and a member's name.".into())
        }
        None => Err("its type is not a single number, boolean or text. Use another metric.".into()),
        Some(Scalar::Int(bits)) => integer((*bits).into(), 32, datatype),
        Some(Scalar::Long(bits)) => integer(*bits, 64, datatype),
        Some(Scalar::Float(number)) => report::number((*number).into()),
        Some(Scalar::Double(number)) => report::number(*number),
        Some(Scalar::Boolean(bit)) => Ok(Value::Number(u8::from(*bit).into())),
        Some(Scalar::Text(text)) => report::text(text),
    }
}

fn quality(metric: &Metric) -> Option<u32> {
    let properties = metric.properties.as_ref()?;
    let at = properties.keys.iter().position(|key| key == "Quality")?;
    properties.values.get(at)?.int_value
}

/// An Int16 of -12 comes as 65524 from some encoders and as 4294967284 from others, so it is cut to
/// its width before its sign is extended.
fn integer(bits: u64, field_width: u32, datatype: Option<u32>) -> Outcome {
    let width = match known(datatype) {
        Some(DataType::Int8) => 8,
        Some(DataType::Int16) => 16,
        Some(DataType::Int32) => 32,
        Some(DataType::Int64) => field_width,
        // The rare Int8 aside, the sign is in doubt only if the top bit of some width is set.
        None if bits >> (field_width - 1) == 1 || (field_width == 32 && bits >> 15 == 1) => {
            return Err("its sign depends on its type, which only the node's birth tells. Have \
                        your Sparkplug host ask for a rebirth, or restart the node."
                .into());
        }
        _ => return report::integer(bits.into()),
    };
    report::integer(((bits << (64 - width)).cast_signed() >> (64 - width)).into())
}

fn known(datatype: Option<u32>) -> Option<DataType> {
    DataType::try_from(i32::try_from(datatype?).ok()?).ok()
}

/// Whether a metric of this type can have sent that.
pub(super) fn fits(metric: &Metric, datatype: Option<u32>) -> bool {
    use DataType::*;
    let is_same = metric.datatype.is_none() || metric.datatype == datatype;
    is_same
        && matches!(
            (&metric.value, known(datatype)),
            (None, _)
                | (_, None)
                | (Some(Scalar::Int(_)), Some(Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32))
                | (Some(Scalar::Long(_)), Some(Int64 | UInt32 | UInt64 | DateTime))
                | (Some(Scalar::Float(_)), Some(Float))
                | (Some(Scalar::Double(_)), Some(Double))
                | (Some(Scalar::Boolean(_)), Some(Boolean))
                | (Some(Scalar::Text(_)), Some(String | Text | Uuid))
        )
}
