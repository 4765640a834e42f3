//! The ROS 2 types that are written or assumed, with the definitions that MCAP stores beside them.

/// This package's own array of ranges.
pub(crate) const RANGES: &str = "plumbline/msg/Ranges";

/// Each type's fields, as of Jazzy. Constants are left out: they take no bytes.
const FIELDS: &[(&str, &str)] = &[
    ("builtin_interfaces/Time", "int32 sec; uint32 nanosec"),
    ("builtin_interfaces/Duration", "int32 sec; uint32 nanosec"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp; string frame_id"),
    ("std_msgs/Float32", "float32 data"),
    ("std_msgs/Float64", "float64 data"),
    ("std_msgs/MultiArrayDimension", "string label; uint32 size; uint32 stride"),
    ("std_msgs/MultiArrayLayout", "std_msgs/MultiArrayDimension[] dim; uint32 data_offset"),
    ("std_msgs/Float32MultiArray", "std_msgs/MultiArrayLayout layout; float32[] data"),
    ("std_msgs/Float64MultiArray", "std_msgs/MultiArrayLayout layout; float64[] data"),
    ("std_msgs/ColorRGBA", "float32 r; float32 g; float32 b; float32 a"),
    ("geometry_msgs/Vector3", "float64 x; float64 y; float64 z"),
    ("geometry_msgs/Point", "float64 x; float64 y; float64 z"),
    ("geometry_msgs/Quaternion", "float64 x; float64 y; float64 z; float64 w"),
    ("geometry_msgs/Vector3Stamped", "std_msgs/Header header; geometry_msgs/Vector3 vector"),
    ("geometry_msgs/Pose", "geometry_msgs/Point position; geometry_msgs/Quaternion orientation"),
    ("geometry_msgs/PoseStamped", "std_msgs/Header header; geometry_msgs/Pose pose"),
    ("geometry_msgs/PoseWithCovariance", "geometry_msgs/Pose pose; float64[36] covariance"),
    ("geometry_msgs/PoseWithCovarianceStamped", "std_msgs/Header header; geometry_msgs/PoseWithCovariance pose"),
    ("geometry_msgs/Twist", "geometry_msgs/Vector3 linear; geometry_msgs/Vector3 angular"),
    ("geometry_msgs/TwistStamped", "std_msgs/Header header; geometry_msgs/Twist twist"),
    ("geometry_msgs/TwistWithCovariance", "geometry_msgs/Twist twist; float64[36] covariance"),
    ("geometry_msgs/Transform", "geometry_msgs/Vector3 translation; geometry_msgs/Quaternion rotation"),
    (
        "geometry_msgs/TransformStamped",
        "std_msgs/Header header; string child_frame_id; geometry_msgs/Transform transform",
    ),
    ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms"),
    ("nav_msgs/Path", "std_msgs/Header header; geometry_msgs/PoseStamped[] poses"),
    (
        "nav_msgs/Odometry",
        "std_msgs/Header header; string child_frame_id; geometry_msgs/PoseWithCovariance pose; \
         geometry_msgs/TwistWithCovariance twist",
    ),
    (
        "sensor_msgs/Imu",
        "std_msgs/Header header; geometry_msgs/Quaternion orientation; float64[9] orientation_covariance; \
         geometry_msgs/Vector3 angular_velocity; float64[9] angular_velocity_covariance; \
         geometry_msgs/Vector3 linear_acceleration; float64[9] linear_acceleration_covariance",
    ),
    (
        "sensor_msgs/MagneticField",
        "std_msgs/Header header; geometry_msgs/Vector3 magnetic_field; float64[9] magnetic_field_covariance",
    ),
    ("sensor_msgs/NavSatStatus", "int8 status; uint16 service"),
    (
        "sensor_msgs/NavSatFix",
        "std_msgs/Header header; sensor_msgs/NavSatStatus status; float64 latitude; float64 longitude; \
         float64 altitude; float64[9] position_covariance; uint8 position_covariance_type",
    ),
    (
        "sensor_msgs/Range",
        "std_msgs/Header header; uint8 radiation_type; float32 field_of_view; float32 min_range; float32 max_range; \
         float32 range; float32 variance",
    ),
    ("sensor_msgs/CompressedImage", "std_msgs/Header header; string format; uint8[] data"),
    ("visualization_msgs/UVCoordinate", "float32 u; float32 v"),
    ("visualization_msgs/MeshFile", "string filename; uint8[] data"),
    (
        "visualization_msgs/Marker",
        "std_msgs/Header header; string ns; int32 id; int32 type; int32 action; geometry_msgs/Pose pose; \
         geometry_msgs/Vector3 scale; std_msgs/ColorRGBA color; builtin_interfaces/Duration lifetime; \
         bool frame_locked; geometry_msgs/Point[] points; std_msgs/ColorRGBA[] colors; string texture_resource; \
         sensor_msgs/CompressedImage texture; visualization_msgs/UVCoordinate[] uv_coordinates; string text; \
         string mesh_resource; visualization_msgs/MeshFile mesh_file; bool mesh_use_embedded_materials",
    ),
    ("visualization_msgs/MarkerArray", "visualization_msgs/Marker[] markers"),
    ("sensor_msgs/FluidPressure", "std_msgs/Header header; float64 fluid_pressure; float64 variance"),
    ("plumbline/Difference", "string beacon; string reference; float64 difference"),
    ("plumbline/Differences", "std_msgs/Header header; plumbline/Difference[] differences"),
    ("plumbline/Link", "string beacon; string other; float64 range"),
    ("plumbline/Links", "std_msgs/Header header; plumbline/Link[] links"),
    ("plumbline/BeaconRange", "string beacon; float64 range"),
    ("plumbline/Ranges", "std_msgs/Header header; plumbline/BeaconRange[] ranges"),
];

/// The `ros2msg` text of `package/msg/Type`: its own fields, then those of every type within it.
pub(in crate::recording) fn schema(type_name: &str) -> String {
    let known = |name: &str| FIELDS.iter().find(|(known, _)| *known == name);
    let mut types = Vec::from_iter(known(&type_name.replace("/msg/", "/")));
    let mut text = String::new();
    let mut next = 0;
    while let Some((name, fields)) = types.get(next) {
        if next > 0 {
            text += &format!("{}\nMSG: {name}\n", "=".repeat(80));
        }
        for field in fields.split("; ") {
            text += &format!("{field}\n");
            types.extend(field.split([' ', '[']).next().and_then(known).filter(|inner| !types.contains(inner)));
        }
        next += 1;
    }
    text
}
