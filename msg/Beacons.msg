# The map of range-only SLAM. It has no beacons until the data decides it.

std_msgs/Header header  # The last range, and the map frame

bool converged  # Whether the tag is localised in it
bool ambiguous  # Whether the geometry leaves the map, or a part of it, open
string reason   # Why it is not converged or is ambiguous, and what would help

Beacon[] beacons
string[] unplaced  # Beacons heard too seldom to be placed

# The settings in force, whether given or chosen from the data. They are named as the parameters are.
string motion
string kernel
float64 kernel_width  # s
float64 regularisation
float64 range_noise   # m
float64 range_scale
