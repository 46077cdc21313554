//! Between OPC UA's types and the gateway's numbers and text.

use std::borrow::Cow;

use grindgate_driver::{Rounding, Value};
use opcua::types::{DataValue, StatusCode, Variant, VariantScalarTypeId, VariantTypeId};

use crate::address::Part;
use crate::faults::status_name;

/// A program name or a serial number is far shorter; every sample is kept in queues.
const LONGEST_TEXT_BYTES: usize = 1024;
/// Above this, `f64` skips whole numbers, which would change a serial number.
const LARGEST_EXACT: u64 = 1 << 53;

/// The value that an address stands for, or a phrase that says why there is none.
pub(crate) fn convert(data: &DataValue, part: Part) -> Result<Value, String> {
    // The low bits carry information, so a good status is not always zero. An uncertain value is
    // as a rule the last one from before a fault, which is no better than a bad one.
    let status = data.status();
    if !status.is_good() {
        return Err(unusable(status));
    }
    let variant = element(data.value.as_ref().unwrap_or(&Variant::Empty), part.index)?;
    let variant = &*variant;
    let Some(bit) = part.bit else { return scalar(variant) };
    let word = integer(variant).ok_or_else(|| {
        format!("has the type {}, but `;bit=` needs an integer", type_name(variant))
    })?;
    Ok(Value::Number(f64::from((word >> bit) & 1 == 1)))
}

/// What a status that is not good says about a node, as a phrase.
pub(crate) fn unusable(status: StatusCode) -> String {
    let name = status_name(status);
    let fix = match name.as_str() {
        "BadNodeIdUnknown" | "BadNodeIdInvalid" => "Check it against `grindgate browse`",
        "BadAttributeIdInvalid" => "Name a variable, not a folder or an object",
        "BadUserAccessDenied" | "BadNotReadable" | "BadNotWritable" => {
            "Give the gateway's user that right on the control"
        }
        "BadTooManyMonitoredItems" => "Raise the server's limit, or set `mode: poll`",
        _ => "Look at the variable on the control",
    };
    format!("has the status {name}. {fix}")
}

fn element(variant: &Variant, index: Option<u32>) -> Result<Cow<'_, Variant>, String> {
    match (variant, index) {
        (Variant::Variant(inner), _) => element(inner, index),
        (Variant::Array(array), _) => {
            let count = array.values.len();
            let index = index.or((count == 1).then_some(0)).ok_or_else(|| {
                format!("is an array of {count}. Pick an element by adding `;index=0`")
            })?;
            let found = array.values.get(index as usize);
            element(found.ok_or_else(|| format!("has {count} elements, counted from 0"))?, None)
        }
        // Servers give an array of bytes, or of characters, in this form.
        (Variant::ByteString(bytes), Some(index)) => {
            let byte = bytes.as_ref().get(index as usize).map(|byte| Cow::Owned((*byte).into()));
            byte.ok_or_else(|| format!("has {} bytes, counted from 0", bytes.as_ref().len()))
        }
        (Variant::Empty, _) | (_, None) => Ok(Cow::Borrowed(variant)),
        (_, Some(_)) => Err("is not an array. Remove `;index=`".into()),
    }
}

fn integer(variant: &Variant) -> Option<i128> {
    Some(match *variant {
        Variant::Boolean(value) => value.into(),
        Variant::SByte(value) => value.into(),
        Variant::Byte(value) => value.into(),
        Variant::Int16(value) => value.into(),
        Variant::UInt16(value) => value.into(),
        Variant::Int32(value) => value.into(),
        Variant::UInt32(value) => value.into(),
        Variant::Int64(value) => value.into(),
        Variant::UInt64(value) => value.into(),
        _ => return None,
    })
}

fn scalar(variant: &Variant) -> Result<Value, String> {
    if let Some(whole) = integer(variant) {
        let exact = whole.unsigned_abs() <= LARGEST_EXACT.into();
        return if exact { Ok(Value::Number(whole as f64)) } else { text(&whole.to_string()) };
    }
    match variant {
        Variant::Float(value) => number((*value).into()),
        Variant::Double(value) => number(*value),
        Variant::String(value) => text(value.as_ref()),
        Variant::LocalizedText(value) => text(value.text.as_ref()),
        Variant::QualifiedName(value) => text(value.name.as_ref()),
        Variant::ByteString(bytes) => {
            let characters = str::from_utf8(bytes.as_ref()).map(|text| text.trim_end_matches('\0'));
            let characters = characters.ok().filter(|text| !text.contains(char::is_control));
            characters.map(text).unwrap_or_else(|| {
                Err("holds bytes that are not text. Pick one by adding `;index=0`".into())
            })
        }
        Variant::Empty => Err("has no value yet".into()),
        other => Err(format!(
            "has the type {}. Use a number, a boolean or text, such as a member of it",
            type_name(other)
        )),
    }
}

fn number(value: f64) -> Result<Value, String> {
    if value.is_finite() { Ok(Value::Number(value)) } else { Err(format!("is {value}")) }
}

fn text(value: &str) -> Result<Value, String> {
    // PLCs pad strings of a fixed length.
    let value = value.trim_end_matches(['\0', ' ']);
    if value.len() > LONGEST_TEXT_BYTES {
        return Err(format!("holds more than {LONGEST_TEXT_BYTES} bytes of text"));
    }
    Ok(Value::Text(value.into()))
}

