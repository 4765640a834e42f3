# How an IMU sits on the vehicle or walker that carries it. The body's axes are forward, left and up.

std_msgs/Header header  # When it last changed, and the IMU's frame; zero and empty before the first sample
string body_frame       # The frame that has the body's axes

bool converged      # Whether it may be relied on
bool stale          # The sensor has moved since it was found. Never set together with converged
bool sign_is_guess  # Forward and left may both point the other way
string reason       # Why it has not converged, and what would help

geometry_msgs/Quaternion body_from_sensor  # Turns sensor axes into body axes, as TF base_link -> IMU does
geometry_msgs/Vector3 forward              # The same rotation, as the body's axes in sensor axes
geometry_msgs/Vector3 left
geometry_msgs/Vector3 up

geometry_msgs/Vector3 sigma  # Standard deviation about the forward, left and up axes, rad
float64 quality              # Q, from 0 to 1: how consistently the motion agrees with the axes
bool has_lag
float64 lag                  # By how much the receiver or the odometry trails the IMU, s
