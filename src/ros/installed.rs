//! Subscriptions and publishers of any message type that is installed, whether or not plumbline was built with it.
//!
//! The type's C library is loaded at run time, as rosbag2 does. Messages come out serialised, and with the type's
//! `.msg` text they are what a bag holds.

#![expect(unsafe_code, reason = "r2r handles only the types that it was built with")]

use std::ffi::c_void;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use futures::StreamExt;
use futures::stream::BoxStream;
use libloading::{Library, library_filename};
use r2r::{Node, QosProfile, WrappedTypesupport};
use r2r_rcl::rosidl_message_type_support_t;
use serde::{Deserialize, Serialize};

/// r2r asks a Rust type for the ROS type. So each of these has a Rust type of its own: [`Serialised`].
static SLOTS: [OnceLock<Support>; 8] = [const { OnceLock::new() }; 8];

/// What rosidl generates for one message type.
struct Support {
    name: String,
    handle: unsafe extern "C" fn() -> *const rosidl_message_type_support_t,
    create: unsafe extern "C" fn() -> *mut c_void,
    destroy: unsafe extern "C" fn(*mut c_void),
    _libraries: [Library; 2],
}

/// The CDR bytes of each message on a topic of the type `PACKAGE/msg/NAME`.
pub(super) fn subscribe(
    node: &mut Node,
    topic: &str,
    type_name: &str,
    qos: QosProfile,
) -> Result<BoxStream<'static, Vec<u8>>, String> {
    let slot = slot_of(type_name)?;
    let subscribe: [_; SLOTS.len()] = [of::<0>, of::<1>, of::<2>, of::<3>, of::<4>, of::<5>, of::<6>, of::<7>];
    subscribe[slot](node, topic, qos).map_err(|error| format!("ROS cannot subscribe to {type_name}: {error}"))
}

/// Publishes the CDR bytes of a message.
pub(super) type Publish = Box<dyn Fn(&[u8]) + Send>;

pub(super) fn publisher(node: &mut Node, topic: &str, type_name: &str, qos: QosProfile) -> Result<Publish, String> {
    let create: [_; SLOTS.len()] = [to::<0>, to::<1>, to::<2>, to::<3>, to::<4>, to::<5>, to::<6>, to::<7>];
    create[slot_of(type_name)?](node, topic, qos).map_err(|error| format!("ROS cannot publish {type_name}: {error}"))
}

/// Loads a type, unless it has its slot already.
fn slot_of(type_name: &str) -> Result<usize, String> {
    let slot = SLOTS.iter().position(|slot| slot.get().is_none_or(|support| support.name == type_name));
    let slot = slot.ok_or_else(|| format!("a node loads at most {} message types", SLOTS.len()))?;
    if SLOTS[slot].get().is_none() {
        let support = Support::load(type_name)?;
        SLOTS[slot].get_or_init(|| support);
    }
    Ok(slot)
}

fn to<const SLOT: usize>(node: &mut Node, topic: &str, qos: QosProfile) -> r2r::Result<Publish> {
    let publisher = node.create_publisher::<Serialised<SLOT>>(topic, qos)?;
    // It fails only once the node is gone.
    Ok(Box::new(move |bytes| _ = publisher.publish(&Serialised(bytes.into()))))
}

fn of<const SLOT: usize>(node: &mut Node, topic: &str, qos: QosProfile) -> r2r::Result<BoxStream<'static, Vec<u8>>> {
    Ok(node.subscribe::<Serialised<SLOT>>(topic, qos)?.map(|message| message.0).boxed())
}

/// The `.msg` text of a type, followed by those of the types in it, as a bag stores them.
pub(super) fn definition(type_name: &str) -> Result<String, String> {
    let (package, name) = parts(type_name)?;
    let (mut types, mut whole) = (vec![(package.to_owned(), name.to_owned())], String::new());
    let mut next = 0;
    while let Some((package, name)) = types.get(next).cloned() {
        let text = msg_file(&package, &name)?;
        if next > 0 {
            whole += &format!("\n{}\nMSG: {package}/{name}\n", "=".repeat(80));
        }
        for word in text.lines().filter_map(|line| line.split(['#', '[', '<']).next()?.split_whitespace().next()) {
            let (owner, inner) = word.split_once('/').unwrap_or((&package, word));
            let inner = (owner.to_owned(), inner.to_owned());
            // Built-in types are in lower case.
            if inner.1.starts_with(char::is_uppercase) && !types.contains(&inner) {
                types.push(inner);
            }
        }
        whole += &text;
        next += 1;
    }
    Ok(whole)
}

