# How gravity was found at one IMU sample.

std_msgs/Header header  # The sample's stamp and frame

bool converged      # Whether the data decides the direction
float64 tilt_sigma  # Standard deviation of the direction about each horizontal axis, rad

float64 stability  # Score of the last whole window; lower is calmer
float64 threshold  # What that score was held against
bool keypoint      # Whether that window was a keypoint
bool at_rest       # Whether the sensor lies still

geometry_msgs/Vector3 horizontal_acceleration  # Normal to gravity, in sensor axes, m/s^2
float64 vertical_acceleration                  # Without gravity, positive upward, m/s^2
geometry_msgs/Vector3 gyro_bias                # What the gyro reads at rest, rad/s
