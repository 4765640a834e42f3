//! The node's logger. rcl writes to the console and the log file, and leaves `/rosout` to the client library.

use std::ffi::CString;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use r2r::rcl_interfaces::msg::Log as LogMessage;
use r2r::{LogSeverity, Node, Publisher};

use super::outlet::latched_qos;
use super::{Error, convert};
use crate::sample::Stamp;

/// How many lines `/rosout` keeps for a subscriber that comes late, and for how long, as in every ROS 2 node.
const KEPT: (usize, Duration) = (1000, Duration::from_secs(10));

#[derive(Clone)]
pub(super) struct Log {
    name: Arc<str>,
    rosout: Option<Arc<Mutex<Publisher<LogMessage>>>>,
}

impl Log {
    pub fn new(node: &mut Node, to_rosout: bool) -> Result<Self, Error> {
        // Humble's rcl still publishes the log itself.
        let wanted = to_rosout && r2r::ROS_DISTRO != "humble";
        let rosout = wanted.then(|| node.create_publisher("/rosout", latched_qos(KEPT.0).lifespan(KEPT.1)));
        Ok(Self { name: node.logger().into(), rosout: rosout.transpose()?.map(|one| Arc::new(Mutex::new(one))) })
    }

    pub fn info(&self, text: &str) {
        to_console(&self.name, LogSeverity::Info, text);
        self.to_rosout(LogMessage::INFO as u8, text);
    }

    pub fn warn(&self, text: &str) {
        to_console(&self.name, LogSeverity::Warn, text);
        self.to_rosout(LogMessage::WARN as u8, text);
    }

    pub fn error(&self, text: &str) {
        to_console(&self.name, LogSeverity::Error, text);
        self.to_rosout(LogMessage::ERROR as u8, text);
    }

    /// `level` is one of the constants of `rcl_interfaces/Log`.
    pub fn to_rosout(&self, level: u8, text: &str) {
        let Some(Ok(rosout)) = self.rosout.as_ref().filter(|_| self.is_enabled(level)).map(|one| one.lock()) else {
            return;
        };
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let stamp = convert::time(Stamp::from_nanos(i64::try_from(now.as_nanos()).unwrap_or_default()));
        let (name, msg) = (self.name.to_string(), convert::text(text));
        // It fails only once the node is gone.
        let _ = rosout.publish(&LogMessage { stamp, level, name, msg, ..Default::default() });
    }

    /// Whether `--log-level` lets a line through.
    #[expect(unsafe_code, reason = "r2r does not tell a logger's level")]
    fn is_enabled(&self, level: u8) -> bool {
        let name = CString::new(&*self.name).unwrap_or_default();
        // SAFETY: The name is a C string that outlives the call. The levels are set before the node is made.
        unsafe { r2r_rcl::rcutils_logging_logger_is_enabled_for(name.as_ptr(), level.into()) }
    }
}

/// It needs no node.
pub(super) fn to_console(logger: &str, severity: LogSeverity, text: &str) {
    r2r::log(&convert::text(text), logger, file!(), line!(), severity);
}