/// Any process may announce any name, and this one becomes part of a path.
fn parts(type_name: &str) -> Result<(&str, &str), String> {
    let is_word = |part: &str| part.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
    let parts = type_name.split_once("/msg/").filter(|(package, name)| is_word(package) && is_word(name));
    parts.ok_or_else(|| format!("{type_name} is not the name of a ROS 2 message"))
}

/// The sourced workspace that holds a package.
fn prefix(package: &str) -> Result<PathBuf, String> {
    let prefixes = std::env::var_os("AMENT_PREFIX_PATH").unwrap_or_default();
    let holds = |prefix: &PathBuf| prefix.join("share/ament_index/resource_index/packages").join(package).is_file();
    let missing = || format!("the package {package} is not found; source its workspace before the node starts");
    std::env::split_paths(&prefixes).find(holds).ok_or_else(missing)
}

/// rosidl installs a file under the name of the folder that it came from, which need not be `msg`.
fn msg_file(package: &str, name: &str) -> Result<String, String> {
    let (share, file) = (prefix(package)?.join("share").join(package), format!("{name}.msg"));
    let others = share.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let bytes = [share.join("msg")].into_iter().chain(others).find_map(|folder| std::fs::read(folder.join(&file)).ok());
    Ok(String::from_utf8_lossy(&bytes.ok_or_else(|| format!("{} holds no {file}", share.display()))?).into())
}

impl Support {
    fn load(type_name: &str) -> Result<Self, String> {
        let (package, name) = parts(type_name)?;
        let folder = prefix(package)?.join("lib");
        Self::open(&folder, package, name).map_err(|error| format!("{type_name} cannot be loaded: {error}"))
    }

    fn open(folder: &Path, package: &str, name: &str) -> Result<Self, libloading::Error> {
        let file = |kind: &str| folder.join(library_filename(format!("{package}__rosidl_{kind}_c")));
        let symbol = format!("{package}__msg__{name}");
        let handle = format!("rosidl_typesupport_c__get_message_type_support_handle__{symbol}");
        // SAFETY: rosidl gives the functions of these names these signatures, and the libraries are kept with them.
        unsafe {
            let (structs, support) = (Library::new(file("generator"))?, Library::new(file("typesupport"))?);
            Ok(Self {
                name: format!("{package}/msg/{name}"),
                handle: *support.get(handle.as_bytes())?,
                create: *structs.get(format!("{symbol}__create").as_bytes())?,
                destroy: *structs.get(format!("{symbol}__destroy").as_bytes())?,
                _libraries: [structs, support],
            })
        }
    }
}

/// A message of the type in one of the [`SLOTS`]. It is empty if it could not be serialised.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Serialised<const SLOT: usize>(Vec<u8>);

impl<const SLOT: usize> Serialised<SLOT> {
    fn support() -> &'static Support {
        SLOTS[SLOT].get().expect("a slot is filled before it is subscribed to")
    }
}

impl<const SLOT: usize> WrappedTypesupport for Serialised<SLOT> {
    type CStruct = c_void;

    fn get_ts() -> &'static rosidl_message_type_support_t {
        // SAFETY: It points to a static in a library that is never unloaded.
        unsafe { &*(Self::support().handle)() }
    }

    fn create_msg() -> *mut c_void {
        // SAFETY: It only allocates.
        unsafe { (Self::support().create)() }
    }

    fn destroy_msg(message: *mut c_void) {
        // SAFETY: r2r passes what `create_msg` gave it, once.
        unsafe { (Self::support().destroy)(message) }
    }

    fn from_native(message: &c_void) -> Self {
        // SAFETY: The message is of this slot's type. rmw sizes the buffer, which is copied before it is freed.
        unsafe {
            let mut buffer = r2r_rcl::rcutils_get_zero_initialized_uint8_array();
            buffer.allocator = r2r_rcl::rcutils_get_default_allocator();
            let done =
                r2r_rcl::rmw_serialize(message, Self::get_ts(), &raw mut buffer) == 0 && !buffer.buffer.is_null();
            let bytes =
                if done { std::slice::from_raw_parts(buffer.buffer, buffer.buffer_length).into() } else { Vec::new() };
            r2r_rcl::rcutils_uint8_array_fini(&raw mut buffer);
            Self(bytes)
        }
    }

    fn copy_to_native(&self, message: &mut c_void) {
        // SAFETY: The message is of this slot's type. rmw only reads the buffer, within its length.
        unsafe {
            let mut buffer = r2r_rcl::rcutils_get_zero_initialized_uint8_array();
            (buffer.buffer, buffer.buffer_length, buffer.buffer_capacity) =
                (self.0.as_ptr().cast_mut(), self.0.len(), self.0.len());
            r2r_rcl::rmw_deserialize(&raw const buffer, Self::get_ts(), message);
        }
    }
}
