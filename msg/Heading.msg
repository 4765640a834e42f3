# Where the x axis of a frame points, at one IMU sample.

uint8 NORTH_UNOBSERVED=0  # The yaw began anywhere and drifts with the gyro
uint8 NORTH_MAGNETIC=1
uint8 NORTH_TRUE=2

std_msgs/Header header

bool converged  # Whether it may be used
bool disturbed  # The field is not to be trusted just now, so the yaw is the gyro's

float64 yaw          # Counter-clockwise from east, from -pi to pi, rad
float64 bearing      # The same as a compass shows it: clockwise from north, from 0 to 2 pi, rad
float64 sigma        # Standard deviation of both, rad
uint8 north          # Which north they refer to
float64 declination  # Magnetic north's angle east of true north, rad. Already applied; zero unless NORTH_TRUE
