# One beacon of a map.

string name
geometry_msgs/Point position  # m. Planar motion cannot tell above from below, and puts it above the tag
float64[9] covariance         # Row-major, m^2; zero for a surveyed beacon
float64 offset                # By how much its ranges are too long after scaling, m
bool surveyed                 # Its place was given as an anchor
bool ambiguous                # Another place fits about as well; the covariance spans both

uint64 used            # Ranges that agree with the path
uint64 rejected        # Ranges too far off to count, such as spikes and late echoes
float64 residual_mean  # Measured minus predicted, over those used, m
float64 residual_rms   # m
