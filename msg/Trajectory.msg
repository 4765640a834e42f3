# The tag's recent path as a curve: a cubic B-spline on evenly spaced knots.
#
# For a time t from start to header.stamp, let
#   s = (t - start) / spacing,  j = min(floor(s), len(points) - 4),  u = s - j,  a, b, c, d = points[j .. j+3]
# Then
#   position     = ((1-u)^3 a + (3u^3 - 6u^2 + 4) b + (-3u^3 + 3u^2 + 3u + 1) c + u^3 d) / 6
#   velocity     = (-(1-u)^2 a + (3u^2 - 4u) b + (-3u^2 + 2u + 1) c + u^2 d) / (2 spacing)
#   acceleration = ((1-u) a + (3u - 2) b + (1 - 3u) c + u d) / spacing^2
#   covariance   = (1-u) C[j] + u C[j+1],  where C[k] is covariances[9k .. 9k+8]

std_msgs/Header header  # The end of the curve, and the map frame

builtin_interfaces/Time start  # The first knot
float64 spacing                # Between knots, s
geometry_msgs/Point[] points   # Control points, m. They lie near the path, not on it
float64[] covariances          # A row-major 3x3 position covariance for each of the len(points) - 2 knots, m^2
