//! The services behind `ros2 param`. r2r's own accept any name and value.

use std::sync::Arc;

use r2r::rcl_interfaces::msg::{
    ListParametersResult, Parameter, ParameterDescriptor, ParameterType, ParameterValue, SetParametersResult,
};
use r2r::rcl_interfaces::srv::{
    DescribeParameters, GetParameterTypes, GetParameters, ListParameters, SetParameters, SetParametersAtomically,
};
use tokio::sync::Mutex;

use super::session::Session;
use super::{Error, convert};
use crate::parameters::{Parameters, Spec, Value};

const BOOL: u8 = ParameterType::PARAMETER_BOOL as u8;
const INTEGER: u8 = ParameterType::PARAMETER_INTEGER as u8;
const DOUBLE: u8 = ParameterType::PARAMETER_DOUBLE as u8;
const STRING: u8 = ParameterType::PARAMETER_STRING as u8;
const INTEGERS: u8 = ParameterType::PARAMETER_INTEGER_ARRAY as u8;
const DOUBLES: u8 = ParameterType::PARAMETER_DOUBLE_ARRAY as u8;

/// What a running node does with new parameters.
pub(super) trait Tunable: Send + Sync + 'static {
    type Parameters: Parameters;

    /// Whether a parameter can only be given at the start.
    fn is_fixed(name: &str) -> bool;

    /// Puts the parameters into effect, or changes nothing and says why.
    fn tune(&self, parameters: Self::Parameters) -> impl Future<Output = Result<(), String>> + Send;
}

struct Server<T: Tunable> {
    present: Mutex<T::Parameters>,
    node: T,
}

/// Offers the six parameter services.
pub(super) fn serve<T: Tunable>(session: &mut Session, present: T::Parameters, node: T) -> Result<(), Error> {
    let server = Arc::new(Server { present: Mutex::new(present), node });
    session.serve::<ListParameters::Service, _, _>("list_parameters", &server, |server, request| async move {
        ListParameters::Response { result: list(server.specs().await, &request) }
    })?;
    session.serve::<GetParameters::Service, _, _>("get_parameters", &server, |server, request| async move {
        GetParameters::Response { values: server.each(&request.names, |spec| to_ros(&spec.value)).await }
    })?;
    session.serve::<GetParameterTypes::Service, _, _>(
        "get_parameter_types",
        &server,
        |server, request| async move {
            GetParameterTypes::Response { types: server.each(&request.names, |spec| to_ros(&spec.value).type_).await }
        },
    )?;
    session.serve::<DescribeParameters::Service, _, _>(
        "describe_parameters",
        &server,
        |server, request| async move {
            DescribeParameters::Response { descriptors: server.each(&request.names, describe::<T>).await }
        },
    )?;
    session.serve::<SetParameters::Service, _, _>("set_parameters", &server, |server, request| async move {
        let mut results = Vec::new();
        for change in request.parameters {
            results.push(verdict(server.set(&[change]).await));
        }
        SetParameters::Response { results }
    })?;
    session.serve::<SetParametersAtomically::Service, _, _>(
        "set_parameters_atomically",
        &server,
        |server, request| async move {
            SetParametersAtomically::Response { result: verdict(server.set(&request.parameters).await) }
        },
    )
}

impl<T: Tunable> Server<T> {
    async fn specs(&self) -> Vec<Spec> {
        self.present.lock().await.specs()
    }

    /// One answer per name, which is "not set" for a name that is unknown.
    async fn each<R: Default>(&self, names: &[String], answer: fn(&Spec) -> R) -> Vec<R> {
        let specs = self.specs().await;
        names.iter().map(|name| specs.iter().find(|spec| spec.name == *name).map(answer).unwrap_or_default()).collect()
    }

    async fn set(&self, changes: &[Parameter]) -> Result<(), String> {
        let mut present = self.present.lock().await;
        let mut wanted = present.clone();
        for Parameter { name, value } in changes {
            let value =
                from_ros(value).ok_or_else(|| format!("parameter `{name}` cannot take a value of this type"))?;
            wanted.set(name, &value).map_err(|error| error.to_string())?;
        }
        let pairs = present.specs().into_iter().zip(wanted.specs());
        let changed: Vec<_> = pairs.filter(|(old, new)| old != new).map(|(old, _)| old.name).collect();
        if let Some(name) = changed.iter().find(|name| T::is_fixed(name)) {
            return Err(format!("parameter `{name}` is read only; give it when the node starts"));
        }
        if !changed.is_empty() {
            self.node.tune(wanted.clone()).await?;
            *present = wanted;
        }
        Ok(())
    }
}

fn verdict(result: Result<(), String>) -> SetParametersResult {
    SetParametersResult { successful: result.is_ok(), reason: convert::text(&result.err().unwrap_or_default()) }
}

fn list(specs: Vec<Spec>, request: &ListParameters::Request) -> ListParametersResult {
    let shallow = |name: &str| request.depth == 0 || (name.matches('.').count() as u64) < request.depth;
    let under = |name: &str, prefix: &str| {
        name == prefix || name.strip_prefix(prefix).and_then(|rest| rest.strip_prefix('.')).is_some_and(shallow)
    };
    let wanted = |name: &String| match &request.prefixes[..] {
        [] => shallow(name),
        prefixes => prefixes.iter().any(|prefix| under(name, prefix)),
    };
    let names: Vec<_> = specs.into_iter().map(|spec| spec.name).filter(wanted).collect();
    let mut prefixes: Vec<_> = names.iter().filter_map(|name| Some(name.rsplit_once('.')?.0.to_owned())).collect();
    prefixes.sort();
    prefixes.dedup();
    ListParametersResult { names, prefixes }
}

fn describe<T: Tunable>(spec: &Spec) -> ParameterDescriptor {
    let unit = if spec.unit.is_empty() { String::new() } else { format!(" ({})", spec.unit) };
    ParameterDescriptor {
        name: spec.name.clone(),
        type_: to_ros(&spec.value).type_,
        description: spec.about.clone(),
        additional_constraints: format!("{}{unit}", spec.expected),
        read_only: T::is_fixed(&spec.name),
        // An integer serves for a float, and some numbers may be `auto`.
        dynamic_typing: true,
        ..Default::default()
    }
}

fn to_ros(value: &Value) -> ParameterValue {
    let blank = ParameterValue::default();
    match value {
        Value::Unset => ParameterValue { type_: STRING, string_value: value.to_string(), ..blank },
        Value::Bool(value) => ParameterValue { type_: BOOL, bool_value: *value, ..blank },
        Value::Integer(value) => ParameterValue { type_: INTEGER, integer_value: *value, ..blank },
        Value::Float(value) => ParameterValue { type_: DOUBLE, double_value: *value, ..blank },
        Value::Text(text) => ParameterValue { type_: STRING, string_value: convert::text(text), ..blank },
        Value::Floats(values) => ParameterValue { type_: DOUBLES, double_array_value: values.clone(), ..blank },
    }
}

fn from_ros(value: &ParameterValue) -> Option<Value> {
    Some(match value.type_ {
        BOOL => Value::Bool(value.bool_value),
        INTEGER => Value::Integer(value.integer_value),
        DOUBLE => Value::Float(value.double_value),
        STRING => Value::Text(value.string_value.clone()),
        INTEGERS => Value::Floats(value.integer_array_value.iter().map(|value| *value as f64).collect()),
        DOUBLES => Value::Floats(value.double_array_value.clone()),
        _ => return None,
    })
}
