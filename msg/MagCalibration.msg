# The magnetometer's hard and soft iron: it reads soft_iron * field + offset.

std_msgs/Header header  # When it last changed, and the magnetometer's frame

bool converged    # Whether it is good enough for heading in the attitudes seen so far
float64 coverage  # From 0 to 1: about 2/3 after turns on level ground, 1 after turns about two axes
string advice     # The motion that would improve it; empty if none is missing

geometry_msgs/Vector3 offset  # T
float64[9] offset_covariance  # Row-major, T^2; zero before the first sample
float64[9] soft_iron          # Row-major and symmetric, with determinant 1
float64 strength              # Of the calibrated field, T