pub(crate) fn type_name(variant: &Variant) -> String {
    let name = |kind| match kind {
        VariantScalarTypeId::ExtensionObject => "Structure".into(),
        other => format!("{other:?}"),
    };
    match (variant, variant.type_id()) {
        (Variant::Array(array), _) => format!("{}[{}]", name(array.value_type), array.values.len()),
        (_, VariantTypeId::Scalar(kind)) => name(kind),
        _ => "none".into(),
    }
}

/// A number in a node's own type, which servers insist on. It is never wrapped or saturated.
pub(crate) fn to_variant(
    value: f64,
    rounding: Rounding,
    kind: VariantScalarTypeId,
) -> Result<Variant, String> {
    fn whole<T: TryFrom<i128> + Into<Variant>>(count: i128) -> Option<Variant> {
        T::try_from(count).ok().map(Into::into)
    }
    let count = rounding.steps(value, 1.0) as i128;
    let variant = match kind {
        VariantScalarTypeId::Boolean => Some((value != 0.0).into()),
        VariantScalarTypeId::SByte => whole::<i8>(count),
        VariantScalarTypeId::Byte => whole::<u8>(count),
        VariantScalarTypeId::Int16 => whole::<i16>(count),
        VariantScalarTypeId::UInt16 => whole::<u16>(count),
        VariantScalarTypeId::Int32 => whole::<i32>(count),
        VariantScalarTypeId::UInt32 => whole::<u32>(count),
        VariantScalarTypeId::Int64 => whole::<i64>(count),
        VariantScalarTypeId::UInt64 => whole::<u64>(count),
        VariantScalarTypeId::Float => Some(value as f32).filter(|v| v.is_finite()).map(Into::into),
        VariantScalarTypeId::Double => Some(value.into()),
        other => return Err(format!("has the type {other:?}. Use a number or a boolean")),
    };
    let fits = variant.filter(|_| value.is_finite());
    fits.ok_or_else(|| format!("has the type {kind:?}, which cannot hold {value}. Use a wider one"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plain(variant: impl Into<Variant>) -> Result<Value, String> {
        convert(&DataValue::value_only(variant), Part::default())
    }

    #[test]
    fn status_is_judged_by_its_severity() {
        let with = |bits: u32| {
            let data = DataValue { status: Some(bits.into()), ..DataValue::value_only(2.5) };
            convert(&data, Part::default())
        };
        assert_eq!(with(0x0000_0480), Ok(Value::Number(2.5)));
        assert_eq!(with(0x0096_0000), Ok(Value::Number(2.5)));
        assert!(with(0x4090_0000).unwrap_err().contains("UncertainLastUsableValue"));
        assert!(with(0x8031_0480).unwrap_err().contains("BadNoCommunication"));
        assert!(with(0x8FF0_0000).unwrap_err().contains("0x8FF00000"));
    }

    #[test]
    fn a_long_serial_number_keeps_every_digit() {
        assert_eq!(plain(9_007_199_254_740_993_u64), Ok(Value::Text("9007199254740993".into())));
        assert_eq!(plain(-7_i64), Ok(Value::Number(-7.0)));
    }

    #[test]
    fn values_that_are_not_finite_or_are_too_long_are_gaps() {
        assert!(plain(f64::NAN).is_err());
        assert!(plain(f32::INFINITY).is_err());
        assert!(plain("x".repeat(2000)).is_err());
        assert_eq!(plain("BORE \0\0"), Ok(Value::Text("BORE".into())));
    }

    #[test]
    fn the_sign_bit_of_a_word_is_a_bit_like_any_other() {
        let bit = |bit| convert(&DataValue::value_only(i16::MIN), Part { index: None, bit });
        assert_eq!(bit(Some(15)), Ok(Value::Number(1.0)));
        assert_eq!(bit(Some(14)), Ok(Value::Number(0.0)));
    }

    #[test]
    fn a_byte_string_is_text_or_an_array_of_bytes() {
        let read = |bytes: &[u8], index| {
            let data = DataValue::value_only(opcua::types::ByteString::from(bytes));
            convert(&data, Part { index, bit: None })
        };
        assert_eq!(read(b"RING 7\0\0", None), Ok(Value::Text("RING 7".into())));
        assert_eq!(read(&[1, 200], Some(1)), Ok(Value::Number(200.0)));
        assert!(read(&[1, 200], None).unwrap_err().contains("adding `;index=0`"));
        assert!(read(&[1, 200], Some(2)).unwrap_err().contains("has 2 bytes"));
    }

    #[test]
    fn a_number_that_does_not_fit_the_node_is_refused() {
        assert_eq!(to_variant(1.2, Rounding::Up, VariantScalarTypeId::Byte), Ok(Variant::Byte(2)));
        let to_variant = |value, kind| to_variant(value, Rounding::Nearest, kind);
        assert_eq!(to_variant(254.6, VariantScalarTypeId::Byte), Ok(Variant::Byte(255)));
        assert!(to_variant(255.6, VariantScalarTypeId::Byte).is_err());
        assert!(to_variant(-1.0, VariantScalarTypeId::UInt16).is_err());
        assert!(to_variant(1e300, VariantScalarTypeId::Float).is_err());
        assert!(to_variant(f64::NAN, VariantScalarTypeId::Int32).is_err());
        assert!(to_variant(f64::NAN, VariantScalarTypeId::Boolean).is_err());
    }
}
